//! Agents that start from a forge's page, and the page that stands for an agent's workspace.

use std::path::Path;

use paddock_common::Result;
use paddock_git::{Repository, Source};
use paddock_repos::{FetchedPage, Link, LinkRequest, StandIn};
use paddock_runtime::Plan;
use serde::{Deserialize, Serialize};

use super::CreateRequest;
use crate::{Agent, Agents};

/// What an agent's record says of the page that it started from.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct PageStart {
    pub(crate) remote: String,
    /// The remote's branch, if the page showed one.
    pub(crate) branch: Option<String>,
    pub(crate) review: Option<u64>,
    /// The code is a stranger's, as a review's is.
    pub(crate) is_foreign: bool,
}

impl CreateRequest {
    /// Starts the agent at what [`Agents::fetch_page`] has fetched, in place of any repository and revision.
    pub fn start_from(&mut self, page: FetchedPage) {
        self.repository = Some(page.checkout);
        self.revision = Some(page.commit);
        self.page = Some(PageStart {
            remote: page.remote,
            branch: page.branch,
            review: page.review,
            is_foreign: page.is_foreign,
        });
    }
}

impl PageStart {
    /// A stranger's code gets none of the user's files that git does not track, which is where secrets are.
    /// Returns whether the plan had any.
    pub(crate) fn restrict(&self, plan: &mut Plan) -> bool {
        let lists = [&mut plan.copy, &mut plan.copy_ignored, &mut plan.overlay];
        let has_any = self.is_foreign && lists.iter().any(|list| !list.is_empty());
        if has_any {
            lists.into_iter().for_each(Vec::clear);
        }
        has_any
    }

    /// The user's branch that the work is meant for. No URL names a review's, so that is taken to be
    /// the remote's default branch, or else the one that is checked out.
    pub(super) fn target_in(&self, repository: &Repository) -> Result<Option<String>> {
        if self.review.is_none() {
            return Ok(self.branch.clone());
        }
        let git_dir = repository.directories()?.own;
        let source = Source::new(&git_dir);
        let directory = format!("refs/remotes/{}/", self.remote);
        let head = format!("{directory}HEAD");
        let default = source.list_under(&[&head])?.symbolic.remove(&head);
        match default
            .as_ref()
            .and_then(|name| name.strip_prefix(&directory))
        {
            Some(name) => Ok(Some(name.to_owned())),
            None => Ok(source.head()?.branch_name().map(str::to_owned)),
        }
    }
}

impl Agent {
    /// The page that it started from, if it did.
    pub(crate) fn page(&self) -> Option<&PageStart> {
        self.start.as_ref()?.page.as_ref()
    }

    /// Whether it started from a stranger's code.
    pub(crate) fn is_foreign(&self) -> bool {
        self.page().is_some_and(|page| page.is_foreign)
    }

    /// The number of the review that it started from, if it did.
    pub fn review(&self) -> Option<u64> {
        self.page()?.review
    }
}

impl Agents {
    /// Fetches the code that `url` shows, for [`CreateRequest::start_from`]. With `may_clone`, a repository
    /// that has no checkout gets one. No checkout is switched.
    pub fn fetch_page(
        &self,
        url: &str,
        may_clone: bool,
        progress: &dyn Fn(&str),
    ) -> Result<FetchedPage> {
        self.repos.fetch_page(url, may_clone, progress)
    }

    /// The address of a file, a directory or a checkout. The forge has never seen an agent's own branch,
    /// so in a workspace this names the branch that was last pushed, or else what the agent started from.
    pub fn link_to(&self, request: &LinkRequest) -> Result<Link> {
        let mut request = request.clone();
        let directory = request.path.ancestors().find(|path| path.is_dir());
        let real = directory.unwrap_or(Path::new(".")).canonicalize().ok();
        if let Some(agent) = real.and_then(|directory| self.agent_around(&directory))
            && let Some(git) = self.git_of(&agent)
            && let Some(commit) = agent.base_commit.clone()
        {
            let (remote, branch) = match (git.pushes()?.last(), agent.page()) {
                (Some(last), _) => (Some(last.remote.clone()), Some(last.branch.clone())),
                (None, Some(page)) => (Some(page.remote.clone()), page.branch.clone()),
                (None, None) => (None, git.target().map(|target| target.branch)),
            };
            let checkout = agent.path.clone();
            request.stand_in = Some(StandIn {
                checkout,
                remote,
                branch,
                commit,
            });
        }
        self.repos.link_to(&request)
    }
}
