//! Which of this process's descriptors a child gets.

use std::{
    fs::File,
    io::{self, Seek, Write},
    mem::MaybeUninit,
    os::{
        fd::{BorrowedFd, RawFd},
        unix::process::CommandExt,
    },
    process::Command,
};

use rustix::{
    fs::{MemfdFlags, Mode, OFlags, RawDir, memfd_create},
    io::{FdFlags, Result, fcntl_setfd},
};

/// A file with no name that holds `bytes`, ready to be read.
pub(crate) fn memory_file(bytes: &[u8]) -> io::Result<File> {
    let mut file = File::from(memfd_create("paddock-sandbox", MemfdFlags::CLOEXEC)?);
    file.write_all(bytes)?;
    file.rewind()?;
    Ok(file)
}

/// The child gets `wanted` and its three streams. Any other descriptor that Paddock inherited could
/// be a way out of the sandbox, so if they cannot all be closed, the child is not started.
pub(crate) fn pass_only(command: &mut Command, wanted: Vec<RawFd>) {
    #[allow(unsafe_code)]
    // SAFETY: the closure makes only system calls, which are safe after a fork, and allocates nothing.
    unsafe {
        command.pre_exec(move || Ok(mark_all(&wanted)?));
    }
}

/// It runs in the forked child, where no other thread can open a descriptor meanwhile.
fn mark_all(wanted: &[RawFd]) -> Result<()> {
    let flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::CLOEXEC;
    let directory = rustix::fs::open(c"/proc/self/fd", flags, Mode::empty())?;
    let mut buffer = [MaybeUninit::uninit(); 4096];
    let mut entries = RawDir::new(directory, &mut buffer);
    while let Some(entry) = entries.next() {
        let number = entry?
            .file_name()
            .to_str()
            .ok()
            .and_then(|name| name.parse::<RawFd>().ok());
        let Some(number @ 3..) = number else { continue };
        let flags = if wanted.contains(&number) {
            FdFlags::empty()
        } else {
            FdFlags::CLOEXEC
        };
        #[allow(unsafe_code)]
        // SAFETY: the descriptor has just been listed as open, and nothing here closes one.
        let descriptor = unsafe { BorrowedFd::borrow_raw(number) };
        fcntl_setfd(descriptor, flags)?;
    }
    Ok(())
}
