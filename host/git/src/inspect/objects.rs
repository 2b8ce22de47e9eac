//! Taking objects out of an inspection.

use std::{fs::File, path::PathBuf};

use paddock_common::{IoContext, Reason, Result};

use super::Inspection;
use crate::{
    command::{Git, input, range, text},
    is_id,
};

impl Inspection {
    /// An untrusted pack of what `tips` reach beyond `known`.
    pub fn pack(&self, tips: &[String], known: &[String]) -> Result<File> {
        let mut pack = tempfile::tempfile_in(self.scratch()).cannot("write in", self.scratch())?;
        let git = self.packer().args(["--revs", "--stdout"]);
        self.run(git, Some(range(tips, known)?), &mut pack)?;
        Ok(pack)
    }

    /// The objects that `tips` and the index reach beyond `known`.
    pub fn objects_beyond(&self, tips: &[String], known: &[String]) -> Result<Vec<String>> {
        let list = [
            "rev-list",
            "--objects",
            "--indexed-objects",
            "--no-object-names",
            "--missing=allow-any",
            "--stdin",
        ];
        let listing = text(&self.capture(self.git().args(list), Some(range(tips, known)?))?);
        Ok(listing
            .lines()
            .filter(|id| is_id(id))
            .map(str::to_owned)
            .collect())
    }

    /// Packs the objects `ids`, and returns the path of the pack. Its index is beside it.
    pub fn pack_objects(&self, ids: &[String]) -> Result<PathBuf> {
        let directory = self.scratch().join("objects/pack");
        let lines: String = ids.iter().map(|id| format!("{id}\n")).collect();
        let git = self.packer().arg(directory.join("pack"));
        let name = text(&self.capture(git, Some(input(lines)?))?);
        if !is_id(&name) {
            return Err(Reason::GIT_FAILED.error("git named no pack"));
        }
        Ok(directory.join(format!("pack-{name}.pack")))
    }

    fn packer(&self) -> Git {
        let git = self.git().config("pack.useBitmaps", "false");
        git.args([
            "pack-objects",
            "--quiet",
            "--delta-base-offset",
            "--missing=allow-any",
        ])
    }
}
