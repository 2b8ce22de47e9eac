use paddock_common::Error;
use paddock_repos::{Answer, Asked, Repository, Resolution};
use serde::Serialize;

use super::{
    RootArg,
    urls::{UrlArgs, is_cleartext, warn_if_cleartext},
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

/// As much of a resolution as is needed to print it.
enum Kept {
    Line(String),
    All(Box<Resolution>),
}

impl Kept {
    fn of(resolution: Resolution, is_plain: bool) -> Self {
        match &resolution.result {
            Ok(repository) if is_plain && !is_cleartext(repository) => {
                Self::Line([&repository.path().to_string_lossy(), "\n"].concat())
            }
            _ => Self::All(Box::new(resolution)),
        }
    }
}

impl Args {
    pub(crate) fn run(self, out: &mut Output) -> Outcome {
        let repos = self.root.repos()?;
        let mut resolver = repos
            .resolver()?
            .forcing(self.urls.protocol())
            .explaining(self.explain);
        self.urls.for_each_batch(repos.config().limits(), |urls| {
            let is_plain = !self.explain && !out.is_json();
            let answers = resolver.resolve_each(urls, |resolution| Kept::of(resolution, is_plain));
            for (url, answer) in urls.iter().zip(answers) {
                match answer {
                    Kept::Line(line) => out.bytes(line.as_bytes())?,
                    Kept::All(resolution) => self.print(out, url, &resolution)?,
                }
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
