//! Taking in objects from elsewhere, and only sound ones.

use std::{
    fs::{self, File},
    io::Seek,
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
};

use paddock_common::{IoContext, Reason, Result};

use super::Source;
use crate::command::{fields, input, range, to_path};

/// Like git, Paddock keeps fewer objects than this loose, so that packs do not pile up.
const FEWEST_IN_A_PACK: u32 = 100;

/// What old versions of git and of other tools wrote, as `git fsck` names it.
const OLD_MISTAKES: [&str; 8] = [
    "badDate",
    "badEmail",
    "badTimezone",
    "missingEmail",
    "missingSpaceBeforeDate",
    "missingSpaceBeforeEmail",
    "zeroPaddedDate",
    "zeroPaddedFilemode",
];

impl Source<'_> {
    /// Takes in the objects of an untrusted `pack`, or none of them if one is malformed. It then
    /// checks that all is here which `tips` need beyond `known`.
    pub fn import(
        &self,
        objects: &Path,
        mut pack: File,
        tips: &[String],
        known: &[String],
    ) -> Result<()> {
        let is_partial = is_partial(objects);
        let mut count = [0; 4];
        pack.read_exact_at(&mut count, 8)
            .and_then(|()| pack.rewind())
            .cannot("read", "the agent's objects")?;
        let count = u32::from_be_bytes(count);
        if count > 0 {
            // `git gc` clears away a directory of this name, if a crash leaves it.
            let quarantine = tempfile::Builder::new()
                .prefix("tmp_objdir-paddock-")
                .tempdir_in(objects)
                .cannot("write in", objects)?;
            let checked = quarantine.path().join("incoming.pack");
            // `--strict` also wants each linked object to be here, which a partial clone cannot offer.
            let strictness = match (is_partial, self.forgives_old_mistakes) {
                (true, _) => "--fsck-objects".to_owned(),
                (false, false) => "--strict".to_owned(),
                (false, true) => format!("--strict={}=ignore", OLD_MISTAKES.join("=ignore,")),
            };
            let index = self
                .offline()
                .args(["index-pack", "--stdin", &strictness])
                .arg(&checked);
            let report = index.reading(pack).run()?;
            if count < FEWEST_IN_A_PACK {
                let pack = File::open(&checked).cannot("read", &checked)?;
                self.offline()
                    .args(["unpack-objects", "-q"])
                    .reading(pack)
                    .run()?;
            } else {
                let hash = report.split_whitespace().nth(1).unwrap_or_default();
                let name = objects.join("pack").join(format!("pack-{hash}"));
                fs::create_dir_all(objects.join("pack")).cannot("write in", objects)?;
                // git sees a pack once it has an index, so that comes last.
                for extension in ["pack", "idx"] {
                    fs::rename(
                        checked.with_extension(extension),
                        name.with_extension(extension),
                    )
                    .cannot("write in", objects)?;
                }
            }
        }
        let walk = self
            .offline()
            .args(["rev-list", "--objects", "--quiet", "--stdin"]);
        let walk = walk.args(is_partial.then_some("--missing=allow-promisor"));
        walk.reading(range(tips, known)?).run().map(drop)
    }

    /// A pack of what `tips` reach beyond `known`. Those of `known` that are not here are passed over.
    pub fn pack(&self, tips: &[String], known: &[String]) -> Result<File> {
        let known = self.present(known)?;
        let pack = tempfile::tempfile().cannot("write", "a pack")?;
        let git = self.offline().args([
            "pack-objects",
            "--revs",
            "--stdout",
            "--quiet",
            "--delta-base-offset",
            "--missing=allow-any",
        ]);
        git.reading(range(tips, &known)?)
            .writing(pack.try_clone().cannot("write", "a pack")?)
            .run()?;
        Ok(pack)
    }

    /// Those of `ids` that are here.
    pub fn present(&self, ids: &[String]) -> Result<Vec<String>> {
        let here = ids
            .iter()
            .zip(self.kinds_of(ids)?)
            .filter(|(_, kind)| kind != "missing");
        Ok(here.map(|(id, _)| id.clone()).collect())
    }

    /// Those of `ids` that are not here as the content of a file.
    pub fn missing_blobs(&self, ids: &[String]) -> Result<Vec<String>> {
        let others = ids
            .iter()
            .zip(self.kinds_of(ids)?)
            .filter(|(_, kind)| kind != "blob");
        Ok(others.map(|(id, _)| id.clone()).collect())
    }

    /// Fails unless each of `ids` is here as the content of a file.
    pub fn require_blobs(&self, ids: &[String]) -> Result<()> {
        match self.missing_blobs(ids)?.first() {
            Some(id) => Err(Reason::GIT_FAILED.error(format!(
                "the index names {id}, which is not a file's content"
            ))),
            None => Ok(()),
        }
    }

    /// The paths in which two commits differ.
    pub fn differing_paths(&self, from: &str, to: &str) -> Result<Vec<PathBuf>> {
        self.paths_by_kind_of_change("ADMT", from, to)
    }

    /// The paths that only the first of two commits has.
    pub fn deleted_paths(&self, from: &str, to: &str) -> Result<Vec<PathBuf>> {
        self.paths_by_kind_of_change("D", from, to)
    }

    fn paths_by_kind_of_change(&self, kinds: &str, from: &str, to: &str) -> Result<Vec<PathBuf>> {
        let compare = [
            "diff-tree",
            "-r",
            "-z",
            "--name-only",
            "--no-renames",
            &format!("--diff-filter={kinds}"),
            "--ignore-submodules=none",
            from,
            to,
        ];
        Ok(fields(&self.offline().args(compare).bytes()?)
            .map(to_path)
            .collect())
    }

    /// The object at `path` in `commit`, if there is one.
    pub fn object_at(&self, commit: &str, path: &Path) -> Result<Option<String>> {
        let mut name = std::ffi::OsString::from(format!("{commit}:"));
        name.push(path);
        self.offline()
            .args(["rev-parse", "--verify", "--quiet"])
            .arg(name)
            .query()
    }

    /// `commit`, `tree`, `blob`, `tag` or `missing`, for each of `ids`.
    fn kinds_of(&self, ids: &[String]) -> Result<Vec<String>> {
        let names: String = ids.iter().map(|id| format!("{id}\n")).collect();
        let git = self
            .offline()
            .args(["cat-file", "--batch-check=%(objectname) %(objecttype)"]);
        let answers = git.reading(input(names)?).run()?;
        let kind = |line: &str| line.rsplit(' ').next().unwrap_or_default().to_owned();
        Ok(answers.lines().map(kind).collect())
    }
}

/// Whether the store belongs to a partial clone, which lacks objects that its remote has.
pub fn is_partial(objects: &Path) -> bool {
    let mut packs = fs::read_dir(objects.join("pack"))
        .into_iter()
        .flatten()
        .flatten();
    packs.any(|entry| {
        entry
            .path()
            .extension()
            .is_some_and(|extension| extension == "promisor")
    })
}
