//! `/etc/paddock/config.toml`, `include` and `[required]`.

use std::fs;

use serde_json::{Value, json};

use crate::support::{Home, Run, RunExt};

const MACHINES: &str = "/etc/paddock/config.toml";

impl Home {
    /// paddock in `~/app`, on a machine whose `/etc/paddock` is `~/etc`.
    fn on_machine(&self, args: &[&str]) -> Run {
        let mut command = self.program("bwrap", &["--dev-bind", "/", "/", "--tmpfs", "/etc"]);
        for entry in fs::read_dir("/etc").unwrap() {
            let path = entry.unwrap().path();
            match fs::read_link(&path) {
                _ if path.ends_with("paddock") => continue,
                Ok(target) => command.arg("--symlink").args([target, path]),
                Err(_) => command.arg("--ro-bind").args([&path, &path]),
            };
        }
        command
            .arg("--bind")
            .arg(self.mkdir("etc"))
            .arg("/etc/paddock");
        command
            .args(["--", env!("CARGO_BIN_EXE_paddock")])
            .args(args);
        command
            .env("PATH", self.search_path(&[]))
            .current_dir(self.path("app"))
            .run()
    }
}

fn home_with(machines: &str, users: &str) -> Home {
    let home = Home::with_repository();
    home.write("etc/config.toml", machines);
    home.configure(users);
    home
}

/// Each value of this kind in a command's grant, with who asked for it.
fn granted(home: &Home, kind: &str) -> Vec<Value> {
    let parts = home
        .on_machine(&["exec", "--json", "--dry-run", "--", "true"])
        .rows();
    let of_kind = parts.iter().filter(|part| part["kind"] == kind);
    of_kind
        .map(|part| json!([part["value"], part["asked_by"]]))
        .collect()
}

#[test]
fn restrictions_add_up_across_the_files_and_the_users_roles_come_first() {
    let home = home_with(
        "scope.hide = ['*.pem']\nsandbox.timeout = '1h'\nagents.network = false\n[[plugins.roles.role]]\nenv.FROM = 'machine'",
        "include = ['~/team/a.toml']\nscope.hide = ['!*.pem']\nsandbox.timeout = '2h'\nagents.network = true\n\
         [[plugins.roles.role]]\nname = 'mine'\nenv.FROM = 'user'",
    );
    home.write("team/a.toml", "\u{feff}include = ['b.toml', 'b.toml']\r\n");
    home.write("team/b.toml", "sandbox.allow_hosts = ['a.test']");
    home.write("app/key.pem", "made-up");

    assert_eq!(granted(&home, "timeout"), [json!(["1h", MACHINES])]);
    assert_eq!(
        granted(&home, "host"),
        [json!(["a.test", home.abs("team/b.toml")])]
    );
    assert_ne!(home.on_machine(&["exec", "--", "cat", "key.pem"]).status, 0);
    for (name, from) in [("mine", "user"), ("other", "machine")] {
        assert_eq!(
            home.on_machine(&["agent", "run", name, "--", "printenv", "FROM"])
                .ok(),
            from
        );
    }
    let refused = home.on_machine(&["agent", "run", "--json", "--network", "mine", "--", "true"]);
    assert_has!(refused.fails(3, "agent_over_ceiling"), MACHINES);
}

#[test]
fn an_included_file_is_protected_from_tools_and_commands() {
    let home = home_with("", "include = ['~/app/team.toml']");
    home.write("app/team.toml", "# rules\n");
    home.call(
        "write_file",
        json!({ "path": "team.toml", "content": "" }),
        &[],
    )
    .fails(3, "workspace_path_protected");
    for attempt in ["echo >> team.toml", "rm team.toml", "mv team.toml other"] {
        assert_ne!(
            home.on_machine(&["exec", "--", "sh", "-c", attempt]).status,
            0,
            "{attempt}"
        );
    }
    assert_eq!(home.read("app/team.toml"), "# rules\n");
}

#[test]
fn a_wrong_file_is_named_with_its_line_and_nothing_runs() {
    let includes_team = "include = ['~/team.toml']\n[[plugins.roles.role]]\nname = 'x'";
    for (machines, team, expected) in [
        (
            "",
            "\ninclude = ['.config/paddock/config.toml']",
            ["team.toml:2", "loop"],
        ),
        (
            "",
            "\n\ninclude = ['gone.toml']",
            ["team.toml:3", "no file"],
        ),
        ("", "\n[required]", ["team.toml:2", MACHINES]),
        (
            "",
            "[[plugins.roles.role]]\nread_onyl = true",
            ["team.toml:2", "read_only"],
        ),
        (
            "\n[sandbox]\nmemory = 'much'",
            "",
            ["/etc/paddock/config.toml:3", "memory"],
        ),
        (
            "[required]\nhide = ['[a']",
            "",
            ["/etc/paddock/config.toml:2", "required.hide"],
        ),
        (
            "[required]\nallow_hosts = ['https://a']",
            "",
            ["/etc/paddock/config.toml:2", "allow_hosts"],
        ),
        (
            "[required]\ncheck = ['make test']",
            "",
            ["/etc/paddock/config.toml:2", "check"],
        ),
    ] {
        let home = home_with(machines, includes_team);
        home.write("team.toml", team);
        let run = home.on_machine(&["agent", "run", "--json", "a", "--", "true"]);
        assert_has!(run.fails(1, "settings_invalid"), expected[0], expected[1]);
        assert_eq!(home.traces(), [""; 0]);
    }
}

#[test]
fn a_required_plugin_cannot_be_switched_off_and_no_agent_runs_without_it() {
    let home = home_with("required.plugins = ['team']", "");
    home.create("old", &[]);
    for name in ["old", "new"] {
        let run = home.on_machine(&["agent", "run", "--json", name, "--", "true"]);
        assert_has!(run.fails(3, "policy_required"), "plugin team", MACHINES);
    }
    home.install("unruly-provision", "team", "kind = 'provision'");
    for action in ["disable", "remove"] {
        assert_has!(
            home.on_machine(&["plugin", action, "--json", "team"])
                .fails(3, "policy_required"),
            MACHINES
        );
    }
    home.on_machine(&["agent", "run", "old", "--", "true"]).ok();
}

#[test]
fn nobody_grants_a_host_that_the_machine_does_not_allow() {
    let machines = "required.allow_hosts = ['@ours']\nsandbox.host_groups.ours = ['*.acme.test']";
    let home = home_with(machines, "sandbox.host_groups.ours = ['other.test']");
    home.write("key", "made-up");
    let exec =
        |flags: &[&str]| home.on_machine(&[&["exec", "--json"], flags, &["--", "true"]].concat());
    exec(&["--allow-host", "a.acme.test"]).ok();
    for flags in [
        &["--network"][..],
        &["--allow-host", "other.test"],
        &["--allow-host", "*"],
        &["--key", "K@other.test=~/key"],
    ] {
        assert_has!(exec(flags).fails(3, "policy_required"), MACHINES);
    }
    assert_eq!(home.events("command_run").len(), 1);

    home.configure("sandbox.allow_hosts = ['other.test']");
    exec(&[]).fails(3, "policy_required");
    home.configure("[[plugins.launch.entry]]\nname = 'mine'\nneeds.allow_hosts = ['other.test']");
    assert_has!(exec(&["--yes"]).stderr, "other.test", MACHINES);
    assert_eq!(granted(&home, "host"), [Value::Null; 0]);
}

#[test]
fn what_is_required_holds_for_commands_and_merges() {
    let home = home_with(
        "[required]\nhide = ['*.pem']\nprotect = ['ci']\ncheck = [['test', '-e', 'tested']]",
        "scope.hide = ['!*.pem']",
    );
    home.commit("app", &[("ci/run", ""), ("key.pem", "made-up")]);
    let script = "cat key.pem || echo hidden; touch ci/new || echo protected; touch work";
    assert_eq!(
        home.on_machine(&["agent", "run", "a", "--", "sh", "-c", script])
            .ok(),
        "hidden\nprotected"
    );
    assert_has!(
        home.on_machine(&["agent", "merge", "--json", "a"]).rows()[0],
        "merge_check_failed",
        MACHINES
    );
    home.as_agent("a", "touch tested").ok();
    home.on_machine(&["agent", "merge", "a"]).ok();
}

#[test]
fn a_servers_copy_of_the_settings_has_every_layer() {
    use paddock_common::{Config, Dirs};

    let home = home_with("", "include = ['~/team.toml']\nscope.hide = ['user']");
    home.write("team.toml", "scope.hide = ['team']");
    home.write(
        ".config/paddock/machine.toml",
        "include = ['~/site.toml']\nscope.hide = ['machine']\nrequired.hide = ['all']",
    );
    home.write("site.toml", "scope.hide = ['site']");
    let copy = Dirs::under(home.path("copy"));
    Config::load(Dirs::under(home.path("")))
        .unwrap()
        .copy_to(&copy)
        .unwrap();

    let copy = Config::load(copy).unwrap();
    assert_eq!(
        copy.file().get_list::<String>(&["scope", "hide"]).unwrap(),
        ["user", "team", "machine", "site"]
    );
    assert_eq!(copy.required().hide, ["all"]);
}
