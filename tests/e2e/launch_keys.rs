//! Where a launch plugin's service sends the user's key.

use std::process::Command;

use crate::support::{Home, RunExt, Web, on_terminal};

const KEY: &str = "the-real-key";
const ENTRY: &str = "[[plugins.launch.entry]]\nname = 'Acme'\ncommand = 'acme'\nneeds.requires_network = true\nneeds.arguments = ['${ACME_URL}/page']\n";

/// A user whose program `acme` shows its key to `usual`, unless `ACME_URL` names another server.
fn home_and_servers() -> (Home, Web, Web) {
    let home = Home::with_repository();
    let (usual, other) = (Web::plain(&home), Web::plain(&home));
    home.write_program(
        "bin/acme",
        "echo $ACME_KEY; curl -fsS -H \"X-Key: $ACME_KEY\" \"$1\"",
    );
    configure(&home, &usual, "");
    (home, usual, other)
}

fn configure(home: &Home, usual: &Web, more: &str) {
    let service = format!(
        "needs.services = [{{ url_variable = 'ACME_URL', usual_url = '{}', keys = ['ACME_KEY'] }}]",
        usual.url
    );
    home.configure(&format!("{ENTRY}{service}\n{more}"));
}

fn acme(home: &Home, flags: &[&str]) -> Command {
    let mut command = home.command(
        &[
            &["agent", "run", "a", "--repo", "app"],
            flags,
            &["--", "acme"],
        ]
        .concat(),
    );
    command
        .env("PATH", home.search_path(&["bin"]))
        .env("ACME_KEY", KEY);
    command
}

fn has_key(home: &Home, server: &Web) -> bool {
    let port = server.host.rsplit(':').next().unwrap();
    home.path(format!("seen-{port}")).exists() && server.seen().contains(KEY)
}

#[test]
fn yes_never_moves_a_key_to_another_host() {
    let (home, usual, other) = home_and_servers();
    let said = acme(&home, &["--yes"]).run().ok();
    assert_has!(said, "paddock-placeholder-", "hello");
    assert!(has_key(&home, &usual));

    let refused = acme(&home, &["--yes", "--json"])
        .env("ACME_URL", &other.url)
        .run();
    assert_has!(
        refused.fails(3, "launch_consent_required"),
        usual.host,
        other.host
    );
    // Nor does it in a repository that has no consent so far.
    home.commit("new", &[("a", "")]);
    let mut elsewhere = home.command(&["exec", "--dir", "new", "--yes", "--json", "acme"]);
    elsewhere
        .env("PATH", home.search_path(&["bin"]))
        .env("ACME_KEY", KEY)
        .env("ACME_URL", &other.url);
    elsewhere.run().fails(3, "launch_consent_required");
    assert_ne!(acme(&home, &[]).env("ACME_URL", &other.url).run().status, 0);
    assert!(!has_key(&home, &other));

    let mut asked = acme(&home, &[]);
    asked.env("ACME_URL", &other.url);
    assert_has!(
        on_terminal(asked, "y\n").ok(),
        format!("ACME_KEY@{}", other.host),
        "hello"
    );
    assert!(has_key(&home, &other));
}

#[test]
fn a_repositorys_variable_is_not_followed_even_if_the_shell_has_loaded_it() {
    let (home, usual, other) = home_and_servers();
    home.write(
        "app/.sesame.toml",
        format!("[env]\nACME_URL = '{}'", other.url),
    );
    let loaded = acme(&home, &["--yes", "--json"])
        .env("ACME_URL", &other.url)
        .run();
    assert_has!(
        loaded.fails(3, "launch_refused"),
        ".sesame.toml",
        "--env ACME_URL="
    );
    // The key may well be meant for that server alone.
    assert!(!has_key(&home, &usual));

    acme(&home, &["--yes"]).run().ok();
    assert!(has_key(&home, &usual));
    assert!(!has_key(&home, &other));
}

#[test]
fn a_plans_url_counts_only_if_the_settings_send_the_key_there() {
    let (home, usual, other) = home_and_servers();
    let role = format!("[[plugins.roles.role]]\nenv.ACME_URL = '{}'\n", other.url);
    configure(&home, &usual, &role);
    acme(&home, &["--yes", "--json"])
        .run()
        .fails(3, "launch_refused");
    configure(
        &home,
        &usual,
        &format!("{role}[keys.ACME_KEY]\nhost = '{}'", other.host),
    );
    acme(&home, &["--yes"]).run().ok();
    assert!(has_key(&home, &other));
    assert!(!has_key(&home, &usual));
}

#[test]
fn a_key_in_the_settings_comes_from_its_file_and_goes_to_its_own_host() {
    let (home, usual, other) = home_and_servers();
    home.write("key", format!("\u{feff}{KEY}\r\n"));
    configure(
        &home,
        &usual,
        &format!("[keys.ACME_KEY]\nhost = '{}'\nfile = '~/key'", other.host),
    );
    let refused = acme(&home, &["--yes", "--json"])
        .env_remove("ACME_KEY")
        .run();
    assert_has!(refused.fails(3, "launch_refused"), "keys.ACME_KEY.host");

    acme(&home, &["--yes"])
        .env_remove("ACME_KEY")
        .env("ACME_URL", &other.url)
        .run()
        .ok();
    assert!(has_key(&home, &other));
    assert!(!has_key(&home, &usual));
}

#[test]
fn a_plan_that_denies_the_network_and_the_whole_network_both_go_without_the_key() {
    let (home, usual, _) = home_and_servers();
    configure(
        &home,
        &usual,
        "[agents]\nnetwork = true\n[[plugins.roles.role]]\nnetwork = false",
    );
    let run = acme(&home, &["--yes"]).run();
    assert_ne!(run.status, 0);
    assert_has!(run.stderr, "Acme does not get ACME_KEY");
    assert_eq!(acme(&home, &["--network"]).run().ok(), "\nhello");
    assert!(!has_key(&home, &usual));
}

#[test]
fn an_agent_with_a_network_of_the_users_is_not_stopped_by_a_question() {
    let (home, usual, _) = home_and_servers();
    let flags = ["--read", "~/bin"];
    assert_eq!(on_terminal(acme(&home, &flags), "\n").status, 3);
    let shown = on_terminal(
        acme(
            &home,
            &[&flags[..], &["--allow-host", &usual.host]].concat(),
        ),
        "",
    )
    .stdout;
    assert_has!(shown, "this runs without what Acme needs");
    assert!(!shown.contains("[y/N]"), "{shown}");
}
