//! Compiled code, kept between runs.
//!
//! An entry is native code that will run unchecked. So it is used only from a directory that nobody
//! else can write, and only if the checksum at its end still holds. Otherwise it is made again.

use std::{
    fs::{self, File, Metadata},
    hash::{Hash, Hasher},
    io::{self, Read},
    os::unix::fs::MetadataExt,
    panic,
    path::{Path, PathBuf},
    thread,
};

use paddock_common::{Config, Digest, Dirs, Reason, Result, store};
use serde::{Serialize, de::DeserializeOwned};
use wasmtime::component::Component;
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

use crate::engine::Engine;

const CHECKSUM_LENGTH: u64 = 16;

/// The component for `bytes`, whose digest the caller has verified.
pub(crate) fn compile(
    engine: &Engine,
    dirs: &Dirs,
    digest: &Digest,
    bytes: &[u8],
) -> Result<Component> {
    let engine = &engine.wasmtime;
    let mut compatibility = Xxh3::new();
    engine
        .precompile_compatibility_hash()
        .hash(&mut compatibility);
    let directory = dirs.compiled();
    let entry = directory.join(format!(
        "{}-{:016x}.cwasm",
        digest.hex(),
        compatibility.finish()
    ));

    let is_usable = store::create_private_dir(&directory).is_ok() && is_ours(dirs, &directory);
    if is_usable && is_intact(dirs, &entry, digest).unwrap_or(false) {
        #[allow(unsafe_code)]
        // SAFETY: only this user or its sandbox's maker can have written the file, and its checksum shows that it is whole
        // output of `Component::serialize`. Entries are replaced by rename, never changed in place.
        if let Ok(component) = unsafe { Component::deserialize_file(engine, &entry) } {
            return Ok(component);
        }
    }

    let component = compile_on_own_thread(engine, bytes)
        .map_err(|error| Reason::PLUGIN_INVALID.error(format!("it does not compile: {error:#}")))?;
    // Without a cache, as in a read-only home, each run compiles.
    if is_usable && let Ok(mut code) = component.serialize() {
        let mut checksum = checksum_for(digest);
        checksum.update(&code);
        code.extend(checksum.digest128().to_le_bytes());
        if let Err(error) = store::remove(&entry).and_then(|()| store::write(&entry, &code)) {
            log::debug!("{error}");
        }
    }
    Ok(component)
}

/// wasmtime compiles with rayon. A caller that belongs to another rayon pool would take on that
/// pool's tasks while it waited, and one of them could ask for this very plugin.
fn compile_on_own_thread(engine: &wasmtime::Engine, bytes: &[u8]) -> wasmtime::Result<Component> {
    thread::scope(|scope| {
        let compiler =
            thread::Builder::new().spawn_scoped(scope, || Component::from_binary(engine, bytes))?;
        compiler
            .join()
            .unwrap_or_else(|cause| panic::resume_unwind(cause))
    })
}

/// Drops the compiled code of a plugin that is no longer installed.
pub(crate) fn forget(dirs: &Dirs, digest: &Digest) {
    entries(dirs, digest).for_each(|entry| _ = fs::remove_file(entry));
}

/// Saves `to` from compiling a plugin that `from` has compiled.
pub(crate) fn copy(from: &Dirs, to: &Dirs, digest: &Digest) {
    let is_ready = fs::metadata(from.compiled()).is_ok_and(|metadata| is_private(from, &metadata))
        && store::create_private_dir(&to.compiled()).is_ok();
    let is_trusted = |entry: &PathBuf| {
        is_ready
            && entry
                .symlink_metadata()
                .is_ok_and(|found| is_private(from, &found))
    };
    for entry in entries(from, digest).filter(is_trusted) {
        let _ = fs::copy(
            &entry,
            to.compiled().join(entry.file_name().unwrap_or_default()),
        );
    }
}

fn entries(dirs: &Dirs, digest: &Digest) -> impl Iterator<Item = PathBuf> {
    let all = fs::read_dir(dirs.compiled())
        .into_iter()
        .flatten()
        .flatten();
    all.filter(|entry| {
        entry
            .file_name()
            .as_encoded_bytes()
            .starts_with(digest.hex().as_bytes())
    })
    .map(|entry| entry.path())
}

/// What `make` gave the last time for this plugin and `key`, or else what it gives now.
pub(crate) fn remember<T: Serialize + DeserializeOwned>(
    config: &Config,
    digest: &Digest,
    key: &str,
    make: impl FnOnce() -> Result<T>,
) -> Result<T> {
    let directory = config.dirs().compiled();
    let key = xxh3_64([env!("CARGO_PKG_VERSION"), key].concat().as_bytes());
    let entry = directory.join(format!("{}-{key:016x}.json", digest.hex()));
    let is_usable =
        || fs::metadata(&directory).is_ok_and(|metadata| is_private(config.dirs(), &metadata));
    let stored =
        is_usable().then(|| store::read(&entry, config.limits().message(), Reason::IO_FAILED));
    if let Some(Ok(Some(bytes))) = stored
        && let Ok(remembered) = serde_json::from_slice(&bytes)
    {
        return Ok(remembered);
    }
    let made = make()?;
    if is_usable()
        && let Ok(bytes) = serde_json::to_vec(&made)
    {
        let _ = store::write(&entry, &bytes);
    }
    Ok(made)
}

fn is_ours(dirs: &Dirs, directory: &Path) -> bool {
    let ours = fs::metadata(directory).is_ok_and(|metadata| is_private(dirs, &metadata));
    if !ours {
        log::warn!(
            "not using the compiled code in {}, since others can write there; delete that directory",
            directory.display()
        );
    }
    ours
}

fn is_private(dirs: &Dirs, metadata: &Metadata) -> bool {
    (dirs.is_cache_lent || metadata.uid() == rustix::process::geteuid().as_raw())
        && metadata.mode() & 0o022 == 0
}

/// The checksum starts from the digest, so that one plugin's entry does not pass for another's.
fn checksum_for(digest: &Digest) -> Xxh3 {
    let mut checksum = Xxh3::new();
    checksum.update(digest.hex().as_bytes());
    checksum
}

fn is_intact(dirs: &Dirs, entry: &Path, digest: &Digest) -> io::Result<bool> {
    let metadata = fs::symlink_metadata(entry)?;
    if !metadata.is_file() || !is_private(dirs, &metadata) {
        return Ok(false);
    }
    let mut code = File::open(entry)?.take(metadata.len().saturating_sub(CHECKSUM_LENGTH));
    let mut checksum = checksum_for(digest);
    let mut buffer = vec![0; 32 << 10];
    while let length @ 1.. = code.read(&mut buffer)? {
        checksum.update(&buffer[..length]);
    }
    let mut recorded = [0; CHECKSUM_LENGTH as usize];
    code.into_inner().read_exact(&mut recorded)?;
    Ok(recorded == checksum.digest128().to_le_bytes())
}
