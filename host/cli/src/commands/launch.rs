//! Starting one command on this terminal, with what the user agrees to.

use std::{ffi::OsString, path::PathBuf, thread};

use paddock_agents::{Agent, Agents, Agreement, CommandOptions, Launch, Part, Sandbox};
use paddock_common::{Reason, Result};
use paddock_fs::Scope;

use super::exec::SandboxArgs;
use crate::{
    output::{Outcome, Output},
    signals::Relay,
    terminal,
};

#[derive(clap::Args)]
#[command(next_help_heading = "Commands")]
pub(super) struct LaunchArgs {
    /// Start in this directory, relative to the project root or the workspace
    #[arg(long, value_name = "DIR")]
    cwd: Option<PathBuf>,
    /// Agree to what the launch plugins ask for, such as your toolchains and an agent's key
    #[arg(long, short)]
    pub(super) yes: bool,
    /// Show all that the command would get, and who asks for it, but run nothing
    #[arg(long, short = 'n')]
    pub(super) dry_run: bool,
    #[command(flatten)]
    pub(super) sandbox: SandboxArgs,
}

/// A command, and where it is to run.
pub(super) struct Job<'a> {
    pub(super) agents: &'a Agents,
    pub(super) scope: &'a Scope,
    pub(super) agent: Option<&'a Agent>,
    pub(super) command: &'a [OsString],
}

impl LaunchArgs {
    /// Runs the command on this terminal, and makes its status paddock's own. `before_start` is called once
    /// the whole grant is settled.
    pub(super) fn run(
        &self,
        job: &Job,
        relay: &Relay,
        before_start: impl FnOnce(),
        out: &mut Output,
    ) -> Outcome {
        let (sandbox, mut launch) = thread::scope(|threads| {
            if !self.dry_run {
                threads.spawn(|| read_git_settings(job.scope));
            }
            self.plan(job)
        })?;
        if self.dry_run {
            launch
                .obstacles()
                .iter()
                .for_each(|obstacle| log::warn!("{obstacle}"));
            return show(&sandbox.describe(job.scope, &launch)?, job, out);
        }
        if self.yes {
            launch.agree(Agreement::Unseen)?;
        } else if launch.needs_consent() && terminal::can_ask() {
            match ask(&launch, job, relay) {
                Ok(true) => launch.agree(Agreement::Seen)?,
                Ok(false) => {
                    return Err(Reason::LAUNCH_CONSENT_REQUIRED
                        .error("nothing was granted, and the command was not run")
                        .into());
                }
                Err(status) => {
                    out.set_status(status as u8);
                    return Ok(());
                }
            }
        }
        if let Some(status) = relay.early_status() {
            out.set_status(status);
            return Ok(());
        }
        before_start();
        let process = sandbox.launch_in_shell(job.scope, &launch)?;
        out.set_status(relay.wait_for(process)? as u8);
        Ok(())
    }

    /// Only records the consent of `--yes`.
    pub(super) fn agree(&self, job: &Job) -> Result<()> {
        self.plan(job)?.1.agree(Agreement::Unseen)
    }

    fn plan(&self, job: &Job) -> Result<(Sandbox, Launch)> {
        let mut options: CommandOptions = self.sandbox.options();
        options.start_in = self.cwd.clone();
        let sandbox = job.agents.sandbox_with(job.scope, job.agent, &options)?;
        let launch = sandbox.launch(job.scope, job.command)?;
        Ok((sandbox, launch))
    }
}

/// The scope keeps them, so git can be asked while the launch plugins are. An error comes again later.
fn read_git_settings(scope: &Scope) {
    if scope.record_writable_roots().is_ok() {
        scope.paths_trusted_by_git();
    }
}

/// The user's answer, or the status to end with if a signal came first.
fn ask(launch: &Launch, job: &Job, relay: &Relay) -> Result<bool, i32> {
    let program = job
        .command
        .first()
        .map(|word| word.to_string_lossy())
        .unwrap_or_default();
    terminal::say(&format!("`{program}` needs more than its workspace."));
    let mut parts = launch.parts();
    parts.retain(|part| !part.granted);
    for line in lines(&parts, job) {
        terminal::say(&line);
    }
    terminal::say(
        "A key stays outside, and is added to requests for its host alone. An overlay leaves your files unchanged.",
    );
    relay.unless_signalled(|| {
        terminal::confirm("Grant this, now and whenever it is asked for in this repository?")
            == Some(true)
    })
}

pub(super) fn show(parts: &[Part], job: &Job, out: &mut Output) -> Outcome {
    if out.is_json() {
        return parts.iter().try_for_each(|part| out.json(part));
    }
    let (granted, others): (Vec<Part>, Vec<Part>) =
        parts.iter().cloned().partition(|part| part.granted);
    let (refused, pending) = others.into_iter().partition(Part::is_refused);
    let sections = [
        ("The command gets:", granted),
        ("With --yes, it would also get:", pending),
        ("This is asked for in vain:", refused),
    ];
    for (heading, parts) in sections.iter().filter(|(_, parts)| !parts.is_empty()) {
        out.line(heading)?;
        for line in lines(parts, job) {
            out.line(paddock_common::text::printable(&line))?;
        }
    }
    Ok(())
}

/// A heading for each who asks, and under it a line for each kind of part.
fn lines(parts: &[Part], job: &Job) -> Vec<String> {
    let home = format!("{}/", job.agents.config().dirs().home.display());
    let shorten = |part: &Part| {
        part.value
            .strip_prefix(&home)
            .map_or_else(|| part.value.clone(), |rest| format!("~/{rest}"))
    };
    let mut lines = Vec::new();
    for of_one in parts.chunk_by(|one, next| one.asked_by == next.asked_by) {
        lines.push(format!("  For {}", of_one[0].asked_by));
        for of_kind in of_one.chunk_by(|one, next| one.kind == next.kind) {
            let values: Vec<_> = of_kind.iter().map(shorten).collect();
            lines.push(format!("    {:10} {}", of_kind[0].kind, values.join(", ")));
        }
    }
    lines
}
