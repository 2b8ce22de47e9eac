//! What a git directory holds, and what it borrows. It is all read as plain files.

use std::{
    fs,
    path::{Path, PathBuf},
};

use paddock_common::{nofollow, store};

/// Relative to a git directory. git-lfs also looks there beside each store that git borrows from.
pub const LFS_OBJECTS: &str = "lfs/objects";

/// git follows no longer chain of borrowed stores.
const DEEPEST_BORROWING: usize = 5;
/// A submodule's name is usually its path, and none has more parts than this.
const LONGEST_NAME: usize = 32;

/// The names of the git directories in the directory `modules`.
pub fn git_dirs_in(modules: &Path) -> Vec<String> {
    let mut names = Vec::new();
    let mut unread = vec![PathBuf::new()];
    while let Some(directory) = unread.pop() {
        let entries = nofollow::entries(&modules.join(&directory)).unwrap_or_default();
        let depth = directory.iter().count();
        if depth > 0
            && entries
                .iter()
                .any(|entry| entry.name == "HEAD" && !entry.is_dir)
        {
            names.extend(directory.to_str().map(str::to_owned));
        } else if depth < LONGEST_NAME {
            unread.extend(
                entries
                    .iter()
                    .filter(|entry| entry.is_dir)
                    .map(|entry| directory.join(&entry.name)),
            );
        }
    }
    names
}

/// The real paths of the object store in `git_dir`, and of those that it borrows from.
pub fn object_stores(git_dir: &Path) -> Vec<PathBuf> {
    let mut stores = vec![store::real_path(&git_dir.join("objects"))];
    let mut read = 0;
    for _ in 0..DEEPEST_BORROWING {
        let unread = stores[read..].to_vec();
        read = stores.len();
        for borrower in unread {
            let listed = fs::read_to_string(borrower.join("info/alternates")).unwrap_or_default();
            for lender in listed
                .lines()
                .filter_map(|line| borrower.join(line).canonicalize().ok())
            {
                if lender.ends_with("objects")
                    && lender.join("pack").is_dir()
                    && !stores.contains(&lender)
                {
                    stores.push(lender);
                }
            }
        }
    }
    stores
}
