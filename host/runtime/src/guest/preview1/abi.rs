//! The numbers and layouts of preview 1, and the module's memory, in which they are passed.

use std::{ffi::OsStr, ops::Range, os::unix::ffi::OsStrExt, path::Path, time::Duration};

use paddock_fs::{
    Kind,
    posix::{Errno, NewTime, NewTimes, Status},
};

/// As `IOV_MAX` on Linux.
const MOST_PARTS: u32 = 1024;

pub(super) mod filetype {
    pub(crate) const UNKNOWN: u8 = 0;
    pub(crate) const CHARACTER_DEVICE: u8 = 2;
    pub(crate) const DIRECTORY: u8 = 3;
    pub(crate) const REGULAR_FILE: u8 = 4;
    pub(crate) const SYMBOLIC_LINK: u8 = 7;
}

pub(super) mod fdflags {
    pub(crate) const APPEND: u32 = 1 << 0;
    pub(crate) const NONBLOCK: u32 = 1 << 2;
    /// `dsync`, `rsync` and `sync`.
    pub(crate) const ANY_SYNC: u32 = 1 << 1 | 1 << 3 | 1 << 4;
}

/// Only reading and writing are enforced. The other rights were given up by WASI, and are only reported.
pub(super) mod rights {
    pub(crate) const READ: u64 = 1 << 1;
    pub(crate) const WRITE: u64 = 1 << 6;
    pub(crate) const POLL: u64 = 1 << 27;
    /// All but those of sockets.
    pub(crate) const ALL: u64 = (1 << 28) - 1;
    /// From `fd_datasync` to `fd_allocate`, the three `fd_filestat_…`, and polling.
    pub(crate) const OF_FILE: u64 = 0x1ff | 0b111 << 21 | POLL;
    /// `fd_seek`, `fd_tell`, `fd_allocate`, and the two that set a size.
    const OF_CONTENT: u64 = READ | WRITE | 1 << 2 | 1 << 5 | 1 << 8 | 1 << 19 | 1 << 22;
    pub(crate) const OF_DIRECTORY: u64 = ALL & !OF_CONTENT;
}

/// The module's memory. An address outside it is `EFAULT`, as in a system call.
pub(super) struct Memory<'a>(pub(super) &'a mut [u8]);

/// A structure that is built field by field. Each is aligned to its size, as in C.
#[derive(Default)]
pub(super) struct Record(pub(super) Vec<u8>);

impl Memory<'_> {
    fn range(&self, start: u32, length: usize) -> Result<Range<usize>, Errno> {
        let start = start as usize;
        match start.checked_add(length) {
            Some(end) if end <= self.0.len() => Ok(start..end),
            _ => Err(Errno::FAULT),
        }
    }

    pub(super) fn bytes(&self, start: u32, length: usize) -> Result<&[u8], Errno> {
        Ok(&self.0[self.range(start, length)?])
    }

    pub(super) fn bytes_mut(&mut self, start: u32, length: usize) -> Result<&mut [u8], Errno> {
        let range = self.range(start, length)?;
        Ok(&mut self.0[range])
    }

    pub(super) fn path(&self, start: u32, length: u32) -> Result<&Path, Errno> {
        // Before anything makes a copy of it.
        if length > 4096 {
            return Err(Errno::NAMETOOLONG);
        }
        Ok(OsStr::from_bytes(self.bytes(start, length as usize)?).as_ref())
    }

    /// The places of a list of `iovec`s, without the empty ones.
    pub(super) fn parts(&self, start: u32, count: u32) -> Result<Vec<Range<usize>>, Errno> {
        if count > MOST_PARTS {
            return Err(Errno::INVAL);
        }
        let mut parts = Vec::new();
        let mut total = 0_u32;
        for iovec in self.bytes(start, count as usize * 8)?.chunks_exact(8) {
            let length = u32_at(iovec, 4);
            total = total.checked_add(length).ok_or(Errno::INVAL)?;
            if length > 0 {
                parts.push(self.range(u32_at(iovec, 0), length as usize)?);
            }
        }
        Ok(parts)
    }

    pub(super) fn put(&mut self, start: u32, bytes: &[u8]) -> Result<(), Errno> {
        self.bytes_mut(start, bytes.len())?.copy_from_slice(bytes);
        Ok(())
    }

    pub(super) fn put_size(&mut self, start: u32, size: usize) -> Result<(), Errno> {
        let size = u32::try_from(size).map_err(|_| Errno::OVERFLOW)?;
        self.put(start, &size.to_le_bytes())
    }

    pub(super) fn put_u64(&mut self, start: u32, number: u64) -> Result<(), Errno> {
        self.put(start, &number.to_le_bytes())
    }
}

impl Record {
    fn field<const N: usize>(mut self, bytes: [u8; N]) -> Self {
        self.0.resize(self.0.len().next_multiple_of(N), 0);
        self.0.extend(bytes);
        self
    }

    pub(super) fn u8(self, number: u8) -> Self {
        self.field([number])
    }

    pub(super) fn u16(self, number: u16) -> Self {
        self.field(number.to_le_bytes())
    }

    pub(super) fn u32(self, number: u32) -> Self {
        self.field(number.to_le_bytes())
    }

    pub(super) fn u64(self, number: u64) -> Self {
        self.field(number.to_le_bytes())
    }

    /// Pads it to the size of a structure that has a 64-bit field.
    pub(super) fn padded(mut self) -> Vec<u8> {
        self.0.resize(self.0.len().next_multiple_of(8), 0);
        self.0
    }
}

pub(super) fn u32_at(bytes: &[u8], offset: usize) -> u32 {
    u32::from_le_bytes(std::array::from_fn(|index| bytes[offset + index]))
}

pub(super) fn u64_at(bytes: &[u8], offset: usize) -> u64 {
    u64::from_le_bytes(std::array::from_fn(|index| bytes[offset + index]))
}

pub(super) fn nanoseconds(time: Duration) -> u64 {
    time.as_nanos().try_into().unwrap_or(u64::MAX)
}

pub(super) fn filetype_of(kind: Kind) -> u8 {
    match kind {
        Kind::File => filetype::REGULAR_FILE,
        Kind::Directory => filetype::DIRECTORY,
        Kind::Symlink => filetype::SYMBOLIC_LINK,
        Kind::Other => filetype::UNKNOWN,
    }
}

pub(super) fn filestat(status: &Status) -> Vec<u8> {
    Record::default()
        .u64(status.id.device)
        .u64(status.id.inode)
        .u8(filetype_of(status.kind))
        .u64(status.links)
        .u64(status.size)
        .u64(nanoseconds(status.accessed))
        .u64(nanoseconds(status.modified))
        .u64(nanoseconds(status.changed))
        .padded()
}

/// It has nothing but its type.
pub(super) fn filestat_of_stream(filetype: u8) -> [u8; 64] {
    let mut filestat = [0; 64];
    filestat[16] = filetype;
    filestat
}

/// `which` has two bits for each time: to take the given one, and to take the present.
pub(super) fn times(accessed: u64, modified: u64, which: u32) -> Result<NewTimes, Errno> {
    let convert = |time, bits: u32| match bits & 0b11 {
        0b00 => Ok(NewTime::Unchanged),
        0b01 => Ok(NewTime::At(Duration::from_nanos(time))),
        0b10 => Ok(NewTime::Now),
        _ => Err(Errno::INVAL),
    };
    Ok(NewTimes {
        accessed: convert(accessed, which)?,
        modified: convert(modified, which >> 2)?,
    })
}

pub(super) fn number_of(errno: Errno) -> u16 {
    match errno {
        Errno::ACCESS => 2,
        Errno::AGAIN => 6,
        Errno::BADF => 8,
        Errno::BUSY => 10,
        Errno::DQUOT => 19,
        Errno::EXIST => 20,
        Errno::FAULT => 21,
        Errno::FBIG => 22,
        Errno::ILSEQ => 25,
        Errno::INTR => 27,
        Errno::INVAL => 28,
        Errno::ISDIR => 31,
        Errno::LOOP => 32,
        Errno::MFILE => 33,
        Errno::MLINK => 34,
        Errno::NAMETOOLONG => 37,
        Errno::NFILE => 41,
        Errno::NODEV => 43,
        Errno::NOENT => 44,
        Errno::NOMEM => 48,
        Errno::NOSPC => 51,
        Errno::NOSYS => 52,
        Errno::NOTDIR => 54,
        Errno::NOTEMPTY => 55,
        Errno::NOTSOCK => 57,
        Errno::NOTSUP => 58,
        Errno::NXIO => 60,
        Errno::OVERFLOW => 61,
        Errno::PERM => 63,
        Errno::PIPE => 64,
        Errno::ROFS => 69,
        Errno::SPIPE => 70,
        Errno::STALE => 72,
        Errno::TXTBSY => 74,
        Errno::XDEV => 75,
        // `EIO`.
        _ => 29,
    }
}
