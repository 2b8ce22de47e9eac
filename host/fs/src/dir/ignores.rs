//! The ignore rules that hold in one directory of a walk.

use std::{io::Read, path::Path, sync::Arc};

use ignore::gitignore::{Gitignore, GitignoreBuilder};

use crate::{Kind, Scope, handle::Handle, scope::Final};

/// An ignore file is untrusted, and compiling its patterns is the host's work.
const LARGEST_FILE: u64 = 256 << 10;

/// Rule sets from the outermost in.
#[derive(Clone, Debug, Default)]
pub(super) struct Ignores(Vec<Arc<Gitignore>>);

impl Ignores {
    /// The rules that `path` inherits from the directories above it, as far as the scope reaches.
    pub(super) fn above(scope: &Scope, path: &Path) -> Self {
        let open = |ancestor: &Path| {
            let spelt = ancestor
                .strip_prefix(scope.project_root())
                .unwrap_or(ancestor);
            Some((
                scope.resolve(spelt, Final::Keep).ok()?.open_dir().ok()?,
                ancestor.to_owned(),
            ))
        };
        let ancestors: Vec<_> = path.ancestors().skip(1).map_while(open).collect();
        ancestors
            .iter()
            .rev()
            .fold(Self::default(), |outer, (directory, path)| {
                outer.enter(directory, path, |name| {
                    directory.kind(name.as_ref()).ok().flatten()
                })
            })
    }

    /// The rules inside `directory`. `kind` tells what is in it.
    pub(super) fn enter(
        &self,
        directory: &Handle,
        path: &Path,
        kind: impl Fn(&str) -> Option<Kind>,
    ) -> Self {
        let mut inner = self.clone();
        if kind(".git").is_some() {
            // A repository is not subject to the one around it.
            inner.0.clear();
            let info = directory
                .open_dir(".git".as_ref())
                .and_then(|git| git.open_dir("info".as_ref()));
            inner
                .0
                .extend(info.ok().and_then(|info| read(&info, "exclude", path)));
        }
        if kind(".gitignore") == Some(Kind::File) {
            inner.0.extend(read(directory, ".gitignore", path));
        }
        inner
    }

    pub(super) fn matches(&self, path: &Path, is_dir: bool) -> bool {
        let mut verdicts = self.0.iter().rev().map(|rules| rules.matched(path, is_dir));
        verdicts
            .find(|verdict| !verdict.is_none())
            .is_some_and(|verdict| verdict.is_ignore())
    }
}

fn read(directory: &Handle, name: &str, base: &Path) -> Option<Arc<Gitignore>> {
    let mut bytes = Vec::new();
    directory
        .open_file(name.as_ref())
        .ok()?
        .take(LARGEST_FILE)
        .read_to_end(&mut bytes)
        .ok()?;
    let mut rules = GitignoreBuilder::new(base);
    for line in String::from_utf8_lossy(&bytes)
        .trim_start_matches('\u{feff}')
        .lines()
    {
        // git passes over a malformed pattern too.
        let _ = rules.add_line(None, line);
    }
    rules
        .build()
        .ok()
        .filter(|rules| !rules.is_empty())
        .map(Arc::new)
}
