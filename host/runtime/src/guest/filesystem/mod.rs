//! `wasi:filesystem`. It only converts types: every decision is `paddock_fs`'s.
//!
//! The bindings are wasmtime's, and none of its implementation is linked. A resource is only an index
//! into the table, where this module keeps values of its own types.

mod convert;
mod streams;

use std::{hash::BuildHasher, path::Path, vec};

use paddock_fs::posix::{Descriptor, Directory, Errno, Listed, OpenFile, Status};
use wasmtime::{
    Result,
    component::{HasSelf, Linker, Resource},
};
use wasmtime_wasi::p2::{
    DynInputStream, DynOutputStream, FsError, FsResult,
    bindings::{
        filesystem::preopens,
        sync::{
            filesystem::types::{
                self, Advice, DescriptorFlags, DescriptorStat, DescriptorType, DirectoryEntry,
                ErrorCode, MetadataHashValue, NewTimestamp, OpenFlags, PathFlags,
            },
            io::streams::Error as StreamFailure,
        },
    },
};

use super::{Fault, State, fs::text, stdio::LARGEST_PART};
pub(super) use convert::code_for;
use streams::{FileReader, FileWriter};

type Handle = Resource<types::Descriptor>;
type ListingHandle = Resource<types::DirectoryEntryStream>;
type Listing = vec::IntoIter<Listed>;

pub(super) fn add_to_linker(linker: &mut Linker<State>) -> Result<()> {
    preopens::add_to_linker::<_, HasSelf<_>>(linker, |state| state)?;
    types::add_to_linker::<_, HasSelf<_>>(linker, |state| state)
}

/// The same entry of the table, as another type.
fn cast<Old: 'static, New: 'static>(resource: &Resource<Old>) -> Resource<New> {
    Resource::new_own(resource.rep())
}

impl State {
    /// A guest cannot catch the end of its time.
    fn on_descriptor<T>(
        &self,
        handle: &Handle,
        call: impl FnOnce(&Descriptor) -> Result<T, Fault>,
    ) -> FsResult<T> {
        let descriptor = self.table.get(&cast(handle)).map_err(FsError::trap)?;
        let outcome = call(descriptor);
        if outcome.is_err() {
            self.deadline.check().map_err(FsError::trap)?;
        }
        Ok(outcome?)
    }

    fn on_file<T>(
        &self,
        handle: &Handle,
        call: impl FnOnce(&OpenFile) -> Result<T, Errno>,
    ) -> FsResult<T> {
        self.on_descriptor(handle, |descriptor| match descriptor {
            Descriptor::File(file) => Ok(call(file)?),
            Descriptor::Directory(_) => Err(Errno::ISDIR.into()),
        })
    }

    fn on_directory<T>(
        &self,
        handle: &Handle,
        call: impl FnOnce(&Directory) -> Result<T, Errno>,
    ) -> FsResult<T> {
        self.on_descriptor(handle, |descriptor| match descriptor {
            Descriptor::Directory(directory) => Ok(call(directory)?),
            Descriptor::File(_) => Err(Errno::NOTDIR.into()),
        })
    }

    fn status(&self, handle: &Handle) -> FsResult<Status> {
        self.on_descriptor(handle, |descriptor| Ok(descriptor.status()?))
    }

    fn status_at(&self, handle: &Handle, flags: PathFlags, path: &str) -> FsResult<Status> {
        self.on_directory(handle, |directory| {
            directory.status_at(Path::new(path), convert::follows(flags))
        })
    }

    fn store<T: Send + 'static>(&mut self, value: T) -> FsResult<Resource<T>> {
        self.table.push(value).map_err(FsError::trap)
    }

    fn writer(&mut self, handle: &Handle, at: Option<u64>) -> FsResult<Resource<DynOutputStream>> {
        let file = self.on_file(handle, |file| {
            file.options()
                .write
                .then(|| file.clone())
                .ok_or(Errno::BADF)
        })?;
        self.store(Box::new(FileWriter { file, position: at }))
    }
}

/// Libraries take this for the inode's number. So it depends on which file it is, and on nothing else.
fn hash_of(status: &Status) -> MetadataHashValue {
    MetadataHashValue {
        lower: xxhash_rust::xxh3::Xxh3Builder::new().hash_one(status.id),
        upper: status.id.device,
    }
}

impl preopens::Host for State {
    fn get_directories(&mut self) -> Result<Vec<(Handle, String)>> {
        let mut handles = Vec::new();
        for (name, directory) in self.files.iter().flat_map(|files| files.preopens()) {
            let stored = self.table.push(Descriptor::Directory(directory))?;
            handles.push((cast(&stored), text(name)));
        }
        Ok(handles)
    }
}

impl types::Host for State {
    fn convert_error_code(&mut self, error: FsError) -> Result<ErrorCode> {
        Ok(error.downcast()?.into())
    }

    fn filesystem_error_code(
        &mut self,
        error: Resource<StreamFailure>,
    ) -> Result<Option<ErrorCode>> {
        let cause = self.table.get(&error)?.downcast_ref();
        let errno = cause.and_then(Errno::from_io_error);
        Ok(errno.map(|errno| code_for(errno).into()))
    }
}

impl types::HostDescriptor for State {
    fn read_via_stream(&mut self, handle: Handle, at: u64) -> FsResult<Resource<DynInputStream>> {
        let file = self.on_file(&handle, |file| {
            file.options().read.then(|| file.clone()).ok_or(Errno::BADF)
        })?;
        self.store(Box::new(FileReader { file, position: at }))
    }

    fn write_via_stream(&mut self, handle: Handle, at: u64) -> FsResult<Resource<DynOutputStream>> {
        self.writer(&handle, Some(at))
    }

    fn append_via_stream(&mut self, handle: Handle) -> FsResult<Resource<DynOutputStream>> {
        self.writer(&handle, None)
    }

    /// Advice may be ignored.
    fn advise(&mut self, handle: Handle, _: u64, _: u64, _: Advice) -> FsResult<()> {
        self.on_file(&handle, |_| Ok(()))
    }

    fn sync_data(&mut self, handle: Handle) -> FsResult<()> {
        self.sync(handle)
    }

    fn sync(&mut self, handle: Handle) -> FsResult<()> {
        self.on_descriptor(&handle, |descriptor| Ok(descriptor.sync()?))
    }

    fn get_flags(&mut self, handle: Handle) -> FsResult<DescriptorFlags> {
        self.on_descriptor(&handle, |descriptor| Ok(convert::flags_of(descriptor)))
    }

    fn get_type(&mut self, handle: Handle) -> FsResult<DescriptorType> {
        self.on_descriptor(&handle, |descriptor| match descriptor {
            Descriptor::File(_) => Ok(DescriptorType::RegularFile),
            Descriptor::Directory(_) => Ok(DescriptorType::Directory),
        })
    }

    fn set_size(&mut self, handle: Handle, size: u64) -> FsResult<()> {
        self.on_file(&handle, |file| file.set_size(size))
    }

    fn set_times(
        &mut self,
        handle: Handle,
        accessed: NewTimestamp,
        modified: NewTimestamp,
    ) -> FsResult<()> {
        self.on_descriptor(&handle, |descriptor| {
            Ok(descriptor.set_times(convert::times(accessed, modified)?)?)
        })
    }

    fn read(&mut self, handle: Handle, length: u64, offset: u64) -> FsResult<(Vec<u8>, bool)> {
        self.on_file(&handle, |file| {
            let bytes = streams::read_part(file, length.min(LARGEST_PART as u64) as usize, offset)?;
            let is_at_end = bytes.is_empty() && length > 0;
            Ok((bytes, is_at_end))
        })
    }

    fn write(&mut self, handle: Handle, bytes: Vec<u8>, offset: u64) -> FsResult<u64> {
        self.on_file(&handle, |file| file.write_at(&bytes, offset))?;
        Ok(bytes.len() as u64)
    }

    fn read_directory(&mut self, handle: Handle) -> FsResult<ListingHandle> {
        let listing: Listing = self.on_directory(&handle, Directory::list)?.into_iter();
        Ok(cast(&self.store(listing)?))
    }

    fn create_directory_at(&mut self, handle: Handle, path: String) -> FsResult<()> {
        self.on_directory(&handle, |here| here.create_directory_at(path.as_ref()))
    }

    fn stat(&mut self, handle: Handle) -> FsResult<DescriptorStat> {
        self.status(&handle).map(convert::stat)
    }

    fn stat_at(
        &mut self,
        handle: Handle,
        flags: PathFlags,
        path: String,
    ) -> FsResult<DescriptorStat> {
        self.status_at(&handle, flags, &path).map(convert::stat)
    }

    fn set_times_at(
        &mut self,
        handle: Handle,
        flags: PathFlags,
        path: String,
        accessed: NewTimestamp,
        modified: NewTimestamp,
    ) -> FsResult<()> {
        self.on_directory(&handle, |here| {
            let times = convert::times(accessed, modified)?;
            here.set_times_at(path.as_ref(), convert::follows(flags), times)
        })
    }

    fn link_at(
        &mut self,
        handle: Handle,
        flags: PathFlags,
        path: String,
        new_handle: Handle,
        new_path: String,
    ) -> FsResult<()> {
        let there = self.on_directory(&new_handle, |there| Ok(there.clone()))?;
        self.on_directory(&handle, |here| {
            here.link_at(
                path.as_ref(),
                convert::follows(flags),
                &there,
                new_path.as_ref(),
            )
        })
    }

    fn open_at(
        &mut self,
        handle: Handle,
        path_flags: PathFlags,
        path: String,
        open_flags: OpenFlags,
        flags: DescriptorFlags,
    ) -> FsResult<Handle> {
        let options = convert::open_options(path_flags, open_flags, flags);
        let opened = self.on_directory(&handle, |here| here.open_at(path.as_ref(), options))?;
        Ok(cast(&self.store(opened)?))
    }

    fn readlink_at(&mut self, handle: Handle, path: String) -> FsResult<String> {
        self.on_directory(&handle, |here| {
            let target = here.read_link_at(path.as_ref())?.into_os_string();
            target.into_string().map_err(|_| Errno::ILSEQ)
        })
    }

    fn remove_directory_at(&mut self, handle: Handle, path: String) -> FsResult<()> {
        self.on_directory(&handle, |here| here.remove_directory_at(path.as_ref()))
    }

    fn rename_at(
        &mut self,
        handle: Handle,
        path: String,
        new_handle: Handle,
        new_path: String,
    ) -> FsResult<()> {
        let there = self.on_directory(&new_handle, |there| Ok(there.clone()))?;
        self.on_directory(&handle, |here| {
            here.rename_at(path.as_ref(), &there, new_path.as_ref())
        })
    }

    fn symlink_at(&mut self, handle: Handle, target: String, path: String) -> FsResult<()> {
        self.on_directory(&handle, |here| {
            here.symlink_at(target.as_ref(), path.as_ref())
        })
    }

    fn unlink_file_at(&mut self, handle: Handle, path: String) -> FsResult<()> {
        self.on_directory(&handle, |here| here.remove_file_at(path.as_ref()))
    }

    fn is_same_object(&mut self, one: Handle, other: Handle) -> Result<bool> {
        let id_of = |handle: &Handle| -> Result<_> {
            let descriptor: &Descriptor = self.table.get(&cast(handle))?;
            Ok(descriptor.status().ok().map(|status| status.id))
        };
        let id = id_of(&one)?;
        Ok(id.is_some() && id == id_of(&other)?)
    }

    fn metadata_hash(&mut self, handle: Handle) -> FsResult<MetadataHashValue> {
        Ok(hash_of(&self.status(&handle)?))
    }

    fn metadata_hash_at(
        &mut self,
        handle: Handle,
        flags: PathFlags,
        path: String,
    ) -> FsResult<MetadataHashValue> {
        Ok(hash_of(&self.status_at(&handle, flags, &path)?))
    }

    fn drop(&mut self, handle: Handle) -> Result<()> {
        self.table.delete::<Descriptor>(cast(&handle))?;
        Ok(())
    }
}

impl types::HostDirectoryEntryStream for State {
    fn read_directory_entry(&mut self, handle: ListingHandle) -> FsResult<Option<DirectoryEntry>> {
        let listing: &mut Listing = self.table.get_mut(&cast(&handle)).map_err(FsError::trap)?;
        let Some(Listed { name, kind, .. }) = listing.next() else {
            return Ok(None);
        };
        Ok(Some(DirectoryEntry {
            type_: convert::type_of(kind),
            name: name.into_string().map_err(|_| code_for(Errno::ILSEQ))?,
        }))
    }

    fn drop(&mut self, handle: ListingHandle) -> Result<()> {
        let _: Listing = self.table.delete(cast(&handle))?;
        Ok(())
    }
}
