//! The git directories of a repository's submodules, and the files that tie them to their folders.

use std::{
    fs::{self, File},
    io::Write,
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
};

use paddock_common::{IoContext, Result, store};

use crate::{Checkout, command::Git};

/// A git directory, and the folder whose `.git` file names it. Both paths are real.
#[derive(Clone, Debug)]
pub struct GitLink {
    git_dir: PathBuf,
    folder: PathBuf,
}

impl Checkout {
    /// The links that a move of this checkout can break: its own `.git` if that is a file, and those
    /// of the submodules that are checked out in any of its worktrees.
    pub fn git_links(&self) -> Result<Vec<GitLink>> {
        let own = GitLink::between(&self.directories()?.own, self.path());
        let mut links = Vec::from_iter(own);
        for git_dir in self.submodule_git_dirs()? {
            links.extend(GitLink::of_submodule(&git_dir)?);
        }
        Ok(links)
    }

    /// At any depth, for any of its worktrees, and checked out or not.
    pub(crate) fn submodule_git_dirs(&self) -> Result<Vec<PathBuf>> {
        let mut found = Vec::new();
        find_in_git_dir(&store::real_path(&self.directories()?.common), &mut found)?;
        Ok(found)
    }
}

impl GitLink {
    /// `None` unless the submodule with this git directory is checked out.
    pub(crate) fn of_submodule(git_dir: &Path) -> Result<Option<Self>> {
        let folder = folder_setting(git_dir).query()?;
        Ok(folder.and_then(|folder| Self::between(git_dir, &git_dir.join(folder))))
    }

    /// `None` unless `folder` agrees, so that a setting cannot have a file written just anywhere.
    fn between(git_dir: &Path, folder: &Path) -> Option<Self> {
        let link = Self {
            git_dir: git_dir.to_owned(),
            folder: folder.canonicalize().ok()?,
        };
        let pointer = link.folder.join(".git").symlink_metadata().ok()?;
        (pointer.is_file() && link.is_pointed_to()).then_some(link)
    }

    pub(crate) fn checkout(&self) -> Option<Checkout> {
        Checkout::at(&self.folder)
    }

    /// Ties the two together again, after `moved` has become of each path.
    pub fn reconnect(&self, moved: impl Fn(&Path) -> PathBuf) -> Result<()> {
        let link = Self {
            git_dir: moved(&self.git_dir),
            folder: moved(&self.folder),
        };
        if !link.is_pointed_to() {
            link.write_pointer()?;
        }
        let setting = folder_setting(&link.git_dir).query()?;
        if setting.is_some_and(|folder| store::real_path(&link.git_dir.join(folder)) != link.folder)
        {
            folder_setting(&link.git_dir).arg(&link.folder).run()?;
        }
        Ok(())
    }

    fn is_pointed_to(&self) -> bool {
        let directories = self
            .checkout()
            .and_then(|checkout| checkout.directories().ok());
        directories.is_some_and(|directories| directories.own == self.git_dir)
    }

    /// The file is made anew, so that nothing is written through a link.
    fn write_pointer(&self) -> Result<()> {
        let path = self.folder.join(".git");
        let text = [b"gitdir: ", self.git_dir.as_os_str().as_bytes(), b"\n"].concat();
        store::remove(&path)?;
        File::create_new(&path)
            .and_then(|mut file| file.write_all(&text))
            .cannot("write", &path)
    }
}

/// Reads `core.worktree`, or with one more argument sets it. git runs in no repository, since the one
/// around the current directory may be the broken one.
fn folder_setting(git_dir: &Path) -> Git {
    Git::new()
        .args(["-C", "/", "config", "--file"])
        .arg(git_dir.join("config"))
        .args(["--", "core.worktree"])
}

fn find_in_git_dir(git_dir: &Path, found: &mut Vec<PathBuf>) -> Result<()> {
    find_in_modules(&git_dir.join("modules"), found)?;
    for worktree in subdirectories(&git_dir.join("worktrees"))? {
        find_in_modules(&worktree.join("modules"), found)?;
    }
    Ok(())
}

/// A submodule's name may have slashes, and then its git directory lies deeper.
fn find_in_modules(directory: &Path, found: &mut Vec<PathBuf>) -> Result<()> {
    for inner in subdirectories(directory)? {
        if inner.join("HEAD").is_file() {
            find_in_git_dir(&inner, found)?;
            found.push(inner);
        } else {
            find_in_modules(&inner, found)?;
        }
    }
    Ok(())
}

/// Sorted, and without symlinks. A missing directory has none.
pub(crate) fn subdirectories(directory: &Path) -> Result<Vec<PathBuf>> {
    if !directory.is_dir() {
        return Ok(Vec::new());
    }
    let mut found = Vec::new();
    for entry in fs::read_dir(directory).cannot("read", directory)? {
        let entry = entry.cannot("read", directory)?;
        if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
            found.push(entry.path());
        }
    }
    found.sort();
    Ok(found)
}
