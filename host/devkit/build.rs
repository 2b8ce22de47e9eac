//! `include_dir!` does not notice a new file by itself.

fn main() {
    for directory in ["sdk", "templates", "url", "wit"] {
        println!("cargo::rerun-if-changed=embedded/{directory}/");
    }
}
