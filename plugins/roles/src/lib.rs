//! The bundled provisioning policy: the first of the operator's roles that fits the agent.

use std::{collections::BTreeMap, time::Duration};

use paddock_sdk::{
    Result,
    fs::Dir,
    provision::{Mode, Plan, Request},
};
use serde::Deserialize;
use wildmatch::WildMatch;

paddock_sdk::provision!(decide);

const INCLUDE_FILE: &str = ".worktreeinclude";

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Settings {
    #[serde(default)]
    role: Vec<Role>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Role {
    /// A pattern for the agent's name, with `*` and `?`.
    name: Option<String>,
    /// Patterns that the caller's metadata must fit.
    meta: BTreeMap<String, String>,
    /// A pattern for the profile of the repository's directory.
    profile: Option<String>,
    /// Patterns, each of which one of the directory's tags must fit.
    tags: Vec<String>,

    mode: Option<Mode>,
    read_only: bool,
    writable: Option<Vec<String>>,
    protect: Vec<String>,
    copy: Vec<String>,
    env: BTreeMap<String, String>,
    setup: Vec<Vec<String>>,
    /// Leaving it out is not the same as `false`, which also holds on a server that grants it.
    network: Option<bool>,
    expire_after: Option<Span>,
    allow_hosts: Vec<String>,
    publish: Vec<Ports>,
    keys: Vec<String>,
    hide: Vec<String>,
    memory: Option<String>,
    max_processes: Option<u32>,
    timeout: Option<Span>,
    read: Vec<String>,
    write: Vec<String>,
    overlay: Vec<String>,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "a port, or \"OUTER:INNER\"")]
enum Ports {
    One(u16),
    Text(String),
}

/// Such as `90m` or `7d`.
#[derive(Deserialize)]
#[serde(try_from = "String")]
struct Span(Duration);

fn decide(request: &Request, repository: Option<Dir>) -> Result<Option<Plan>> {
    let roles = paddock_sdk::settings::<Settings>()?.role;
    let role = roles
        .into_iter()
        .find(|role| role.fits(request))
        .unwrap_or_default();

    let usual = if repository.is_some() {
        Mode::GitWorktree
    } else {
        Mode::Directory
    };
    let mut plan = Plan::new(role.mode.or(request.mode).unwrap_or(usual));
    if let Some(repository) = repository.filter(|_| plan.mode != Mode::Directory) {
        plan.copy_ignored = included(repository)?;
    }
    plan.writable = role.writable.or(role.read_only.then(Vec::new));
    plan.protect = role.protect;
    plan.copy = role.copy;
    plan.env = role.env;
    plan.setup = role.setup;
    plan.network = role.network == Some(true);
    plan.deny_network = role.network == Some(false);
    plan.expire_after = role.expire_after.map(|span| span.0);
    plan.allow_hosts = role.allow_hosts;
    plan.publish = role.publish.into_iter().map(Ports::into_text).collect();
    plan.keys = role.keys;
    plan.hide = role.hide;
    plan.memory = role.memory;
    plan.max_processes = role.max_processes;
    plan.timeout = role.timeout.map(|span| span.0);
    plan.read = role.read;
    plan.write = role.write;
    plan.overlay = role.overlay;
    Ok(Some(plan))
}

/// The patterns of `.worktreeinclude`.
fn included(repository: Dir) -> Result<Vec<String>> {
    if repository.kind_of(INCLUDE_FILE)?.is_none() {
        return Ok(Vec::new());
    }
    let text = repository.read_to_string(INCLUDE_FILE)?;
    Ok(text
        .split(['\r', '\n'])
        .map(str::trim)
        .filter(|line| !line.is_empty() && !line.starts_with('#'))
        .map(str::to_owned)
        .collect())
}

impl Role {
    fn fits(&self, request: &Request) -> bool {
        let fits = |pattern: &str, text: &str| WildMatch::new(pattern).matches(text);
        let is_fit =
            |pattern: &String, text: Option<&String>| text.is_some_and(|text| fits(pattern, text));
        let has_name = self
            .name
            .iter()
            .all(|pattern| fits(pattern, &request.agent));
        let has_profile = self
            .profile
            .iter()
            .all(|pattern| is_fit(pattern, request.profile.as_ref()));
        let has_metadata = self
            .meta
            .iter()
            .all(|(key, pattern)| is_fit(pattern, request.metadata.get(key)));
        let has_tags = self
            .tags
            .iter()
            .all(|pattern| request.tags.iter().any(|tag| fits(pattern, tag)));
        has_name && has_profile && has_metadata && has_tags
    }
}

impl Ports {
    fn into_text(self) -> String {
        match self {
            Self::One(port) => port.to_string(),
            Self::Text(text) => text,
        }
    }
}

impl TryFrom<String> for Span {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        humantime::parse_duration(&text)
            .map(Self)
            .map_err(|_| "expected a span of time, such as \"90m\" or \"7d\"")
    }
}
