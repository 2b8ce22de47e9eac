//! Says which repository a URL names, and which of its pages.

use paddock_sdk::{
    Failure, Result,
    forge::{Location, Page, Patterns, Url, encode_path},
};

paddock_sdk::forge!(parse, page, link, review_ref);

/// `Ok(None)` leaves the URL to the next plugin.
fn parse(url: &Url) -> Result<Option<Location>> {
    match url.path()[..] {
        ["browse", _] => Err(Failure::new(
            "not_a_repository_page",
            "this is a team's page",
        )),
        ["browse", team, repo, ..] | [team, repo] => {
            Ok(Some(Location::new("git.example.com", [team], repo)))
        }
        _ => Ok(None),
    }
}

/// What follows `/browse/TEAM/REPO`. Each pattern both reads and builds.
fn pages() -> Result<Patterns> {
    let patterns = Patterns::new([
        ("file", "/files/{ref}/{path...}#L{line}"),
        ("directory", "/files/{ref}/{path...}"),
        ("review", "/reviews/{number}"),
    ]);
    patterns.map_err(|error| Failure::new("pattern_invalid", error.to_string()))
}

fn page(url: &Url, _: &Location) -> Result<Option<Page>> {
    Ok(pages()?.page(url, 3))
}

fn link(_: &Url, location: &Location, page: &Page) -> Result<Option<String>> {
    let home = encode_path(["browse", &location.namespace[0], &location.repo]);
    let link = |rest| format!("https://git.example.com/{home}{rest}");
    Ok(pages()?.link(page).map(link))
}

fn review_ref(_: &Url, _: &Location, page: &Page) -> Result<Option<String>> {
    Ok(page
        .number
        .map(|number| format!("refs/reviews/{number}/head")))
}

#[test]
fn a_page_names_its_repository() {
    let url = Url::parse("https://git.example.com/browse/payments/ledger/reviews").unwrap();
    assert_eq!(parse(&url).unwrap().unwrap().repo, "ledger");
}
