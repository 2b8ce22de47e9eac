//! Reading a walk's files ahead of the caller. A search spends most of its time in system calls, and
//! this moves them to other cores while one instance of the plugin does the matching.

use std::{
    collections::VecDeque,
    io::{self, Read},
    path::PathBuf,
    sync::mpsc::{self, Receiver},
};

use paddock_core::{Reason, Result};

use super::Walker;
use crate::{Kind, handle::Handle};

/// Most source files fit. With the next two, this bounds a walker's memory at 24 MiB.
const PREVIEW_BYTES: u64 = 128 << 10;
const FILES_PER_BATCH: usize = 32;
const BATCHES_AHEAD: usize = 6;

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

pub(super) type ReadAhead = VecDeque<Receiver<Vec<Preview>>>;

impl Walker {
    /// The next regular files. None at all ends the walk.
    pub fn next_files(&mut self) -> Result<Vec<Preview>> {
        while self.ahead.len() < BATCHES_AHEAD {
            let files = self.collect(FILES_PER_BATCH, |directory, entry| {
                (entry.kind == Kind::File).then(|| (directory.clone(), entry.path))
            })?;
            if files.is_empty() {
                break;
            }
            let (sender, receiver) = mpsc::sync_channel(1);
            rayon::spawn(move || drop(sender.send(files.into_iter().map(preview).collect())));
            self.ahead.push_back(receiver);
        }
        let batch = self.ahead.pop_front().map(|batch| batch.recv()).transpose();
        batch
            .map(Option::unwrap_or_default)
            .map_err(|_| Reason::IO_FAILED.error("a thread that reads files has died"))
    }
}

fn preview((directory, path): (Handle, PathBuf)) -> Preview {
    let read = || -> io::Result<(Vec<u8>, bool)> {
        let file = directory.open_file(path.file_name().unwrap_or_default())?;
        let metadata = file.metadata()?;
        if !metadata.is_file() {
            return Err(io::ErrorKind::Unsupported.into());
        }
        // Stopping at the known size saves the read that would only find the end.
        let length = metadata.len().min(PREVIEW_BYTES);
        let mut bytes = Vec::with_capacity(length as usize);
        file.take(length).read_to_end(&mut bytes)?;
        Ok((bytes, length == metadata.len()))
    };
    let (bytes, complete) = read().unwrap_or_default();
    Preview { path, bytes, complete }
}
