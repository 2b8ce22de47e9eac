//! Paths as people and models write them.

use crate::{scope::write, support::Home};

const COMPOSED: &str = "caf\u{e9}";
const DECOMPOSED: &str = "cafe\u{301}";

#[test]
fn a_file_uri_is_a_path_under_the_same_rules() {
    let home = Home::with_repository();
    let app = home.abs("app");
    for start in ["file://", "file://localhost", "file:", "FILE://"] {
        home.write("app/a b", "old");
        write(&home, &format!("{start}{app}/a%20b"), &[]).ok();
        assert_eq!(home.read("app/a b"), "new", "{start}");
    }
    write(&home, &format!("file://{app}/%2e%2e/outside/secret"), &[])
        .fails(3, "workspace_path_escape");
    write(&home, &format!("file://{app}/%2egit/config"), &[]).fails(3, "workspace_path_protected");
    write(&home, &format!("file://server{app}/x"), &[]).fails(3, "workspace_path_escape");
}

#[test]
fn a_path_of_another_system_never_becomes_a_folder() {
    let home = Home::with_project();
    for path in [
        "C:/work/x",
        r"c:\work\x",
        "D:",
        r"\\server\share\x",
        "file:///C:/work/x",
        "https://example.test/x",
    ] {
        assert_has!(
            write(&home, path, &[]).fails(3, "workspace_path_escape"),
            "it starts with"
        );
    }
    assert_eq!(home.names("app"), ["a.txt"]);

    for path in ["./C:/x", "a:b", "file:x"] {
        write(&home, path, &[]).ok();
    }
    assert_eq!(home.names("app"), ["C:", "a.txt", "a:b", "file:x"]);
}

#[test]
fn a_name_reaches_the_file_that_is_stored_in_the_other_normal_form() {
    for (stored, typed) in [(COMPOSED, DECOMPOSED), (DECOMPOSED, COMPOSED)] {
        let home = Home::with_project();
        home.write(format!("app/{stored}/{stored}"), "old");
        write(&home, &format!("{typed}/{typed}"), &[]).ok();
        assert_eq!(home.read(format!("app/{stored}/{stored}")), "new");

        // The root's own name may be typed in the other form too.
        let absolute = home.abs(&format!("app/{typed}/second"));
        write(&home, &absolute, &["--dir", stored]).ok();
        assert_eq!(home.names("app"), ["a.txt", stored]);
        assert_eq!(home.names(format!("app/{stored}")), [stored, "second"]);
    }
}

#[test]
fn another_normal_form_gets_around_no_rule() {
    let home = Home::with_project();
    home.write(format!("app/{DECOMPOSED}/x"), "old");
    let typed = format!("{COMPOSED}/x");
    write(&home, &typed, &["--read", DECOMPOSED]).fails(3, "workspace_read_only");
    for protected in [COMPOSED, DECOMPOSED] {
        home.configure(&format!("[scope]\nprotect = ['{protected}']"));
        write(&home, &typed, &[]).fails(3, "workspace_path_protected");
    }
    home.configure("");
    write(&home, &typed, &[]).ok();
}

#[test]
fn twins_are_each_reached_by_their_own_name_and_by_no_third() {
    let home = Home::with_project();
    home.write(format!("app/{COMPOSED}{COMPOSED}"), "old");
    home.write(format!("app/{DECOMPOSED}{DECOMPOSED}"), "old");
    write(&home, &format!("{COMPOSED}{DECOMPOSED}"), &[]).fails(3, "workspace_canonicalize_failed");
    write(&home, &format!("{COMPOSED}{COMPOSED}"), &[]).ok();
    assert_eq!(home.read(format!("app/{DECOMPOSED}{DECOMPOSED}")), "old");
}
