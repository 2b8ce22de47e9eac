//! From a page to the commit that it shows, fetched into the user's checkout. Nothing is switched.

use std::path::PathBuf;

use paddock_common::{Error, Reason, Result};
use paddock_git::{BRANCHES, Checkout, Listing, Source, Transfer, branch_ref, is_id};
use paddock_url::{Page, PageKind, RefKind};

use super::{
    ReviewRef, branches_of,
    check::is_short_ref_name,
    reviews_of,
    settle::{TAGS, readings},
};
use crate::{
    CloneRequest, Repos, Repository,
    clone::{find_existing, with_transfer},
};

/// The code that a page shows, now that a checkout has it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FetchedPage {
    /// The user's checkout.
    pub checkout: PathBuf,
    /// The remote that it came from.
    pub remote: String,
    /// The commit.
    pub commit: String,
    /// The remote's branch, if the page shows one.
    pub branch: Option<String>,
    /// The review's number, if the page shows one.
    pub review: Option<u64>,
    /// No branch or tag of the remote is known to have the commit, so anybody may have written it.
    pub is_foreign: bool,
}

/// What to fetch.
enum Wanted {
    Review(u64, ReviewRef),
    Ref(Page),
    DefaultBranch,
}

/// One remote of one checkout.
struct Fetcher<'a> {
    transfer: Transfer<'a>,
    checkout: &'a Checkout,
    git_dir: PathBuf,
    remote: &'a str,
}

impl Repos {
    /// Fetches the review, the branch or the commit that `url` shows, or else the default branch. With
    /// `may_clone`, a repository that has no checkout gets one. `progress` gets git's progress lines.
    pub fn fetch_page(
        &self,
        url: &str,
        may_clone: bool,
        progress: &dyn Fn(&str),
    ) -> Result<FetchedPage> {
        let mut resolver = self.resolver()?.reading_pages(true);
        let mut repository = resolver.resolve(url)?;
        if let Some(warning) = repository.warning() {
            log::warn!("{warning}");
        }
        // A new clone would check that ref out.
        let after_at = repository.reference.take();
        let wanted = match (repository.page()?, after_at) {
            (_, Some(name)) if !is_short_ref_name(&name) => {
                return Err(
                    Reason::URL_INVALID.error("what follows its `@` is no branch, tag or commit")
                );
            }
            (_, Some(name)) => Wanted::Ref(Page::new(PageKind::Directory).at(&name, None)),
            (Some(page), _) if page.kind == PageKind::Review => {
                let review_ref = resolver.review_ref(url, page)?;
                let review_ref = review_ref.ok_or_else(|| no_review_ref(&repository))?;
                Wanted::Review(page.number.unwrap_or_default(), review_ref)
            }
            (Some(page), _) if page.kind == PageKind::Compare && page.reference.is_none() => {
                return Err(Reason::PAGE_UNAVAILABLE.error(
                    "this comparison is with a branch of a fork; give that branch's own page, or its review",
                ));
            }
            (Some(page), _) if page.reference.as_ref().is_some_and(|name| name != "HEAD") => {
                Wanted::Ref(page.clone())
            }
            _ => Wanted::DefaultBranch,
        };

        if repository.is_unknown_page {
            let plugin = repository.plugin();
            log::warn!(
                "plugin {plugin} knows no review, branch or commit on this page, so the default branch is taken"
            );
        }

        let mut existing = find_existing(self, &repository)?;
        if existing.is_none() && may_clone {
            self.clone_repository(&repository, &CloneRequest::default(), progress)?;
            existing = find_existing(self, &repository)?;
        }
        let found = existing
            .as_ref()
            .and_then(|found| Some((found.checkouts.first()?, &found.remote)));
        let (checkout, remote) = found.ok_or_else(|| {
            let path = repository.path().display();
            Reason::NOT_A_REPOSITORY
                .error(format!("{path} is not there yet; `paddock clone` makes it"))
        })?;
        let git_dir = checkout.directories()?.own;
        let fetched = with_transfer(&repository, progress, |transfer| {
            let fetcher = Fetcher {
                transfer,
                checkout,
                git_dir,
                remote,
            };
            match &wanted {
                Wanted::Review(number, review_ref) => fetcher.review(*number, review_ref),
                Wanted::Ref(page) => fetcher.named(page),
                Wanted::DefaultBranch => fetcher.default_branch(),
            }
        });
        fetched.map_err(|error| {
            error.context(format_args!("cannot fetch from {}", repository.clone_url()))
        })
    }
}

impl Fetcher<'_> {
    fn review(&self, number: u64, review_ref: &ReviewRef) -> Result<FetchedPage> {
        let (name, parent) = match review_ref {
            ReviewRef::Head(name) => (self.if_there(name)?, ""),
            ReviewRef::Merged(name) => (self.if_there(name)?, "^2"),
            ReviewRef::Newest(directory) => (self.newest_in(directory)?, ""),
        };
        let name =
            name.ok_or_else(|| missing(&format!("ref {review_ref}, for review {number}")))?;
        let local = format!("{}/{number}", reviews_of(self.remote));
        let earlier = self.source().commit(&local)?;
        self.fetch(format!("+{name}:{local}"))?;
        earlier.iter().try_for_each(|commit| self.keep(commit))?;
        Ok(FetchedPage {
            review: Some(number),
            is_foreign: true,
            ..self.at(&format!("{local}{parent}"))?
        })
    }

    fn if_there(&self, name: &str) -> Result<Option<String>> {
        let listing = self.list(&[name.to_owned()])?;
        Ok(listing.refs.into_keys().find(|found| found == name))
    }

    fn newest_in(&self, directory: &str) -> Result<Option<String>> {
        let names = self.list(&[format!("{directory}/*")])?.refs.into_keys();
        let numbered = names.filter_map(|name| {
            let version: u32 = name
                .strip_prefix(directory)?
                .strip_prefix('/')?
                .parse()
                .ok()?;
            Some((version, name))
        });
        Ok(numbered.max().map(|(_, name)| name))
    }

    /// The remote's own refs settle where the page's ref ends.
    fn named(&self, page: &Page) -> Result<FetchedPage> {
        let name = page.reference.as_deref().unwrap_or_default();
        if page.ref_kind == Some(RefKind::Commit) || is_id(name) {
            return self.commit(name);
        }
        let candidates = full_names(page);
        let names: Vec<String> = candidates.iter().map(|(name, _)| name.clone()).collect();
        let listing = self.list(&names)?;

        let mut first = None;
        for (full, path) in &candidates {
            let Some(object) = listing.refs.get(full) else {
                continue;
            };
            let fetched = self.full_name(full, object)?;
            if path
                .as_ref()
                .is_none_or(|path| self.source().has_path(&fetched.commit, path))
            {
                return Ok(fetched);
            }
            first.get_or_insert(fetched);
        }
        match first {
            Some(fetched) => Ok(fetched),
            None if name.bytes().all(|byte| byte.is_ascii_hexdigit()) => self.commit(name),
            None => Err(missing(&format!("branch or tag {name}"))),
        }
    }

    fn full_name(&self, name: &str, object: &str) -> Result<FetchedPage> {
        if let Some(branch) = name.strip_prefix(BRANCHES) {
            return self.branch(branch);
        }
        self.fetch(name.to_owned())?;
        let fetched = self.at(object)?;
        self.keep(&fetched.commit)?;
        Ok(FetchedPage {
            is_foreign: !name.starts_with(TAGS),
            ..fetched
        })
    }

    fn default_branch(&self) -> Result<FetchedPage> {
        let listing = self.list(&["HEAD".to_owned()])?;
        let branch = listing
            .symbolic
            .get("HEAD")
            .and_then(|name| name.strip_prefix(BRANCHES));
        self.branch(branch.ok_or_else(|| missing("default branch"))?)
    }

    fn branch(&self, name: &str) -> Result<FetchedPage> {
        let local = format!("{}/{name}", branches_of(self.remote));
        self.fetch(format!("+{}:{local}", branch_ref(name)))?;
        Ok(FetchedPage {
            branch: Some(name.to_owned()),
            ..self.at(&local)?
        })
    }

    /// A forge shows the commits of forks and reviews under the repository's own address too.
    fn commit(&self, name: &str) -> Result<FetchedPage> {
        let trusted = [&branches_of(self.remote), TAGS];
        let is_trusted = || match self.source().commit(name)? {
            Some(commit) => self.source().is_reached_under(&commit, &trusted),
            None => Ok(false),
        };
        if !is_trusted()? {
            self.transfer
                .fetch_only(self.checkout.path(), self.remote, &[])?;
        }
        // Only a commit's whole name can be asked for.
        if is_id(name) && self.source().commit(name)?.is_none() {
            self.fetch(name.to_owned())
                .map_err(|error| missing(&format!("commit {name} to give ({error})")))?;
        }
        let fetched = self.at(name)?;
        self.keep(&fetched.commit)?;
        Ok(FetchedPage {
            is_foreign: !is_trusted()?,
            ..fetched
        })
    }

    /// Gives `commit` a ref of the remote's, unless one reaches it. Otherwise it would pass for unsaved
    /// work of whoever starts there.
    fn keep(&self, commit: &str) -> Result<()> {
        let reviews = reviews_of(self.remote);
        if self
            .source()
            .is_reached_under(commit, &[&branches_of(self.remote), &reviews])?
        {
            return Ok(());
        }
        self.source()
            .create_ref(&format!("{reviews}/{commit}"), commit)
    }

    fn at(&self, revision: &str) -> Result<FetchedPage> {
        let commit = self.source().commit(revision)?;
        Ok(FetchedPage {
            checkout: self.checkout.path().to_owned(),
            remote: self.remote.to_owned(),
            commit: commit.ok_or_else(|| missing(&format!("commit {revision}")))?,
            branch: None,
            review: None,
            is_foreign: false,
        })
    }

    fn list(&self, patterns: &[String]) -> Result<Listing> {
        self.transfer
            .list_remote(self.checkout.path(), self.remote, patterns)
    }

    fn fetch(&self, refspec: String) -> Result<()> {
        self.transfer
            .fetch_only(self.checkout.path(), self.remote, &[refspec])
    }

    fn source(&self) -> Source<'_> {
        Source::new(&self.git_dir)
    }
}

/// Each ref that `page` may be at, with the path that it would then show.
fn full_names(page: &Page) -> Vec<(String, Option<String>)> {
    let directories: &[&str] = match (page.ref_kind, page.reference.as_deref()) {
        (Some(RefKind::Branch), _) => &[BRANCHES],
        (Some(RefKind::Tag), _) => &[TAGS],
        (_, Some(name)) if name == "refs" || name.starts_with("refs/") => &[""],
        _ => &[BRANCHES, TAGS],
    };
    let mut names = Vec::new();
    for Page {
        reference, path, ..
    } in readings(page)
    {
        if let Some(name) = reference.filter(|name| is_short_ref_name(name)) {
            names.extend(
                directories
                    .iter()
                    .map(|start| (format!("{start}{name}"), path.clone())),
            );
        }
    }
    names
}

fn missing(what: &str) -> Error {
    Reason::REVISION_NOT_FOUND.error(format!("it has no {what}"))
}

fn no_review_ref(repository: &Repository) -> Error {
    Reason::PAGE_UNAVAILABLE.error(format!(
        "{} is not known to keep a git ref for a review; give the page of the review's branch instead",
        repository.server()
    ))
}
