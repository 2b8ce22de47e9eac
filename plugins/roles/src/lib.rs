//! The bundled provisioning policy: the operator's roles that fit the agent, in their order.

use std::{collections::BTreeMap, time::Duration};

use paddock_sdk::{
    Result,
    fs::Dir,
    provision::{self, Mode, Plan, Request},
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
    /// A pattern for the agent's name.
    name: Option<String>,
    /// Patterns that the caller's metadata must fit.
    meta: BTreeMap<String, String>,
    /// A pattern for the profile of the repository's directory.
    profile: Option<String>,
    /// Patterns, each of which one of the directory's tags must fit.
    tags: Vec<String>,
    /// A pattern for `SERVER/NAMESPACE/NAME`.
    repository: Option<String>,
    /// Patterns, each of which one of the repository's labels must fit.
    labels: Vec<String>,

    /// Leaving it out is not the same as `false`, which passes over the later roles without a warning.
    combine: Option<bool>,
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
    check: Vec<Vec<String>>,
    review: Vec<String>,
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
    let usual_mode = if repository.is_some() {
        Mode::GitWorktree
    } else {
        Mode::Directory
    };
    let mut usual = Plan::new(request.mode.unwrap_or(usual_mode));
    usual.any_mode = true;

    // The host decides which of them count, and warns of those that are passed over.
    let mut plans = Vec::new();
    let mut is_closed = false;
    for (number, role) in paddock_sdk::settings::<Settings>()?
        .role
        .into_iter()
        .enumerate()
    {
        let fits = role.fits(request).map_err(|why| {
            paddock_sdk::invalid_setting(&["role".to_owned(), number.to_string()], &why)
        })?;
        if fits && !is_closed {
            is_closed = role.combine == Some(false);
            plans.push(role.into_plan(usual.clone()));
        }
    }
    if plans.iter().all(|plan| plan.combine) {
        plans.push(usual);
    }
    for plan in plans.iter_mut().filter(|plan| plan.mode != Mode::Directory) {
        plan.copy_ignored = repository.map(included).transpose()?.unwrap_or_default();
    }
    let mut first = plans.remove(0);
    first.then = plans;
    Ok(Some(first))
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
    /// Every pattern is read, so that a wrong one is an error for any agent.
    fn fits(&self, request: &Request) -> Result<bool, String> {
        // Forges take no notice of letter case, so it must not decide whether a restriction holds.
        let repository = self
            .repository
            .as_ref()
            .map(|pattern| pattern.to_lowercase());
        let origin = request
            .origin
            .as_ref()
            .map(|origin| origin.to_string().to_lowercase());
        let mut answers = Vec::new();
        answers.extend(
            self.name
                .iter()
                .map(|pattern| fits_any(pattern, [&request.agent])),
        );
        answers.extend(
            self.profile
                .iter()
                .map(|pattern| fits_any(pattern, &request.profile)),
        );
        answers.extend(
            self.meta
                .iter()
                .map(|(key, pattern)| fits_any(pattern, request.metadata.get(key))),
        );
        answers.extend(
            self.tags
                .iter()
                .map(|pattern| fits_any(pattern, &request.tags)),
        );
        answers.extend(repository.iter().map(|pattern| fits_any(pattern, &origin)));
        answers.extend(
            self.labels
                .iter()
                .map(|pattern| fits_any(pattern, &request.labels)),
        );
        answers
            .into_iter()
            .try_fold(true, |all, answer| Ok(answer? && all))
    }

    /// Such as `role name = "review-*"`.
    fn label(&self) -> String {
        let single = [
            ("name", &self.name),
            ("repository", &self.repository),
            ("profile", &self.profile),
        ];
        let lists = [("tags", &self.tags), ("labels", &self.labels)];
        let mut conditions = Vec::new();
        for (key, pattern) in single {
            conditions.extend(pattern.iter().map(|pattern| format!("{key} = {pattern:?}")));
        }
        for (key, patterns) in lists.iter().filter(|(_, patterns)| !patterns.is_empty()) {
            conditions.push(format!("{key} = {patterns:?}"));
        }
        conditions.extend(
            self.meta
                .iter()
                .map(|(key, pattern)| format!("meta.{key} = {pattern:?}")),
        );
        if conditions.is_empty() {
            return "the role for all agents".to_owned();
        }
        format!("the role with {}", conditions.join(" and "))
    }

    fn into_plan(self, mut plan: Plan) -> Plan {
        plan.label = Some(self.label());
        plan.combine = self.combine == Some(true);
        plan.any_mode = self.mode.is_none();
        plan.mode = self.mode.unwrap_or(plan.mode);
        plan.writable = self.writable.or(self.read_only.then(Vec::new));
        plan.protect = self.protect;
        plan.copy = self.copy;
        plan.env = self.env;
        plan.setup = self.setup;
        plan.network = self.network == Some(true);
        plan.deny_network = self.network == Some(false);
        plan.expire_after = self.expire_after.map(|span| span.0);
        plan.allow_hosts = self.allow_hosts;
        plan.publish = self.publish.into_iter().map(Ports::into_text).collect();
        plan.keys = self.keys;
        plan.hide = self.hide;
        plan.memory = self.memory;
        plan.max_processes = self.max_processes;
        plan.timeout = self.timeout.map(|span| span.0);
        plan.read = self.read;
        plan.write = self.write;
        plan.overlay = self.overlay;
        plan.check = self.check;
        plan.review = self.review;
        plan
    }
}

/// Whether one of `texts` fits the glob `pattern`.
fn fits_any<'a>(
    pattern: &str,
    texts: impl IntoIterator<Item = &'a String>,
) -> Result<bool, String> {
    let matches = |text: &str| {
        provision::matches(pattern, text)
            .map_err(|why| format!("the pattern {pattern:?} is wrong: {why}"))
    };
    matches("")?;
    for text in texts {
        // A name that really has the brackets or the braces fits as well.
        if matches(text)? || WildMatch::new(pattern).matches(text) {
            return Ok(true);
        }
    }
    Ok(false)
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
