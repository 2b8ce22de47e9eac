//! What no plan may have, under any ceiling.

use std::path::{Component, Path};

use paddock_common::{Reason, Result};
use paddock_fs::HidePatterns;
use paddock_git::{Repository, Source};
use paddock_net::{HostGrant, Publish};
use paddock_repos::check_variable;
use paddock_runtime::Plan;

use super::Mode;
use crate::parse_memory;

/// The mode of `plan`, if the plan is sound under any ceiling.
pub fn check_plan(plan: &Plan) -> Result<Mode> {
    let invalid = |why: String| Err(Reason::PLUGIN_ANSWER_INVALID.error(format!("its plan {why}")));
    let Ok(mode) = plan.mode.parse() else {
        return invalid(format!("has the unknown mode {:?}", plan.mode));
    };
    let is_safe = |c: char| c.is_ascii_alphanumeric() || c == '_' || c == '-';
    let stays_inside = |path: &&String| {
        !path.is_empty()
            && Path::new(path)
                .components()
                .all(|part| matches!(part, Component::Normal(_) | Component::CurDir))
    };
    if let Some(path) = plan
        .protect
        .iter()
        .chain(plan.writable.iter().flatten())
        .find(|path| !stays_inside(path) || path.contains(['\0', '*']) || path.starts_with('~'))
    {
        return invalid(format!(
            "has the path {path:?}; a path is relative to the workspace, with no `..` and no wildcard"
        ));
    }
    if let Some(name) = plan
        .branch
        .as_ref()
        .filter(|name| !(1..=100).contains(&name.len()) || !name.chars().all(is_safe))
    {
        return invalid(format!(
            "has the branch {name:?}; use letters, digits, `_` and `-`"
        ));
    }
    let commands = || plan.setup.iter().chain(&plan.check);
    let texts = plan
        .copy
        .iter()
        .chain(&plan.copy_ignored)
        .chain(&plan.hide)
        .chain(commands().flatten())
        .chain(&plan.start_at);
    if commands().any(Vec::is_empty) || texts.into_iter().any(|text| text.contains('\0')) {
        return invalid("has an empty command, or a NUL byte".to_owned());
    }
    if let Err(why) = check_reach(plan).and_then(|()| check_directories(plan)) {
        return invalid(why);
    }
    review_patterns(plan)?;
    plan.env
        .iter()
        .try_for_each(|(name, value)| check_variable(name, value))?;
    Ok(mode)
}

/// The plan's patterns for `review`, compiled. They are written as those for `hide` are.
pub fn review_patterns(plan: &Plan) -> Result<HidePatterns> {
    HidePatterns::default().and(&plan.review).map_err(|error| {
        error
            .reason()
            .clone()
            .error(error.message().replacen("cannot hide", "cannot review", 1))
    })
}

fn check_reach(plan: &Plan) -> Result<(), String> {
    for host in plan
        .allow_hosts
        .iter()
        .filter(|host| !host.starts_with('@'))
    {
        host.parse::<HostGrant>()
            .map_err(|why| format!("has the host {host:?}; {why}"))?;
    }
    for ports in &plan.publish {
        ports
            .parse::<Publish>()
            .map_err(|why| format!("publishes {ports:?}; {why}"))?;
    }
    if plan
        .keys
        .iter()
        .any(|name| name.contains(['@', '=']) || check_variable(name, "").is_err())
    {
        return Err("has a key that is more than a name; only the user's settings give a key its host and its file".to_owned());
    }
    if let Some(size) = &plan.memory {
        parse_memory(size).map_err(|why| format!("has the memory {size:?}; {why}"))?;
    }
    if plan.max_processes == Some(0) || plan.timeout == Some(0) {
        return Err("has a limit of 0".to_owned());
    }
    Ok(())
}

fn check_directories(plan: &Plan) -> Result<(), String> {
    for path in plan.read.iter().chain(&plan.write) {
        if !(path.starts_with('/') || Path::new(path).starts_with("~")) || path.contains('\0') {
            return Err(format!(
                "has the directory {path:?}; it has to start with `/` or `~`"
            ));
        }
    }
    for path in &plan.overlay {
        let is_plain = |part| matches!(part, Component::Normal(name) if !name.eq_ignore_ascii_case(".git") && name != "~");
        if path.is_empty() || path.contains('\0') || !Path::new(path).components().all(is_plain) {
            return Err(format!(
                "has the overlay {path:?}; it is a directory of the repository, such as \"node_modules\""
            ));
        }
    }
    Ok(())
}

/// What an agent writes to an overlay is never merged, so that must be no place for its work.
pub fn require_untracked(checkout: &Repository, overlays: &[String]) -> Result<()> {
    match first_tracked(checkout, overlays)? {
        Some(overlay) => Err(Reason::PLUGIN_ANSWER_INVALID.error(format!(
            "its plan has the overlay {overlay:?}, where git tracks files; changes to them would be lost"
        ))),
        None => Ok(()),
    }
}

/// The first of the relative `directories` in which git tracks a file.
pub(crate) fn first_tracked<'a, P: AsRef<Path>>(
    checkout: &Repository,
    directories: &'a [P],
) -> Result<Option<&'a P>> {
    if directories.is_empty() {
        return Ok(None);
    }
    let git_dir = checkout.directories()?.own;
    let tracked = Source::new(&git_dir).index()?;
    Ok(directories.iter().find(|directory| {
        tracked
            .iter()
            .any(|entry| entry.path.starts_with(directory))
    }))
}
