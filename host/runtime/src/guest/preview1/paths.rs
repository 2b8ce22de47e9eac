//! The calls that take a directory and a path.

#![allow(clippy::too_many_arguments, reason = "preview 1 gives them these")]

use paddock_fs::posix::OpenOptions;

use super::{
    HostCall, Result,
    abi::{self, fdflags, rights},
};

const SYMLINK_FOLLOW: u32 = 1;
const CREATE: u32 = 1 << 0;
const DIRECTORY: u32 = 1 << 1;
const EXCLUSIVE: u32 = 1 << 2;
const TRUNCATE: u32 = 1 << 3;

fn follows(lookup: u32) -> bool {
    lookup & SYMLINK_FOLLOW != 0
}

impl HostCall<'_> {
    pub(super) fn path_open(
        &mut self,
        fd: u32,
        lookup: u32,
        path: u32,
        length: u32,
        open: u32,
        wanted: u64,
        _inheriting: u64,
        flags: u32,
        out: u32,
    ) -> Result {
        let options = OpenOptions {
            read: wanted & rights::READ != 0,
            write: wanted & rights::WRITE != 0,
            create: open & CREATE != 0,
            exclusive: open & EXCLUSIVE != 0,
            truncate: open & TRUNCATE != 0,
            directory: open & DIRECTORY != 0,
            follow: follows(lookup),
            sync: flags & fdflags::ANY_SYNC != 0,
        };
        let here = self.context.descriptors.directory(fd)?;
        let opened = here.open_at(self.memory.path(path, length)?, options)?;
        let new = self.context.descriptors.add(opened, flags)?;
        Ok(self.memory.put_size(out, new)?)
    }

    pub(super) fn path_create_directory(&mut self, fd: u32, path: u32, length: u32) -> Result {
        let here = self.context.descriptors.directory(fd)?;
        Ok(here.create_directory_at(self.memory.path(path, length)?)?)
    }

    pub(super) fn path_remove_directory(&mut self, fd: u32, path: u32, length: u32) -> Result {
        let here = self.context.descriptors.directory(fd)?;
        Ok(here.remove_directory_at(self.memory.path(path, length)?)?)
    }

    pub(super) fn path_unlink_file(&mut self, fd: u32, path: u32, length: u32) -> Result {
        let here = self.context.descriptors.directory(fd)?;
        Ok(here.remove_file_at(self.memory.path(path, length)?)?)
    }

    pub(super) fn path_filestat_get(
        &mut self,
        fd: u32,
        lookup: u32,
        path: u32,
        length: u32,
        out: u32,
    ) -> Result {
        let here = self.context.descriptors.directory(fd)?;
        let status = here.status_at(self.memory.path(path, length)?, follows(lookup))?;
        Ok(self.memory.put(out, &abi::filestat(&status))?)
    }

    pub(super) fn path_filestat_set_times(
        &mut self,
        fd: u32,
        lookup: u32,
        path: u32,
        length: u32,
        accessed: u64,
        modified: u64,
        which: u32,
    ) -> Result {
        let times = abi::times(accessed, modified, which)?;
        let here = self.context.descriptors.directory(fd)?;
        Ok(here.set_times_at(self.memory.path(path, length)?, follows(lookup), times)?)
    }

    pub(super) fn path_link(
        &mut self,
        fd: u32,
        lookup: u32,
        path: u32,
        length: u32,
        new_fd: u32,
        new_path: u32,
        new_length: u32,
    ) -> Result {
        let here = self.context.descriptors.directory(fd)?;
        let there = self.context.descriptors.directory(new_fd)?;
        let path = self.memory.path(path, length)?;
        let new_path = self.memory.path(new_path, new_length)?;
        Ok(here.link_at(path, follows(lookup), there, new_path)?)
    }

    pub(super) fn path_rename(
        &mut self,
        fd: u32,
        path: u32,
        length: u32,
        new_fd: u32,
        new_path: u32,
        new_length: u32,
    ) -> Result {
        let here = self.context.descriptors.directory(fd)?;
        let there = self.context.descriptors.directory(new_fd)?;
        let path = self.memory.path(path, length)?;
        let new_path = self.memory.path(new_path, new_length)?;
        Ok(here.rename_at(path, there, new_path)?)
    }

    pub(super) fn path_symlink(
        &mut self,
        target: u32,
        target_length: u32,
        fd: u32,
        path: u32,
        length: u32,
    ) -> Result {
        let here = self.context.descriptors.directory(fd)?;
        let target = self.memory.path(target, target_length)?;
        Ok(here.symlink_at(target, self.memory.path(path, length)?)?)
    }

    /// As in POSIX, a target that does not fit is cut.
    pub(super) fn path_readlink(
        &mut self,
        fd: u32,
        path: u32,
        length: u32,
        buffer: u32,
        size: u32,
        out: u32,
    ) -> Result {
        let here = self.context.descriptors.directory(fd)?;
        let target = here.read_link_at(self.memory.path(path, length)?)?;
        let mut bytes = target.into_os_string().into_encoded_bytes();
        bytes.truncate(size as usize);
        self.memory.put(buffer, &bytes)?;
        Ok(self.memory.put_size(out, bytes.len())?)
    }
}
