//! The `fs` interface. It only converts types: every decision is `paddock_fs`'s.

use std::{
    path::PathBuf,
    time::{SystemTime, UNIX_EPOCH},
};

use paddock_fs::{Dir, Reader, Walker, Writer};
use wasmtime::{
    Result, Store,
    component::{HasSelf, Linker, Resource},
};

use super::{
    State,
    bindings::{fs, types::Failure},
};

/// A failure goes to the guest, which can handle it. The outer error is a trap.
type Answer<T> = Result<Result<T, Failure>>;

pub(super) fn add_to_linker(linker: &mut Linker<State>) -> Result<()> {
    fs::add_to_linker::<_, HasSelf<_>>(linker, |state| state)
}

/// Lends `dir` to the guest for the length of `call`.
pub(crate) fn lend<T>(
    store: &mut Store<State>,
    dir: Dir,
    call: impl FnOnce(&mut Store<State>, Resource<Dir>) -> Result<T>,
) -> Result<T> {
    let owned = store.data_mut().table.push(dir)?;
    let outcome = call(store, Resource::new_borrow(owned.rep()));
    store.data_mut().table.delete(owned)?;
    outcome
}

impl State {
    /// A guest cannot catch the end of its time, or go on calling the host after it.
    fn answer<T>(&self, outcome: paddock_common::Result<T>) -> Answer<T> {
        if outcome.is_err() {
            self.deadline.check()?;
        }
        Ok(outcome.map_err(Failure::from))
    }

    fn hand_over<T: Send + 'static>(
        &mut self,
        outcome: paddock_common::Result<T>,
    ) -> Answer<Resource<T>> {
        Ok(match self.answer(outcome)? {
            Ok(value) => Ok(self.table.push(value)?),
            Err(failure) => Err(failure),
        })
    }

    fn release<T: 'static>(&mut self, resource: Resource<T>) -> Result<()> {
        Ok(self.table.delete(resource).map(drop)?)
    }
}

impl fs::Host for State {}

impl fs::HostDir for State {
    fn roots(&mut self, dir: Resource<Dir>) -> Result<Vec<fs::Root>> {
        let roots = self.table.get(&dir)?.roots().into_iter();
        Ok(roots
            .map(|root| fs::Root {
                path: text(root.path),
                writable: root.writable,
            })
            .collect())
    }

    fn locate(&mut self, dir: Resource<Dir>, path: String) -> Answer<String> {
        self.answer(self.table.get(&dir)?.locate(path).map(text))
    }

    fn kind_of(&mut self, dir: Resource<Dir>, path: String) -> Answer<Option<fs::Kind>> {
        self.answer(
            self.table
                .get(&dir)?
                .kind_of(path)
                .map(|found| found.map(kind)),
        )
    }

    fn stat(&mut self, dir: Resource<Dir>, path: String) -> Answer<fs::Metadata> {
        self.answer(self.table.get(&dir)?.stat(path).map(|found| fs::Metadata {
            kind: kind(found.kind),
            size: found.size,
            mode: found.mode,
            modified_ms: found.modified.map(milliseconds),
            accessed_ms: found.accessed.map(milliseconds),
            created_ms: found.created.map(milliseconds),
        }))
    }

    fn open(&mut self, dir: Resource<Dir>, path: String) -> Answer<Resource<Reader>> {
        self.hand_over(self.table.get(&dir)?.open(path))
    }

    fn walk(&mut self, dir: Resource<Dir>, path: String) -> Answer<Resource<Walker>> {
        self.hand_over(self.table.get(&dir)?.walk(path))
    }

    fn replace(&mut self, dir: Resource<Dir>, path: String) -> Answer<Resource<Writer>> {
        self.hand_over(self.table.get(&dir)?.replace(path))
    }

    fn create_dir(&mut self, dir: Resource<Dir>, path: String) -> Answer<()> {
        self.answer(self.table.get(&dir)?.create_dir(path))
    }

    fn remove(&mut self, dir: Resource<Dir>, path: String, recursive: bool) -> Answer<()> {
        self.answer(self.table.get(&dir)?.remove(path, recursive))
    }

    fn rename(&mut self, dir: Resource<Dir>, source: String, target: String) -> Answer<()> {
        self.answer(self.table.get(&dir)?.rename(source, target))
    }

    fn drop(&mut self, dir: Resource<Dir>) -> Result<()> {
        self.release(dir)
    }
}

impl fs::HostReader for State {
    fn size(&mut self, reader: Resource<Reader>) -> Result<u64> {
        Ok(self.table.get(&reader)?.size())
    }

    fn read_at(&mut self, reader: Resource<Reader>, offset: u64, max: u32) -> Answer<Vec<u8>> {
        self.answer(self.table.get(&reader)?.read_at(offset, max as usize))
    }

    fn drop(&mut self, reader: Resource<Reader>) -> Result<()> {
        self.release(reader)
    }
}

impl fs::HostWriter for State {
    fn write(&mut self, writer: Resource<Writer>, bytes: Vec<u8>) -> Answer<()> {
        let outcome = self.table.get_mut(&writer)?.write(&bytes);
        self.answer(outcome)
    }

    fn if_unchanged(&mut self, writer: Resource<Writer>, original: Resource<Reader>) -> Result<()> {
        let version = self.table.get(&original)?.version();
        self.table.get_mut(&writer)?.if_unchanged(version);
        Ok(())
    }

    fn commit(&mut self, writer: Resource<Writer>) -> Answer<()> {
        let outcome = self.table.delete(writer)?.commit();
        self.answer(outcome)
    }

    fn drop(&mut self, writer: Resource<Writer>) -> Result<()> {
        self.release(writer)
    }
}

impl fs::HostWalker for State {
    fn max_depth(&mut self, walker: Resource<Walker>, depth: u32) -> Result<()> {
        self.table.get_mut(&walker)?.max_depth(depth as usize);
        Ok(())
    }

    fn exclude(&mut self, walker: Resource<Walker>, globs: Vec<String>) -> Answer<()> {
        let outcome = self.table.get_mut(&walker)?.exclude(&globs);
        self.answer(outcome)
    }

    fn only(&mut self, walker: Resource<Walker>, globs: Vec<String>) -> Answer<()> {
        let outcome = self.table.get_mut(&walker)?.only(&globs);
        self.answer(outcome)
    }

    fn respect_gitignore(&mut self, walker: Resource<Walker>) -> Result<()> {
        self.table.get_mut(&walker)?.respect_gitignore();
        Ok(())
    }

    fn ignore_as_git_does(&mut self, walker: Resource<Walker>) -> Result<()> {
        self.table.get_mut(&walker)?.ignore_as_git_does();
        Ok(())
    }

    fn select(&mut self, walker: Resource<Walker>, glob: String) -> Answer<()> {
        let outcome = self.table.get_mut(&walker)?.select(&glob);
        self.answer(outcome)
    }

    fn omit(&mut self, walker: Resource<Walker>, glob: String) -> Answer<()> {
        let outcome = self.table.get_mut(&walker)?.omit(&glob);
        self.answer(outcome)
    }

    fn take_skipped(&mut self, walker: Resource<Walker>) -> Result<Vec<(String, Failure)>> {
        let skipped = self.table.get_mut(&walker)?.take_skipped().into_iter();
        Ok(skipped
            .map(|place| (text(place.path), place.why.into()))
            .collect())
    }

    fn next(&mut self, walker: Resource<Walker>) -> Answer<Vec<fs::Entry>> {
        let batch = self.table.get_mut(&walker)?.next_batch();
        let entry = |entry: paddock_fs::Entry| fs::Entry {
            path: text(entry.path),
            kind: kind(entry.kind),
        };
        self.answer(batch.map(|batch| batch.into_iter().map(entry).collect()))
    }

    fn next_files(&mut self, walker: Resource<Walker>) -> Answer<Vec<fs::Preview>> {
        let batch = self.table.get_mut(&walker)?.next_files();
        let preview = |file: paddock_fs::Preview| fs::Preview {
            path: text(file.path),
            bytes: file.bytes,
            complete: file.complete,
        };
        self.answer(batch.map(|batch| batch.into_iter().map(preview).collect()))
    }

    fn drop(&mut self, walker: Resource<Walker>) -> Result<()> {
        self.release(walker)
    }
}

/// A name that is not UTF-8 can be seen, but not named in return.
pub(super) fn text(path: PathBuf) -> String {
    path.into_os_string()
        .into_string()
        .unwrap_or_else(|name| name.to_string_lossy().into_owned())
}

fn kind(kind: paddock_fs::Kind) -> fs::Kind {
    match kind {
        paddock_fs::Kind::File => fs::Kind::File,
        paddock_fs::Kind::Directory => fs::Kind::Directory,
        paddock_fs::Kind::Symlink => fs::Kind::Symlink,
        paddock_fs::Kind::Other => fs::Kind::Other,
    }
}

fn milliseconds(time: SystemTime) -> i64 {
    time.duration_since(UNIX_EPOCH).map_or_else(
        |before| -(before.duration().as_millis() as i64),
        |after| after.as_millis() as i64,
    )
}
