//! What the user's git runs or obeys in the checkouts of a scope.
//!
//! Whoever could change such a file could have the user's next `git commit` run anything. So this one
//! list keeps both tools and commands away. Asking git takes a process, so it is made on first use.

use std::{
    fs,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    sync::{Arc, Mutex, PoisonError},
    time::{Duration, Instant},
};

use paddock_common::{Dirs, links::trace};
use paddock_git::{Repository, Settings};

use super::{Scope, protection::Protection};

/// A program changes dozens of files in this time, and no git can start and end in it.
const FRESH_FOR: Duration = Duration::from_micros(500);

/// The list of one scope.
#[derive(Debug)]
pub(super) struct TrustedByGit {
    /// The roots in whose repositories the user runs git.
    checkouts: Vec<PathBuf>,
    /// The writable roots. If one is a trusted directory itself, the user has meant that.
    granted: Vec<PathBuf>,
    /// The last list, and when its sources were last looked at.
    last: Mutex<Option<(Arc<Listing>, Instant)>>,
}

#[derive(Debug, Default)]
struct Listing {
    /// As git spells them. Some may not exist.
    paths: Vec<PathBuf>,
    protections: Vec<Protection>,
    /// What git has said in each checkout.
    settings: Vec<(PathBuf, Settings)>,
    /// While none of these files changes, the list holds.
    sources: Vec<(PathBuf, Option<Version>)>,
}

/// A file's inode, and the seconds and nanoseconds of its last change.
type Version = (u64, i64, i64);

impl TrustedByGit {
    pub(super) fn new(checkouts: Vec<PathBuf>, granted: Vec<PathBuf>) -> Self {
        Self {
            checkouts,
            granted,
            last: Mutex::default(),
        }
    }

    /// A session may last for days, and the user may install hooks at any time.
    fn current(&self, dirs: &Dirs) -> Arc<Listing> {
        let mut last = self.last.lock().unwrap_or_else(PoisonError::into_inner);
        let has_changed = |(path, version): &(PathBuf, _)| version_of(path) != *version;
        let now = Instant::now();
        let listing = match &*last {
            Some((listing, seen)) if now - *seen < FRESH_FOR => return listing.clone(),
            Some((listing, _)) if !listing.sources.iter().any(has_changed) => listing.clone(),
            _ => Arc::new(self.list(dirs)),
        };
        *last = Some((listing.clone(), now));
        listing
    }

    fn list(&self, dirs: &Dirs) -> Listing {
        let mut listing = Listing::default();
        listing.depend_on(dirs.home.join(".gitconfig"));
        listing.depend_on(dirs.config.with_file_name("git").join("config"));
        for checkout in &self.checkouts {
            listing.depend_on(checkout.join(".git"));
            let Some(repository) = Repository::around(checkout) else {
                continue;
            };
            let top = repository.path();
            let git_dir = repository
                .directories()
                .map_or_else(|_| top.join(".git"), |found| found.common);
            listing.depend_on(git_dir.clone());
            let settings = Settings::around(top);
            for path in settings.trusted_paths(top, &git_dir, &dirs.home) {
                listing.depend_on(path.clone());
                self.add(path, &mut listing);
            }
            listing.settings.push((checkout.clone(), settings));
        }
        listing
    }

    fn add(&self, path: PathBuf, listing: &mut Listing) {
        let way = trace(&path);
        if self.granted.contains(&way.end) {
            return;
        }
        let protect = |place| Protection::around(place, &self.granted);
        listing.protections.extend(way.places().map(protect));
        listing.paths.push(path);
    }
}

impl Listing {
    fn depend_on(&mut self, path: PathBuf) {
        let version = version_of(&path);
        self.sources.push((path, version));
    }
}

fn version_of(path: &Path) -> Option<Version> {
    let found = fs::metadata(path).ok()?;
    Some((found.ino(), found.ctime(), found.ctime_nsec()))
}

impl Scope {
    /// The hooks, included settings and scripts of filters that the user's git would run or obey in this
    /// scope's checkouts. No tool may write them, and a command has to be kept from them too.
    pub fn paths_trusted_by_git(&self) -> Vec<PathBuf> {
        self.listing().paths.clone()
    }

    /// git's settings for the repository that the project root is in.
    pub fn git_settings(&self) -> Settings {
        let listing = self.listing();
        let known = listing
            .settings
            .iter()
            .find(|(checkout, _)| *checkout == *self.base);
        known.map_or_else(
            || Settings::around(&self.base),
            |(_, settings)| settings.clone(),
        )
    }

    /// The first place that git trusts, and that `is_wanted` picks.
    pub(super) fn find_trusted(&self, is_wanted: impl Fn(&Protection) -> bool) -> Option<PathBuf> {
        let listing = self.listing();
        let found = listing.protections.iter().find(|place| is_wanted(place));
        found.map(|place| place.path.clone())
    }

    fn listing(&self) -> Arc<Listing> {
        let rules = self.rules();
        match (&rules.trusted_by_git, &rules.dirs) {
            (Some(trusted), Some(dirs)) => trusted.current(dirs),
            _ => Arc::default(),
        }
    }
}
