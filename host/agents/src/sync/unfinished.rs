//! The files in which git keeps a merge, a rebase or the like that is under way.

use std::{collections::BTreeMap, path::Path};

use paddock_common::{Digest, Reason, Result, nofollow, store};
use paddock_git::is_id;

use super::{Pass, state::Known};

/// The files that both sides share, so that either can finish. They hold only commits and a message,
/// where the steps of a rebase can be commands.
const SHARED: [&str; 5] = [
    "CHERRY_PICK_HEAD",
    "MERGE_HEAD",
    "REVERT_HEAD",
    "MERGE_MODE",
    "MERGE_MSG",
];
const LARGEST_SHARED: u64 = 1 << 20;

const NAMES: [&str; 17] = [
    "AUTO_MERGE",
    "BISECT_ANCESTORS_OK",
    "BISECT_EXPECTED_REV",
    "BISECT_LOG",
    "BISECT_NAMES",
    "BISECT_START",
    "BISECT_TERMS",
    "CHERRY_PICK_HEAD",
    "MERGE_AUTOSTASH",
    "MERGE_HEAD",
    "MERGE_MODE",
    "MERGE_MSG",
    "REBASE_HEAD",
    "REVERT_HEAD",
    "rebase-apply",
    "rebase-merge",
    "sequencer",
];

/// The content of those of [`SHARED`] that a git directory has.
#[derive(Default, PartialEq)]
struct Shared(BTreeMap<&'static str, Vec<u8>>);

/// Carries an unfinished merge, cherry-pick or revert across, and its end too.
pub(super) fn sync(pass: Pass, known: &mut Known) -> Result<()> {
    let link = pass.link;
    let inner = Shared::read(&link.inner)?;
    let outer = Shared::read(&link.outer)?;
    if inner != outer && inner.digest() == known.operation {
        outer.write(&link.inner)?;
        known.operation = outer.digest();
        return Ok(());
    }
    if inner != outer {
        let commits = inner.commits()?;
        if !commits.is_empty() {
            let outside: Vec<String> = link.outside().list()?.refs.into_values().collect();
            pass.take_objects(&commits, &outside)?;
        }
        inner.write(&link.outer)?;
    }
    known.operation = inner.digest();
    Ok(())
}

impl Shared {
    fn read(git_dir: &Path) -> Result<Self> {
        let mut files = BTreeMap::new();
        for name in SHARED {
            let content = nofollow::read(&git_dir.join(name), LARGEST_SHARED)?;
            files.extend(content.map(|content| (name, content)));
        }
        // A rebase has a message too.
        let has_commits = files.keys().any(|name| name.ends_with("_HEAD"));
        Ok(if has_commits {
            Self(files)
        } else {
            Self::default()
        })
    }

    fn write(&self, git_dir: &Path) -> Result<()> {
        SHARED
            .into_iter()
            .rev()
            .try_for_each(|name| match self.0.get(name) {
                Some(content) => nofollow::replace(&git_dir.join(name), 0o666, content.as_slice()),
                None => nofollow::remove_file(&git_dir.join(name)),
            })
    }

    fn digest(&self) -> Option<Digest> {
        (!self.0.is_empty()).then(|| Digest::of(format!("{:?}", self.0)))
    }

    fn commits(&self) -> Result<Vec<String>> {
        let mut commits = Vec::new();
        for (name, content) in self.0.iter().filter(|(name, _)| name.ends_with("_HEAD")) {
            for line in String::from_utf8_lossy(content).lines() {
                if !is_id(line) {
                    return Err(Reason::GIT_FAILED.error(format!("its {name} is damaged")));
                }
                commits.push(line.to_owned());
            }
        }
        Ok(commits)
    }
}

/// Makes what is under way in the git directory `to` that of `from`. No command may be running in `to`.
pub(crate) fn copy_unfinished(from: &Path, to: &Path) -> Result<()> {
    remove_unfinished(to)?;
    for name in NAMES {
        let files = match nofollow::metadata(&from.join(name)) {
            None => continue,
            Some(found) if found.is_dir() => {
                let inside = nofollow::files_below(&from.join(name))?;
                inside
                    .iter()
                    .map(|file| Path::new(name).join(file))
                    .collect()
            }
            Some(_) => vec![name.into()],
        };
        for file in files {
            nofollow::replace(
                &to.join(&file),
                0o666,
                nofollow::open_file(&from.join(&file))?,
            )?;
        }
    }
    Ok(())
}

pub(super) fn remove_unfinished(git_dir: &Path) -> Result<()> {
    for path in NAMES.map(|name| git_dir.join(name)) {
        match nofollow::metadata(&path) {
            Some(found) if found.is_dir() => store::remove_tree(&path)?,
            _ => nofollow::remove_file(&path)?,
        }
    }
    Ok(())
}

pub(super) fn has_unfinished(git_dir: &Path) -> bool {
    NAMES
        .iter()
        .any(|name| nofollow::metadata(&git_dir.join(name)).is_some())
}
