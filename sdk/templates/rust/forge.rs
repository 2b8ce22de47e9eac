//! Says which repository a URL names.

use paddock_sdk::{
    Failure, Result,
    forge::{Location, Url},
};

paddock_sdk::forge!(parse);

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

#[test]
fn a_page_names_its_repository() {
    let url = Url::parse("https://git.example.com/browse/payments/ledger/reviews").unwrap();
    assert_eq!(parse(&url).unwrap().unwrap().repo, "ledger");
}
