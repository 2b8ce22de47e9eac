//! Who is asked, in what order, and what the host accepts from them.

use paddock_url::encode_path;
use serde_json::{Value, json};

use crate::support::Home;

#[test]
fn the_example_plugin_places_and_clones_a_companys_repositories() {
    let home = Home::new();
    home.redirect("git.acme.example");
    home.commit("remotes/r/payments/ledger.git", &[("README", "ledger")]);
    home.install_example("acme-forge");

    let page = "https://code.acme.example/teams/payments/projects/ledger/reviews/7";
    let path = home.abs("root/dev/code.acme.example/payments/ledger");
    assert_eq!(home.run(&["clone", page]).ok(), path);
    assert_eq!(home.read(format!("{path}/README")), "ledger");
    assert_eq!(
        home.run(&[
            "clone",
            "ssh://git@git.acme.example:2222/payments/ledger.git"
        ])
        .ok(),
        path
    );
    assert_has!(
        home.run(&[
            "resolve",
            "--json",
            "https://code.acme.example/teams/payments"
        ])
        .fails(1, "acme_team_page"),
        "acme-forge"
    );
}

#[test]
fn plugins_are_asked_for_their_own_hosts_closest_fit_first_and_bundled_last() {
    let home = Home::new();
    for (name, host) in [
        ("all", "*"),
        ("domain", "*.corp.test"),
        ("exact-b", "git.corp.test"),
        ("exact-a", "git.corp.test"),
    ] {
        home.install(
            "unruly-forge",
            name,
            &format!("kind = 'forge'\nhosts = ['{host}']"),
        );
    }
    let asked = |url| -> Vec<Value> {
        let row = home.run(&["resolve", "--json", "--explain", url]).json();
        row["asked"]
            .as_array()
            .unwrap()
            .iter()
            .map(|step| step["plugin"].clone())
            .collect()
    };
    assert_eq!(
        asked("https://git.corp.test/pass/x"),
        ["exact-a", "exact-b", "domain", "all", "forges"]
    );
    assert_eq!(asked("https://github.com/pass/x"), ["all", "forges"]);
    assert_eq!(asked("https://www.corp.test/take/x"), ["domain"]);
    let run = home.run(&["resolve", "--explain", "pass/x"]);
    assert_eq!(
        run.stderr,
        "pass/x\n  all: passed\n  forges: found github.com/pass/x\n"
    );
}

#[test]
fn a_failure_does_not_fall_through_and_its_text_stays_text() {
    let home = Home::with_unruly_forge("'unruly.test'");
    let run = home.run(&["resolve", "--json", "https://unruly.test/fail/x"]);
    run.fails(1, "plugin_failed");
    assert!(!run.stdout.contains(['\x1b', '\u{9b}']));
    let run = home.run(&["resolve", "https://unruly.test/fail/x"]);
    assert_eq!(run.stdout, "");
    assert_has!(
        run.stderr,
        "plugin unruly: \\u{1b}[2J\n  error: forged \\u{9b}"
    );
}

#[test]
fn with_forges_disabled_nothing_resolves() {
    let home = Home::new();
    home.run(&["plugin", "disable", "forges"]).ok();
    home.run(&["resolve", "--json", "https://github.com/a/b"])
        .fails(1, "url_unrecognized");
    home.run(&["plugin", "enable", "forges"]).ok();
    home.run(&["resolve", "https://github.com/a/b"]).ok();
}

#[test]
fn an_answer_is_held_to_the_declared_hosts_and_to_safe_transports() {
    let home = Home::with_unruly_forge("'unruly.test'");
    let answer = |answer: Value| {
        home.run(&[
            "resolve",
            "--json",
            &format!(
                "https://unruly.test/answer/{}",
                encode_path([answer.to_string()])
            ),
        ])
    };
    let with_urls = |https: Option<&str>, ssh: Option<&str>| {
        answer(json!(["unruly.test", ["a"], "b", https, ssh]))
    };

    assert_eq!(
        with_urls(None, None).json()["clone_url"],
        "https://unruly.test/a/b.git"
    );
    answer(json!(["github.com", ["a"], "b", null, null])).fails(3, "plugin_host_undeclared");
    answer(json!(["unruly.test", [".."], "b", null, null])).fails(3, "name_unsafe");
    with_urls(Some("https://github.com/a/b"), None).fails(3, "plugin_host_undeclared");
    with_urls(None, Some("git@github.com:a/b")).fails(3, "plugin_host_undeclared");
    for url in [
        "ext::sh -c id",
        "/srv/repo",
        "file:///srv/repo",
        "git://unruly.test/a",
        "-oProxyCommand=id@unruly.test:a",
        "https://token@unruly.test/a",
        "ssh://other.test%2F@unruly.test/a",
        "ssh://unruly.test/a@[other.test]/b",
    ] {
        with_urls(Some(url), None).fails(3, "clone_url_refused");
        with_urls(None, Some(url)).fails(3, "clone_url_refused");
    }
}

#[test]
fn a_link_and_a_review_ref_are_checked_and_the_author_sees_a_broken_round_trip() {
    let home = Home::new();
    let manifest = "name = 'mine'\nversion = '1'\nkind = 'forge'\nhosts = ['a.test']";
    home.pack("p.wasm", "unruly-pages", manifest);
    let test = |page: &str, answer: &str, expectation: &str| {
        let url = format!("https://a.test/x?{page}#{}", encode_path([answer]));
        home.write(
            "cases.toml",
            format!("[[case]]\nurl = '{url}'\n{expectation}"),
        );
        home.run(&["plugin", "test", "p.wasm"])
    };
    for (page, answer, reason) in [
        ("file=a", "https://b.test/a", "plugin_host_undeclared"),
        ("file=a", "file:///etc/passwd", "plugin_answer_invalid"),
        ("file=../a", "https://a.test/", "plugin_answer_invalid"),
        // This is a good link, and so no ref.
        ("review", "https://a.test/", "plugin_answer_invalid"),
    ] {
        test(page, answer, &format!("error = '{reason}'")).ok();
    }
    for (link, fault) in [
        ("https://a.test/x?file=b", "was to the file \"a\""),
        ("https://a.test/x?file=PATH", "has to be percent-encoded"),
    ] {
        let run = test("file=a", link, "expect = { page = { path = 'a' } }");
        assert_eq!(run.status, 1);
        assert_has!(run.stdout, "round trip", fault);
    }
}
