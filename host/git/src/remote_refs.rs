//! Asking a remote for single refs, with no change to what is checked out.

use std::path::Path;

use paddock_common::Result;

use crate::{Listing, Transfer, command::Git, is_id, is_ref_name, source::without_hooks};

impl Transfer<'_> {
    /// The refs of `remote`, for the repository at `top`, whose names end in one of `patterns`. A tag is listed with the commit that
    /// it leads to.
    pub fn list_remote(self, top: &Path, remote: &str, patterns: &[String]) -> Result<Listing> {
        let peeled = patterns.iter().map(|pattern| format!("{pattern}^{{}}"));
        let list = |git: Git, _: &dyn Fn(&str)| {
            let git = git.args(["ls-remote", "--symref", "--", remote]);
            git.args(patterns).args(peeled.clone()).run()
        };
        let answer = self.run_with(&|| hookless_git_in(top), &list)?;

        let mut listing = Listing::default();
        for (value, name) in answer.lines().filter_map(|line| line.split_once('\t')) {
            let name = name.trim_end_matches("^{}").to_owned();
            match value.strip_prefix("ref: ") {
                Some(target) if is_ref_name(target) => {
                    listing.symbolic.insert(name, target.to_owned())
                }
                None if is_id(value) => listing.refs.insert(name, value.to_owned()),
                _ => None,
            };
        }
        Ok(listing)
    }

    /// Fetches `refspecs`, or the remote's usual branches if there are none. No tag, no submodule and
    /// no other ref comes along.
    pub fn fetch_only(self, top: &Path, remote: &str, refspecs: &[String]) -> Result<()> {
        let fetch = [
            "fetch",
            "--progress",
            "--no-tags",
            "--no-prune",
            "--no-write-fetch-head",
            "--no-recurse-submodules",
            "--no-auto-gc",
        ];
        self.run(&|| hookless_git_in(top), &|git| {
            git.args(fetch)
                .args((!refspecs.is_empty()).then_some("--refmap="))
                .args(["--", remote])
                .args(refspecs)
        })
    }
}

/// git in the repository at `top`, which is a checkout or bare.
pub(crate) fn git_in(top: &Path) -> Git {
    at(Git::new(), top)
}

/// The same without its hooks.
pub(crate) fn hookless_git_in(top: &Path) -> Git {
    at(without_hooks(), top)
}

fn at(git: Git, top: &Path) -> Git {
    git.env("GIT_CEILING_DIRECTORIES", top.parent().unwrap_or(top))
        .arg("-C")
        .arg(top)
}
