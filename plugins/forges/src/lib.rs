//! The bundled forge plugin. This file picks the forge; each module holds one forge's grammar.

mod azure;
mod bitbucket_server;
mod codecommit;
mod common;
mod gerrit;
mod github;
mod gitlab;
mod huggingface;
mod launchpad;
#[cfg(test)]
mod tests;
mod unknown;

use std::{collections::BTreeMap, sync::LazyLock};

use paddock_sdk::{
    Result,
    forge::{Location, Url},
};
use serde::Deserialize;

use common::{owner_and_repo, verbatim};

paddock_sdk::forge!(parse);

/// Each URL takes some 25 small allocations, and the standard allocator would be half of the work.
#[cfg(target_family = "wasm")]
#[global_allocator]
static ALLOCATOR: talc::wasm::WasmDynamicTalc = talc::wasm::new_wasm_dynamic_allocator();

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Settings {
    /// Which forge each self-hosted server runs.
    #[serde(default)]
    hosts: BTreeMap<String, Forge>,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Forge {
    AzureDevops,
    BitbucketServer,
    Forgejo,
    Gerrit,
    Git,
    Gitea,
    Github,
    Gitlab,
    Sourcehut,
}

fn parse(url: &Url) -> Result<Option<Location>> {
    static SETTINGS: LazyLock<Result<Settings>> = LazyLock::new(paddock_sdk::settings);
    let hosts = &SETTINGS.as_ref().map_err(Clone::clone)?.hosts;

    match url.scheme.as_str() {
        "https" | "http" | "ssh" | "git" => {}
        scheme if scheme.starts_with("codecommit") => {
            return codecommit::remote_helper(url).map(Some);
        }
        _ => return Ok(None),
    }
    match hosts
        .iter()
        .find(|(host, _)| host.eq_ignore_ascii_case(&url.host))
    {
        Some((_, &forge)) => self_hosted(url, forge),
        None => by_host(url),
    }
    .map(Some)
}

fn self_hosted(url: &Url, forge: Forge) -> Result<Location> {
    let host = &url.host;
    match forge {
        Forge::AzureDevops => azure::server(url),
        Forge::BitbucketServer => bitbucket_server::server(url),
        Forge::Forgejo | Forge::Gitea => owner_and_repo(url, host),
        Forge::Gerrit => gerrit::self_hosted(url),
        Forge::Git => verbatim(url, host, &url.path()),
        Forge::Github => github::repository(url, host),
        Forge::Gitlab => gitlab::project(url, host),
        Forge::Sourcehut => unknown::sourcehut(url),
    }
}

fn by_host(url: &Url) -> Result<Location> {
    match url.host.as_str() {
        "github.com" | "www.github.com" | "ssh.github.com" => github::repository(url, "github.com"),
        "raw.github.com" | "raw.githubusercontent.com" | "codeload.github.com" => {
            github::repository(url, "github.com")
        }
        "gist.github.com" => github::gist(url),
        "gitlab.com" | "www.gitlab.com" | "altssh.gitlab.com" => gitlab::project(url, "gitlab.com"),
        "bitbucket.org" | "www.bitbucket.org" | "altssh.bitbucket.org" => {
            owner_and_repo(url, "bitbucket.org")
        }
        host @ ("codeberg.org" | "gitea.com") => owner_and_repo(url, host),
        "git.sr.ht" => unknown::sourcehut(url),
        "git.launchpad.net" => launchpad::repository(url),
        "huggingface.co" | "www.huggingface.co" | "hf.co" => huggingface::repository(url),
        host if azure::serves(host) => azure::services(url),
        host if host.ends_with(".googlesource.com") => gerrit::googlesource(url),
        _ => codecommit::recognize(url).unwrap_or_else(|| unknown::unknown_host(url)),
    }
}
