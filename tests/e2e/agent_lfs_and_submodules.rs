//! LFS content and submodules in an agent's workspace.

use crate::support::{GIT_MODES, Home};

#[test]
fn lfs_content_is_read_committed_and_kept() {
    for mode in GIT_MODES {
        let home = Home::with_repository();
        home.shell("app", "git lfs install; git lfs track '*.bin'; echo one > m.bin; git add .; git commit -qm one; echo two > m.bin; git commit -qam two").ok();
        home.create("idle", &["--mode", mode]);
        home.run(&["agent", "remove", "idle"]).ok();

        home.create("a", &["--mode", mode]);
        let script = "cat m.bin; git checkout -q HEAD~ -- m.bin; cat m.bin; echo three > m.bin; git commit -qam three; git show HEAD:m.bin | grep -c oid";
        assert_eq!(home.as_agent("a", script).ok(), "two\none\n1");
        home.as_agent("a", "echo uncommitted > m.bin").ok();
        home.run_agent("a", "rm m.bin").ok();
        home.run(&["agent", "undo", "a"]).ok();
        home.run(&["agent", "merge", "a"]).ok();
        assert_eq!(
            home.shell(
                "app",
                "cat m.bin; git checkout -q HEAD~; cat m.bin; git lfs fsck >&2"
            )
            .ok(),
            "uncommitted\nthree"
        );
        assert!(!home.path("app/dev").exists());
    }
}

#[test]
fn lfs_content_that_does_not_fit_its_name_stays_out() {
    let home = Home::with_repository();
    home.create("a", &[]);
    let name = format!("lfs/objects/aa/aa/{}", "a".repeat(64));
    let run = home.as_agent(
        "a",
        &format!("cd $(git rev-parse --git-dir); mkdir -p lfs/objects/aa/aa; echo forged > {name}"),
    );
    assert_has!(run.stderr, "other content than its name says");
    assert_eq!(home.names("app/.git/lfs/objects/aa/aa"), [""; 0]);
}

#[test]
fn submodules_work_and_only_their_changes_are_work() {
    for mode in GIT_MODES {
        let home = Home::with_repository();
        home.commit("up/deep", &[("d", "")]);
        home.commit("up/lib", &[("l", "")]);
        home.shell(
            "up/lib",
            "git submodule -q add ~/up/deep; git commit -qm deep; git tag v1",
        )
        .ok();
        home.shell("app", "git submodule -q add ~/up/lib; git commit -qm lib")
            .ok();
        let start = |name: &str| {
            let path = home.create(name, &["--mode", mode]);
            let run = home.run(&[
                "exec",
                "--agent",
                name,
                "--read",
                "up",
                "git",
                "submodule",
                "-q",
                "update",
                "--init",
                "--recursive",
            ]);
            assert_eq!((run.ok(), &*run.stderr), (String::new(), ""));
            assert_eq!(home.git(&path, &["status", "--short"]), "");
            path
        };
        start("idle");
        home.run(&["agent", "remove", "idle"]).ok();

        let path = start("a");
        home.as_agent("a", "touch lib/deep/new").ok();
        assert_has!(
            home.run(&["agent", "remove", "--json", "a"])
                .fails(3, "agent_has_work"),
            "lib/deep/new"
        );
        let fix = home
            .as_agent(
                "a",
                "rm lib/deep/new; cd lib; git commit -q --allow-empty -m fix; git rev-parse HEAD",
            )
            .ok();
        assert_eq!(home.git(format!("{path}/lib"), &["rev-parse", "HEAD"]), fix);
        home.run(&["agent", "merge", "a"]).ok();
        assert_eq!(home.agents("name"), [""; 0]);
        assert_eq!(
            home.shell("app", "git submodule -q update; git -C lib rev-parse HEAD")
                .ok(),
            fix
        );

        // A submodule that the user checks out from outside works inside too.
        let path = home.create("b", &["--mode", mode, "--rev", "HEAD~"]);
        home.git(&path, &["submodule", "--quiet", "update", "--init"]);
        let side = home.as_agent("b", "cd lib; git switch -qc side; git commit -q --allow-empty -m side; git rev-parse HEAD; git checkout -q v1").ok();
        assert_has!(
            home.run(&["agent", "remove", "--json", "b"])
                .fails(3, "agent_has_work"),
            "in the submodule lib"
        );
        let saved = home
            .run(&["agent", "remove", "--force", "--json", "b"])
            .json()["saved"]
            .take();
        let in_clone = format!("{}/.git/modules/lib", saved["directory"].as_str().unwrap());
        let git_dir = saved["git_directories"][0].as_str().unwrap_or(&in_clone);
        assert_eq!(
            home.git(".", &["--git-dir", git_dir, "rev-parse", "side"]),
            side
        );
    }
}
