//! Lists an organisation's repositories, one clone URL a line:
//!
//! ```sh
//! paddock tool call org_repos '{"forge": "github", "org": "acme"}' | paddock clone -
//! ```
//!
//! For a server of your own, set `github_api` or `gitlab_api` under `[plugins.org-repos]`, and install
//! the plugin with a `--manifest` that has that host.

mod pages;

use paddock_sdk::{
    Failure, Result,
    fs::Dir,
    http,
    tool::{Effect, Output, Tool},
};
use schemars::JsonSchema;
use serde::Deserialize;

paddock_sdk::tools!(OrgRepos);

/// Lists the clone URLs of all repositories of a GitHub organisation, or of a GitLab group and its
/// subgroups.
#[derive(Deserialize, JsonSchema)]
struct OrgRepos {
    forge: Forge,
    /// The organisation's name, or the group's whole path.
    org: String,
    /// Give SSH URLs instead of HTTPS ones.
    #[serde(default)]
    ssh: bool,
    /// Also list archived repositories.
    #[serde(default)]
    archived: bool,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Forge {
    GitHub,
    GitLab,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Settings {
    github_api: Option<String>,
    gitlab_api: Option<String>,
}

/// The names are GitHub's, and the aliases GitLab's.
#[derive(Deserialize)]
struct Repository {
    #[serde(alias = "http_url_to_repo")]
    clone_url: String,
    #[serde(alias = "ssh_url_to_repo")]
    ssh_url: String,
    #[serde(default)]
    archived: bool,
}

impl Tool for OrgRepos {
    const NAME: &str = "org_repos";
    const EFFECT: Effect = Effect::Reads;

    /// If any page fails, so does the call: a part of the list would pass for all of it.
    fn run(self, _: Dir) -> Result<Output> {
        let mut urls = Vec::new();
        let mut next = Some(self.first_page()?);
        while let Some(url) = next {
            let page = pages::get(&url)?;
            for repository in page.json::<Vec<Repository>>()? {
                if self.archived || !repository.archived {
                    urls.push(self.url_of(repository)?);
                }
            }
            next = pages::next(&page);
        }
        Ok(urls.join("\n").into())
    }
}

impl OrgRepos {
    /// Both forges give at most 100 a page. A fixed order keeps the pages from shifting with each push.
    fn first_page(&self) -> Result<String> {
        let org = http::encode(self.org.trim_matches('/'));
        if org.trim_matches('.').is_empty() {
            return Err(Failure::new(
                "tool_arguments_invalid",
                "`org` has to be a name",
            ));
        }
        let settings: Settings = paddock_sdk::settings()?;
        let (own_api, usual_api, path) = match self.forge {
            Forge::GitHub => (
                settings.github_api,
                "https://api.github.com",
                format!("orgs/{org}/repos?per_page=100&sort=full_name"),
            ),
            Forge::GitLab => (
                settings.gitlab_api,
                "https://gitlab.com/api/v4",
                format!(
                    "groups/{org}/projects?per_page=100&order_by=id&sort=asc&include_subgroups=true&with_shared=false{}",
                    // Without a key, GitLab leaves `archived` out of what it says of a project.
                    if self.archived { "" } else { "&archived=false" }
                ),
            ),
        };
        let api = own_api.as_deref().unwrap_or(usual_api);
        Ok(format!("{}/{path}", api.trim_end_matches('/')))
    }

    fn url_of(&self, repository: Repository) -> Result<String> {
        let url = if self.ssh {
            repository.ssh_url
        } else {
            repository.clone_url
        };
        if url.contains(char::is_whitespace) {
            return Err(Failure::new(
                "http_body_invalid",
                format!("{url:?} is not a clone URL"),
            ));
        }
        Ok(url)
    }
}
