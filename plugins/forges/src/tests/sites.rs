//! Servers that the settings describe.

use paddock_sdk::forge::{Page, PageKind};

use super::{Asked, place, settings};

#[test]
fn a_known_forge_under_a_prefix_has_one_place_for_its_pages_and_clone_urls() {
    let settings = settings(
        r#"{ "site": [
            { "host": "h.test", "like": "gitea" },
            { "host": "h.test:8443", "like": "gitlab", "prefix": "/code/lab/",
              "ssh_url": "ssh://git@ssh.test:2222/{namespace...}/{repo}.git" }
        ] }"#,
    )
    .unwrap();
    for text in [
        "https://h.test:8443/code/lab/mill/tools/grain/-/merge_requests/7",
        "https://h.test/code/lab/mill/tools/grain.git",
        "ssh://git@ssh.test:2222/mill/tools/grain.git",
    ] {
        let asked = Asked::new(text, &settings);
        let location = asked.location();
        assert_eq!(place(&location), "h.test mill/tools grain");
        assert_eq!(
            location.https_url.unwrap(),
            "https://h.test:8443/code/lab/mill/tools/grain.git"
        );
        assert_eq!(
            location.ssh_url.unwrap(),
            "ssh://git@ssh.test:2222/mill/tools/grain.git"
        );
        assert_eq!(
            asked
                .link(&Page::new(PageKind::Issue).with_number(9))
                .unwrap(),
            "https://h.test:8443/code/lab/mill/tools/grain/-/issues/9"
        );
    }
    let beside = Asked::new("https://h.test/mill/grain/pulls/7", &settings);
    assert_eq!(place(&beside.location()), "h.test mill grain");
}

#[test]
fn a_url_that_fits_no_pattern_gets_no_place() {
    let json = r#"{ "site": [{ "host": "h.test", "repository": "/git/{namespace}/{repo}" }] }"#;
    let settings = settings(json).unwrap();
    let asked = Asked::new("https://h.test/git/mill/grain/settings", &settings);
    let failure = asked.server().locate(&asked.url).unwrap_err();
    assert_eq!(failure.reason, "url_unrecognized");
}

#[test]
fn keys_that_do_not_go_together_are_refused() {
    for (site, fault) in [
        (r#""like": "gitlob""#, "unknown variant `gitlob`"),
        (r#""like": ["gitlab", "gitea"]"#, "one value"),
        (
            r#""like": "gitlab", "issue": "/{repo}/{number}""#,
            "its own pages",
        ),
        (r#""like": "gitlab", "prefix": "/{repo}""#, "plain path"),
        (
            r#""repository": "/{repo}", "prefix": "/a""#,
            "goes with `like`",
        ),
        (r#""issue": "/{repo}/{number}""#, "needs a `repository`"),
        (
            r#""like": "git" }, { "host": "H.test", "like": "git""#,
            "an earlier site",
        ),
    ] {
        let json = format!(r#"{{ "site": [{{ "host": "h.test", {site} }}] }}"#);
        let message = settings(&json).err().unwrap().message;
        assert!(message.contains(fault), "{site}: {message}");
    }
}
