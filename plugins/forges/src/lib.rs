//! The bundled forge plugin. This file picks who answers; most modules hold one forge's grammar.

mod azure;
mod bitbucket_cloud;
mod bitbucket_server;
mod cgit;
mod codecommit;
mod common;
mod forge;
mod gerrit;
mod gitea;
mod github;
mod gitlab;
mod gitweb;
mod huggingface;
mod launchpad;
mod onedev;
mod pages;
mod pagure;
mod phabricator;
mod savannah;
mod settings;
mod sites;
mod sourceforge;
mod sourcehut;
mod tangled;
#[cfg(test)]
mod tests;
mod unknown;

use std::sync::LazyLock;

use paddock_sdk::{
    Result,
    forge::{Location, Page, Url},
};

use forge::Forge;
use settings::Settings;
use sites::Described;

paddock_sdk::forge!(parse, page, link, review_ref);

/// Each URL takes some 25 small allocations, and the standard allocator would be half of the work.
#[cfg(target_family = "wasm")]
#[global_allocator]
static ALLOCATOR: talc::wasm::WasmDynamicTalc = talc::wasm::new_wasm_dynamic_allocator();

fn parse(url: &Url) -> Result<Option<Location>> {
    let settings = settings()?;
    match url.scheme.as_str() {
        "https" | "http" | "ssh" | "git" => Server::of(url, settings).locate(url).map(Some),
        scheme if scheme.starts_with("codecommit") => codecommit::remote_helper(url).map(Some),
        _ => Ok(None),
    }
}

fn page(url: &Url, location: &Location) -> Result<Option<Page>> {
    Ok(Server::of(url, settings()?).page(url, location))
}

fn link(url: &Url, location: &Location, page: &Page) -> Result<Option<String>> {
    Ok(Server::of(url, settings()?).link(url, location, page))
}

fn review_ref(url: &Url, _: &Location, page: &Page) -> Result<Option<String>> {
    Ok(Server::of(url, settings()?).review_ref(url, page))
}

fn settings() -> Result<&'static Settings> {
    static SETTINGS: LazyLock<Result<Settings>> =
        LazyLock::new(|| Settings::check(paddock_sdk::settings()?));
    SETTINGS.as_ref().map_err(Clone::clone)
}

/// Who answers for a URL.
enum Server<'a> {
    /// A forge, and the server's one name.
    Running(Forge, &'a str),
    Described(&'a Described),
}

impl<'a> Server<'a> {
    /// The settings come before what is known of public hosts.
    fn of(url: &'a Url, settings: &'a Settings) -> Self {
        if let Some(site) = settings.sites.iter().find(|site| site.serves(url)) {
            return Self::Described(site);
        }
        let mut hosts = settings.hosts.iter();
        let (forge, name) = match hosts.find(|(host, _)| host.eq_ignore_ascii_case(&url.host)) {
            Some((_, &forge)) => (forge, url.host.as_str()),
            None => Forge::of(&url.host),
        };
        Self::Running(forge, name)
    }

    fn locate(&self, url: &Url) -> Result<Location> {
        match self {
            Self::Running(forge, name) => forge.locate(url, name),
            Self::Described(site) => site.locate(url),
        }
    }

    fn page(&self, url: &Url, location: &Location) -> Option<Page> {
        match self {
            _ if !url.is_web() => None,
            Self::Running(forge, _) => (forge.grammar(url)?.page)(url, location),
            Self::Described(site) => site.page(url, location),
        }
    }

    fn link(&self, url: &Url, location: &Location, page: &Page) -> Option<String> {
        match self {
            Self::Running(forge, _) => (forge.grammar(url)?.link)(url, location, page),
            Self::Described(site) => site.link(url, location, page),
        }
    }

    fn review_ref(&self, url: &Url, page: &Page) -> Option<String> {
        match self {
            Self::Running(forge, _) => (forge.grammar(url)?.review_ref)(page),
            Self::Described(site) => site.review_ref(url, page),
        }
    }
}
