//! An index as a list of checked entries, and as a file.

use std::{
    collections::HashSet,
    fs::Metadata,
    path::{Component, Path, PathBuf},
};

use paddock_common::{Reason, Result, nofollow};

use crate::{
    command::{fields, to_path},
    names::is_id,
    ref_files::Lock,
};

/// The command that prints what [`parse`] reads.
pub(crate) const LIST: [&str; 4] = ["ls-files", "-z", "-v", "--stage"];

const MODES: [&str; 4] = ["100644", "100755", "120000", SUBMODULE];
const SUBMODULE: &str = "160000";

/// One version of one path in an index.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct IndexEntry {
    /// Relative to the work tree, and inside it.
    pub path: PathBuf,
    /// 0, or the side of a conflict.
    pub stage: u8,
    /// In octal.
    pub mode: &'static str,
    /// The object.
    pub id: String,
    /// Whether the file is left out of the work tree, as in a sparse checkout.
    pub is_skipped: bool,
    /// Whether git has been told not to look at the file.
    pub is_assumed_unchanged: bool,
}

impl IndexEntry {
    /// Whether its object is a commit of another repository.
    pub fn is_submodule(&self) -> bool {
        self.mode == SUBMODULE
    }

    /// The entry of an ordinary file that has no conflict.
    pub fn of_file(path: PathBuf, id: String, is_executable: bool) -> Self {
        let mode = if is_executable { "100755" } else { "100644" };
        Self {
            path,
            stage: 0,
            mode,
            id,
            is_skipped: false,
            is_assumed_unchanged: false,
        }
    }

    /// A line for `git update-index -z --index-info`.
    pub(crate) fn index_info(&self) -> Vec<u8> {
        let start = format!("{} {} {}\t", self.mode, self.id, self.stage);
        [
            start.as_bytes(),
            self.path.as_os_str().as_encoded_bytes(),
            b"\0",
        ]
        .concat()
    }

    fn parse(line: &[u8]) -> Option<Self> {
        let tab = line.iter().position(|&byte| byte == b'\t')?;
        let words: Vec<&str> = str::from_utf8(&line[..tab]).ok()?.split(' ').collect();
        let [tag, mode, id, stage] = words[..] else {
            return None;
        };
        let path = to_path(&line[tab + 1..]);
        (is_id(id) && is_inside(&path)).then_some(())?;
        Some(Self {
            path,
            stage: stage.parse().ok().filter(|stage| *stage <= 3)?,
            mode: MODES.into_iter().find(|known| *known == mode)?,
            id: id.to_owned(),
            is_skipped: tag.eq_ignore_ascii_case("s"),
            is_assumed_unchanged: tag.starts_with(char::is_lowercase),
        })
    }
}

/// Whether `path` is relative, and leads neither up nor into a `.git`.
pub(crate) fn is_inside(path: &Path) -> bool {
    let is_plain =
        |part| matches!(part, Component::Normal(name) if !name.eq_ignore_ascii_case(".git"));
    !path.as_os_str().is_empty() && path.components().all(is_plain)
}

/// The entries, sorted.
pub(crate) fn parse(listing: &[u8]) -> Result<Vec<IndexEntry>> {
    parse_chosen(listing, |_| true)
}

/// Like [`parse`], for only the entries at `paths`.
pub(crate) fn parse_at(listing: &[u8], paths: &[PathBuf]) -> Result<Vec<IndexEntry>> {
    let wanted: HashSet<&[u8]> = paths
        .iter()
        .map(|path| path.as_os_str().as_encoded_bytes())
        .collect();
    parse_chosen(listing, |line| {
        let path = line.splitn(2, |&byte| byte == b'\t').nth(1);
        path.is_some_and(|path| wanted.contains(path))
    })
}

/// Like [`parse`], for only the lines that `is_chosen` picks.
pub(crate) fn parse_chosen(
    listing: &[u8],
    is_chosen: impl Fn(&[u8]) -> bool,
) -> Result<Vec<IndexEntry>> {
    let entry = |line| {
        IndexEntry::parse(line).ok_or_else(|| {
            let line = String::from_utf8_lossy(line);
            Reason::GIT_FAILED.error(format!("the index has the malformed entry {line:?}"))
        })
    };
    let mut entries = fields(listing)
        .filter(|line| is_chosen(line))
        .map(entry)
        .collect::<Result<Vec<_>>>()?;
    entries.sort();
    Ok(entries)
}

/// Copies the index of the git directory `from`, if it has one, to `to`. No link is followed.
///
/// The copy keeps the time, by which git tells whether it can trust what the index says of a file.
/// Returns what the copy was like before git could change it.
pub fn copy_index(from: &Path, to: &Path) -> Result<Option<Metadata>> {
    let Some(index) = nofollow::open_if_there(&from.join("index"))? else {
        return Ok(None);
    };
    let lock = Lock::take(&to.join("index"))?;
    // A split index keeps most of its entries in one of these.
    for entry in nofollow::entries(from)? {
        if entry.name.as_encoded_bytes().starts_with(b"sharedindex.") {
            nofollow::replace(
                &to.join(&entry.name),
                0o666,
                nofollow::open_file(&from.join(&entry.name))?,
            )?;
        }
    }
    lock.copy_from(&index).map(Some)
}

#[test]
fn only_sound_entries_get_through() {
    let id = "1".repeat(40);
    let is_sound =
        |mode: &str, path: &str| parse(format!("H {mode} {id} 0\t{path}\0").as_bytes()).is_ok();
    assert!(is_sound("100644", "a/b c\n.git"));
    assert!(!is_sound("040000", "a"));
    for path in ["../a", "/a", "a/../b", ".git/config", "a/.GIT/hooks/x", ""] {
        assert!(!is_sound("100644", path), "{path}");
    }
}
