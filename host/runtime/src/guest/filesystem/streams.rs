//! Streams on an open file. A regular file is always ready, so each call is made at once.

use bytes::Bytes;
use paddock_fs::posix::{Errno, OpenFile};
use wasmtime_wasi::p2::{InputStream, OutputStream, Pollable, StreamError, StreamResult};

use crate::guest::{Fault, stdio::LARGEST_PART};

pub(super) struct FileReader {
    pub(super) file: OpenFile,
    pub(super) position: u64,
}

pub(super) struct FileWriter {
    pub(super) file: OpenFile,
    /// Without one, it appends.
    pub(super) position: Option<u64>,
}

pub(super) fn read_part(file: &OpenFile, size: usize, offset: u64) -> Result<Vec<u8>, Errno> {
    let mut bytes = vec![0; size];
    let length = file.read_at(&mut bytes, offset)?;
    bytes.truncate(length);
    Ok(bytes)
}

impl InputStream for FileReader {
    fn read(&mut self, size: usize) -> StreamResult<Bytes> {
        let part = read_part(&self.file, size.min(LARGEST_PART), self.position);
        let bytes = part.map_err(Fault::from)?;
        if bytes.is_empty() && size > 0 {
            return Err(StreamError::Closed);
        }
        self.position += bytes.len() as u64;
        Ok(bytes.into())
    }
}

impl OutputStream for FileWriter {
    fn write(&mut self, bytes: Bytes) -> StreamResult<()> {
        match &mut self.position {
            None => self.file.append(&bytes).map_err(Fault::from)?,
            Some(position) => {
                self.file.write_at(&bytes, *position).map_err(Fault::from)?;
                *position += bytes.len() as u64;
            }
        }
        Ok(())
    }

    fn flush(&mut self) -> StreamResult<()> {
        Ok(())
    }

    fn check_write(&mut self) -> StreamResult<usize> {
        Ok(LARGEST_PART)
    }
}

#[async_trait::async_trait]
impl Pollable for FileReader {
    async fn ready(&mut self) {}
}

#[async_trait::async_trait]
impl Pollable for FileWriter {
    async fn ready(&mut self) {}
}
