//! Files, through the directory that the host hands over. This is like `std::fs`, except that no
//! path leads out of what was granted and that every write is atomic.

use std::io;

use crate::{Failure, Result, bindings::shared::paddock::plugin::fs as wit};
pub use wit::{Entry, Kind, Metadata, Preview, Root};

/// How much crosses to the host at once, well within its limit for one message.
const CHUNK: usize = 1 << 20;

/// What this call was granted. Pass it paths just as the user typed them.
#[derive(Clone, Copy, Debug)]
pub struct Dir<'a>(#[doc(hidden)] pub &'a wit::Dir);

impl Dir<'_> {
    /// The granted directories, the base of relative paths first.
    pub fn roots(self) -> Vec<Root> {
        self.0.roots()
    }

    /// Where `path` really is, for messages. It need not exist.
    pub fn locate(self, path: &str) -> Result<String> {
        Ok(self.0.locate(path)?)
    }

    /// What is at `path`, if anything. A final symlink is not followed.
    pub fn kind_of(self, path: &str) -> Result<Option<Kind>> {
        Ok(self.0.kind_of(path)?)
    }

    /// Follows symlinks.
    pub fn stat(self, path: &str) -> Result<Metadata> {
        Ok(self.0.stat(path)?)
    }

    /// Opens a regular file.
    pub fn open(self, path: &str) -> Result<File> {
        Ok(File {
            reader: self.0.open(path)?,
            position: 0,
        })
    }

    /// A whole file.
    pub fn read(self, path: &str) -> Result<Vec<u8>> {
        self.open(path)?.read_range(0, usize::MAX)
    }

    /// A whole file of UTF-8, less any byte-order mark.
    pub fn read_to_string(self, path: &str) -> Result<String> {
        let text = String::from_utf8(self.read(path)?)
            .map_err(|_| Failure::new("file_not_text", format!("{path} is not UTF-8")))?;
        Ok(text
            .strip_prefix('\u{feff}')
            .map(str::to_owned)
            .unwrap_or(text))
    }

    /// Makes or replaces a file in one step, and makes its missing parents.
    pub fn write(self, path: &str, content: impl AsRef<[u8]>) -> Result<()> {
        let mut writer = self.replace(path)?;
        writer.write(content.as_ref())?;
        writer.commit()
    }

    /// Like [`Self::write`], piece by piece.
    pub fn replace(self, path: &str) -> Result<Writer> {
        Ok(Writer(self.0.replace(path)?))
    }

    /// Also makes missing parents. A directory that is already there is no failure.
    pub fn create_dir(self, path: &str) -> Result<()> {
        Ok(self.0.create_dir(path)?)
    }

    /// Removes a symlink itself, not what it points to.
    pub fn remove(self, path: &str, recursive: bool) -> Result<()> {
        Ok(self.0.remove(path, recursive)?)
    }

    /// Never overwrites.
    pub fn rename(self, source: &str, target: &str) -> Result<()> {
        Ok(self.0.rename(source, target)?)
    }

    /// Everything below `path`, depth first and sorted by name. No symlink is followed.
    pub fn walk(self, path: &str) -> Result<Walk> {
        Ok(Walk(self.0.walk(path)?))
    }

    /// What is directly in `path`, sorted by name.
    pub fn list(self, path: &str) -> Result<Vec<Entry>> {
        self.walk(path)?.max_depth(1).entries().collect()
    }
}

/// An open file. As `Read`, it starts at the beginning.
#[derive(Debug)]
pub struct File {
    reader: wit::Reader,
    position: u64,
}

impl File {
    /// The size when the file was opened.
    pub fn size(&self) -> u64 {
        self.reader.size()
    }

    /// `length` bytes from `offset`, or fewer if the file ends first.
    pub fn read_range(&self, offset: u64, length: usize) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        while bytes.len() < length {
            let piece = self.reader.read_at(
                offset + bytes.len() as u64,
                (length - bytes.len()).min(CHUNK) as u32,
            )?;
            match (piece.is_empty(), bytes.is_empty()) {
                (true, _) => break,
                (_, true) => bytes = piece,
                _ => bytes.extend(piece),
            }
        }
        Ok(bytes)
    }
}

impl io::Read for File {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let piece = self
            .reader
            .read_at(self.position, buffer.len().min(CHUNK) as u32)
            .map_err(|failure| io::Error::other(Failure::from(failure)))?;
        buffer[..piece.len()].copy_from_slice(&piece);
        self.position += piece.len() as u64;
        Ok(piece.len())
    }
}

/// New content for a file. Dropped without [`commit`](Self::commit), it changes nothing.
#[derive(Debug)]
pub struct Writer(wit::Writer);

impl Writer {
    /// Adds to the new content.
    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        Ok(bytes
            .chunks(CHUNK)
            .try_for_each(|chunk| self.0.write(chunk))?)
    }

    /// Makes the commit fail with `workspace_file_changed` if the file has changed since `original`
    /// was opened.
    pub fn if_unchanged(&mut self, original: &File) {
        self.0.if_unchanged(&original.reader);
    }

    /// Puts the new content in place, in one step.
    pub fn commit(self) -> Result<()> {
        Ok(wit::Writer::commit(self.0)?)
    }
}

/// A walk, whose options come first. A glob is matched against the whole path from the start of the
/// walk: `*` stays within one name, and `**` does not.
#[derive(Debug)]
#[must_use]
pub struct Walk(wit::Walker);

impl Walk {
    /// 1 lists just the directory itself.
    pub fn max_depth(self, depth: u32) -> Self {
        self.0.max_depth(depth);
        self
    }

    /// Leaves out what matches, and all that is below it.
    pub fn exclude(self, globs: &[String]) -> Result<Self> {
        Ok(self.0.exclude(globs).map(|()| self)?)
    }

    /// Reports only what matches, but still looks below the rest.
    pub fn only(self, globs: &[String]) -> Result<Self> {
        Ok(self.0.only(globs).map(|()| self)?)
    }

    /// Leaves out `.git`, and what the ignore files in the scope name.
    pub fn respect_gitignore(self) -> Self {
        self.0.respect_gitignore();
        self
    }

    /// Leaves out `.git`, and just what git ignores. Unlike [`Self::respect_gitignore`], this knows
    /// the rules outside the scope, and never leaves out a tracked file.
    pub fn ignore_as_git_does(self) -> Self {
        self.0.ignore_as_git_does();
        self
    }

    /// Reports only what matches this glob or an earlier one. Unlike [`Self::only`], this takes all
    /// that ripgrep or minimatch does, and follows a symlink that the glob names. A glob may be
    /// absolute, or start with `~/` or `../`; what it finds outside the walk has an absolute path.
    pub fn select(self, glob: &str) -> Result<Self> {
        Ok(self.0.select(glob).map(|()| self)?)
    }

    /// Leaves out what matches, and all that is below it. The dialect is that of [`Self::select`].
    pub fn omit(self, glob: &str) -> Result<Self> {
        Ok(self.0.omit(glob).map(|()| self)?)
    }

    /// Like [`Self::entries`], and keeps the walk for [`Self::take_skipped`].
    pub fn iter_entries(&self) -> impl Iterator<Item = Result<Entry>> {
        unbatch(|| Ok(self.0.next()?))
    }

    /// Like [`Self::files`], and keeps the walk for [`Self::take_skipped`].
    pub fn iter_files(&self) -> impl Iterator<Item = Result<Preview>> {
        unbatch(|| Ok(self.0.next_files()?))
    }

    /// The paths where the walk so far could have found more, each with why it did not look there.
    pub fn take_skipped(&self) -> Vec<(String, Failure)> {
        let skipped = self.0.take_skipped().into_iter();
        skipped.map(|(path, why)| (path, why.into())).collect()
    }

    /// Each file, directory and link.
    pub fn entries(self) -> impl Iterator<Item = Result<Entry>> {
        unbatch(move || Ok(self.0.next()?))
    }

    /// The start of each regular file, which the host reads ahead. For searching, this is several
    /// times faster than opening each one.
    pub fn files(self) -> impl Iterator<Item = Result<Preview>> {
        unbatch(move || Ok(self.0.next_files()?))
    }
}

fn unbatch<T>(mut next: impl FnMut() -> Result<Vec<T>>) -> impl Iterator<Item = Result<T>> {
    let mut batch = Vec::new().into_iter();
    let mut has_failed = false;
    std::iter::from_fn(move || {
        if batch.len() == 0 && !has_failed {
            match next() {
                Ok(more) => batch = more.into_iter(),
                Err(failure) => {
                    has_failed = true;
                    return Some(Err(failure));
                }
            }
        }
        batch.next().map(Ok)
    })
}
