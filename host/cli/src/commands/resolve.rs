use paddock_common::Error;
use paddock_repos::{Answer, Asked, Repository, Resolution};
use serde::Serialize;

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
    /// Show which plugins were asked, and what each said
    #[arg(long)]
    explain: bool,
}

#[derive(Serialize)]
struct Row<'a> {
    #[serde(flatten)]
    repository: Option<&'a Repository>,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<&'a Error>,
    #[serde(skip_serializing_if = "Option::is_none")]
    asked: Option<&'a [Asked]>,
}

impl Args {
    pub(crate) fn run(self, out: &mut Output) -> Outcome {
        let repos = self.root.repos()?;
        let mut resolver = repos
            .resolver()?
            .forcing(self.urls.protocol())
            .explaining(self.explain);
        self.urls.for_each_batch(repos.config().limits(), |urls| {
            for (url, resolution) in urls.iter().zip(resolver.resolve_all(urls)) {
                self.print(out, url, &resolution)?;
            }
            out.flush()
        })
    }

    fn print(
        &self,
        out: &mut Output,
        url: &str,
        Resolution { result, asked, .. }: &Resolution,
    ) -> Outcome {
        if self.explain && !out.is_json() && !asked.is_empty() {
            out.flush()?;
            explain(url, asked);
        }
        let row = Row {
            repository: result.as_ref().ok(),
            error: result.as_ref().err(),
            asked: self.explain.then_some(asked),
        };
        match result {
            Ok(repository) => {
                warn_if_cleartext(repository);
                out.result(&row, repository.path().to_string_lossy())
            }
            Err(error) => out.failure_with(error, &row),
        }
    }
}

fn explain(url: &str, asked: &[Asked]) {
    terminal::say(&paddock_url::redact(url));
    for Asked { plugin, answer, .. } in asked {
        terminal::say(&match answer {
            Answer::Found(place) => format!("  {plugin}: found {place}"),
            Answer::Failed(error) => format!("  {plugin}: failed ({})", error.reason()),
            _ => format!("  {plugin}: passed"),
        });
    }
}
