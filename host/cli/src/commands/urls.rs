//! The arguments that `resolve` and `clone` share.

use std::{
    collections::HashSet,
    io,
    sync::{Mutex, PoisonError},
};

use paddock_repos::{Protocol, Repos, Repository, Resolver};

use crate::{lines::Lines, output::Outcome};

#[derive(clap::Args)]
pub(super) struct UrlArgs {
    /// A clone URL, a page's URL, OWNER/REPO or HOST/OWNER/REPO, with @REF if you like; `-` reads one a line from stdin
    #[arg(value_name = "URL", required = true)]
    urls: Vec<String>,
    /// Use the SSH clone URL, whatever was typed
    #[arg(long, conflicts_with = "https")]
    ssh: bool,
    /// Use the HTTPS clone URL, whatever was typed
    #[arg(long)]
    https: bool,
}

impl UrlArgs {
    fn protocol(&self) -> Option<Protocol> {
        self.ssh
            .then_some(Protocol::Ssh)
            .or(self.https.then_some(Protocol::Https))
    }

    /// Hands the URLs to `each` in order, with the resolver for them, without holding all of stdin at once.
    /// `set_up` gives a new resolver the command's own options.
    pub(super) fn for_each_batch<'a>(
        &self,
        repos: &'a Repos,
        set_up: impl Fn(Resolver<'a>) -> Resolver<'a>,
        mut each: impl FnMut(&mut Resolver<'a>, &[String]) -> Outcome,
    ) -> Outcome {
        let mut resolver = set_up(repos.resolver()?.forcing(self.protocol()));
        for (index, arguments) in self.urls.split(|url| url == "-").enumerate() {
            if index > 0 {
                resolver = resolver.reading_lines(true);
                let mut lines = Lines::new(io::stdin(), repos.config().limits().url())?;
                while let Some(batch) = lines.next_batch()? {
                    each(&mut resolver, &batch)?;
                }
                resolver = resolver.reading_lines(false);
            }
            each(&mut resolver, arguments)?;
        }
        Ok(())
    }
}

/// The warnings that go with a repository's URL.
#[derive(Default)]
pub(super) struct Warnings {
    /// A plugin's own are about a host, and a long list would repeat them.
    shown: Mutex<HashSet<String>>,
}

impl Warnings {
    pub(super) fn has_any(repository: &Repository) -> bool {
        is_cleartext(repository) || repository.warning().is_some()
    }

    pub(super) fn show(&self, repository: &Repository) {
        if is_cleartext(repository) {
            log::warn!(
                "{} is cleartext, so anyone on the way can read or change what is cloned; --https avoids that",
                repository.clone_url()
            );
        }
        let mut shown = self.shown.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(warning) = repository.warning()
            && shown.insert(warning.to_owned())
        {
            log::warn!("plugin {}: {warning}", repository.plugin());
        }
    }
}

fn is_cleartext(repository: &Repository) -> bool {
    repository.clone_url().starts_with("http://")
}
