//! The user's files that a fast-forward would overwrite.

use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
};

use paddock_common::{Reason, Result, nofollow, text::list_paths};
use rustix::fs::Access;

use super::{
    FastForward,
    journal::{Change, Journal, Kind, Stamp},
};
use crate::command::{fields, to_path};

const NAMES_SHOWN: usize = 10;
/// With more paths than this, git looks at the whole tree.
const MOST_PATHS_NAMED: usize = 100;

impl FastForward<'_> {
    pub(super) fn require_clear_way(&self, journal: &Journal) -> Result<()> {
        let changes = &journal.changes;
        let modified = self.modified_among(changes)?;
        // By inode, since on some file systems a name that goes may be the same as one that comes.
        let tracked = changes.iter().filter(|change| change.old != Kind::Nothing);
        let going: BTreeSet<u64> = tracked
            .filter_map(|change| Some(change.found?.inode))
            .collect();
        let stays = |path: &Path| {
            Stamp::of(&self.top.join(path)).is_some_and(|file| !going.contains(&file.inode))
        };

        let mut obstacles = BTreeSet::new();
        for change in changes {
            let path = change.path();
            let has_own_content = change.old == Kind::Overlooked || modified.contains(path);
            if change.found.is_some() && has_own_content {
                obstacles.insert(path.to_owned());
            }
            if change.new == Kind::Nothing
                || change.old == Kind::Submodule && change.new == Kind::Submodule
            {
                continue;
            }
            let mut places: Vec<PathBuf> = path.ancestors().map(Path::to_owned).collect();
            let is_directory =
                nofollow::metadata(&self.top.join(path)).is_some_and(|found| found.is_dir());
            if is_directory && change.new != Kind::Submodule {
                let inside = nofollow::files_below(&self.top.join(path))?;
                places.extend(inside.iter().map(|file| path.join(file)));
            }
            obstacles.extend(places.into_iter().filter(|place| stays(place)));
        }
        if !obstacles.is_empty() {
            return Err(Reason::MERGE_BLOCKED.error(format!(
                "your own {} in {} would be overwritten; commit, stash or move that",
                list_paths(&Vec::from_iter(obstacles), NAMES_SHOWN),
                self.top.display()
            )));
        }
        changes
            .iter()
            .try_for_each(|change| self.require_writable(change.path()))
    }

    /// The paths of `changes` whose files differ from the index, and maybe others.
    fn modified_among(&self, changes: &[Change]) -> Result<BTreeSet<PathBuf>> {
        let status = [
            "status",
            "--porcelain",
            "-z",
            "--untracked-files=no",
            "--no-renames",
            "--ignore-submodules=all",
            "--",
        ];
        let named = changes
            .iter()
            .map(Change::path)
            .filter(|_| changes.len() <= MOST_PATHS_NAMED);
        let git = self
            .git_in(&self.top)
            .args(["--no-optional-locks", "--literal-pathspecs"]);
        let listing = git.args(status).args(named).bytes()?;
        Ok(fields(&listing)
            .filter_map(|entry| entry.get(3..))
            .map(to_path)
            .collect())
    }

    fn require_writable(&self, path: &Path) -> Result<()> {
        let path = self.top.join(path);
        let parent = path
            .ancestors()
            .skip(1)
            .find(|parent| parent.is_dir())
            .unwrap_or(&self.top);
        rustix::fs::access(parent, Access::WRITE_OK | Access::EXEC_OK).map_err(|error| {
            Reason::MERGE_BLOCKED.error(format!("cannot write in {}: {error}", parent.display()))
        })
    }
}
