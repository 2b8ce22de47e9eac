//! A command whose rights are settled, and all that has to run beside it.

use std::{
    ffi::OsStr,
    fmt,
    panic::AssertUnwindSafe,
    path::{Path, PathBuf},
    process::Stdio,
};

use paddock_common::Result;
use paddock_fs::Scope;
use paddock_sandbox::{Access, Process, Rule, Spec, Streams};

use crate::{
    Marks, SyncedGit,
    cleanup::CleanupGuard,
    overlays::Layers,
    own_checkout,
    pinned::PinnedPaths,
    proxy::{PreparedProxy, Refusals},
    watch::Watch,
};

/// One command's rights, from [`Sandbox::prepare`](crate::Sandbox::prepare).
pub struct Prepared {
    pub(super) spec: Spec,
    pub(super) pinned: PinnedPaths,
    pub(super) git: AssertUnwindSafe<Option<Box<dyn SyncedGit>>>,
    pub(super) proxy: AssertUnwindSafe<Option<PreparedProxy>>,
    pub(super) scope: AssertUnwindSafe<Scope>,
    /// The hidden places.
    pub(super) covered: Vec<PathBuf>,
    pub(super) marks: Vec<Marks>,
    pub(super) layers: Option<Layers>,
    pub(super) is_agents: bool,
}

impl Prepared {
    /// Starts `argv`, as [`Sandbox::spawn`](crate::Sandbox::spawn) does.
    pub fn spawn(self, argv: &[impl AsRef<OsStr>], streams: [Stdio; 3]) -> Result<Process> {
        self.start(argv, Streams::Given(streams))
    }

    /// A function that says in sentences what the command has been refused on the network so far.
    pub fn refusals(&self) -> impl Fn() -> Vec<String> + use<> {
        let refusals = self.proxy.as_ref().map(PreparedProxy::refusals);
        move || refusals.iter().flat_map(Refusals::describe).collect()
    }

    pub(super) fn start(self, argv: &[impl AsRef<OsStr>], streams: Streams) -> Result<Process> {
        own_checkout::warn_if_out_of_sight(&self.spec, argv);
        let watch = Watch::begin(&self.spec, &self.covered);
        let follower = self.git.0.map(SyncedGit::follow).transpose()?;
        let cleanup = CleanupGuard::before(&self.scope, &self.spec, self.is_agents);
        let starting = self.spec.start(argv, streams)?;
        let proxy = self
            .proxy
            .0
            .map(|proxy| proxy.start(&starting))
            .transpose()?;
        let process = starting.release()?;
        let watcher = watch.over(process.supervisor())?;
        Ok(process.keeping(AssertUnwindSafe((
            proxy,
            watcher,
            self.pinned,
            follower,
            cleanup,
            self.marks,
            self.layers,
        ))))
    }

    /// The rights alone, for another process to carry out. An agent's commits then come out with the
    /// next `Agents::recover`.
    pub fn into_spec(self) -> Spec {
        self.marks.into_iter().for_each(Marks::leave);
        self.spec
    }

    /// Has the command find `files` in place of the agent's workspace, and lets `grant_git` replace its git
    /// directory. What it could not read or write in the workspace, it cannot there either. This is plumbing.
    #[must_use]
    pub fn apart(
        mut self,
        workspace: &Path,
        files: Rule,
        grant_git: impl FnOnce(&mut Spec),
    ) -> Self {
        let is_real_part = |path: &PathBuf, rule: &mut Rule| {
            path.starts_with(workspace) && matches!(rule, Rule::Grant { source: None, .. })
        };
        for (path, rule) in self.spec.rules.extract_if(.., is_real_part) {
            // Nobody's git will look at a `.git` there.
            if let Rule::Grant { access, .. } = rule
                && !path.ends_with(".git")
                && (path != workspace || access == Access::Read)
            {
                self.spec.remounts.insert(path, access);
            }
        }
        self.spec.set_rule(workspace, files);
        grant_git(&mut self.spec);
        self.git.0 = None;
        self
    }
}

impl fmt::Debug for Prepared {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Prepared")
            .field("spec", &self.spec)
            .finish_non_exhaustive()
    }
}
