//! Running hooks and checks on a merge's result, with the agent's own grant and apart from the agent.
//!
//! A command finds the result at the workspace's path. That is an overlay of the workspace, so builds are
//! warm, and nothing that the command writes reaches the agent.

use std::{
    ffi::OsStr,
    io::{self, Write},
    path::{Path, PathBuf},
    process::Stdio,
};

use paddock_common::{Reason, Result, store, text};
use paddock_fs::Scope;
use paddock_git::{HookedCommit, Subject, WorkTree};
use paddock_sandbox::{Access, Process, Rule, Spec, Stream, can_overlay};

use super::{Candidate, Merging};
use crate::{
    Sandbox,
    sync::{Link, Scratch, TrialGit},
    workspace::Workspace,
};

/// Far more than any commit's message.
const LONGEST_ANSWER: usize = 1 << 20;

/// The result of a merge, checked out.
struct Trial<'a> {
    sandbox: &'a Sandbox,
    scope: Scope,
    workspace: &'a Path,
    files: Rule,
    git: TrialGit<'a>,
    _scratch: Scratch,
}

impl Merging<'_> {
    /// Has the hooks judge the commit that Paddock has made, if it has made one, and then runs the checks.
    pub(super) fn try_out(
        &self,
        workspace: &Workspace,
        sandbox: &Sandbox,
        candidate: &mut Candidate,
    ) -> Result<()> {
        let needs_hooks =
            candidate.history.unjudged.is_some() && self.git.has_commit_hooks(workspace.settings());
        let checks = self.checks();
        if !needs_hooks && checks.is_empty() {
            return Ok(());
        }
        let trial = self.check_out(workspace, sandbox, candidate)?;
        if needs_hooks {
            trial.run_hooks(candidate)?;
        }
        for argv in &checks {
            trial
                .git
                .check_out(std::slice::from_ref(&candidate.history.tip))?;
            let required = self.agents.config().required();
            trial.run_check(argv).map_err(|error| {
                if required.check.contains(argv) {
                    error
                        .reason()
                        .clone()
                        .error(required.refusal("check", &error).message())
                } else {
                    error
                }
            })?;
        }
        Ok(())
    }

    /// The machine's, the plan's, and then the user's own.
    pub(super) fn checks(&self) -> Vec<Vec<String>> {
        let required = &self.agents.config().required().check;
        let of_plan = self
            .session
            .agent
            .plan
            .check
            .iter()
            .filter(|argv| !required.contains(argv));
        let mut checks: Vec<Vec<String>> = required.iter().chain(of_plan).cloned().collect();
        let of_user = self.request.check.as_deref();
        checks.extend(of_user.map(|command| ["sh", "-c", command].map(str::to_owned).into()));
        checks
    }

    fn check_out<'a>(
        &'a self,
        workspace: &Workspace,
        sandbox: &'a Sandbox,
        candidate: &Candidate,
    ) -> Result<Trial<'a>> {
        let top = &self.session.agent.path;
        let scratch = workspace.inspector.scratch()?;
        let files = files_apart(top, scratch.path())?;

        let snapshot = candidate.work.inspection.scratch();
        let stores = vec![snapshot.join("objects"), candidate.work.store.objects()];
        let mut subject = Subject {
            git_dir: Some(snapshot.to_owned()),
            ..workspace.subject_of(Link::checked_subject)
        };
        subject.stores.extend(stores.clone());
        let inspection = workspace.inspect_with(subject, files.clone())?;
        // A busy agent may have changed files since the snapshot.
        let mut changes = inspection.changes()?;
        workspace.keep_own(&mut changes)?;
        inspection.snapshot(&changes, &[])?;
        let has_overlooked_files = !inspection.overlooked()?.files.is_empty();
        if has_overlooked_files {
            inspection.rewrite_files()?;
        }
        inspection.check_out(&candidate.history.tip)?;
        if self.is_busy {
            // Otherwise its further changes would show through the overlay.
            inspection.rewrite_files()?;
        }
        inspection.skip_hidden()?;

        let git = TrialGit::new(
            self.git,
            workspace.settings(),
            scratch.path().join("git"),
            inspection.scratch(),
            stores,
        )?;
        let scope = self
            .session
            .scope
            .clone()
            .open_ambient(self.agents.config())?;
        Ok(Trial {
            sandbox,
            scope,
            workspace: top,
            files,
            git,
            _scratch: scratch,
        })
    }
}

/// A rule that shows the files at `top`, and keeps changes to them in `scratch`.
fn files_apart(top: &Path, scratch: &Path) -> Result<Rule> {
    let layer = scratch.join("layer");
    if can_overlay(top, &layer)? {
        return Ok(Rule::Overlay {
            source: top.to_owned(),
            layer,
        });
    }
    let copy = scratch.join("copy");
    store::create_private_dir(&copy)?;
    let mut spec = Spec::new(top);
    spec.grant(top, Access::Read);
    spec.grant(&copy, Access::Write);
    let argv = ["cp", "--archive", "--reflink=auto", "."].map(PathBuf::from);
    // If a file of the result cannot be copied, checking that out fails next.
    spec.spawn(
        &[&argv[..], std::slice::from_ref(&copy)].concat(),
        [Stdio::null(), Stdio::null(), Stdio::null()],
    )?
    .wait()?;
    Ok(Rule::Grant {
        access: Access::Write,
        source: Some(copy),
    })
}

impl Trial<'_> {
    fn run_hooks(&self, candidate: &mut Candidate) -> Result<()> {
        let Some(commit) = &candidate.history.unjudged else {
            return Ok(());
        };
        self.git.check_out(&commit.parents)?;
        let argv = HookedCommit::command(&commit.description.message(), self.git.hooks.as_deref());
        let mut answer = Vec::new();
        let process = self.spawn(
            "merge",
            &argv,
            [Stdio::null(), Stdio::piped(), Stdio::piped()],
        )?;
        let ended = process.finish(None, &mut |stream, bytes| match stream {
            Stream::Stdout if answer.len() < LONGEST_ANSWER => answer.write_all(bytes),
            Stream::Stdout => Ok(()),
            Stream::Stderr => show_as_text(bytes),
        })?;
        let refused =
            |why: &str| Err(Reason::MERGE_CHECK_FAILED.error(format!("{why}, and merge again")));
        match HookedCommit::parse(&answer).filter(|_| ended.status == 0) {
            None => refused(
                "git or a hook refused the commit, so nothing has changed; mend that in the agent",
            ),
            Some(hooked) if hooked.tree != candidate.tree => refused(
                "a hook changes files that would then land unreviewed; run `git add --all` and `git commit` in the agent, read its diff",
            ),
            Some(hooked) => candidate.reword(&hooked.message),
        }
    }

    /// Its output goes to stderr, so that stdout has only the result.
    fn run_check(&self, argv: &[String]) -> Result<()> {
        let streams = [Stdio::null(), io::stderr().into(), io::stderr().into()];
        let status = self.spawn("check", argv, streams)?.wait()?;
        if status == 0 {
            return Ok(());
        }
        let words: Vec<_> = argv.iter().map(|word| text::shell_word(word)).collect();
        Err(Reason::MERGE_CHECK_FAILED.error(format!(
            "the check ended with status {status}, so nothing has changed; make `{}` pass in the agent, and merge again",
            words.join(" ")
        )))
    }

    fn spawn(
        &self,
        tool: &str,
        argv: &[impl AsRef<OsStr>],
        streams: [Stdio; 3],
    ) -> Result<Process> {
        let (prepared, argv) = self.sandbox.prepare_command(&self.scope, tool, argv)?;
        prepared
            .apart(self.workspace, self.files.clone(), |spec| {
                self.git.grant(spec)
            })
            .spawn(&argv, streams)
    }
}

/// git and hooks print the names of the agent's files, which must not command the terminal.
fn show_as_text(bytes: &[u8]) -> io::Result<()> {
    let said = String::from_utf8_lossy(bytes);
    let lines: Vec<_> = said
        .split('\n')
        .map(|line| text::printable(&line.replace('\t', "    ")).into_owned())
        .collect();
    let _ = io::stderr().write_all(lines.join("\n").as_bytes());
    Ok(())
}
