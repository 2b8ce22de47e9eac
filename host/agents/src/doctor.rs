//! Checks of a user's set-up, from the machine to the agents' records.

use paddock_common::{Error, Reason, Result};
use paddock_fs::{AuditLog, ScopeBuilder};
use paddock_repos::Repos;

use crate::{Agents, CreateRequest, Sandbox, plan::Ceiling};

/// The result of one check.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Finding {
    /// What was checked, such as `git` or `plugin roles`.
    pub check: String,
    /// How it went.
    pub verdict: Verdict,
}

/// How a check went.
#[derive(Clone, Debug)]
pub enum Verdict {
    /// All is well, and this is what was found.
    Ok(String),
    /// Only some commands are affected.
    Note(Error),
    /// It has to be mended, and the message says how.
    Failed(Error),
}

/// Makes every check, and hands `report` each finding as soon as it is known. `repos` is the user's
/// set-up, or the reason why it could not be read.
pub fn diagnose(repos: Result<Repos>, report: &mut dyn FnMut(Finding)) {
    report(finding("git", paddock_repos::git_version()));
    report(finding(
        "sandbox",
        Sandbox::check().map(|()| "bubblewrap works".to_owned()),
    ));
    let agents = match repos {
        Ok(repos) => Agents::new(repos),
        Err(error) => return report(finding("settings", Err(error))),
    };
    report(finding("settings", check_settings(&agents)));
    report(check_root(&agents.repos));

    let runtime = agents.repos.runtime();
    match runtime.plugins() {
        Ok(plugins) => {
            for plugin in plugins.iter().filter(|plugin| plugin.is_enabled()) {
                let loads = runtime.check(plugin).map(|()| "loads".to_owned());
                report(finding(&format!("plugin {}", plugin.name()), loads));
            }
        }
        Err(error) => report(finding("plugins", Err(error))),
    }

    let log = AuditLog::new(agents.config().dirs()).verify();
    report(finding(
        "audit log",
        log.map(|log| format!("{} events, intact", log.entries)),
    ));
    let records: Result<Vec<_>> = agents.list().into_iter().collect();
    report(finding(
        "agents",
        records.map(|all| format!("{} recorded", all.len())),
    ));
}

/// Returns the path of the settings.
fn check_settings(agents: &Agents) -> Result<String> {
    // A plugin reads its own settings only when it is called.
    let of_forges = agents
        .repos
        .resolver()
        .and_then(|mut resolver| resolver.resolve("owner/repo"));
    let of_roles = agents.propose(&CreateRequest::new("paddock doctor"));
    for error in [of_forges.err(), of_roles.err()].into_iter().flatten() {
        if *error.reason() == Reason::SETTINGS_INVALID {
            return Err(error);
        }
    }
    let config = agents.config();
    Ceiling::read(config)?;
    ScopeBuilder::check_settings(config)?;
    Ok(config.file().path().display().to_string())
}

/// Only `clone` needs the root, so this is advice and never a failure.
fn check_root(repos: &Repos) -> Finding {
    let layout = repos.layout();
    let verdict = match layout.check_writable() {
        Ok(()) => Verdict::Ok(layout.base().display().to_string()),
        Err(error) => Verdict::Note(error),
    };
    Finding {
        check: "root".to_owned(),
        verdict,
    }
}

fn finding(check: &str, outcome: Result<String>) -> Finding {
    Finding {
        check: check.to_owned(),
        verdict: outcome.map_or_else(Verdict::Failed, Verdict::Ok),
    }
}
