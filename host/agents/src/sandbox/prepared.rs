//! A command whose rights are settled, and all that has to run beside it.

use std::{ffi::OsStr, fmt, panic::AssertUnwindSafe, path::PathBuf, process::Stdio};

use paddock_common::Result;
use paddock_fs::Scope;
use paddock_sandbox::{Process, Spec, Streams};

use super::{
    Marks, overlays::Layers, own_checkout, pinned::PinnedPaths, planted::Planted, watch::Watch,
};
use crate::{
    boundary::{PreparedProxy, Refusals},
    git::{AgentGit, Follower, Synced},
};

/// One command's rights, from [`Sandbox::prepare`](crate::Sandbox::prepare).
pub struct Prepared {
    pub(super) spec: Spec,
    pub(super) pinned: PinnedPaths,
    pub(super) git: AssertUnwindSafe<Option<(AgentGit, Synced)>>,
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
        let follower = self
            .git
            .0
            .map(|(git, synced)| Follower::start(git, synced))
            .transpose()?;
        let planted = Planted::before(&self.scope, &self.spec, self.is_agents);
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
            planted,
            self.marks,
            self.layers,
        ))))
    }

    /// The rights alone, for another process to carry out. An agent's commits then come out with the
    /// next [`Agents::recover`](crate::Agents::recover).
    pub fn into_spec(self) -> Spec {
        self.marks.into_iter().for_each(Marks::leave);
        self.spec
    }

    /// Lets the command at the hidden `places` after all.
    pub(crate) fn uncovering(mut self, places: &[PathBuf]) -> Self {
        for place in self.covered.extract_if(.., |place| places.contains(place)) {
            self.spec.rules.remove(&place);
        }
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
