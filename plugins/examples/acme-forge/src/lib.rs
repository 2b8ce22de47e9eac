//! A parser for an invented company's forge, which has one host for browsing and one for git:
//!
//! ```text
//! https://code.acme.example/teams/payments/projects/ledger/files/main/README.md
//! https://git.acme.example/r/payments/ledger.git
//! ssh://git@git.acme.example:2222/payments/ledger.git
//! ```

use paddock_sdk::{
    Failure, Result,
    forge::{Location, Url, encode_path},
};

paddock_sdk::forge!(parse);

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
