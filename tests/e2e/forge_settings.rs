//! Forges that only the user's settings describe, and URLs that must not get an invented place.

use serde_json::json;

use crate::{
    pages::url_in,
    support::{Home, RunExt},
};

const GRAIN: &str = "root/dev/github.com/mill/grain";
const HOME_PAGE: &str = "https://github.com/mill/grain";

const ACME: &str = r#"
[[plugins.forges.site]]
host = "code.acme.example"
repository = "/git/{namespace...}/{repo}"
file = "/browse/{namespace...}/{repo}/@/{ref}/{path...}#L{line}"
review = "/r/{namespace...}/{repo}/{number}"
review_ref = "refs/reviews/{number}/head"
ssh_url = "ssh://git@ssh.acme.example:2222/{namespace...}/{repo}.git"
"#;

#[test]
fn a_table_in_the_settings_describes_a_whole_forge() {
    let home = Home::new();
    home.configure(ACME);
    let checkout = home.checkout(
        "code.acme.example/pay/core/ledger",
        "ssh://git@ssh.acme.example:2222/pay/core/ledger.git",
    );
    let link = url_in(&home, &checkout, &["README:3"]).ok();
    assert_eq!(
        link,
        "https://code.acme.example/browse/pay/core/ledger/@/main/README#L3"
    );
    assert_eq!(
        home.run(&["resolve", "--file", &link]).ok(),
        home.abs(&checkout) + "/README:3"
    );
    assert_eq!(
        url_in(&home, &checkout, &[]).ok(),
        "https://code.acme.example/git/pay/core/ledger"
    );

    for url in [
        "https://code.acme.example/r/pay/core/ledger/7",
        "code.acme.example/pay/core/ledger",
    ] {
        assert_eq!(home.run(&["resolve", url]).ok(), home.abs(&checkout));
    }
    home.run(&["resolve", "--json", "https://code.acme.example/help/me"])
        .fails(1, "url_unrecognized");

    let misspelt = "https://code.acme.example/brows/pay/ledger/@/main";
    assert_has!(home.run(&["resolve", misspelt]).stderr, misspelt);

    for (wrong, complaint) in [
        (
            ACME.replace("/@/{ref}", ""),
            ":5: `plugins.forges.site.0.file`: it is ambiguous",
        ),
        (
            ACME.replace("review =", "reveiw ="),
            ":6: `plugins.forges.site.0.reveiw`: unknown key; did you mean `review`?",
        ),
        (
            format!("{ACME}issue = [\n'/i/{{repo}}/{{number}}',\n'/bug/{{repo}}']"),
            ":11: `plugins.forges.site.0.issue.1`: it needs {number}",
        ),
        (
            ACME.replace("host =", "# host ="),
            ":2: `plugins.forges.site.0.host`: a site needs a `host`",
        ),
    ] {
        home.configure(&wrong);
        assert_has!(
            home.run(&["resolve", "--json", "a/b"])
                .fails(1, "settings_invalid"),
            complaint
        );
    }
}

#[test]
fn what_may_be_a_page_of_an_unknown_host_gets_one_warning_until_its_forge_is_named() {
    let home = Home::new();
    let urls = [
        "resolve",
        "https://odd.test/a/b/pulls/1",
        "https://odd.test/a/b/pulls/2",
    ];
    let run = home.run(&urls);
    assert_eq!(run.stderr.lines().count(), 1);
    assert_has!(
        run.stderr,
        "warning:",
        r#""odd.test" = "gitea" under [plugins.forges.hosts]"#
    );
    home.configure("[plugins.forges.hosts]\n'odd.test' = 'gitea'");
    assert_eq!(home.run(&urls).stderr, "");
}

#[test]
fn a_short_alias_of_gits_has_the_place_of_the_full_url() {
    let home = Home::new();
    for (base, alias) in [
        ("https://token@github.com/mill/", "work:"),
        ("git@mirror.test:", "https://github.com/"),
    ] {
        home.git(
            ".",
            &[
                "config",
                "--global",
                &format!("url.{base}.insteadOf"),
                alias,
            ],
        );
    }
    for (url, clone_url) in [
        ("work:grain", "work:grain"),
        ("work:grain/pull/7", "https://github.com/mill/grain.git"),
        (HOME_PAGE, HOME_PAGE),
    ] {
        let row = home.run(&["resolve", "--json", url]).json();
        assert_eq!(
            (&row["path"], &row["clone_url"]),
            (&json!(home.abs(GRAIN)), &json!(clone_url))
        );
    }
}

#[test]
fn a_line_with_more_than_its_url_gives_that_url_or_an_error() {
    let home = Home::new();
    let taken = [
        ",",
        " ,",
        ";",
        "  # ours",
        ",\t# ours, mostly",
        "/blob/main/a,b.txt",
    ];
    let refused = [
        " ours",
        "\tours",
        ",ours",
        " (ours)",
        " a/b",
        ",https://github.com/a/b",
        "/pull/1 a/b",
    ];
    let lines = taken
        .iter()
        .chain(&refused)
        .map(|rest| format!("{HOME_PAGE}{rest}\n"));
    let rows = home
        .command(&["resolve", "--json", "-"])
        .feed(lines.collect::<String>())
        .rows();
    let outcomes = rows
        .iter()
        .map(|row| row.get("repo").unwrap_or(&row["error"]["reason"]).clone());
    let expected = [
        vec!["grain"; taken.len()],
        vec!["url_invalid"; refused.len()],
    ];
    assert_eq!(outcomes.collect::<Vec<_>>(), expected.concat());
}
