//! A git directory for trying a merge's result. It stands in for the agent's own, which stays as it is.

use std::{
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use paddock_common::{IoContext, Result, nofollow};
use paddock_git::{
    COMMIT_HOOKS, CommitId, Head, LFS_OBJECTS, RefFiles, Settings, copy_index, packed_refs,
};
use paddock_sandbox::{Access, Spec};

use super::{AgentGit, hooks::Hooks};

const LARGEST_CONFIG: u64 = 16 << 20;

pub(crate) struct TrialGit<'a> {
    git: &'a AgentGit,
    path: PathBuf,
    /// The stores that have the result's new objects.
    stores: Vec<PathBuf>,
    /// Where a command finds the user's hooks, if there are any.
    pub(crate) hooks: Option<PathBuf>,
}

impl AgentGit {
    /// Whether a commit could run a hook: one of the user's, or one that was installed in the agent.
    pub(crate) fn has_commit_hooks(&self, settings: &Settings) -> bool {
        let has_one = |directory: &Path| {
            COMMIT_HOOKS
                .iter()
                .any(|name| directory.join(name).symlink_metadata().is_ok())
        };
        let names_a_directory = || {
            let config = nofollow::read(&self.top.inner.join("config"), LARGEST_CONFIG)
                .ok()
                .flatten();
            String::from_utf8_lossy(&config.unwrap_or_default())
                .to_lowercase()
                .contains("hookspath")
        };
        match self.hooks(settings) {
            Hooks::InTree(_) => true,
            Hooks::Elsewhere(directory) => {
                has_one(&directory) || has_one(&self.top.inner.join("hooks")) || names_a_directory()
            }
        }
    }

    fn hooks(&self, settings: &Settings) -> Hooks {
        Hooks::of(&self.origin, settings, &self.inspector.config.dirs().home)
    }
}

impl<'a> TrialGit<'a> {
    /// Makes one at `path`, with the agent's settings and refs, and the index of the git directory `index`.
    /// The user's hooks are there even if the agent has changed or deleted its copies.
    pub(crate) fn new(
        git: &'a AgentGit,
        settings: &Settings,
        path: PathBuf,
        index: &Path,
        stores: Vec<PathBuf>,
    ) -> Result<Self> {
        let inner = &git.top.inner;
        for directory in ["refs/heads", "objects/pack", "modules"] {
            nofollow::create_dir(&path.join(directory))?;
        }
        let mut names = vec![PathBuf::from("config"), "shallow".into()];
        for directory in ["hooks", "info"].map(Path::new) {
            let files = nofollow::files_below(&inner.join(directory)).unwrap_or_default();
            names.extend(files.iter().map(|name| directory.join(name)));
        }
        names
            .iter()
            .try_for_each(|name| copy(&inner.join(name), &path.join(name)))?;
        copy_index(index, &path)?;

        let hooks = git.hooks(settings);
        let of_user = hooks.files(git);
        of_user
            .iter()
            .try_for_each(|(name, file)| file.write(&path.join(name)))?;
        let hooks = match hooks {
            Hooks::InTree(directory) => Some(directory),
            Hooks::Elsewhere(_) => (!of_user.is_empty()).then(|| git.top.outer.join("hooks")),
        };

        let borrowed = git
            .top
            .stores()
            .into_iter()
            .map(|store| git.place_inside(&store));
        let all: Vec<PathBuf> = borrowed.chain(stores.clone()).collect();
        let lines: Vec<&[u8]> = all
            .iter()
            .map(|store| store.as_os_str().as_encoded_bytes())
            .collect();
        nofollow::replace(
            &path.join("objects/info/alternates"),
            0o666,
            lines.join(&b'\n').as_slice(),
        )?;
        Ok(Self {
            git,
            path,
            stores,
            hooks,
        })
    }

    /// Puts the agent's branch at the first of `parents`. A second is one that is being merged.
    pub(crate) fn check_out(&self, parents: &[CommitId]) -> Result<()> {
        let (mut refs, _) = self.git.top.inside().read()?;
        let commit = parents.first().map(CommitId::to_string).unwrap_or_default();
        let head = match self.git.top.inside().head() {
            Some(Head::Branch(name)) => {
                nofollow::remove_file(&self.path.join(&name))?;
                refs.insert(name.clone(), commit);
                Head::Branch(name)
            }
            _ => Head::Detached(commit),
        };
        nofollow::replace(
            &self.path.join("packed-refs"),
            0o666,
            packed_refs(&refs).as_bytes(),
        )?;
        RefFiles(&self.path).set_head(&head)?;
        let merge_head = self.path.join("MERGE_HEAD");
        match parents.get(1) {
            Some(other) => nofollow::replace(&merge_head, 0o666, format!("{other}\n").as_bytes()),
            None => nofollow::remove_file(&merge_head),
        }
    }

    /// Puts it where `spec` has the agent's own.
    pub(crate) fn grant(&self, spec: &mut Spec) {
        let top = &self.git.top;
        spec.grant_at(&top.outer, &self.path, Access::Write);
        let modules = top.inner.join("modules");
        if nofollow::metadata(&modules).is_some_and(|found| found.is_dir()) {
            spec.grant_at(top.outer.join("modules"), modules, Access::Read);
        }
        for store in &self.stores {
            let places = [store.clone(), store.with_file_name(LFS_OBJECTS)];
            for place in places.into_iter().filter(|place| place.is_dir()) {
                spec.grant(place, Access::Read);
            }
        }
    }
}

/// Copies a file or a link of the agent's, if it is there.
fn copy(from: &Path, to: &Path) -> Result<()> {
    match nofollow::metadata(from) {
        Some(found) if found.is_symlink() => {
            nofollow::create_link(to, &from.read_link().cannot("read", from)?).map(drop)
        }
        Some(found) if found.is_file() => {
            nofollow::replace(to, found.mode() & 0o777, nofollow::open_file(from)?)
        }
        _ => Ok(()),
    }
}
