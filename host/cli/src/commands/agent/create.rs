use std::path::PathBuf;

use paddock_agents::{Agents, CreateRequest, Mode};
use paddock_common::{Reason, Result};

use crate::progress::Bars;

#[derive(Clone, clap::Args)]
pub(crate) struct CreateArgs {
    /// Any text, unique among your agents
    name: String,
    /// The repository to start from [default: the one around the current directory]
    #[arg(long, value_name = "PATH")]
    repo: Option<PathBuf>,
    /// Start at the review, branch or commit that this page shows, and clone its repository if need be
    #[arg(long, value_name = "URL", conflicts_with_all = ["repo", "rev", "dirty"])]
    from: Option<String>,
    /// directory, git-worktree or clone [default: what the plugins decide]
    #[arg(long)]
    mode: Option<Mode>,
    /// The revision to start at [default: HEAD]
    #[arg(long)]
    rev: Option<String>,
    /// Make no branch
    #[arg(long)]
    detach: bool,
    /// Take your uncommitted changes along, untracked files too
    #[arg(long, conflicts_with = "rev")]
    dirty: bool,
    /// Make the workspace in this directory
    #[arg(long, value_name = "DIR")]
    base: Option<PathBuf>,
    /// A pair for the plugins, which comes back in `metadata`
    #[arg(long, value_name = "KEY=VALUE", value_parser = crate::commands::pair)]
    meta: Vec<(String, String)>,
}

impl CreateArgs {
    /// This fetches what `--from` names. A dry run clones nothing for that.
    pub(super) fn build(self, agents: &Agents, is_dry_run: bool) -> Result<CreateRequest> {
        if self.meta.iter().any(|(key, _)| key == "workspace") {
            return Err(Reason::USAGE
                .error("the key `workspace` is for the workspace's path; choose another"));
        }
        let mut request = CreateRequest::new(self.name);
        request.repository = Some(self.repo.unwrap_or_else(|| ".".into()));
        request.mode = self.mode;
        request.revision = self.rev;
        request.detach = self.detach;
        request.dirty = self.dirty;
        request.base = self.base;
        request.metadata = self.meta.into_iter().collect();
        if let Some(url) = self.from {
            let fetch = |progress: &dyn Fn(&str)| agents.fetch_page(&url, !is_dry_run, progress);
            request.start_from(Bars::new().show("fetch", fetch)?);
        }
        Ok(request)
    }
}
