//! The types of `wasi:filesystem`, from and to those of `paddock_fs`.

use std::{io, time::Duration};

use paddock_fs::{
    Kind,
    posix::{Descriptor, Errno, NewTime, NewTimes, OpenOptions, Status},
};
use wasmtime_wasi::p2::bindings::{
    clocks::wall_clock::Datetime,
    filesystem::types::ErrorCode,
    sync::filesystem::types::{
        DescriptorFlags, DescriptorStat, DescriptorType, NewTimestamp, OpenFlags, PathFlags,
    },
};

pub(in crate::guest) fn code_for(errno: Errno) -> ErrorCode {
    match errno {
        Errno::BADF => ErrorCode::BadDescriptor,
        Errno::DQUOT => ErrorCode::Quota,
        Errno::ROFS => ErrorCode::ReadOnly,
        Errno::XDEV => ErrorCode::CrossDevice,
        // wasmtime knows the others.
        _ => io::Error::from(errno).into(),
    }
}

pub(super) fn follows(flags: PathFlags) -> bool {
    flags.contains(PathFlags::SYMLINK_FOLLOW)
}

pub(super) fn open_options(
    path: PathFlags,
    open: OpenFlags,
    flags: DescriptorFlags,
) -> OpenOptions {
    let syncs = DescriptorFlags::FILE_INTEGRITY_SYNC | DescriptorFlags::DATA_INTEGRITY_SYNC;
    OpenOptions {
        read: flags.contains(DescriptorFlags::READ),
        write: flags.contains(DescriptorFlags::WRITE),
        create: open.contains(OpenFlags::CREATE),
        exclusive: open.contains(OpenFlags::EXCLUSIVE),
        truncate: open.contains(OpenFlags::TRUNCATE),
        directory: open.contains(OpenFlags::DIRECTORY),
        follow: follows(path),
        sync: flags.intersects(syncs),
    }
}

/// What may be changed in a directory depends on the path, so each call is asked by itself.
pub(super) fn flags_of(descriptor: &Descriptor) -> DescriptorFlags {
    let Descriptor::File(file) = descriptor else {
        return DescriptorFlags::READ | DescriptorFlags::MUTATE_DIRECTORY;
    };
    let options = file.options();
    let mut flags = DescriptorFlags::empty();
    for (is_set, flag) in [
        (options.read, DescriptorFlags::READ),
        (options.write, DescriptorFlags::WRITE),
        (options.sync, DescriptorFlags::FILE_INTEGRITY_SYNC),
    ] {
        if is_set {
            flags |= flag;
        }
    }
    flags
}

pub(super) fn type_of(kind: Kind) -> DescriptorType {
    match kind {
        Kind::File => DescriptorType::RegularFile,
        Kind::Directory => DescriptorType::Directory,
        Kind::Symlink => DescriptorType::SymbolicLink,
        Kind::Other => DescriptorType::Unknown,
    }
}

pub(super) fn stat(status: Status) -> DescriptorStat {
    let datetime = |time: Duration| Datetime {
        seconds: time.as_secs(),
        nanoseconds: time.subsec_nanos(),
    };
    DescriptorStat {
        type_: type_of(status.kind),
        link_count: status.links,
        size: status.size,
        data_access_timestamp: Some(datetime(status.accessed)),
        data_modification_timestamp: Some(datetime(status.modified)),
        status_change_timestamp: Some(datetime(status.changed)),
    }
}

pub(super) fn times(accessed: NewTimestamp, modified: NewTimestamp) -> Result<NewTimes, Errno> {
    let convert = |time| match time {
        NewTimestamp::NoChange => Ok(NewTime::Unchanged),
        NewTimestamp::Now => Ok(NewTime::Now),
        NewTimestamp::Timestamp(time) if time.nanoseconds < 1_000_000_000 => {
            Ok(NewTime::At(Duration::new(time.seconds, time.nanoseconds)))
        }
        NewTimestamp::Timestamp(_) => Err(Errno::INVAL),
    };
    Ok(NewTimes {
        accessed: convert(accessed)?,
        modified: convert(modified)?,
    })
}
