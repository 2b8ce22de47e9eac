//! `wasi-filesystem` access: the scope's open roots as read-only WASI preopens.

use std::path::Path;

use paddock_common::Reason;
use paddock_fs::Dir;
use wasmtime::{
    StoreContextMut,
    component::{Linker, Resource},
};
use wasmtime_wasi::{
    FsPerms, OpenMode,
    filesystem::{self, Descriptor, WasiFilesystemView},
    p2::bindings::filesystem::types::{
        DescriptorFlags, DescriptorType, ErrorCode, HostDescriptor, OpenFlags, PathFlags,
    },
};

use super::{State, fs::text, wait::within};

// The versions must be those that wasmtime-wasi defines; the tests of this access check them.
const PREOPENS: &str = "wasi:filesystem/preopens@0.2.12";
const TYPES: &str = "wasi:filesystem/types@0.2.12";

pub(super) struct Preopens {
    dir: Dir,
    roots: Vec<(filesystem::Dir, String)>,
}

impl Preopens {
    /// Each root under its own path, and the first as `.` too.
    pub(super) fn new(dir: &Dir) -> paddock_common::Result<Self> {
        let read_only = |(path, file)| {
            (
                filesystem::Dir::new(file, FsPerms::ReadOnly, OpenMode::READ, false),
                text(path),
            )
        };
        let mut roots: Vec<_> = dir.open_roots()?.into_iter().map(read_only).collect();
        roots.extend(
            roots
                .first()
                .map(|(first, _)| (first.clone(), ".".to_owned())),
        );
        Ok(Self {
            dir: dir.clone(),
            roots,
        })
    }
}

type OpenAt = (
    Resource<Descriptor>,
    PathFlags,
    String,
    OpenFlags,
    DescriptorFlags,
);

pub(super) fn replace_in_linker(linker: &mut Linker<State>) -> wasmtime::Result<()> {
    // WASI's builder can only open a directory by name, which would be a second, unchecked, lookup.
    linker.instance(PREOPENS)?.func_wrap(
        "get-directories",
        |mut store: StoreContextMut<State>, (): ()| {
            let State {
                table, preopens, ..
            } = store.data_mut();
            let roots = preopens.iter().flat_map(|preopens| preopens.roots.clone());
            let pushed = roots.map(|(root, name)| Ok((table.push(Descriptor::Dir(root))?, name)));
            Ok((pushed.collect::<wasmtime::Result<Vec<_>>>()?,))
        },
    )?;
    linker.instance(TYPES)?.func_wrap(
        "[method]descriptor.open-at",
        |mut store: StoreContextMut<State>, request: OpenAt| {
            Ok((open_at(store.data_mut(), request)?,))
        },
    )
}

/// WASI's own `open-at` would wait on a FIFO past any deadline, and keep its refusals to itself.
fn open_at(
    state: &mut State,
    (directory, follow, path, open, access): OpenAt,
) -> wasmtime::Result<Result<Resource<Descriptor>, ErrorCode>> {
    let writes = access.contains(DescriptorFlags::WRITE)
        || open.intersects(OpenFlags::CREATE | OpenFlags::TRUNCATE);
    let deadline = state.deadline.clone();
    let opened = within(&deadline, async {
        let mut wasi = state.filesystem();
        let found = wasi
            .stat_at(Resource::new_borrow(directory.rep()), follow, path.clone())
            .await;
        if found.is_ok_and(|found| {
            !matches!(
                found.type_,
                DescriptorType::RegularFile
                    | DescriptorType::Directory
                    | DescriptorType::SymbolicLink
            )
        }) {
            return Ok(Err(ErrorCode::Unsupported));
        }
        match wasi
            .open_at(directory, follow, path.clone(), open, access)
            .await
        {
            Ok(opened) => Ok(Ok(opened)),
            Err(error) => error.downcast().map(Err),
        }
    })?;
    if let (Err(ErrorCode::NotPermitted | ErrorCode::ReadOnly), Some(preopens)) =
        (&opened, &state.preopens)
    {
        preopens.dir.record_refusal(
            Path::new(&path),
            &if writes {
                Reason::READ_ONLY
            } else {
                Reason::PATH_ESCAPE
            },
        );
    }
    Ok(opened)
}
