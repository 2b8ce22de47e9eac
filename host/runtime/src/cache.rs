//! Compiled code and tool descriptions, kept between runs.
//!
//! An entry is native code that will run unchecked. So it is used only from a directory that nobody
//! else can write, and only if the checksum at its end still holds. Otherwise it is made again.

use std::{
    cmp::Reverse,
    fs::{self, File, Metadata},
    hash::{Hash, Hasher},
    io::{self, Read},
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    sync::Once,
    time::SystemTime,
};

use paddock_common::{Digest, Dirs, Reason, Result, store};
use serde::{Serialize, de::DeserializeOwned};
use wasmparser::Parser;
use wasmtime::{Module, component::Component};
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

use crate::engine::{Code, Engine};

const CHECKSUM_LENGTH: u64 = 16;
/// Far more than the descriptions of any plugin's tools.
const LARGEST_NOTE: usize = 16 << 20;
/// Raised when what is remembered of a plugin changes its meaning.
const NOTE_FORMAT: &str = "2";
/// For the programs that are run from files. The largest that are known take a few hundred MiB each.
const ROOM_FOR_PROGRAMS: u64 = 4 << 30;

pub(crate) struct Cache {
    directory: PathBuf,
    /// Holds the locks that keep two processes from compiling one plugin at once.
    locks: PathBuf,
    owner: Owner,
    /// If set, the entries that were used longest ago go when all together have more bytes than this.
    room: Option<u64>,
    warned: Once,
}

/// Whose files a cache may hold.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Owner {
    ThisUser,
    /// This process is in a sandbox whose maker mounted its own cache there, read-only.
    SandboxMaker,
}

impl Cache {
    pub(crate) fn new(dirs: &Dirs, owner: Owner) -> Self {
        Self {
            directory: dirs.compiled(),
            locks: dirs.cache.join("compiling"),
            owner,
            room: None,
            warned: Once::new(),
        }
    }

    /// The part for programs that are not installed. Nothing tells when one of those is gone.
    pub(crate) fn for_programs(&self) -> Self {
        Self {
            directory: self.directory.join("programs"),
            locks: self.locks.clone(),
            owner: self.owner,
            room: Some(ROOM_FOR_PROGRAMS),
            warned: Once::new(),
        }
    }

    /// Whether entries can be trusted here. The directory is made if need be.
    pub(crate) fn is_usable(&self) -> bool {
        if store::create_private_dir(&self.directory).is_err() {
            return false;
        }
        let is_private = fs::metadata(&self.directory).is_ok_and(|found| self.is_private(&found));
        if !is_private {
            self.warned.call_once(|| {
                log::warn!(
                    "not using the compiled code in {}, since others can write there; delete that directory",
                    self.directory.display()
                );
            });
        }
        is_private
    }

    /// The code for `bytes`, whose digest the caller has verified.
    pub(crate) fn load_or_compile(
        &self,
        engine: &Engine,
        digest: &Digest,
        bytes: &[u8],
    ) -> Result<Code> {
        let load = || self.load(engine, digest, Parser::is_core_wasm(bytes));
        if let Some(code) = load() {
            return Ok(code);
        }
        // Whoever else is compiling it is waited for. Digests share 256 locks, so none is ever deleted.
        let _lock = store::lock(&self.locks.join(&digest.hex()[..2]));
        if let Some(code) = load() {
            return Ok(code);
        }
        let code = engine.compile(bytes)?;
        // Without a cache, as in a read-only home, each run compiles.
        if let Err(error) = self.save(engine, digest, &code) {
            log::debug!("{error}");
        }
        Ok(code)
    }

    /// Whether there is an entry, sound or not. It costs one system call.
    pub(crate) fn has(&self, engine: &Engine, digest: &Digest) -> bool {
        self.entry(engine, digest).exists()
    }

    /// The cached code, if there is a sound entry.
    pub(crate) fn load(&self, engine: &Engine, digest: &Digest, is_module: bool) -> Option<Code> {
        let entry = self.entry(engine, digest);
        if !self.is_usable() || !self.is_intact(&entry, digest).unwrap_or(false) {
            return None;
        }
        if self.room.is_some() {
            let _ = File::open(&entry).and_then(|file| file.set_modified(SystemTime::now()));
        }
        let engine = &engine.wasmtime;
        #[allow(unsafe_code)]
        // SAFETY: only this user or its sandbox's maker can have written the file, and its checksum
        // shows that it is the whole output of `serialize`. Entries are replaced by rename, and never
        // changed in place.
        let code = unsafe {
            // On a `noexec` mount the file cannot be mapped as code, but a copy in memory can.
            if is_module {
                Module::deserialize_file(engine, &entry)
                    .or_else(|_| Module::deserialize(engine, fs::read(&entry)?))
                    .map(Code::Module)
            } else {
                Component::deserialize_file(engine, &entry)
                    .or_else(|_| Component::deserialize(engine, fs::read(&entry)?))
                    .map(Code::Component)
            }
        };
        code.ok()
    }

    fn save(&self, engine: &Engine, digest: &Digest, code: &Code) -> wasmtime::Result<()> {
        if !self.is_usable() {
            return Ok(());
        }
        let mut bytes = match code {
            Code::Component(component) => component.serialize()?,
            Code::Module(module) => module.serialize()?,
        };
        let mut checksum = checksum_for(digest);
        checksum.update(&bytes);
        bytes.extend(checksum.digest128().to_le_bytes());
        let entry = self.entry(engine, digest);
        store::remove(&entry)?;
        if let Some(room) = self.room {
            self.shrink_to(room.saturating_sub(bytes.len() as u64));
        }
        Ok(store::write(&entry, &bytes)?)
    }

    /// Keeps the entries that were used last, up to `room` bytes.
    fn shrink_to(&self, room: u64) {
        let all = fs::read_dir(&self.directory)
            .into_iter()
            .flatten()
            .flatten();
        let mut entries: Vec<_> = all
            .filter_map(|entry| Some((entry.metadata().ok()?, entry.path())))
            .collect();
        entries.sort_by_key(|(metadata, _)| Reverse(metadata.modified().ok()));
        let mut total = 0;
        for (metadata, path) in entries {
            total += metadata.len();
            if total > room {
                let _ = fs::remove_file(path);
            }
        }
    }

    /// Drops all that is kept for a plugin which is no longer installed.
    pub(crate) fn forget(&self, digest: &Digest) {
        for entry in self.entries(digest) {
            let _ = fs::remove_file(entry);
        }
    }

    /// Saves `other` from compiling a plugin that is compiled here.
    pub(crate) fn copy_to(&self, other: &Self, digest: &Digest) {
        if !self.is_usable() || !other.is_usable() {
            return;
        }
        for entry in self.entries(digest) {
            if entry
                .symlink_metadata()
                .is_ok_and(|found| self.is_private(&found))
            {
                let _ = fs::copy(
                    &entry,
                    other.directory.join(entry.file_name().unwrap_or_default()),
                );
            }
        }
    }

    /// What `make` gave the last time for this plugin and `key`, or else what it gives now.
    pub(crate) fn remember<T: Serialize + DeserializeOwned>(
        &self,
        digest: &Digest,
        key: &str,
        make: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        if !self.is_usable() {
            return make();
        }
        let key = xxh3_64(
            [env!("CARGO_PKG_VERSION"), NOTE_FORMAT, key]
                .concat()
                .as_bytes(),
        );
        let entry = self
            .directory
            .join(format!("{}-{key:016x}.json", digest.hex()));
        if let Ok(Some(bytes)) = store::read(&entry, LARGEST_NOTE, Reason::IO_FAILED)
            && let Ok(remembered) = serde_json::from_slice(&bytes)
        {
            return Ok(remembered);
        }
        let made = make()?;
        if let Ok(bytes) = serde_json::to_vec(&made) {
            let _ = store::write(&entry, &bytes);
        }
        Ok(made)
    }

    fn entry(&self, engine: &Engine, digest: &Digest) -> PathBuf {
        let mut settings = Xxh3::new();
        engine
            .wasmtime
            .precompile_compatibility_hash()
            .hash(&mut settings);
        self.directory
            .join(format!("{}-{:016x}.cwasm", digest.hex(), settings.finish()))
    }

    fn entries(&self, digest: &Digest) -> impl Iterator<Item = PathBuf> {
        let all = fs::read_dir(&self.directory)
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

    fn is_private(&self, metadata: &Metadata) -> bool {
        let has_right_owner = self.owner == Owner::SandboxMaker
            || metadata.uid() == rustix::process::geteuid().as_raw();
        has_right_owner && metadata.mode() & 0o022 == 0
    }

    fn is_intact(&self, entry: &Path, digest: &Digest) -> io::Result<bool> {
        let metadata = fs::symlink_metadata(entry)?;
        if !metadata.is_file() || !self.is_private(&metadata) {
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
}

/// The checksum starts from the digest, so that one plugin's entry does not pass for another's.
fn checksum_for(digest: &Digest) -> Xxh3 {
    let mut checksum = Xxh3::new();
    checksum.update(digest.hex().as_bytes());
    checksum
}

#[test]
fn the_programs_that_were_run_longest_ago_make_room() {
    let home = tempfile::tempdir().unwrap();
    let cache = Cache::new(&Dirs::under(home.path()), Owner::ThisUser).for_programs();
    assert!(cache.is_usable());
    for (name, second) in [("old", 1), ("newest", 3), ("new", 2)] {
        let file = File::create(cache.directory.join(name)).unwrap();
        file.set_len(10).unwrap();
        let time = SystemTime::UNIX_EPOCH + std::time::Duration::from_secs(second);
        file.set_modified(time).unwrap();
    }
    cache.shrink_to(25);
    let is_kept = ["old", "new", "newest"].map(|name| cache.directory.join(name).exists());
    assert_eq!(is_kept, [false, true, true]);
}
