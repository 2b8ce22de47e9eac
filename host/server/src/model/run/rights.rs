//! The rights of a process in a worktree.
//!
//! A worker makes them, with the function that the command line uses too. A tenant may have taken that
//! worker over, so the server holds its answer to what the worker had itself. What the server gives
//! beyond that is a grant of its own.

use std::path::{Component, Path};

use paddock_common::{Digest, Reason, Result};
use paddock_grant::{Asker, Grant, Right};
use paddock_net::Network;
use paddock_sandbox::{Rule, Spec};
use paddock_worker::jobs::{self, Purpose};

use crate::{
    locks::LockGuard,
    model::{Entity, Worktree, worktree::Record},
};

impl Worktree {
    pub(in crate::model) fn spec(
        &self,
        record: &Record,
        guard: &LockGuard,
        purpose: Purpose,
        argv: &[String],
        mut grant: Grant,
    ) -> Result<Spec> {
        let network = Network::shared_if(self.app().options.network && !record.deny_network);
        let mut spec = self.session.worker(guard).ask(jobs::PrepareCommand {
            worktree: self.id.clone(),
            purpose,
            network: network.clone(),
            identity: self.session.workspace.record()?.shown.git_identity,
            request_hash: Digest::of(argv.join("\0")),
        })?;
        require_within(&spec, &self.session.path())?;
        // The worker knows whether the plan has been tightened, and so may only narrow the network.
        if network == Network::Shared && spec.network == Network::Shared {
            grant.add(&Asker::Server, Right::Network);
        }
        grant.apply_to(&mut spec)?;
        Ok(spec)
    }
}

/// Refuses a spec that names anything outside `session`, but for the sandbox's own `/tmp` and `HOME`.
fn require_within(spec: &Spec, session: &Path) -> Result<()> {
    let is_below = |path: &Path, top: &Path| {
        path.starts_with(top) && !path.components().any(|part| part == Component::ParentDir)
    };
    let is_inside = |path: &Path| is_below(path, session);
    let is_allowed = |(path, rule): (&std::path::PathBuf, &Rule)| match rule {
        Rule::Grant {
            source: Some(source),
            ..
        } => is_inside(source) && (is_inside(path) || path == "/tmp"),
        Rule::Grant { source: None, .. } | Rule::Hide => is_inside(path),
        Rule::File(_) => is_below(path, Path::new(Spec::HOME)),
        _ => false,
    };
    if spec.rules.iter().all(is_allowed) {
        Ok(())
    } else {
        Err(Reason::ISOLATION_FAILED.error(format!(
            "a worker asked for more than its session {}",
            session.display()
        )))
    }
}

#[test]
fn a_workers_spec_reaches_no_further_than_its_session() {
    let is_allowed = |path: &str, rule: Rule| {
        let mut spec = Spec::new("/");
        spec.set_rule(path, rule);
        require_within(&spec, Path::new("/home/w/s")).is_ok()
    };
    let grant = |source: Option<&str>| Rule::Grant {
        access: paddock_sandbox::Access::Write,
        source: source.map(Into::into),
    };
    assert!(is_allowed("/home/w/s/a", grant(None)));
    assert!(is_allowed("/tmp", grant(Some("/home/w/s/a"))));
    assert!(is_allowed("/run/home/.gitconfig", Rule::File(Vec::new())));

    assert!(!is_allowed("/home/w/s2", grant(None)));
    assert!(!is_allowed("/home/w/s/../other", grant(None)));
    assert!(!is_allowed("/tmp", grant(None)));
    assert!(!is_allowed("/home/w/s/a", grant(Some("/home/other"))));
    assert!(!is_allowed("/usr", grant(Some("/home/w/s/a"))));
    assert!(!is_allowed("/etc/gitconfig", Rule::File(Vec::new())));
}
