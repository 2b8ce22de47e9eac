//! Asking a remote for single refs, with no change to what is checked out.

use paddock_common::Result;

use crate::{Checkout, Listing, Transfer, command::Git, is_id, is_ref_name, source::without_hooks};

impl Transfer<'_> {
    /// The refs of `remote` whose names end in one of `patterns`. A tag is listed with the commit that
    /// it leads to.
    pub fn list_remote(
        self,
        checkout: &Checkout,
        remote: &str,
        patterns: &[String],
    ) -> Result<Listing> {
        let peeled = patterns.iter().map(|pattern| format!("{pattern}^{{}}"));
        let list = |git: Git, _: &dyn Fn(&str)| {
            let git = git.args(["ls-remote", "--symref", "--", remote]);
            git.args(patterns).args(peeled.clone()).run()
        };
        let answer = self.run_with(&|| quiet_git(checkout), &list)?;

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
    pub fn fetch_only(self, checkout: &Checkout, remote: &str, refspecs: &[String]) -> Result<()> {
        let fetch = [
            "fetch",
            "--progress",
            "--no-tags",
            "--no-prune",
            "--no-write-fetch-head",
            "--no-recurse-submodules",
            "--no-auto-gc",
        ];
        self.run(&|| quiet_git(checkout), &|git| {
            git.args(fetch)
                .args((!refspecs.is_empty()).then_some("--refmap="))
                .args(["--", remote])
                .args(refspecs)
        })
    }
}

/// git in `checkout`, without its hooks.
fn quiet_git(checkout: &Checkout) -> Git {
    let path = checkout.path();
    without_hooks()
        .env("GIT_CEILING_DIRECTORIES", path.parent().unwrap_or(path))
        .arg("-C")
        .arg(path)
}
