//! The worktrees that an agent has added by itself, such as in its `/tmp`.

use std::{
    ffi::OsStr,
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
};

use paddock_common::{Result, nofollow};
use paddock_git::{RefFiles, Subject};

use super::Link;

impl Link {
    /// Each of them that has files, for an inspection. `places` pairs each directory that a command can
    /// write with its real path. All that is read here is the agent's word, so no other path counts.
    pub(crate) fn added_worktrees(&self, places: &[(PathBuf, PathBuf)]) -> Result<Vec<Subject>> {
        let registrations = self.inner.join("worktrees");
        let mut subjects = Vec::new();
        for entry in nofollow::entries(&registrations)?
            .iter()
            .filter(|entry| entry.is_dir)
        {
            let git_dir = registrations.join(&entry.name);
            let pointer = nofollow::read(&git_dir.join("gitdir"), 8 << 10)?.unwrap_or_default();
            let seen_inside = Path::new(OsStr::from_bytes(pointer.trim_ascii_end())).parent();
            let real = |(inside, real): &(PathBuf, PathBuf)| {
                Some(real.join(seen_inside?.strip_prefix(inside).ok()?))
            };
            let is_directory =
                |path: &PathBuf| nofollow::metadata(path).is_some_and(|found| found.is_dir());
            let Some(work_tree) = places.iter().filter_map(real).find(is_directory) else {
                continue;
            };
            let (refs, _) = self.inside().read()?;
            let head = RefFiles(&git_dir)
                .head()
                .and_then(|head| head.commit(&refs).cloned());
            subjects.push(Subject {
                work_tree: Some(work_tree),
                git_dir: Some(git_dir),
                head,
                ..self.subject()
            });
        }
        Ok(subjects)
    }
}
