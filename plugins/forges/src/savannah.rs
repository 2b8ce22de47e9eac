//! Savannah, which has each repository under `/git/`, `/cgit/`, `/gitweb/` and `/srv/git/`.

use paddock_sdk::{
    Result,
    forge::{Location, Url, encode_path},
};

use crate::{
    cgit,
    common::{names, no_repository, verbatim},
    gitweb,
    pages::{Grammar, web_url},
};

pub(crate) const GRAMMAR: Grammar = Grammar {
    link: |url, location, page| {
        let mut path = names(location);
        path[0] = "cgit";
        Some(web_url(url, &location.server, &path) + ".git" + &cgit::PAGES.link(page)?)
    },
    ..cgit::GRAMMAR
};

/// The one name of a Savannah host that has several.
pub(crate) fn server(host: &str) -> Option<&'static str> {
    let services = ["cgit.", "gitweb.", "https."];
    let plain = services.iter().find_map(|name| host.strip_prefix(name));
    match plain.unwrap_or(host) {
        "git.savannah.gnu.org" | "git.sv.gnu.org" => Some("git.savannah.gnu.org"),
        "git.savannah.nongnu.org" | "git.sv.nongnu.org" => Some("git.savannah.nongnu.org"),
        _ => None,
    }
}

pub(crate) fn repository(url: &Url, server: &str) -> Result<Location> {
    let path = url.path();
    let in_query = gitweb::project_in_query(url);
    let project = match (&in_query, &path[..cgit::length(url, &path)]) {
        (Some(project), _) => project,
        (None, ["git" | "cgit" | "gitweb" | "r", project @ ..]) if url.is_web() => project,
        (None, ["srv", "git", project @ ..] | project) => project,
    };
    if project.is_empty() {
        return Err(no_repository("git/PROJECT.git"));
    }
    let path = [&["git"], project].concat();
    // The SSH login is the user's Savannah name, which their SSH configuration supplies.
    let ssh = format!("ssh://{server}/srv/{}", encode_path(&path));
    Ok(verbatim(url, server, &path)?.ssh(ssh))
}
