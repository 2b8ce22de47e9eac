//! The content of Git LFS files, which lies beside a repository's objects.

use std::path::{Path, PathBuf};

use paddock_common::{Digest, IoContext, Reason, Result, nofollow, store};
use paddock_git::Settings;

/// The real path of the store of the repository at `git_dir`.
pub(crate) fn store_of(git_dir: &Path, settings: &Settings) -> PathBuf {
    let storage = settings.get("lfs.storage").unwrap_or("lfs");
    store::real_path(&git_dir.join(storage).join("objects"))
}

/// Copies each object of the store `from` that the store `to` lacks. One whose content does not fit its
/// name stays behind, and is reported once the others are done.
pub(crate) fn copy_missing(from: &Path, to: &Path) -> Result<()> {
    let mut outcome = Ok(());
    for path in nofollow::files_below(from)? {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let is_object = name.len() == 64
            && name.is_ascii()
            && path == Path::new(&name[..2]).join(&name[2..4]).join(&*name);
        if is_object && !to.join(&path).exists() {
            outcome = outcome.and(copy_checked(&from.join(&path), &to.join(&path), &name));
        }
    }
    outcome
}

/// It is the copy that is checked, since the agent could still change the original.
fn copy_checked(from: &Path, to: &Path, digest: &str) -> Result<()> {
    let staged = to.with_file_name(format!("incoming-{}", store::random_hex(8)?));
    nofollow::replace(&staged, 0o666, nofollow::open_file(from)?)?;
    let found = Digest::of_reader(nofollow::open_file(&staged)?).cannot("read", &staged)?;
    if found.hex() == digest {
        return nofollow::rename(&staged, to);
    }
    nofollow::remove_file(&staged)?;
    Err(Reason::GIT_FAILED.error(format!(
        "the LFS object {digest} has other content than its name says"
    )))
}
