//! The calls on an open file, stream or directory.

use std::{ops::Range, os::unix::ffi::OsStrExt, time::Duration};

use paddock_fs::posix::{Errno, OpenFile};

use super::{
    Fault, HostCall, Result,
    abi::{self, Memory, Record, fdflags, filetype},
    descriptors::{Entry, Open},
    fail,
};

/// Parts that come to no more than this are written as one, which saves calls, and keeps a line whole.
const LARGEST_JOINED: usize = 64 << 10;

impl HostCall<'_> {
    pub(super) fn fd_read(&mut self, fd: u32, parts: u32, count: u32, out: u32) -> Result {
        let parts = self.memory.parts(parts, count)?;
        let Entry { open, flags } = self.context.descriptors.get_mut(fd)?;
        let length = match (open, parts.first()) {
            (Open::File { file, position }, _) => {
                let length = read_parts(file, &mut self.memory, &parts, *position)?;
                *position += length as u64;
                length
            }
            (Open::Input(_), None) => 0,
            (Open::Input(source), Some(first)) => {
                if *flags & fdflags::NONBLOCK != 0 && !source.is_ready(Duration::ZERO) {
                    return fail(Errno::AGAIN);
                }
                source.read_into(&mut self.memory.0[first.clone()])?
            }
            (Open::Directory { .. }, _) => return fail(Errno::ISDIR),
            (Open::Output(_), _) => return fail(Errno::BADF),
        };
        Ok(self.memory.put_size(out, length)?)
    }

    pub(super) fn fd_pread(
        &mut self,
        fd: u32,
        parts: u32,
        count: u32,
        at: u64,
        out: u32,
    ) -> Result {
        let parts = self.memory.parts(parts, count)?;
        let (file, _) = self.context.descriptors.file(fd)?;
        let length = read_parts(file, &mut self.memory, &parts, at)?;
        Ok(self.memory.put_size(out, length)?)
    }

    pub(super) fn fd_write(&mut self, fd: u32, parts: u32, count: u32, out: u32) -> Result {
        let parts = self.memory.parts(parts, count)?;
        let Entry { open, flags } = self.context.descriptors.get_mut(fd)?;
        let length = write_parts(&self.memory, &parts, |bytes| match open {
            Open::Output(sink) => sink.write_all(bytes),
            Open::File { file, position } if *flags & fdflags::APPEND != 0 => {
                file.append(bytes)?;
                *position = file.status()?.size;
                Ok(())
            }
            Open::File { file, position } => {
                file.write_at(bytes, *position)?;
                *position += bytes.len() as u64;
                Ok(())
            }
            Open::Input(_) | Open::Directory { .. } => fail(Errno::BADF),
        })?;
        Ok(self.memory.put_size(out, length)?)
    }

    pub(super) fn fd_pwrite(
        &mut self,
        fd: u32,
        parts: u32,
        count: u32,
        mut at: u64,
        out: u32,
    ) -> Result {
        let parts = self.memory.parts(parts, count)?;
        let (file, _) = self.context.descriptors.file(fd)?;
        let length = write_parts(&self.memory, &parts, |bytes| {
            file.write_at(bytes, at)?;
            at += bytes.len() as u64;
            Ok(())
        })?;
        Ok(self.memory.put_size(out, length)?)
    }

    pub(super) fn fd_seek(&mut self, fd: u32, offset: i64, whence: u32, out: u32) -> Result {
        let (file, position) = self.context.descriptors.file(fd)?;
        let start = match whence {
            0 => 0,
            1 => *position,
            2 => file.status()?.size,
            _ => return fail(Errno::INVAL),
        };
        *position = start
            .checked_add_signed(offset)
            .filter(|new| i64::try_from(*new).is_ok())
            .ok_or(Errno::INVAL)?;
        Ok(self.memory.put_u64(out, *position)?)
    }

    pub(super) fn fd_tell(&mut self, fd: u32, out: u32) -> Result {
        let (_, position) = self.context.descriptors.file(fd)?;
        Ok(self.memory.put_u64(out, *position)?)
    }

    /// Advice may be ignored.
    pub(super) fn fd_advise(&mut self, fd: u32, _: u64, _: u64, _: u32) -> Result {
        self.context.descriptors.file(fd).map(drop)
    }

    /// It makes the file long enough, and reserves no blocks.
    pub(super) fn fd_allocate(&mut self, fd: u32, offset: u64, length: u64) -> Result {
        let (file, _) = self.context.descriptors.file(fd)?;
        let end = offset.checked_add(length).ok_or(Errno::FBIG)?;
        if end > file.status()?.size {
            file.set_size(end)?;
        }
        Ok(())
    }

    pub(super) fn fd_datasync(&mut self, fd: u32) -> Result {
        self.fd_sync(fd)
    }

    pub(super) fn fd_sync(&mut self, fd: u32) -> Result {
        let descriptor = self.context.descriptors.on_disk(fd)?;
        Ok(descriptor.ok_or(Errno::INVAL)?.sync()?)
    }

    pub(super) fn fd_filestat_get(&mut self, fd: u32, out: u32) -> Result {
        let descriptors = &self.context.descriptors;
        let filestat = match descriptors.on_disk(fd)? {
            Some(descriptor) => abi::filestat(&descriptor.status()?),
            None => abi::filestat_of_stream(descriptors.get(fd)?.open.filetype()).into(),
        };
        Ok(self.memory.put(out, &filestat)?)
    }

    pub(super) fn fd_filestat_set_size(&mut self, fd: u32, size: u64) -> Result {
        let (file, _) = self.context.descriptors.file(fd)?;
        Ok(file.set_size(size)?)
    }

    pub(super) fn fd_filestat_set_times(
        &mut self,
        fd: u32,
        accessed: u64,
        modified: u64,
        which: u32,
    ) -> Result {
        let times = abi::times(accessed, modified, which)?;
        let descriptor = self.context.descriptors.on_disk(fd)?;
        Ok(descriptor.ok_or(Errno::BADF)?.set_times(times)?)
    }

    /// A full buffer says that there is more, so the last entry may be cut.
    pub(super) fn fd_readdir(
        &mut self,
        fd: u32,
        buffer: u32,
        size: u32,
        cookie: u64,
        out: u32,
    ) -> Result {
        let Open::Directory {
            directory, listing, ..
        } = &mut self.context.descriptors.get_mut(fd)?.open
        else {
            return fail(Errno::NOTDIR);
        };
        let listing = match listing {
            Some(listing) if cookie > 0 => listing,
            stale => stale.insert(directory.list()?),
        };
        let own_inode = directory.status()?.id.inode;
        let entry_at = |index: usize| match index {
            0 => Some((&b"."[..], own_inode, filetype::DIRECTORY)),
            1 => Some((&b".."[..], own_inode, filetype::DIRECTORY)),
            _ => listing.get(index - 2).map(|entry| {
                let filetype = abi::filetype_of(entry.kind);
                (entry.name.as_bytes(), entry.inode, filetype)
            }),
        };

        let mut index = usize::try_from(cookie).unwrap_or(usize::MAX);
        let mut bytes = Vec::new();
        while bytes.len() < size as usize
            && let Some((name, inode, filetype)) = entry_at(index)
        {
            index += 1;
            let dirent = Record::default()
                .u64(index as u64)
                .u64(inode)
                .u32(name.len() as u32)
                .u8(filetype);
            bytes.extend(dirent.padded());
            bytes.extend(name);
        }
        bytes.truncate(size as usize);
        self.memory.put(buffer, &bytes)?;
        Ok(self.memory.put_size(out, bytes.len())?)
    }
}

fn read_parts(
    file: &OpenFile,
    memory: &mut Memory,
    parts: &[Range<usize>],
    at: u64,
) -> Result<usize> {
    let mut total = 0;
    for part in parts {
        let offset = at.saturating_add(total as u64);
        let length = file.read_at(&mut memory.0[part.clone()], offset)?;
        total += length;
        if length < part.len() {
            break;
        }
    }
    Ok(total)
}

/// As in `writev`, a failure after the first part only makes the count shorter.
fn write_parts(
    memory: &Memory,
    parts: &[Range<usize>],
    mut write: impl FnMut(&[u8]) -> Result,
) -> Result<usize> {
    let slices = parts.iter().map(|part| &memory.0[part.clone()]);
    let total: usize = parts.iter().map(Range::len).sum();
    if parts.len() != 1 && total <= LARGEST_JOINED {
        return write(&slices.collect::<Vec<_>>().concat()).map(|()| total);
    }
    let mut written = 0;
    for slice in slices {
        match write(slice) {
            Err(Fault::Failed(_)) if written > 0 => break,
            outcome => outcome?,
        }
        written += slice.len();
    }
    Ok(written)
}
