//! From a page to the file that it shows, and from a file to its page.

use serde_json::{Value, json};

use crate::support::{Home, Run, RunExt};

const GRAIN: &str = "root/dev/github.com/mill/grain";
const HOME_PAGE: &str = "https://github.com/mill/grain";
const AWKWARD: &str = "src/a b#1 100%+é.rs";

/// A clone of a repository that has the branches `main` and `fix/it`.
fn with_clone() -> Home {
    let files = [
        ("README", ""),
        ("src/lib.rs", ""),
        (AWKWARD, ""),
        ("it/README", ""),
    ];
    let home = Home::with_remote("mill/grain", &files);
    home.git("remotes/mill/grain.git", &["branch", "fix/it"]);
    home.run(&["clone", HOME_PAGE]).ok();
    home
}

pub(crate) fn url_in(home: &Home, directory: &str, args: &[&str]) -> Run {
    let mut command = home.command(&[&["url"], args].concat());
    command.current_dir(home.path(directory)).run()
}

/// The link, which has to come without a warning.
#[track_caller]
fn quiet_url_in(home: &Home, directory: &str, args: &[&str]) -> String {
    let run = url_in(home, directory, args);
    assert_eq!(run.stderr, "");
    run.ok()
}

fn page(home: &Home, url: &str) -> Value {
    home.run(&["resolve", "--json", url]).json()["page"].take()
}

#[test]
fn json_has_the_fields_of_a_page_that_apply() {
    let home = Home::new();
    for (url, expected) in [
        (
            "github.com/a/b/blob/main/logo@2x.rs#L3-L5",
            json!({ "kind": "file", "ref": "main", "path": "logo@2x.rs", "line": 3, "end_line": 5 }),
        ),
        (
            "https://github.com/a/b/pull/7/files",
            json!({ "kind": "review", "number": 7 }),
        ),
        (
            "https://gitlab.com/a/b/-/compare/v1...fix/it",
            json!({ "kind": "compare", "ref": "fix/it", "base": "v1" }),
        ),
        ("https://github.com/a/b", Value::Null),
        ("git@github.com:a/b.git", Value::Null),
    ] {
        assert_eq!(page(&home, url), expected, "{url}");
    }
}

#[test]
fn a_page_that_fails_a_check_leaves_the_place_and_gives_no_file() {
    let home = with_clone();
    for rest in [
        "main/%2e%2e/%2e%2e/x",
        "main/.git/config",
        "--upload-pack=x/README",
        "main/a%1b[2J",
    ] {
        let url = format!("{HOME_PAGE}/blob/{rest}");
        let run = home.run(&["resolve", "--json", &url]);
        assert_eq!(
            (&run.json()["repo"], &run.json()["page"]),
            (&json!("grain"), &Value::Null)
        );
        assert_has!(run.stderr, "has no `page`");
        home.run(&["resolve", "--json", "--file", &url])
            .fails(1, "plugin_answer_invalid");
    }
    home.link(&format!("{GRAIN}/out"), &home.abs(".config"));
    home.run(&[
        "resolve",
        "--json",
        "--file",
        &format!("{HOME_PAGE}/blob/main/out/pds"),
    ])
    .fails(3, "workspace_symlink_escape");
    home.run(&[
        "resolve",
        "--json",
        "--file",
        &format!("{HOME_PAGE}/pull/7"),
    ])
    .fails(1, "page_unavailable");
}

#[test]
fn the_checkouts_refs_settle_where_a_path_starts() {
    let home = with_clone();
    let file = |rest: &str| home.run(&["resolve", "--file", &format!("{HOME_PAGE}/{rest}")]);
    let local = |path: &str| home.abs(&format!("{GRAIN}/{path}"));
    assert_eq!(
        file("blob/fix/it/README#L3-L5").ok(),
        local("README") + ":3"
    );
    assert_eq!(file("blob/main/it/README").ok(), local("it/README"));
    assert_eq!(file("tree/fix/it").ok(), local(""));
    assert_eq!(
        page(&home, &format!("{HOME_PAGE}/blob/fix/it/README"))["ref"],
        "fix/it"
    );

    assert_eq!(
        page(&home, &format!("{HOME_PAGE}/blob/main/src"))["kind"],
        "directory"
    );

    // Of a tag and a branch that both fit, the one that has the file counts.
    home.git(GRAIN, &["tag", "fix"]);
    assert_eq!(file("blob/fix/it/src/lib.rs").ok(), local("src/lib.rs"));
    assert_eq!(file("blob/fix/src/lib.rs").ok(), local("src/lib.rs"));

    let unfetched = file("blob/new/idea/src/lib.rs");
    assert_eq!(unfetched.ok(), local("src/lib.rs"));
    assert_has!(unfetched.stderr, "new/idea is a guess");
    assert_has!(
        file("blob/main/gone").stderr,
        "is not in what is checked out"
    );
    assert_has!(file("actions").stderr, "knows no file on this page");
    let other_case = home.run(&[
        "resolve",
        "--file",
        "github.com/Mill/Grain/blob/fix/it/src/lib.rs",
    ]);
    assert_eq!(other_case.ok(), local("src/lib.rs"));
    assert_has!(
        home.run(&["resolve", "--file", "github.com/a/b/blob/main/c"])
            .stderr,
        "paddock clone"
    );
}

#[test]
fn url_names_a_checkout_a_directory_or_lines_of_a_file_and_file_leads_back() {
    let home = with_clone();
    let source = format!("{GRAIN}/src");
    for (args, rest) in [
        (&[][..], "tree/main"),
        (&["."], "tree/main/src"),
        (&["lib.rs"], "blob/main/src/lib.rs"),
        (&["../README:3-5"], "blob/main/README#L3-L5"),
        (&["lib.rs:3:14:"], "blob/main/src/lib.rs#L3"),
    ] {
        assert_eq!(
            quiet_url_in(&home, &source, args),
            format!("{HOME_PAGE}/{rest}")
        );
    }
    home.git(GRAIN, &["switch", "--quiet", "fix/it"]);
    let place = home.abs(&format!("{GRAIN}/{AWKWARD}:7"));
    let link = quiet_url_in(&home, ".", &[&place]);
    assert_eq!(
        link,
        format!("{HOME_PAGE}/blob/fix/it/src/a%20b%231%20100%25+%C3%A9.rs#L7")
    );
    assert_eq!(home.run(&["resolve", "--file", &link]).ok(), place);

    for (place, status, reason) in [
        ("gone.rs:3", 1, "io_failed"),
        ("lib.rs:0", 2, "usage"),
        (".:3", 2, "usage"),
        ("../.git/config", 1, "page_unavailable"),
        ("../..", 1, "not_a_repository"),
    ] {
        url_in(&home, &source, &["--json", place]).fails(status, reason);
    }
}

#[test]
fn url_warns_of_what_the_forge_does_not_have() {
    let home = with_clone();
    let pushed = home.git(GRAIN, &["rev-parse", "HEAD"]);
    let permalink = quiet_url_in(&home, GRAIN, &["--permalink", "README:2"]);
    assert_eq!(permalink, format!("{HOME_PAGE}/blob/{pushed}/README#L2"));

    home.commit(GRAIN, &[("NEWS", "")]);
    let run = url_in(&home, GRAIN, &["--permalink"]);
    assert_has!(run.ok(), home.git(GRAIN, &["rev-parse", "HEAD"]));
    assert_has!(run.stderr, "no remote had the commit");
    assert_has!(url_in(&home, GRAIN, &["NEWS"]).stderr, "main has no NEWS");
    home.git(GRAIN, &["switch", "--quiet", "--create", "idea"]);
    let run = url_in(&home, GRAIN, &[]);
    assert_eq!(run.ok(), format!("{HOME_PAGE}/tree/idea"));
    assert_has!(run.stderr, "origin had no branch idea");
}

#[test]
fn url_follows_the_remote_in_a_worktree_and_a_submodule_and_opens_a_browser() {
    let home = with_clone();
    home.git(
        GRAIN,
        &[
            "remote",
            "add",
            "lab",
            "https://me:s3cret@gitlab.com/mill/tools/grain.git",
        ],
    );
    let at_lab = url_in(&home, GRAIN, &["--remote", "lab", "README"]).ok();
    assert_eq!(
        at_lab,
        "https://gitlab.com/mill/tools/grain/-/blob/main/README"
    );
    assert_has!(
        url_in(&home, GRAIN, &["--json", "--remote", "lob"]).fails(1, "remote_not_found"),
        "origin, lab"
    );
    home.git(
        GRAIN,
        &["remote", "add", "odd", "git@odd.test:mill/grain.git"],
    );
    assert_has!(
        url_in(&home, GRAIN, &["--json", "--remote", "odd"]).fails(1, "page_unavailable"),
        "[plugins.forges.hosts]"
    );

    let tree = home.abs("tree");
    home.git(
        GRAIN,
        &[
            "worktree",
            "add",
            "--quiet",
            "--track",
            "-b",
            "mine",
            &tree,
            "origin/fix/it",
        ],
    );
    assert_eq!(
        quiet_url_in(&home, "tree", &["README"]),
        format!("{HOME_PAGE}/blob/fix/it/README")
    );

    home.commit("remotes/mill/sieve", &[("mesh.c", "")]);
    home.git(GRAIN, &["submodule", "--quiet", "add", "../sieve"]);
    home.git(
        format!("{GRAIN}/sieve"),
        &["checkout", "--quiet", "--detach"],
    );
    let commit = home.git("remotes/mill/sieve", &["rev-parse", "HEAD"]);
    let link = format!("https://github.com/mill/sieve/blob/{commit}/mesh.c");
    assert_eq!(quiet_url_in(&home, GRAIN, &["sieve/mesh.c"]), link);

    home.write_program("bin/browser", r#"printf '%s|' "$@" >"$HOME/opened""#);
    let open = |browser: &str| {
        let mut command = home.command(&["url", "--open", &format!("{GRAIN}/sieve/mesh.c")]);
        command.env("BROWSER", browser).run()
    };
    assert_eq!(
        open(&format!("{} --new-tab", home.abs("bin/browser"))).ok(),
        link
    );
    assert_eq!(home.read("opened"), format!("--new-tab|{link}|"));
    assert_has!(open("no-such-browser").stderr, "set BROWSER");
}

#[test]
fn clone_of_a_page_switches_nothing_and_says_how_to() {
    let home = Home::with_remote("mill/grain", &[("README", "")]);
    home.git("remotes/mill/grain.git", &["branch", "next"]);
    let run = home.run(&["clone", &format!("{HOME_PAGE}/tree/next")]);
    assert_eq!(home.git(run.ok(), &["branch", "--show-current"]), "main");
    assert_has!(run.stderr, "`git checkout next`", "--from URL");
    let run = home.run(&["clone", &format!("{HOME_PAGE}/pull/7")]);
    assert_has!(run.stderr, "`git fetch origin refs/pull/7/head`");
    assert_has!(
        home.run(&["clone", &format!("{HOME_PAGE}/tree/$(id)")])
            .stderr,
        "checkout '$(id)'"
    );
    assert_eq!(
        home.run(&["clone", &format!("{HOME_PAGE}/issues/7")])
            .stderr,
        ""
    );
}

/// Asks the real cgit, as a web server would.
fn cgit_shows(home: &Home, link: &str) -> String {
    let url = paddock_url::Url::parse(link).unwrap();
    let mut cgit = home.program("/usr/lib/cgit/cgit.cgi", &[]);
    cgit.env("CGIT_CONFIG", home.path("cgitrc"))
        .env("PATH_INFO", format!("/{}", url.segments.join("/")))
        .env("QUERY_STRING", url.query.unwrap_or_default());
    cgit.run().ok()
}

#[test]
fn cgit_shows_the_file_that_was_linked_to_and_its_own_links_lead_back() {
    let home = Home::new();
    home.configure("[plugins.forges.hosts]\n'cgit.test' = 'cgit'");
    let checkout = home.checkout("cgit.test/tools/grain", "git://cgit.test/tools/grain.git");
    home.git(&checkout, &["switch", "--quiet", "--create", "fix/#1+ü%"]);
    home.commit(&checkout, &[(AWKWARD, "first\nonly on this branch\n")]);
    home.git(
        &checkout,
        &[
            "clone",
            "--quiet",
            "--bare",
            ".",
            &home.abs("served/tools/grain.git"),
        ],
    );
    home.git(
        "served/tools/grain.git",
        &["symbolic-ref", "HEAD", "refs/heads/main"],
    );
    home.write(
        "cgitrc",
        format!("virtual-root=/\nscan-path={}\n", home.abs("served")),
    );

    let place = format!("{AWKWARD}:2");
    for flags in [&[][..], &["--permalink"]] {
        let link = url_in(&home, &checkout, &[flags, &[&place]].concat()).ok();
        let (_, anchor) = link.split_once('#').unwrap();
        assert_has!(
            cgit_shows(&home, &link),
            "only on this branch",
            format!("id='{anchor}'")
        );
    }

    let listing = cgit_shows(&home, &url_in(&home, &checkout, &["src"]).ok());
    let entry = listing.split("class='ls-blob").nth(1).unwrap();
    let own_link = format!(
        "https://cgit.test{}",
        entry
            .split("href='")
            .nth(1)
            .unwrap()
            .split('\'')
            .next()
            .unwrap()
    );
    let expected = json!({ "kind": "file", "ref": "fix/#1+ü%", "path": AWKWARD });
    assert_eq!(page(&home, &own_link), expected);
}
