//! Development tasks: `cargo xtask TASK`.

mod bench;
mod bundle;

use std::{env, path::Path};

use anyhow::{Result, bail};

const USAGE: &str = "usage: cargo xtask TASK
  bundle          rebuild the bundled plugins from their sources
  toolchain       check that Rust can build plugins here
  bench [NAME…]   run the benchmarks beside their peers";

fn main() -> Result<()> {
    let args: Vec<String> = env::args().skip(1).collect();
    match args.split_first().map(|(task, rest)| (task.as_str(), rest)) {
        Some(("bundle", [])) => bundle::rebuild(),
        Some(("toolchain", [])) => Ok(paddock_package::RustToolchain::find().map(drop)?),
        Some(("bench", names)) => bench::run(names),
        _ => bail!("{USAGE}"),
    }
}

/// The top of the repository.
fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("xtask lies in the repository")
}
