//! Where a ref ends and a path starts. `fix/it/README` alone does not say, but a repository's refs do.

use std::{
    collections::HashMap,
    path::{Path, PathBuf},
};

use paddock_git::{BRANCHES, Checkout, Source};
use paddock_url::{Page, PageKind, RefKind};

pub(super) const TAGS: &str = "refs/tags/";

/// Settles pages by the refs of their checkouts, and reads each checkout's refs once.
#[derive(Default)]
pub(crate) struct Settler(HashMap<PathBuf, Option<KnownRefs>>);

/// A checkout's branches, those of its remotes, and its tags.
pub(super) struct KnownRefs {
    git_dir: PathBuf,
    /// By the name that a forge would show.
    objects: HashMap<String, String>,
}

impl Settler {
    /// Corrects `page` by the checkout at `path`, if there is one.
    pub(crate) fn settle(&mut self, path: &Path, page: Page) -> Page {
        if page.path.is_none() {
            return page;
        }
        let known = self.0.entry(path.to_owned());
        let known = known.or_insert_with(|| KnownRefs::of(Checkout::all_at(path).first()?));
        let settled = known.as_ref().and_then(|known| known.settle(&page));
        with_kind_in(path, settled.unwrap_or(page))
    }
}

/// Many forges give a directory the same kind of address as a file. The checkout at `top` tells them apart.
pub(super) fn with_kind_in(top: &Path, mut page: Page) -> Page {
    let is_directory = |path| {
        top.join(path)
            .symlink_metadata()
            .is_ok_and(|found| found.is_dir())
    };
    if page.kind == PageKind::File
        && page.line.is_none()
        && page.path.as_ref().is_some_and(is_directory)
    {
        page.kind = PageKind::Directory;
    }
    page
}

impl KnownRefs {
    pub(super) fn of(checkout: &Checkout) -> Option<Self> {
        let git_dir = checkout.directories().ok()?.own;
        let directories = [BRANCHES, TAGS, "refs/remotes/"];
        let listing = Source::new(&git_dir).list_under(&directories).ok()?;
        let short_name = |name: &str| {
            let of_remote = || Some(name.strip_prefix("refs/remotes/")?.split_once('/')?.1);
            let own = name.strip_prefix(BRANCHES).or(name.strip_prefix(TAGS));
            own.or_else(of_remote).map(str::to_owned)
        };
        let refs = listing.refs.into_iter();
        Some(Self {
            objects: refs
                .filter_map(|(name, id)| Some((short_name(&name)?, id)))
                .collect(),
            git_dir,
        })
    }

    /// The reading of `page` whose ref is here. Of several, such as a tag `v1` and a branch `v1/fix`,
    /// it is the first whose commit has the path.
    pub(super) fn settle(&self, page: &Page) -> Option<Page> {
        let with_object = |page: Page| Some((self.objects.get(page.reference.as_ref()?)?, page));
        let fitting: Vec<_> = readings(page).into_iter().filter_map(with_object).collect();
        let has_path = |(object, page): &&(&String, Page)| {
            let source = Source::new(&self.git_dir);
            fitting.len() == 1
                || page
                    .path
                    .as_ref()
                    .is_none_or(|path| source.has_path(object, path))
        };
        let (_, page) = fitting.iter().find(has_path).or(fitting.first())?;
        Some(page.clone())
    }
}

/// `page`, and then each page that it would be if its ref took more of its path.
pub(super) fn readings(page: &Page) -> Vec<Page> {
    let mut readings = vec![page.clone()];
    if page.ref_kind == Some(RefKind::Commit) {
        return readings;
    }
    while let Some(last) = readings.last()
        && let (Some(reference), Some(path)) = (&last.reference, &last.path)
    {
        let (name, rest) = path.split_once('/').unwrap_or((path, ""));
        let reference = format!("{reference}/{name}");
        let next = match rest {
            "" => Page::new(PageKind::Directory),
            _ => last.clone().with_path(rest),
        };
        readings.push(next.at(&reference, page.ref_kind));
    }
    readings
}
