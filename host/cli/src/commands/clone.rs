use std::num::{NonZeroU32, NonZeroUsize};

use paddock_common::{Result, parallel, text::shell_word};
use paddock_repos::{CloneRequest, Cloned, PageKind, Repository, Resolution, Resolver, ReviewRef};
use serde_json::json;

use super::{
    RootArg,
    urls::{UrlArgs, Warnings},
};
use crate::{
    output::{Outcome, Output},
    progress::Bars,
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
        let request = self.request();
        let bars = Bars::new();
        let warnings = Warnings::default();
        let clone = |(url, resolution): &(&String, Resolution)| -> Result<_> {
            let repository = resolution.result.clone()?;
            bars.suspend(|| warnings.show(&repository));
            let cloned = bars.show(repository.repo(), |progress| {
                repos.clone_repository(&repository, &request, progress)
            })?;
            Ok((cloned, repository, String::clone(url)))
        };
        self.urls.for_each_batch(
            &repos,
            |resolver| resolver.reading_pages(true),
            |resolver, urls| {
                let resolutions: Vec<_> = urls.iter().zip(resolver.resolve_all(urls)).collect();
                parallel::map_in_order(&resolutions, self.jobs.get(), clone, |done| {
                    bars.suspend(|| match done {
                        Ok((cloned, repository, url)) => {
                            print(out, &cloned, &repository)?;
                            self.say_how_to_get_ref(resolver, &url, &repository);
                            Ok(())
                        }
                        Err(error) => out.failure(&error).and_then(|()| out.flush()),
                    })
                })
            },
        )
    }

    /// A page only says which repository to clone, and whoever pasted it may have expected more.
    fn say_how_to_get_ref(&self, resolver: &mut Resolver, url: &str, repository: &Repository) {
        let Ok(Some(page)) = repository.page() else {
            return;
        };
        let (shown, with_git) = match (page.kind, page.number, &page.reference) {
            (PageKind::Review, Some(number), _) => match resolver.review_ref(url, page) {
                Ok(Some(ReviewRef::Head(name))) => {
                    let fetch = format!(
                        "`git fetch origin {}` there fetches it, and ",
                        shell_word(&name)
                    );
                    (format!("review {number}"), fetch)
                }
                Ok(Some(_)) => (format!("review {number}"), String::new()),
                _ => return,
            },
            (.., Some(name)) if name != "HEAD" && self.branch.is_none() => (
                name.clone(),
                format!(
                    "`git checkout {}` there switches to it, and ",
                    shell_word(name)
                ),
            ),
            _ => return,
        };
        terminal::report(
            log::Level::Info,
            &format!(
                "the page shows {shown}, and the checkout is not switched for that; \
                 {with_git}`paddock agent create NAME --from URL` gives it a workspace"
            ),
        );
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

fn print(out: &mut Output, cloned: &Cloned, repository: &Repository) -> Outcome {
    let mut row = json!(repository);
    row["path"] = json!(cloned.path);
    row["outcome"] = json!(cloned.outcome);
    out.result(&row, cloned.path.display())?;
    out.flush()
}
