use paddock_agents::{Agents, CreateRequest, Sandbox};
use paddock_common::{Reason, Result, text};
use paddock_fs::AuditLog;
use paddock_repos::Repos;
use serde_json::json;

use super::RootArg;
use crate::output::{Outcome, Output};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    root: RootArg,
}

impl Args {
    pub(crate) fn run(self, out: &mut Output) -> Outcome {
        report(out, "git", paddock_repos::git_version())?;
        report(
            out,
            "sandbox",
            Sandbox::check().map(|()| "bubblewrap works".to_owned()),
        )?;
        match self.root.repos() {
            Ok(repos) => check_set_up(repos, out),
            Err(error) => report(out, "settings", Err(error)),
        }
    }
}

fn check_set_up(repos: Repos, out: &mut Output) -> Outcome {
    let runtime = repos.runtime().clone();
    let layout = repos.layout().clone();
    let config = runtime.config();
    // A plugin reads its own settings only when it is called.
    let of_forges = repos
        .resolver()
        .and_then(|mut resolver| resolver.resolve("owner/repo"))
        .map(drop);
    let agents = Agents::new(repos);
    let of_roles = agents
        .propose(&CreateRequest::new("paddock doctor"))
        .map(drop);
    let is_about_settings = |outcome: &Result<()>| {
        outcome
            .as_ref()
            .is_err_and(|error| *error.reason() == Reason::SETTINGS_INVALID)
    };
    let checked = [of_forges, of_roles]
        .into_iter()
        .find(is_about_settings)
        .unwrap_or_else(|| agents.check_settings());
    report(
        out,
        "settings",
        checked.map(|()| config.file().path().display().to_string()),
    )?;
    // Only `clone` needs the root, so this is advice and no failure.
    match layout.check_writable() {
        Ok(()) => report(out, "root", Ok(layout.base().display().to_string()))?,
        Err(error) => print(out, "root", "note", error.message())?,
    }
    match runtime.plugins() {
        Ok(plugins) => plugins
            .iter()
            .filter(|plugin| plugin.is_enabled())
            .try_for_each(|plugin| {
                report(
                    out,
                    &format!("plugin {}", plugin.name()),
                    runtime.check(plugin).map(|()| "loads".to_owned()),
                )
            })?,
        Err(error) => report(out, "plugins", Err(error))?,
    }
    report(
        out,
        "audit log",
        AuditLog::new(config.dirs())
            .verify()
            .map(|verified| format!("{} events, intact", verified.entries)),
    )?;
    report(
        out,
        "agents",
        agents
            .list()
            .into_iter()
            .collect::<Result<Vec<_>>>()
            .map(|all| format!("{} recorded", all.len())),
    )
}

fn report(out: &mut Output, check: &str, finding: Result<String>) -> Outcome {
    match finding {
        Ok(detail) => print(out, check, "ok", &detail),
        Err(error) => {
            out.set_status(1);
            print(out, check, "failed", error.message())
        }
    }
}

fn print(out: &mut Output, check: &str, status: &str, detail: &str) -> Outcome {
    let lines: Vec<_> = detail.lines().map(text::printable).collect();
    let row = json!({ "check": check, "status": status, "detail": detail });
    out.result(
        &row,
        format_args!(
            "{status:6}  {check:16}  {}",
            lines.join(&format!("\n{:26}", ""))
        ),
    )?;
    out.flush()
}
