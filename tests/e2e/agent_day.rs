//! An agent from one command to the next: its home, its directories and where it starts.

use serde_json::json;

use crate::support::{Home, RunExt};

#[test]
fn the_home_lasts_as_long_as_the_agent() {
    let home = Home::with_repository();
    home.create("a", &[]);
    home.create("b", &[]);
    home.run_agent(
        "a",
        "echo kept > ~/note; git config --global alias.st status",
    )
    .ok();
    assert_eq!(
        home.as_agent("a", "cat ~/note; git config alias.st; git config user.name")
            .ok(),
        "kept\nstatus\nDev"
    );
    assert_eq!(home.run_agent("b", "ls ~").ok(), "");
    // It may hold a login.
    let others = format!("ls {}", home.abs(".local/share/paddock/agents/a/home"));
    assert_eq!(home.exec(&["--allow-all"], &others).ok(), "");
    home.run(&["agent", "remove", "a"]).ok();
    home.create("a", &[]);
    assert_eq!(home.run_agent("a", "ls ~").ok(), "");
}

#[test]
fn a_link_in_the_agents_home_leads_no_write_out_of_it() {
    let home = Home::with_repository();
    home.create("a", &[]);
    home.run_agent(
        "a",
        &format!("rm -r ~/.config; ln -s {} ~/.config", home.abs("outside")),
    )
    .ok();
    home.run_agent("a", "true").ok();
    assert_eq!(home.names("outside"), ["secret"]);
}

#[test]
fn flags_settings_and_roles_grant_directories() {
    let home = Home::with_repository();
    for name in ["flag", "settings", "role"] {
        home.write(format!("read/{name}/file"), name);
        home.mkdir(format!("write/{name}"));
    }
    let role = "[[plugins.roles.role]]\nread = ['~/read/role']\nwrite = ['~/write/role']\n";
    home.configure(&format!("{role}[agents]\nread = ['~/read', '~/write']"));
    assert_has!(
        home.try_create("a", &[]).fails(3, "agent_over_ceiling"),
        "~/write/role",
        "agents.write"
    );

    home.configure(&format!("{role}[agents]\nread = ['~/read']\nwrite = ['~/write']\n[scope]\nread = ['~/read/settings', '~/absent']\nwrite = ['~/write/settings']"));
    let script = format!(
        "cd {}; cat read/*/file; for d in read/* write/*; do touch $d/new; done",
        home.abs("")
    );
    let flags = ["--read", "read/flag", "--write", "write/flag"];
    let run = home.run(
        &[
            &["agent", "run", "a", "--repo", "app"],
            &flags[..],
            &["--", "sh", "-c", &script],
        ]
        .concat(),
    );
    assert_eq!(run.ok(), "flagrolesettings");
    assert_eq!(
        home.shell(".", "ls -d */*/new").ok(),
        "write/flag/new\nwrite/role/new\nwrite/settings/new"
    );
    assert_eq!(
        home.call(
            "read_text_file",
            json!({ "path": home.abs("read/settings/file") }),
            &[]
        )
        .text(),
        "settings"
    );

    // The role stays, and the ceiling comes down.
    home.configure(role);
    home.run(&["agent", "run", "a", "--json", "--", "true"])
        .fails(3, "agent_over_ceiling");
}

#[test]
fn a_run_starts_in_a_subdirectory_or_opens_a_shell() {
    let home = Home::with_repository();
    home.commit("app", &[("web/a", "")]);
    let workspace = home.create("a", &[]);
    let mut shell = home.command(&["agent", "run", "a", "--cwd", "web"]);
    assert_eq!(
        shell
            .env("SHELL", "/bin/bash")
            .feed("pwd; echo ${BASH_VERSION:+bash}")
            .ok(),
        format!("{workspace}/web\nbash")
    );
    for wrong in ["absent", "..", "web/a"] {
        home.run(&["agent", "run", "a", "--json", "--cwd", wrong])
            .fails(2, "usage");
    }
}

#[test]
fn a_missing_programs_error_says_how_to_grant_it() {
    let home = Home::with_repository();
    home.write_program("tools/mine", "echo mine");
    home.mkdir("bin");
    home.link("bin/mine", "../tools/mine");
    let run = |flags: &[&str]| {
        let mut command = home.command(&[&["agent", "run", "a"], flags, &["--", "mine"]].concat());
        command.env("PATH", home.search_path(&["bin"])).run()
    };
    let flags = ["--read", &home.abs("bin"), "--read", &home.abs("tools")];
    assert_has!(run(&[]).stderr, flags.join(" "));
    assert_eq!(run(&flags).ok(), "mine");
}

#[test]
fn a_role_matches_on_the_profile_and_the_tags_of_the_directory() {
    let home = Home::with_repository();
    home.configure("[[plugins.roles.role]]\nprofile = 'work'\ntags = ['team-*']\nmode = 'clone'");
    for (name, settings, mode) in [
        (
            "a",
            "profile = 'work'\ntags = ['rust', 'team-web']",
            "clone",
        ),
        ("b", "profile = 'work'\ntags = ['rust']", "git-worktree"),
        ("c", "tags = ['team-web']", "git-worktree"),
    ] {
        home.write("app/.sesame.toml", settings);
        assert_eq!(home.try_create(name, &["--dry-run"]).json()["mode"], mode);
    }
}
