//! `config`, `env`, `link` and `unlink`.

use serde_json::json;

use crate::support::{Home, RunExt};

const WORKSPACES: &str = ".config/pds/workspaces.toml";
const MILL: &str = "root/dev/gitlab.com/mill";
const GRAIN: &str = "root/dev/gitlab.com/mill/tools/grain";

fn home_with(repo_file: &str) -> Home {
    let home = Home::new();
    home.mkdir(format!("{GRAIN}/.git"));
    home.write(format!("{GRAIN}/.sesame.toml"), repo_file);
    home
}

#[test]
fn the_layers_merge_from_anywhere_inside_a_repository() {
    let home = home_with("tags = ['repo']\n[env]\nC = 'repo'");
    home.run(&["link", MILL, "linked"]).ok();
    home.write(
        format!("{MILL}/.sesame.toml"),
        "secret_prefix = 'OUTER'\ntags = ['outer']\n[env]\nA = 'outer'\nB = 'outer'\nC = 'outer'",
    );
    home.write(
        format!("{MILL}/tools/.sesame.toml"),
        "\u{feff}secret_prefix = 'INNER'\r\ntags = ['inner']\r\n[env]\r\nB = 'inner'\r\n",
    );
    home.write(
        format!("{GRAIN}/vendor/lib/.sesame.toml"),
        "profile = 'not this one'",
    );
    home.mkdir(format!("{GRAIN}/vendor/lib/.git"));

    let config = || {
        home.command(&["config", "--json"])
            .current_dir(home.path(GRAIN).join("vendor/lib"))
            .run()
            .json()
    };
    let found = config();
    assert_eq!(
        json!([
            found["profile"],
            found["secret_prefix"],
            found["tags"],
            found["env"]
        ]),
        json!(["linked", "INNER", ["outer", "inner", "repo"], { "A": "outer", "B": "inner", "C": "repo" }])
    );
    let layers = ["profile", "secret_prefix", "env.C"].map(|field| &found["provenance"][field]);
    assert_eq!(
        layers,
        [
            "user config link",
            "workspace .sesame.toml",
            "repo .sesame.toml"
        ]
    );
    assert_has!(
        home.run(&["config", GRAIN]).ok(),
        format!(
            "INNER   workspace .sesame.toml  {}/tools/.sesame.toml",
            home.abs(MILL)
        )
    );

    home.write(format!("{GRAIN}/.sesame.toml"), "profile = 'own'");
    assert_eq!(config()["profile"], "own");
}

#[test]
fn a_repository_outside_the_root_has_its_own_file_and_cannot_link_it_elsewhere() {
    let home = Home::with_project();
    home.mkdir("app/.git");
    home.write("app/.sesame.toml", "profil = 'x'\ntags = ['mine']");
    let run = home.run(&["config", "--json", "app/a.txt"]);
    assert_eq!(run.json()["tags"], json!(["mine"]));
    assert_has!(
        run.stderr,
        ".sesame.toml:1: `profil`: unknown key; did you mean `profile`?"
    );
    home.write("app/.sesame.toml", "[env]\nPORT = 80");
    assert_has!(
        home.run(&["config", "--json", "app"])
            .fails(1, "settings_invalid"),
        ".sesame.toml:2: `env.PORT`"
    );

    home.mkdir("other/.git");
    home.link("other/.sesame.toml", "../outside/secret");
    home.run(&["config", "--json", "other"])
        .fails(3, "workspace_symlink_escape");
}

#[test]
fn the_longest_link_wins_at_a_path_boundary() {
    let home = Home::new();
    for (path, profile) in [("org/", "outer"), ("org/team", "inner")] {
        home.run(&["link", path, profile]).ok();
    }
    let profile = |path| {
        home.run(&["config", "--json", home.mkdir(path).to_str().unwrap()])
            .json()["profile"]
            .take()
    };
    assert_eq!(
        json!(["org/x", "org/team/x", "org/teams", "organic"].map(profile)),
        json!(["outer", "inner", "outer", null])
    );
}

#[test]
fn link_and_unlink_keep_comments_and_order() {
    let home = Home::new();
    home.write(WORKSPACES, "# top\n[links]\n# about z\n'/z' = 'one' # why z\n'~/a' = 'two' # why a\n'/gone' = 'x'\n\n[settings] # last\nuser = 'me'\n");
    for args in [
        &["link", "a", "changed"][..],
        &["link", "/new", "three"],
        &["unlink", "/z"],
        &["unlink", "/gone/"],
    ] {
        home.run(args).ok();
    }
    assert_eq!(
        home.read(WORKSPACES),
        "# top\n[links]\n# about z\n# why z\n'~/a' = \"changed\" # why a\n\"/new\" = \"three\"\n\n[settings] # last\nuser = 'me'\n"
    );
    home.run(&["unlink", "--json", "a/below"])
        .fails(1, "link_not_found");
}

#[test]
fn every_value_stays_text_in_real_shells() {
    let value = "it's $(touch pwned) `touch pwned` \\' \\\\ \"; touch pwned\n(touch pwned) é\\";
    let home = home_with(&format!(
        "[env]\nTRICKY = {}\nPROMPT_COMMAND = 'touch pwned'",
        json!(value)
    ));
    for (shell, syntax) in [("sh", "sh"), ("bash", "bash"), ("fish", "fish")] {
        let run = home.run(&["env", "--shell", syntax, GRAIN]);
        assert_has!(run.stderr, "PROMPT_COMMAND", "left out");
        assert_eq!(
            home.program(shell, &["-c", &format!("{}\nprintenv TRICKY", run.ok())])
                .run()
                .ok(),
            value
        );
        assert!(!run.stdout.contains("PROMPT_COMMAND") && !home.path("pwned").exists());
    }
    assert_has!(
        home.run(&["env", "--trust", GRAIN]).ok(),
        "export PROMPT_COMMAND="
    );
}

#[test]
fn a_bad_variable_name_is_refused_and_nothing_is_printed() {
    for name in ["A;touch x", "1A", "", "A B", "É"] {
        let run = home_with(&format!("[env]\n'{name}' = 'x'\nA = 'fine'")).run(&["env", GRAIN]);
        assert_eq!((run.status, &*run.stdout), (3, ""));
        assert_has!(run.stderr, ".sesame.toml", "not a variable's name");
    }
}
