//! The objects that an agent's snapshots need, each stored once: `agents/SEGMENT/snapshots`.
//!
//! A *hold* is a list of objects, in `holds/`. Each checkpoint has one, and whatever no hold names is swept
//! away. `large.json` says which object each large file had, so that an unchanged one is not read again.

use std::{
    cell::Cell,
    collections::{BTreeMap, BTreeSet},
    ffi::OsString,
    fs::{self, File},
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use paddock_common::{Digest, IoContext, Result, nofollow, store};
use paddock_git::{Changes, IndexEntry, Inspection, LFS_OBJECTS, TreeId, WorkTree};
use serde::{Deserialize, Serialize};

use crate::{
    sync::{CLOCK_TICK, Stamp, lfs},
    workspace::Workspace,
};

const HOLDS: &str = "holds";
const LARGE_FILES: &str = "large.json";
/// A smaller file takes less time to read than to remember.
const SMALLEST_LARGE: u64 = 256 << 10;

/// While this lives, no other process sweeps.
pub(crate) struct Store {
    path: PathBuf,
    in_use: File,
    has_garbage: Cell<bool>,
}

/// A large file, as it was when it was read.
#[derive(Serialize, Deserialize)]
struct LargeFile {
    path: OsString,
    version: Digest,
    id: String,
    is_executable: bool,
}

impl Workspace<'_> {
    pub(crate) fn store(&self) -> Result<Store> {
        let path = self.inspector.private.join("snapshots");
        store::create_private_dir(&path.join("objects/pack"))?;
        let in_use = File::open(&path).cannot("open", &path)?;
        in_use.lock_shared().cannot("lock", &path)?;
        Ok(Store {
            path,
            in_use,
            has_garbage: Cell::new(false),
        })
    }
}

impl Store {
    /// The directory that an inspection has to borrow from.
    pub(crate) fn objects(&self) -> PathBuf {
        self.path.join("objects")
    }

    /// Like [`Inspection::snapshot`], but a large file is read only if it has changed since the last time.
    pub(crate) fn snapshot(&self, inspection: &Inspection, changes: &Changes) -> Result<TreeId> {
        let top = inspection.top();
        let changed = changes.modified.iter().chain(&changes.untracked);
        let large: Vec<(&PathBuf, Digest)> = changed
            .filter_map(|path| Some((path, version_of(top, path)?)))
            .collect();
        if large.is_empty() && !self.path.join(LARGE_FILES).exists() {
            return inspection.snapshot(changes, &[]);
        }
        let mut remembered = self.large_files();
        let count = remembered.len();
        let mut known = Vec::new();
        let mut unread = BTreeMap::new();
        for (path, version) in large {
            match remembered
                .get(&top.join(path))
                .filter(|file| file.version == version)
            {
                Some(file) => known.push(IndexEntry::of_file(
                    path.clone(),
                    file.id.clone(),
                    file.is_executable,
                )),
                None => _ = unread.insert(path.clone(), version),
            }
        }
        let tree = inspection.snapshot(changes, &known)?;

        remembered.retain(|path, _| path.is_file());
        unread.retain(|path, version| version_of(top, path).as_ref() == Some(version));
        if unread.is_empty() && remembered.len() == count {
            return Ok(tree);
        }
        let entries = inspection.staged_at(&Vec::from_iter(unread.keys().cloned()))?;
        self.keep(
            inspection,
            &Vec::from_iter(entries.iter().map(|entry| entry.id.clone())),
        )?;
        for IndexEntry { path, id, mode, .. } in entries {
            let file = |version| LargeFile {
                path: top.join(&path).into(),
                version,
                id,
                is_executable: mode == "100755",
            };
            remembered.extend(
                unread
                    .remove(&path)
                    .map(|version| (top.join(&path), file(version))),
            );
        }
        self.has_garbage.set(true);
        let list = serde_json::to_vec(&Vec::from_iter(remembered.values())).unwrap_or_default();
        store::write(&self.path.join(LARGE_FILES), &list).map(|()| tree)
    }

    /// Makes sure that the store has the objects `ids`, and the LFS content that `inspection` has written.
    pub(crate) fn keep(&self, inspection: &Inspection, ids: &[String]) -> Result<()> {
        let scratch = inspection.scratch();
        let packed: BTreeSet<String> = self.packs().into_iter().flat_map(|(_, ids)| ids).collect();
        let mut elsewhere = Vec::new();
        for id in ids.iter().filter(|id| !packed.contains(*id)) {
            let (own, new) = (self.path.join(loose(id)), scratch.join(loose(id)));
            match nofollow::metadata(&new) {
                _ if own.exists() => {}
                Some(found) if found.is_file() => nofollow::rename(&new, &own)?,
                _ => elsewhere.push(id.clone()),
            }
        }
        if !elsewhere.is_empty() {
            let pack = inspection.pack_objects(&elsewhere)?;
            let own = self
                .objects()
                .join("pack")
                .join(pack.file_name().unwrap_or_default());
            for extension in ["pack", "idx"] {
                nofollow::rename(
                    &pack.with_extension(extension),
                    &own.with_extension(extension),
                )?;
            }
            store::write(&own.with_extension("list"), elsewhere.join("\n").as_bytes())?;
        }
        lfs::copy_missing(&scratch.join(LFS_OBJECTS), &self.path.join(LFS_OBJECTS))
    }

    /// Keeps the objects `ids` from being swept, until `name` is released.
    pub(crate) fn hold(&self, name: &str, ids: &[String]) -> Result<()> {
        if ids.is_empty() {
            return Ok(());
        }
        store::write(&self.path.join(HOLDS).join(name), ids.join("\n").as_bytes())
    }

    pub(crate) fn release(&self, name: &str) -> Result<()> {
        self.has_garbage.set(true);
        store::remove(&self.path.join(HOLDS).join(name))
    }

    /// By their real paths. If the list is lost, the files are read again.
    fn large_files(&self) -> BTreeMap<PathBuf, LargeFile> {
        let bytes = fs::read(self.path.join(LARGE_FILES)).unwrap_or_default();
        let files: Vec<LargeFile> = serde_json::from_slice(&bytes).unwrap_or_default();
        let sound = files
            .into_iter()
            .filter(|file| paddock_git::is_id(&file.id));
        sound.map(|file| (file.path.clone().into(), file)).collect()
    }

    /// The list beside each pack, and the objects in it.
    fn packs(&self) -> Vec<(PathBuf, Vec<String>)> {
        let entries = fs::read_dir(self.objects().join("pack"))
            .into_iter()
            .flatten()
            .flatten();
        let lists = entries
            .map(|entry| entry.path())
            .filter(|path| path.extension().is_some_and(|end| end == "list"));
        lists
            .filter_map(|list| Some((list.clone(), read_ids(&list).ok()?)))
            .collect()
    }

    fn sweep(&self) -> Result<()> {
        let mut held: BTreeSet<String> = self
            .large_files()
            .into_values()
            .map(|file| file.id)
            .collect();
        for hold in nofollow::entries(&self.path.join(HOLDS))? {
            held.extend(read_ids(&self.path.join(HOLDS).join(hold.name))?);
        }
        for (list, _) in self
            .packs()
            .iter()
            .filter(|(_, ids)| !ids.iter().any(|id| held.contains(id)))
        {
            ["list", "idx", "pack"]
                .iter()
                .try_for_each(|end| store::remove(&list.with_extension(end)))?;
        }
        let files = nofollow::files_below(&self.objects())?;
        for file in files.iter().filter(|file| !file.starts_with("pack")) {
            if !held.contains(&file.to_string_lossy().replace('/', "")) {
                store::remove(&self.objects().join(file))?;
            }
        }
        Ok(())
    }
}

impl Drop for Store {
    /// If another snapshot is being used, the sweep is left to a later one.
    fn drop(&mut self) {
        if self.has_garbage.get()
            && self.in_use.try_lock().is_ok()
            && let Err(error) = self.sweep()
        {
            log::debug!("{error}");
        }
    }
}

fn loose(id: &str) -> PathBuf {
    Path::new("objects").join(&id[..2]).join(&id[2..])
}

fn read_ids(list: &Path) -> Result<Vec<String>> {
    let text = fs::read_to_string(list).cannot("read", list)?;
    Ok(text.lines().map(str::to_owned).collect())
}

/// A digest that changes with a large file, and with the attributes that choose its filter. `None` for a
/// small file, and for one so new that a further change might not show.
fn version_of(top: &Path, path: &Path) -> Option<Digest> {
    let file = top
        .join(path)
        .symlink_metadata()
        .ok()
        .filter(|file| file.is_file() && file.len() >= SMALLEST_LARGE)?;
    let changed = UNIX_EPOCH
        + Duration::new(
            file.ctime().try_into().ok()?,
            file.ctime_nsec().try_into().ok()?,
        );
    let directories = path.ancestors().skip(1);
    let attributes: Vec<_> = directories
        .map(|directory| Stamp::of(&top.join(directory).join(".gitattributes")))
        .collect();
    let version = format!("{:?} {changed:?} {attributes:?}", Stamp::from(&file));
    (changed + CLOCK_TICK < SystemTime::now()).then(|| Digest::of(version))
}
