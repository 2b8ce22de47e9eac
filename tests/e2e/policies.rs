//! Plans that add up, and what becomes of an agent when its role changes.

use serde_json::{Value, json};

use crate::support::Home;

const ROLE: &str = "[[plugins.roles.role]]";

fn plan_of(home: &Home, name: &str) -> Value {
    home.try_create(name, &["--dry-run"]).json()["plan"].take()
}

fn home_with_plugin() -> Home {
    let home = Home::with_repository();
    home.install("unruly-provision", "team", "kind = 'provision'");
    home
}

#[test]
fn roles_that_combine_add_up_until_one_does_not() {
    let home = Home::with_repository();
    home.configure(&format!(
        "agents.allow_hosts = ['*.acme.test']
        {ROLE}\ncombine = true\nwritable = ['src', 'docs']\nmemory = '2G'\nallow_hosts = ['a.acme.test']
        {ROLE}\nname = '{{fix,feat}}-[0-9]*'\ncombine = false\nmode = 'clone'\nwritable = ['src/lib', 'etc']\nmemory = '512M'\nallow_hosts = ['b.acme.test']
        {ROLE}\nname = 'fix-*'\nread_only = true"
    ));
    let run = home.try_create("fix-1", &["--dry-run"]);
    let plan = &run.json()["plan"];
    assert_eq!(
        json!([
            plan["mode"],
            plan["writable"],
            plan["memory"],
            plan["allow_hosts"]
        ]),
        json!(["clone", ["src/lib"], "512M", ["a.acme.test", "b.acme.test"]])
    );
    assert_eq!(run.stderr, "");
    assert_eq!(plan_of(&home, "other")["writable"], json!(["src", "docs"]));
}

#[test]
fn plans_that_cannot_both_hold_are_both_named_and_the_ceiling_holds_for_the_sum() {
    let home = Home::with_repository();
    let with = |first: &str, second: &str| {
        home.configure(&format!(
            "{ROLE}\nname = 'a*'\ncombine = true\n{first}\n{ROLE}\nname = '*b'\n{second}"
        ));
        home.try_create("ab", &[])
    };
    for (first, second) in [
        ("mode = 'clone'", "mode = 'directory'"),
        ("env.A = '1'", "env.A = '2'"),
    ] {
        assert_has!(
            with(first, second).fails(3, "agent_refused"),
            "\"a*\"",
            "\"*b\""
        );
    }
    with("allow_hosts = ['a.test']", "").fails(3, "agent_over_ceiling");
    assert_eq!(home.traces(), [""; 0]);
}

#[test]
fn a_wrong_pattern_is_an_error_with_its_line() {
    let home = Home::with_repository();
    home.configure(&format!("{ROLE}\nname = 'a'\n{ROLE}\nname = 'review-[0-9'"));
    assert_has!(
        home.try_create("a", &[]).fails(1, "settings_invalid"),
        "config.toml:3",
        "not closed"
    );
}

#[test]
fn a_plugin_adds_to_a_role_or_is_said_to_pass_over_it() {
    let home = home_with_plugin();
    home.configure(&format!(
        "{ROLE}\nname = '*'\nmode = 'clone'\nread_only = true"
    ));
    let plan = plan_of(&home, "adding");
    assert_eq!(
        json!([plan["mode"], plan["writable"], plan["protect"]]),
        json!(["clone", [], ["README.md"]])
    );

    let run = home.try_create("plain", &["--dry-run"]);
    assert_eq!(run.json()["plan"]["writable"], Value::Null);
    assert_has!(
        run.stderr,
        "plugin team",
        "the role with name = \"*\"",
        "combine"
    );
}

#[test]
fn a_policy_learns_which_repository_it_is_asked_about() {
    let home = home_with_plugin();
    home.commit("app", &[("Cargo.toml", "")]);
    home.git("app", &["checkout", "-qb", "topic"]);
    home.git(
        "app",
        &[
            "remote",
            "add",
            "origin",
            "git@gitlab.com:payments/cards/api.git",
        ],
    );
    home.configure(&format!(
        "{ROLE}\nrepository = 'gitlab.com/payments/*'\nlabels = ['rust']\nread_only = true"
    ));
    let plan = plan_of(&home, "adding");
    assert_eq!(
        plan["env"]["FACTS"],
        r#"Some("gitlab.com/payments/cards/api") Some("dev") Some("topic") ["rust"]"#
    );
    assert_eq!(plan["writable"], json!([]));

    home.git(
        "app",
        &["remote", "set-url", "origin", "https://gitlab.com/shop/api"],
    );
    assert_eq!(plan_of(&home, "adding")["writable"], Value::Null);
}

#[test]
fn a_merge_runs_the_plans_checks_and_asks_about_what_it_wants_reviewed() {
    let home = Home::with_repository();
    home.create("a", &[]);
    home.as_agent("a", "mkdir migrations; touch migrations/1.sql")
        .ok();
    home.configure(&format!(
        "{ROLE}\ncheck = [['test', '-e', 'tested']]\nreview = ['migrations/**']"
    ));
    let merge = |flags: &[&str]| home.run(&[&["agent", "merge", "--json", "a"], flags].concat());
    let before = home.git("app", &["rev-parse", "HEAD"]);

    assert_has!(merge(&[]).fails(3, "merge_unconfirmed"), "migrations/1.sql");
    assert_has!(
        merge(&["--yes", "--check", "true"]).rows()[0],
        "merge_check_failed",
        "test -e tested"
    );
    home.as_agent("a", "touch tested").ok();
    assert_has!(
        merge(&["--yes", "--check", "false"]).rows()[0],
        "merge_check_failed"
    );
    assert_eq!(home.git("app", &["rev-parse", "HEAD"]), before);
    assert_eq!(
        merge(&["--yes"]).json()["paths"],
        json!(["migrations/1.sql", "tested"])
    );
}

#[test]
fn a_tightened_role_binds_at_once_and_a_loosened_one_waits_for_replan() {
    let home = Home::with_repository();
    home.commit("app", &[("secret", "made-up")]);
    home.create("a", &[]);
    let look = "cat secret 2>/dev/null || echo hidden; touch b 2>/dev/null || echo read-only";

    home.configure(&format!("{ROLE}\nread_only = true\nhide = ['secret']"));
    assert_eq!(home.as_agent("a", look).ok(), "hidden\nread-only");
    home.call(
        "write_file",
        json!({ "path": "b", "content": "" }),
        &["--agent", "a"],
    )
    .fails(3, "workspace_read_only");

    home.configure("");
    let run = home.as_agent("a", look);
    assert_eq!(run.ok(), "hidden\nread-only");
    assert_has!(run.stderr, "`writable`, `hide`", "paddock agent replan a");

    home.run(&["agent", "replan", "a"]).ok();
    let run = home.as_agent("a", look);
    assert_eq!(
        (run.ok(), run.stderr),
        ("made-up".to_owned(), String::new())
    );
}

#[test]
fn the_work_of_an_agent_that_a_policy_refuses_can_still_be_read() {
    let home = Home::with_repository();
    home.create("a", &[]);
    home.as_agent("a", "echo work > b").ok();
    home.configure(&format!(
        "{ROLE}\ncombine = true\nenv.A = '1'\n{ROLE}\nenv.A = '2'"
    ));
    home.run(&["exec", "--json", "--agent", "a", "--", "true"])
        .fails(3, "agent_refused");
    assert_has!(home.run(&["agent", "diff", "a"]).ok(), "+work");
}
