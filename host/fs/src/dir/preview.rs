//! Reading a walk's files ahead of the caller. A search spends most of its time in system calls, and
//! this moves them to other cores while one instance of the plugin does the matching.

use std::{
    collections::VecDeque,
    io, mem,
    path::PathBuf,
    sync::{Arc, LazyLock, Mutex, PoisonError},
};

use paddock_common::{Result, parallel};
use rayon::{ThreadPool, ThreadPoolBuilder};

use super::Walker;
use crate::{Kind, handle::Handle};

/// The largest file that is read whole. Most source files fit.
const LARGEST_WHOLE: u64 = 128 << 10;
/// How much is read of a larger file. It tells the file's kind, and the caller reads it again anyway.
const SAMPLE: u64 = 8 << 10;
/// Batches are small and few, since each page of fresh memory costs a fault.
const FILES_PER_BATCH: usize = 8;
const BATCHES_AHEAD: usize = 6;
const MOST_READERS: usize = 4;

/// The start of a regular file.
#[derive(Debug)]
#[non_exhaustive]
pub struct Preview {
    /// Relative to the start of the walk.
    pub path: PathBuf,
    /// Empty if the file could not be read.
    pub bytes: Vec<u8>,
    /// Whether `bytes` is the whole file.
    pub complete: bool,
}

pub(super) type ReadAhead = VecDeque<Arc<Mutex<Batch>>>;

/// Whichever thread comes to it first reads it.
#[derive(Debug)]
pub(super) struct Batch {
    unread: Vec<(Handle, PathBuf)>,
    read: Vec<Preview>,
}

/// They leave one core to the plugin. Without them, the caller reads everything itself.
static READERS: LazyLock<Option<ThreadPool>> = LazyLock::new(|| {
    let count = Some(parallel::cores().min(MOST_READERS + 1) - 1).filter(|&count| count > 0)?;
    ThreadPoolBuilder::new().num_threads(count).build().ok()
});

impl Walker {
    /// The next regular files. None at all ends the walk. A symlink that a glob spells out comes
    /// too, unread, for the caller to open.
    pub fn next_files(&mut self) -> Result<Vec<Preview>> {
        while self.ahead.len() < BATCHES_AHEAD {
            let mut links = Vec::new();
            let unread = self.collect(FILES_PER_BATCH, |found| match found.entry.kind {
                Kind::Symlink if !found.is_spelt_out => {
                    links.push(found.entry.path);
                    None
                }
                Kind::File | Kind::Symlink => Some((found.directory.clone(), found.entry.path)),
                _ => None,
            })?;
            links.into_iter().for_each(|link| self.skip_link(link));
            if unread.is_empty() {
                break;
            }
            let batch = Arc::new(Mutex::new(Batch {
                unread,
                read: Vec::new(),
            }));
            if let Some(readers) = &*READERS {
                let batch = Arc::downgrade(&batch);
                readers.spawn_fifo(move || _ = batch.upgrade().map(|batch| try_read(&batch)));
            }
            self.ahead.push_back(batch);
        }
        let Some(next) = self.ahead.pop_front() else {
            return Ok(Vec::new());
        };
        // Rather than wait for a reader, read a batch that none has come to yet.
        for later in self.ahead.iter().rev() {
            if try_read(&next) {
                break;
            }
            try_read(later);
        }
        let mut next = next.lock().unwrap_or_else(PoisonError::into_inner);
        next.read_all();
        Ok(mem::take(&mut next.read))
    }
}

impl Batch {
    fn read_all(&mut self) {
        self.read.extend(self.unread.drain(..).map(preview));
    }
}

/// False if another thread is at it.
fn try_read(batch: &Mutex<Batch>) -> bool {
    batch.try_lock().map(|mut batch| batch.read_all()).is_ok()
}

fn preview((directory, path): (Handle, PathBuf)) -> Preview {
    let read = || -> io::Result<(Vec<u8>, bool)> {
        let file = directory.open_file(path.file_name().unwrap_or_default())?;
        let metadata = file.metadata()?;
        if !metadata.is_file() {
            return Err(io::ErrorKind::Unsupported.into());
        }
        let length = match metadata.len() {
            whole @ ..=LARGEST_WHOLE => whole,
            _ => SAMPLE,
        };
        let mut bytes = Vec::with_capacity(length as usize);
        // One call, where std's would start with 8 KiB. If it falls short, the plugin reads the file itself.
        let read = rustix::io::read(&file, rustix::buffer::spare_capacity(&mut bytes))?;
        Ok((bytes, read as u64 >= metadata.len()))
    };
    let (bytes, complete) = read().unwrap_or_default();
    Preview {
        path,
        bytes,
        complete,
    }
}
