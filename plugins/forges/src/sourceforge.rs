//! SourceForge: `p/PROJECT/REPO`, with pages on one host and git on another.

use paddock_sdk::{
    Result,
    forge::{Location, Url, encode_path},
};

use crate::common::{no_repository, verbatim};

const SERVER: &str = "git.code.sf.net";

/// The usual names of a project's other tools, which have a repository's place in the URL.
const OTHER_TOOLS: [&str; 10] = [
    "activity",
    "bugs",
    "discussion",
    "feature-requests",
    "mailman",
    "news",
    "patches",
    "support-requests",
    "tickets",
    "wiki",
];

pub(crate) fn repository(url: &Url) -> Result<Location> {
    let is_other_tool = |name| url.host != SERVER && OTHER_TOOLS.contains(&name);
    match url.path()[..] {
        [kind @ ("p" | "u"), project, repo, ..] if !is_other_tool(repo) => {
            let path = [kind, project, repo];
            // The SSH login is the user's SourceForge name, which their SSH configuration supplies.
            let ssh = format!("ssh://{SERVER}/{}", encode_path(path));
            Ok(verbatim(url, SERVER, &path)?.ssh(ssh))
        }
        _ => Err(no_repository("p/PROJECT/REPO")),
    }
}
