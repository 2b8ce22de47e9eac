//! A parser for an invented company's forge, which has one host for browsing and one for git:
//!
//! ```text
//! https://code.acme.example/teams/payments/projects/ledger/files/main/README.md
//! https://git.acme.example/r/payments/ledger.git
//! ssh://git@git.acme.example:2222/payments/ledger.git
//! ```

use std::sync::LazyLock;

use paddock_sdk::{
    Failure, Result,
    forge::{Location, Page, Patterns, Url, encode_path},
};

paddock_sdk::forge!(parse, page, link, review_ref);

/// What follows `/teams/TEAM/projects/PROJECT`.
static PAGES: LazyLock<Patterns> = LazyLock::new(|| {
    let patterns = Patterns::new([
        ("file", "/files/{ref}/{path...}#L{line}-{end_line}"),
        ("directory", "/files/{ref}/{path...}/"),
        ("commit", "/commits/{commit}"),
        ("review", "/reviews/{number}"),
        ("new_review", "/reviews/new?from={branch}&into={base}"),
    ]);
    patterns.expect("the cases use these patterns")
});

pub(crate) fn parse(url: &Url) -> Result<Option<Location>> {
    let (team, project) = match url.path()[..] {
        ["teams", team, "projects", project, ..] | ["r", team, project] => (team, project),
        ["teams", team] => {
            return Err(Failure::new(
                "acme_team_page",
                format!("this is the page of the team {team}; open one of its projects"),
            ));
        }
        [team, project] if url.scheme == "ssh" => (team, project),
        _ => return Ok(None),
    };
    let location = Location::new("code.acme.example", [team], project);
    let path = encode_path([team, &location.repo]);
    Ok(Some(
        location
            .https(format!("https://git.acme.example/r/{path}.git"))
            .ssh(format!("ssh://git@git.acme.example:2222/{path}.git")),
    ))
}

fn page(url: &Url, _: &Location) -> Result<Option<Page>> {
    Ok(PAGES.page(url, 4))
}

fn link(_: &Url, location: &Location, page: &Page) -> Result<Option<String>> {
    let project = encode_path(["teams", &location.namespace[0], "projects", &location.repo]);
    let link = |rest| format!("https://code.acme.example/{project}{rest}");
    Ok(PAGES.link(page).map(link))
}

fn review_ref(_: &Url, _: &Location, page: &Page) -> Result<Option<String>> {
    Ok(page
        .number
        .map(|number| format!("refs/reviews/{number}/head")))
}

#[test]
fn a_page_and_both_clone_urls_are_one_repository() {
    let locate = |text: &str| parse(&Url::parse(text).unwrap()).unwrap().unwrap();
    let page = locate("https://code.acme.example/teams/payments/projects/ledger/reviews/7");
    assert_eq!(
        (&page.namespace[..], &*page.repo),
        (&["payments".to_owned()][..], "ledger")
    );
    assert_eq!(locate(page.https_url.as_ref().unwrap()), page);
    assert_eq!(locate(page.ssh_url.as_ref().unwrap()), page);
}
