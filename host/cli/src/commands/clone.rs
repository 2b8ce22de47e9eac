use std::num::{NonZeroU32, NonZeroUsize};

use indicatif::{MultiProgress, ProgressBar, ProgressDrawTarget, ProgressStyle};
use paddock_common::{Result, parallel, text};
use paddock_repos::{CloneRequest, Cloned, Repos, Repository};
use serde_json::json;

use super::{
    RootArg,
    urls::{UrlArgs, warn_if_cleartext},
};
use crate::{
    output::{Outcome, Output},
    terminal,
};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    urls: UrlArgs,
    #[command(flatten)]
    root: RootArg,
    /// Fetch only this many commits
    #[arg(long, value_name = "N")]
    depth: Option<NonZeroU32>,
    /// Make a partial clone, with a filter such as blob:none or tree:0
    #[arg(long, value_name = "SPEC")]
    filter: Option<String>,
    /// Check out this branch or tag instead of the default branch
    #[arg(long, short)]
    branch: Option<String>,
    /// Fast-forward a checkout that is already there
    #[arg(long, short)]
    update: bool,
    /// Leave submodules out
    #[arg(long)]
    no_submodules: bool,
    /// Let a workspace repository overwrite files in its organisation's directory
    #[arg(long)]
    force: bool,
    /// How many clones run at once
    #[arg(long, short, value_name = "N", default_value = "4")]
    jobs: NonZeroUsize,
}

impl Args {
    pub(crate) fn run(self, out: &mut Output) -> Outcome {
        let repos = self.root.repos()?;
        let mut resolver = repos.resolver()?.forcing(self.urls.protocol());
        let request = self.request();
        let bars = MultiProgress::with_draw_target(if terminal::is_interactive() {
            ProgressDrawTarget::stderr()
        } else {
            ProgressDrawTarget::hidden()
        });
        self.urls.for_each_batch(repos.config().limits(), |urls| {
            let clone = |resolution: &paddock_repos::Resolution| -> Result<_> {
                let repository = resolution.result.clone()?;
                Ok((clone_one(&repos, &repository, &request, &bars)?, repository))
            };
            parallel::map_in_order(
                &resolver.resolve_all(urls),
                self.jobs.get(),
                clone,
                |done| {
                    bars.suspend(|| {
                        match done {
                            Ok((Cloned { path, outcome, .. }, repository)) => {
                                let mut row = json!(repository);
                                row["path"] = json!(path);
                                row["outcome"] = json!(outcome);
                                out.result(&row, path.display())?;
                            }
                            Err(error) => out.failure(&error)?,
                        }
                        out.flush()
                    })
                },
            )
        })
    }

    fn request(&self) -> CloneRequest {
        let mut request = CloneRequest::default();
        request.update = self.update;
        request.force = self.force;
        request.options.depth = self.depth;
        request.options.branch.clone_from(&self.branch);
        request.options.filter.clone_from(&self.filter);
        request.options.skip_submodules = self.no_submodules;
        request
    }
}

/// The line is redrawn only when git says something, so it does not cover a password prompt.
fn clone_one(
    repos: &Repos,
    repository: &Repository,
    request: &CloneRequest,
    bars: &MultiProgress,
) -> Result<Cloned> {
    bars.suspend(|| warn_if_cleartext(repository));
    let style = ProgressStyle::with_template("{prefix:.bold}  {wide_msg}")
        .unwrap_or_else(|_| ProgressStyle::default_spinner());
    let bar = bars.add(
        ProgressBar::no_length()
            .with_style(style)
            .with_prefix(repository.repo().to_owned()),
    );
    let cloned = repos.clone_repository(repository, request, &|line| {
        bar.set_message(if line.starts_with("Cloning into") {
            "connecting".to_owned()
        } else {
            text::printable(line).into_owned()
        });
    });
    bar.finish_and_clear();
    bars.remove(&bar);
    cloned
}
