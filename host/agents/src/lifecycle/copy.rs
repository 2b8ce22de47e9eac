//! The files that a plan copies from the repository.

use std::{
    collections::BTreeMap,
    io::{self, Seek},
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use paddock_common::{Digest, IoContext, Reason, Result, nofollow};
use paddock_fs::{Kind, Scope};
use paddock_git::Checkout;

use crate::Agent;

/// Returns what was copied. Both ends go through handles, since the list and the links in both
/// trees come from the repository.
pub(super) fn copy_files(agent: &Agent) -> Result<BTreeMap<PathBuf, Digest>> {
    let Some(checkout) = agent.repository().and_then(Checkout::at) else {
        return Ok(BTreeMap::new());
    };
    let files = [
        checkout.files_matching(&agent.plan.copy, false)?,
        checkout.files_matching(&agent.plan.copy_ignored, true)?,
    ]
    .concat();
    let from = Scope::open_ambient_read_only(checkout.path())?;
    let to = &agent.path;
    let mut copied = BTreeMap::new();
    for file in files {
        match copy_one(&from, to, &file) {
            Ok(digest) => copied.extend(
                digest
                    .filter(|_| file.to_str().is_some())
                    .map(|digest| (file, digest)),
            ),
            Err(error) if *error.reason() == Reason::SYMLINK_ESCAPE => {
                log::warn!("not copied: {error}")
            }
            Err(error) => return Err(error),
        }
    }
    Ok(copied)
}

/// `None` if it is not a regular file, or the workspace has it already.
fn copy_one(from: &Scope, to: &Path, path: &Path) -> Result<Option<Digest>> {
    let found = from.resolve_for_read(path)?;
    if found.kind() != Some(Kind::File) {
        return Ok(None);
    }
    let mut original = found.open()?;
    let mode = original.metadata().cannot("read", path)?.mode() & 0o777;
    let Some(mut copy) = nofollow::create_file(&to.join(path), mode)? else {
        return Ok(None);
    };
    io::copy(&mut original, &mut copy)
        .and_then(|_| original.rewind())
        .and_then(|()| Digest::of_reader(original))
        .map(Some)
        .cannot("copy", path)
}
