//! The table of file descriptors, and the calls that are about a descriptor itself.

use std::path::PathBuf;

use paddock_fs::posix::{Descriptor, Directory, Errno, FileSystem, Listed, OpenFile};
use wasmtime::component::ResourceTableError;
use wasmtime_wasi::cli::IsTerminal;

use super::{
    HostCall, Result,
    abi::{Record, fdflags, filetype, rights},
    fail,
};
use crate::guest::{Process, Sink, Source};

pub(super) struct Descriptors {
    entries: Vec<Option<Entry>>,
    most_open: usize,
}

pub(super) struct Entry {
    pub(super) open: Open,
    pub(super) flags: u32,
}

pub(super) enum Open {
    Input(Source),
    Output(Sink),
    File {
        file: OpenFile,
        position: u64,
    },
    Directory {
        directory: Directory,
        /// For one that the program started with.
        name: Option<PathBuf>,
        /// What it held when a listing last began. Cookies count into this, so that a program can
        /// delete files as it goes.
        listing: Option<Vec<Listed>>,
    },
}

impl Descriptors {
    pub(super) fn new(process: Process, files: Option<&FileSystem>, most_open: usize) -> Self {
        let streams = [
            Open::Input(process.stdin),
            Open::Output(process.stdout),
            Open::Output(process.stderr),
        ];
        let preopens = files.into_iter().flat_map(FileSystem::preopens);
        let preopens = preopens.map(|(name, directory)| Open::Directory {
            directory,
            name: Some(name),
            listing: None,
        });
        let all = streams.into_iter().chain(preopens);
        Self {
            entries: all.map(|open| Some(Entry { open, flags: 0 })).collect(),
            most_open,
        }
    }

    /// Returns its number, which is the lowest that is free.
    pub(super) fn add(&mut self, descriptor: Descriptor, flags: u32) -> Result<usize> {
        let open = match descriptor {
            Descriptor::File(file) => Open::File { file, position: 0 },
            Descriptor::Directory(directory) => Open::Directory {
                directory,
                name: None,
                listing: None,
            },
        };
        let free = self.entries.iter().position(Option::is_none);
        let fd = free.unwrap_or(self.entries.len());
        if fd >= self.most_open {
            return Err(ResourceTableError::Full.into());
        }
        if free.is_none() {
            self.entries.push(None);
        }
        self.entries[fd] = Some(Entry { open, flags });
        Ok(fd)
    }

    pub(super) fn get(&self, fd: u32) -> Result<&Entry> {
        let entry = self.entries.get(fd as usize).and_then(Option::as_ref);
        Ok(entry.ok_or(Errno::BADF)?)
    }

    pub(super) fn get_mut(&mut self, fd: u32) -> Result<&mut Entry> {
        let entry = self.entries.get_mut(fd as usize).and_then(Option::as_mut);
        Ok(entry.ok_or(Errno::BADF)?)
    }

    /// The file, and its position.
    pub(super) fn file(&mut self, fd: u32) -> Result<(&OpenFile, &mut u64)> {
        match &mut self.get_mut(fd)?.open {
            Open::File { file, position } => Ok((file, position)),
            Open::Directory { .. } => fail(Errno::ISDIR),
            Open::Input(_) | Open::Output(_) => fail(Errno::SPIPE),
        }
    }

    pub(super) fn directory(&self, fd: u32) -> Result<&Directory> {
        match &self.get(fd)?.open {
            Open::Directory { directory, .. } => Ok(directory),
            _ => fail(Errno::NOTDIR),
        }
    }

    /// `None` for a stream.
    pub(super) fn on_disk(&self, fd: u32) -> Result<Option<Descriptor>> {
        Ok(match &self.get(fd)?.open {
            Open::File { file, .. } => Some(Descriptor::File(file.clone())),
            Open::Directory { directory, .. } => Some(Descriptor::Directory(directory.clone())),
            Open::Input(_) | Open::Output(_) => None,
        })
    }

    fn take(&mut self, fd: u32) -> Result<Entry> {
        let entry = self.entries.get_mut(fd as usize).and_then(Option::take);
        Ok(entry.ok_or(Errno::BADF)?)
    }

    /// Libraries look for these until they get `EBADF`.
    fn preopened_name(&self, fd: u32) -> Result<&[u8]> {
        match &self.get(fd)?.open {
            Open::Directory {
                name: Some(name), ..
            } => Ok(name.as_os_str().as_encoded_bytes()),
            _ => fail(Errno::BADF),
        }
    }
}

impl Open {
    /// `isatty` looks for a character device that cannot seek.
    pub(super) fn filetype(&self) -> u8 {
        match self {
            Self::Input(source) if source.is_terminal() => filetype::CHARACTER_DEVICE,
            Self::Output(sink) if sink.is_terminal() => filetype::CHARACTER_DEVICE,
            Self::Input(_) | Self::Output(_) => filetype::UNKNOWN,
            Self::File { .. } => filetype::REGULAR_FILE,
            Self::Directory { .. } => filetype::DIRECTORY,
        }
    }

    /// Its own, and those of what is opened through it.
    fn rights(&self) -> (u64, u64) {
        match self {
            Self::Input(_) => (rights::READ | rights::POLL, 0),
            Self::Output(_) => (rights::WRITE | rights::POLL, 0),
            Self::Directory { .. } => (rights::OF_DIRECTORY, rights::ALL),
            Self::File { file, .. } => {
                let mut own = rights::OF_FILE;
                if !file.options().read {
                    own &= !rights::READ;
                }
                if !file.options().write {
                    own &= !rights::WRITE;
                }
                (own, 0)
            }
        }
    }
}

impl HostCall<'_> {
    pub(super) fn fd_close(&mut self, fd: u32) -> Result {
        self.context.descriptors.take(fd).map(drop)
    }

    pub(super) fn fd_renumber(&mut self, from: u32, to: u32) -> Result {
        let descriptors = &mut self.context.descriptors;
        descriptors.get(to)?;
        let moved = descriptors.take(from)?;
        descriptors.entries[to as usize] = Some(moved);
        Ok(())
    }

    pub(super) fn fd_fdstat_get(&mut self, fd: u32, out: u32) -> Result {
        let Entry { open, flags } = self.context.descriptors.get(fd)?;
        let (own, inheriting) = open.rights();
        let fdstat = Record::default()
            .u8(open.filetype())
            .u16(*flags as u16)
            .u64(own)
            .u64(inheriting);
        Ok(self.memory.put(out, &fdstat.padded())?)
    }

    /// As on Linux, only these two flags can be changed.
    pub(super) fn fd_fdstat_set_flags(&mut self, fd: u32, flags: u32) -> Result {
        let changeable = fdflags::APPEND | fdflags::NONBLOCK;
        let entry = self.context.descriptors.get_mut(fd)?;
        entry.flags = entry.flags & !changeable | flags & changeable;
        Ok(())
    }

    pub(super) fn fd_fdstat_set_rights(&mut self, fd: u32, _: u64, _: u64) -> Result {
        self.context.descriptors.get(fd)?;
        fail(Errno::NOTSUP)
    }

    pub(super) fn fd_prestat_get(&mut self, fd: u32, out: u32) -> Result {
        const DIRECTORY: u8 = 0;
        let name = self.context.descriptors.preopened_name(fd)?;
        let Record(prestat) = Record::default().u8(DIRECTORY).u32(name.len() as u32);
        Ok(self.memory.put(out, &prestat)?)
    }

    pub(super) fn fd_prestat_dir_name(&mut self, fd: u32, buffer: u32, size: u32) -> Result {
        let name = self.context.descriptors.preopened_name(fd)?;
        if name.len() > size as usize {
            return fail(Errno::NAMETOOLONG);
        }
        Ok(self.memory.put(buffer, name)?)
    }
}
