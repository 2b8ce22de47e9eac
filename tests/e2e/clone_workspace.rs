//! An organisation's workspace repository, which is set up around the repositories already there.

use std::os::unix::fs::symlink;

use crate::support::Home;

const MILL: &str = "root/dev/github.com/mill";
const REMOTE: &str = "remotes/mill/workspace.git";

fn home() -> Home {
    let home = Home::with_remote(
        "mill/workspace",
        &[
            ("README", "shared"),
            ("docs/guide", "guide"),
            (".gitignore", "/grain"),
        ],
    );
    home.commit("remotes/mill/grain.git", &[("README", "grain")]);
    home.run(&["clone", "mill/grain"]).ok();
    home
}

#[test]
fn it_is_set_up_in_place_on_its_default_branch() {
    let home = home();
    home.git(REMOTE, &["branch", "--move", "trunk"]);
    home.write(format!("{MILL}/docs/mine"), "mine");
    home.write(format!("{MILL}/README"), "shared");
    assert_eq!(home.run(&["clone", "mill/workspace"]).ok(), home.abs(MILL));
    assert_eq!(
        home.git(MILL, &["status", "--short", "--branch"]),
        "## trunk...origin/trunk\n?? docs/mine"
    );
    assert_eq!(home.read(format!("{MILL}/grain/README")), "grain");
    assert_eq!(
        home.run(&["clone", "--json", "mill/workspace"]).json()["outcome"],
        "reused"
    );
}

#[test]
fn it_overwrites_a_file_only_with_force() {
    let home = home();
    home.write(format!("{MILL}/docs/guide"), "mine");
    assert_has!(
        home.run(&["clone", "--json", "mill/workspace"])
            .fails(3, "path_occupied"),
        "docs/guide",
        "--force"
    );
    assert_eq!(
        (
            home.names(MILL).join(" "),
            home.read(format!("{MILL}/docs/guide"))
        ),
        ("docs grain".into(), "mine".into())
    );
    home.run(&["clone", "--force", "mill/workspace"]).ok();
    assert_eq!(home.read(format!("{MILL}/docs/guide")), "guide");
}

#[test]
fn even_force_does_not_write_into_another_checkout() {
    let home = home();
    home.commit(REMOTE, &[(".gitignore", ""), ("grain/README", "planted")]);
    home.run(&["clone", "--json", "--force", "mill/workspace"])
        .fails(3, "path_occupied");
    assert_eq!(home.read(format!("{MILL}/grain/README")), "grain");
}

#[test]
fn its_symlinks_cannot_lead_a_later_clone_out_of_the_root() {
    let home = home();
    home.redirect("gitlab.com");
    symlink(home.mkdir("outside"), home.path(REMOTE).join("tools")).unwrap();
    home.commit(REMOTE, &[]);
    home.commit("remotes/mill/tools/sieve.git", &[]);
    home.run(&["clone", "gitlab.com/mill/workspace"]).ok();
    assert_has!(
        home.run(&["clone", "--json", "gitlab.com/mill/tools/sieve"])
            .fails(3, "path_occupied"),
        "symbolic link"
    );
    assert!(home.names("outside").is_empty());
}
