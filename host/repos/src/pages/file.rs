//! From a page to the file that it shows, in the user's checkout.

use std::path::{Path, PathBuf};

use paddock_common::{Reason, Result, store};
use paddock_git::Checkout;
use paddock_url::{Page, PageKind, RefKind};

use super::settle::{KnownRefs, readings, with_kind_in};
use crate::{Repos, Repository, clone::find_existing};

/// The place in a checkout that a page shows. It is not known to exist.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LocalFile {
    /// A file or a directory in the checkout, or the checkout itself.
    pub path: PathBuf,
    /// The first line that the page marks.
    pub line: Option<u32>,
}

impl Repos {
    /// Where the page of `repository` is on disk. That comes from a resolver that is
    /// [reading pages](crate::Resolver::reading_pages), and its page is corrected by what the checkout has.
    pub fn local_file(&self, repository: &mut Repository) -> Result<LocalFile> {
        let page = repository.page()?.cloned();
        let page = page.unwrap_or_else(|| Page::new(PageKind::Directory));
        if !matches!(page.kind, PageKind::File | PageKind::Directory) {
            let kind = page.kind.as_str();
            return Err(Reason::PAGE_UNAVAILABLE.error(format!(
                "this page is of the kind {kind}, and shows no file; `paddock agent create NAME --from URL` checks out its code"
            )));
        }
        if repository.is_unknown_page {
            log::warn!(
                "plugin {} knows no file on this page, so the checkout is taken",
                repository.plugin()
            );
        }
        let existing = find_existing(self, repository)?;
        let Some(checkout) = existing.as_ref().and_then(|found| found.checkouts.first()) else {
            let path = repository.path();
            log::warn!(
                "{} is not there yet; `paddock clone` makes it",
                path.display()
            );
            return Ok(in_directory(path, &page));
        };

        let page = with_kind_in(checkout.path(), settle(checkout, page));
        let file = in_directory(checkout.path(), &page);
        if !store::real_path(&file.path).starts_with(store::real_path(checkout.path())) {
            let path = file.path.display();
            return Err(
                Reason::SYMLINK_ESCAPE.error(format!("a symlink leads {path} out of its checkout"))
            );
        }
        if !file.path.exists() {
            log::warn!(
                "{} is not in what is checked out there",
                file.path.display()
            );
        }
        if !page.is_home() {
            repository.page = Some(Box::new(page));
        }
        Ok(file)
    }
}

/// By the checkout's refs, or else by its files, since the page's branch may not have been fetched.
fn settle(checkout: &Checkout, page: Page) -> Page {
    if let Some(settled) = KnownRefs::of(checkout).and_then(|known| known.settle(&page)) {
        return settled;
    }
    if page.likely_ref_kind() == Some(RefKind::Commit) {
        return page;
    }
    let is_there =
        |page: &Page| page.path.is_some() && in_directory(checkout.path(), page).path.exists();
    match readings(&page).into_iter().find(is_there) {
        Some(guess) if guess != page => {
            let name = guess.reference.as_deref().unwrap_or_default();
            log::warn!(
                "the checkout has none of the refs that this URL may name, so {name} is a guess; `git fetch` would settle it"
            );
            guess
        }
        _ => page,
    }
}

fn in_directory(top: &Path, page: &Page) -> LocalFile {
    LocalFile {
        path: page
            .path
            .as_ref()
            .map_or_else(|| top.to_owned(), |path| top.join(path)),
        line: page.line,
    }
}
