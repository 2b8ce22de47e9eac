use std::path::Path;

use paddock_common::Error;
use paddock_repos::{Answer, Asked, LocalFile, Repos, Repository, Resolution};
use serde::Serialize;

use super::{
    RootArg,
    urls::{UrlArgs, Warnings},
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
    /// Print the local PATH[:LINE] of the file that each page shows, for an editor
    #[arg(long)]
    file: bool,
}

#[derive(Serialize)]
struct Row<'a> {
    #[serde(flatten)]
    repository: Option<&'a Repository>,
    #[serde(skip_serializing_if = "Option::is_none")]
    file: Option<&'a Path>,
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
            Ok(repository) if is_plain && !Warnings::has_any(repository) => {
                Self::Line([&repository.path().to_string_lossy(), "\n"].concat())
            }
            _ => Self::All(Box::new(resolution)),
        }
    }
}

impl Args {
    pub(crate) fn run(self, out: &mut Output) -> Outcome {
        let repos = self.root.repos()?;
        let reads_pages = self.file || out.is_json();
        let is_plain = !self.explain && !reads_pages;
        let warnings = Warnings::default();
        self.urls.for_each_batch(
            &repos,
            |resolver| resolver.explaining(self.explain).reading_pages(reads_pages),
            |resolver, urls| {
                let answers = resolver.resolve_each(urls, |found| Kept::of(found, is_plain));
                for (url, answer) in urls.iter().zip(answers) {
                    match answer {
                        Kept::Line(line) => out.bytes(line.as_bytes())?,
                        Kept::All(found) => self.print(out, &repos, &warnings, url, *found)?,
                    }
                }
                out.flush()
            },
        )
    }

    fn print(
        &self,
        out: &mut Output,
        repos: &Repos,
        warnings: &Warnings,
        url: &str,
        Resolution { result, asked, .. }: Resolution,
    ) -> Outcome {
        if self.explain && !out.is_json() && !asked.is_empty() {
            out.flush()?;
            explain(url, &asked);
        }
        let result = result.and_then(|mut repository| {
            warnings.show(&repository);
            let file = self.file.then(|| repos.local_file(&mut repository));
            Ok((file.transpose()?, repository))
        });
        let found = result.as_ref().ok();
        let row = Row {
            repository: found.map(|(_, repository)| repository),
            file: found.and_then(|(file, _)| Some(&*file.as_ref()?.path)),
            error: result.as_ref().err(),
            asked: self.explain.then_some(&asked),
        };
        match &result {
            Ok((Some(file), _)) => out.result(&row, for_editor(file)),
            Ok((None, repository)) => {
                if let Err(fault) = repository.page() {
                    log::warn!("{} has no `page`: {fault}", paddock_url::redact(url));
                }
                out.result(&row, repository.path().to_string_lossy())
            }
            Err(error) => out.failure_with(error, &row),
        }
    }
}

fn for_editor(LocalFile { path, line, .. }: &LocalFile) -> String {
    match line {
        Some(line) => format!("{}:{line}", path.display()),
        None => path.display().to_string(),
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
