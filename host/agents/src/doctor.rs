//! Checks of a user's set-up, from the machine to the agents' records.

use std::{io::Write, process::Stdio};

use paddock_common::{Error, IoContext, Reason, Result, programs::SearchPath, store};
use paddock_fs::{AuditLog, Scope, ScopeBuilder};
use paddock_grant::plan::Ceiling;
use paddock_repos::Repos;
use paddock_sandbox::Spec;

use crate::{Agents, CreateRequest, Sandbox};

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
    report(finding("sandbox", check_sandbox()));
    report(finding(
        "limits",
        Ok(paddock_sandbox::describe_enforcement()),
    ));
    let agents = match repos {
        Ok(repos) => Agents::new(repos),
        Err(error) => return report(finding("settings", Err(error))),
    };
    let settings = check_settings(&agents);
    let has_settings = settings.is_ok();
    report(finding("settings", settings));
    if has_settings {
        report(finding("commands", check_commands(&agents)));
    }
    report(check_root(&agents.repos));
    report(finding("programs", Ok(describe_search_path(&agents))));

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

/// git is run there too, since one that is installed in a home directory is not in the sandbox.
fn check_sandbox() -> Result<String> {
    Sandbox::check().map_err(|error| {
        error
            .reason()
            .clone()
            .error(format!("{error}{}", apparmor_advice()))
    })?;
    let script = "cd; git init --quiet trial; git -C trial -c user.name=a -c user.email=a@b commit --quiet --allow-empty --message=a; git --version";
    let process = Spec::new("/").spawn(
        &["sh", "-ec", script],
        [Stdio::null(), Stdio::piped(), Stdio::piped()],
    )?;
    let mut said = Vec::new();
    let ended = process.finish(None, &mut |_, bytes| said.write_all(bytes))?;
    let said = String::from_utf8_lossy(&said);
    if ended.status != 0 {
        return Err(Reason::GIT_MISSING.error(format!("git does not work in the sandbox: {}\nInstall one for the whole system, or with Nix or Homebrew.", said.trim_end())));
    }
    Ok(format!(
        "bubblewrap works, and so does {} in it",
        said.lines().last().unwrap_or("git")
    ))
}

/// A profile holds for one file, so it names the one that Paddock runs.
fn apparmor_advice() -> String {
    let program = SearchPath::current()
        .find("bwrap")
        .unwrap_or_else(|| "/usr/bin/bwrap".into());
    let real = store::real_path(&program).display().to_string();
    let program = if real.contains(' ') {
        format!("\"{real}\"")
    } else {
        real
    };
    format!(
        "
On Ubuntu 24.04 and later, save this as /etc/apparmor.d/bwrap and run `sudo systemctl reload apparmor`:
  abi <abi/4.0>,
  include <tunables/global>
  profile bwrap {program} flags=(unconfined) {{
    userns,
  }}"
    )
}

/// Goes as far towards running a command in an empty project as can be done without one.
fn check_commands(agents: &Agents) -> Result<String> {
    let empty = tempfile::tempdir().cannot("create", "a temporary directory")?;
    let roots = ScopeBuilder::roots_of_settings(agents.config())?;
    let scope = Scope::builder(empty.path())
        .roots(roots)
        .open_ambient(agents.config())?;
    let sandbox = agents.sandbox_for_project(empty.path())?;
    sandbox.describe(&scope, &sandbox.launch(&scope, &["true"])?)?;
    agents.repos.runtime().check_required()?;
    Ok("their keys, hosts and launch plugins are in order".to_owned())
}

/// Returns the paths of the settings.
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
    Ceiling::of(config)?.check_hosts()?;
    ScopeBuilder::check_settings(config)?;
    let files = config
        .file()
        .layers()
        .iter()
        .map(|file| file.path().display().to_string());
    Ok(files.collect::<Vec<_>>().join(", "))
}

fn describe_search_path(agents: &Agents) -> String {
    let search_path = SearchPath::current();
    if search_path.passed_over().is_empty() {
        return "all of PATH is used".to_owned();
    }
    let places = search_path
        .passed_over()
        .iter()
        .map(|place| format!("{place:?}"));
    format!(
        "none is run from {}, which a confined command could write; the roots that count are listed in {}",
        places.collect::<Vec<_>>().join(", "),
        agents.config().dirs().writable_roots().display()
    )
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
