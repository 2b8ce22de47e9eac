//! The refs of a git directory that an agent can write, as plain files.
//!
//! git would read that directory's settings, and would need a sandbox for each look. These functions
//! follow no link, let only valid names through, and take the locks that git takes.

use std::{
    collections::BTreeMap,
    fs::{File, Metadata},
    io::Write,
    path::{Path, PathBuf},
    thread,
    time::{Duration, Instant},
};

use paddock_common::{Error, IoContext, Reason, Result, nofollow};

use crate::{Head, Refs, is_ref_name, names::is_id};

const LONGEST_WAIT: Duration = Duration::from_secs(5);
/// A lock of this age was most likely left by a git that was killed.
const STALE_AFTER: Duration = Duration::from_secs(60);

const LARGEST_REF: u64 = 8 << 10;
const LARGEST_LIST: u64 = 256 << 20;

/// While a rebase or a merge is under way, each of these holds the changes that it has put aside.
const AUTOSTASHES: [&str; 3] = [
    "rebase-merge/autostash",
    "rebase-apply/autostash",
    "MERGE_AUTOSTASH",
];

/// The refs of the git directory at a real path.
#[derive(Clone, Copy, Debug)]
pub struct RefFiles<'a>(pub &'a Path);

impl RefFiles<'_> {
    /// `None` if it is missing or damaged.
    pub fn head(self) -> Option<Head> {
        Head::parse(&nofollow::read(&self.0.join("HEAD"), LARGEST_REF).ok()??)
    }

    /// The refs that are not symbolic, and the names of those that are damaged.
    pub fn read(self) -> Result<(Refs, Vec<String>)> {
        if nofollow::metadata(&self.0.join("reftable")).is_some() {
            return Err(Reason::GIT_FAILED.error("its refs have been moved to a reftable; run `git refs migrate --ref-format=files` there"));
        }
        // git packs a ref before it deletes the file, so in this order none is missed.
        let mut loose = Vec::new();
        for path in nofollow::files_below(&self.0.join("refs"))? {
            let path = Path::new("refs").join(path);
            if path.extension().is_none_or(|extension| extension != "lock") {
                loose.push((nofollow::read(&self.0.join(&path), LARGEST_REF), path));
            }
        }
        let mut refs = self.packed()?;
        let mut damaged = Vec::new();
        for (content, path) in loose {
            let name = path.to_string_lossy().into_owned();
            let text = match content {
                Ok(None) => continue,
                Ok(Some(bytes)) => String::from_utf8_lossy(bytes.trim_ascii_end()).into_owned(),
                Err(_) => String::new(),
            };
            refs.remove(&name);
            if is_id(&text) && is_ref_name(&name) && path.to_str().is_some() {
                refs.insert(name, text);
            } else if !text.starts_with("ref: ") {
                damaged.push(name);
            }
        }
        Ok((refs, damaged))
    }

    /// The commit of each entry of the stash.
    pub fn stashes(self) -> Result<Vec<String>> {
        let log = self.text("logs/refs/stash")?;
        let entries = log.lines().filter_map(|line| line.split(' ').nth(1));
        let entries = entries.filter(|commit| is_id(commit)).map(str::to_owned);
        Ok(entries.chain(self.autostashes()?).collect())
    }

    /// The commits of the changes that an unfinished rebase or merge has put aside.
    pub fn autostashes(self) -> Result<Vec<String>> {
        let mut commits = Vec::new();
        for name in AUTOSTASHES {
            commits.push(self.text(name)?.trim_end().to_owned());
        }
        commits.retain(|commit| is_id(commit));
        Ok(commits)
    }

    /// The objects of the tags that the last fetch has brought.
    pub fn fetched_tags(self) -> Result<Vec<String>> {
        let list = self.text("FETCH_HEAD")?;
        let of_tag = |line: &str| match line.split('\t').collect::<Vec<_>>()[..] {
            [id, _, what] if is_id(id) && what.starts_with("tag ") && !what.ends_with(" of .") => {
                Some(id.to_owned())
            }
            _ => None,
        };
        Ok(list.lines().filter_map(of_tag).collect())
    }

    /// A file that does not exist is empty.
    fn text(self, name: &str) -> Result<String> {
        let bytes = nofollow::read(&self.0.join(name), LARGEST_LIST)?;
        Ok(String::from_utf8_lossy(&bytes.unwrap_or_default()).into_owned())
    }

    /// The commits that its linked worktrees have checked out with no branch.
    pub fn detached_in_worktrees(self) -> Result<Vec<String>> {
        let worktrees = self.0.join("worktrees");
        let mut commits = Vec::new();
        for entry in nofollow::entries(&worktrees)? {
            if let Some(Head::Detached(commit)) = RefFiles(&worktrees.join(entry.name)).head() {
                commits.push(commit);
            }
        }
        Ok(commits)
    }

    /// Checks out a branch or a commit, and changes no other file.
    pub fn set_head(self, head: &Head) -> Result<()> {
        let text = match head {
            Head::Branch(name) => format!("ref: {name}\n"),
            Head::Detached(commit) => format!("{commit}\n"),
        };
        Lock::take(&self.0.join("HEAD"))?.commit(text.as_bytes())
    }

    /// Makes the symbolic ref `name`, unless it has a file already.
    pub fn add_symbolic(self, name: &str, target: &str) -> Result<()> {
        let path = self.0.join(name);
        match nofollow::create_file(&path, 0o666)? {
            Some(mut file) => writeln!(file, "ref: {target}").cannot("write", path),
            None => Ok(()),
        }
    }

    /// Sets refs, or deletes those with `None`. It fails if one of them is no longer as in `seen`.
    pub fn update(self, changes: &BTreeMap<String, Option<String>>, seen: &Refs) -> Result<()> {
        if changes.is_empty() {
            return Ok(());
        }
        let list = Lock::take(&self.0.join("packed-refs"))?;
        let is_file = |name: &&String| {
            nofollow::metadata(&self.0.join(name)).is_some_and(|found| !found.is_dir())
        };
        let existing = changes.keys().filter(|name| seen.contains_key(*name));
        let _locks = existing
            .map(|name| Lock::take(&self.0.join(name)))
            .collect::<Result<Vec<_>>>()?;
        let (current, _) = self.read()?;
        let mut packed = self.packed()?;
        for (name, id) in changes {
            if current.get(name) != seen.get(name) {
                return Err(busy(&self.0.join(name)));
            }
            match id {
                Some(id) => packed.insert(name.clone(), id.clone()),
                None => packed.remove(name),
            };
        }
        list.commit(packed_refs(&packed).as_bytes())?;
        for name in changes.keys().filter(is_file) {
            nofollow::remove_file(&self.0.join(name))?;
        }
        Ok(())
    }

    /// Deletes git's lock files. The caller knows that no git is running there.
    pub fn remove_locks(self) -> Result<()> {
        let at_top = nofollow::entries(self.0)?
            .into_iter()
            .filter(|entry| !entry.is_dir);
        let of_refs = nofollow::files_below(&self.0.join("refs"))?
            .into_iter()
            .map(|name| Path::new("refs").join(name));
        let files = at_top.map(|entry| PathBuf::from(entry.name)).chain(of_refs);
        let mut locks = files.filter(|name| {
            name.extension()
                .is_some_and(|extension| extension == "lock")
        });
        locks.try_for_each(|name| nofollow::remove_file(&self.0.join(name)))
    }

    fn packed(self) -> Result<Refs> {
        let path = self.0.join("packed-refs");
        let damaged = || Reason::GIT_FAILED.error(format!("{} is damaged", path.display()));
        let bytes = nofollow::read(&path, LARGEST_LIST)?.unwrap_or_default();
        let text = str::from_utf8(&bytes).map_err(|_| damaged())?;
        let lines = text.lines().filter(|line| !line.starts_with(['#', '^']));
        let parse = |line: &str| match line.split_once(' ') {
            Some((id, name)) if is_id(id) && is_ref_name(name) => {
                Ok((name.to_owned(), id.to_owned()))
            }
            _ => Err(damaged()),
        };
        lines.map(parse).collect()
    }
}

/// The content of a `packed-refs` file. It has no heading, since GitPython takes only one that promises
/// peeled tags.
pub fn packed_refs(refs: &Refs) -> String {
    refs.iter()
        .map(|(name, id)| format!("{id} {name}\n"))
        .collect()
}

/// The right to change one of git's files, which is to have made `NAME.lock`.
pub(crate) struct Lock {
    target: PathBuf,
    is_held: bool,
}

impl Lock {
    pub(crate) fn take(target: &Path) -> Result<Self> {
        nofollow::create_file(&target.with_added_extension("lock"), 0o666)?
            .ok_or_else(|| busy(target))?;
        Ok(Self {
            target: target.to_owned(),
            is_held: true,
        })
    }

    /// Replaces the file, which gives up the lock.
    fn commit(mut self, content: &[u8]) -> Result<()> {
        let path = self.target.with_added_extension("lock");
        nofollow::replace(&path, 0o666, content)?;
        nofollow::rename(&path, &self.target)?;
        self.is_held = false;
        Ok(())
    }

    /// Replaces the file with a copy of `original` that has the same time.
    pub(crate) fn copy_from(self, original: &File) -> Result<Metadata> {
        nofollow::replace(&self.target, 0o666, original)?;
        let copy = nofollow::open_file(&self.target)?;
        let time = original.metadata().and_then(|found| found.modified());
        time.and_then(|time| copy.set_modified(time))
            .and_then(|()| copy.metadata())
            .cannot("write", &self.target)
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        if self.is_held {
            let _ = nofollow::remove_file(&self.target.with_added_extension("lock"));
        }
    }
}

/// Waits a few seconds for git's lock file at `path` to go. An editor's `git status` holds one for a moment.
pub fn wait_for_lock(path: &Path) {
    let start = Instant::now();
    let is_recent = |lock: Metadata| {
        lock.modified()
            .is_ok_and(|time| time.elapsed().unwrap_or_default() < STALE_AFTER)
    };
    while path.symlink_metadata().is_ok_and(is_recent) && start.elapsed() < LONGEST_WAIT {
        thread::sleep(Duration::from_millis(20));
    }
}

fn busy(path: &Path) -> Error {
    Reason::GIT_FAILED.error(format!(
        "git is changing {0}; if no git is running there, delete {0}.lock",
        path.display()
    ))
}
