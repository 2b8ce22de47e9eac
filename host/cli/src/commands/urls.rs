//! The arguments that `resolve` and `clone` share.

use std::io;

use paddock_common::Limits;
use paddock_repos::{Protocol, Repository};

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
    pub(super) fn protocol(&self) -> Option<Protocol> {
        self.ssh
            .then_some(Protocol::Ssh)
            .or(self.https.then_some(Protocol::Https))
    }

    /// Hands the URLs to `each` in order, without holding all of stdin at once.
    pub(super) fn for_each_batch(
        &self,
        limits: &Limits,
        mut each: impl FnMut(&[String]) -> Outcome,
    ) -> Outcome {
        for (index, arguments) in self.urls.split(|url| url == "-").enumerate() {
            if index > 0 {
                let mut lines = Lines::new(io::stdin(), limits.url())?;
                while let Some(batch) = lines.next_batch()? {
                    each(&batch)?;
                }
            }
            each(arguments)?;
        }
        Ok(())
    }
}

pub(super) fn is_cleartext(repository: &Repository) -> bool {
    repository.clone_url().starts_with("http://")
}

pub(super) fn warn_if_cleartext(repository: &Repository) {
    if is_cleartext(repository) {
        log::warn!(
            "{} is cleartext, so anyone on the way can read or change what is cloned; --https avoids that",
            repository.clone_url()
        );
    }
}
