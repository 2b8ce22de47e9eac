//! An outer git directory and the inner one that stands in for it.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
};

use paddock_common::{Error, Result, nofollow};
use paddock_git::{
    CommitId, Head, LFS_OBJECTS, ObjectFormat, Operation, RefFiles, Settings, Source, Subject,
    object_stores,
};

use super::lfs;

/// What the outer directory of a link is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    /// A linked worktree's, whose refs and objects are the user's.
    Worktree,
    /// A clone's, all of which belongs to the agent.
    Clone,
    /// A submodule's, in either of those.
    Submodule,
}

/// All paths are real ones.
#[derive(Clone, Debug)]
pub(crate) struct Link {
    pub(crate) role: Role,
    /// Where both directories are below the workspace's own, such as `modules/lib`.
    pub(crate) key: String,
    pub(crate) inner: PathBuf,
    pub(crate) outer: PathBuf,
    /// Where the outer directory's objects and refs are.
    pub(crate) common: PathBuf,
    /// `None` if its files are not there.
    pub(crate) work_tree: Option<PathBuf>,
}

impl Link {
    pub(crate) fn outside(&self) -> Source<'_> {
        match self.role {
            Role::Worktree | Role::Clone => Source::new(&self.outer),
            // Its whole history comes from inside, and not only the agent's commits.
            Role::Submodule => Source::new(&self.outer).forgiving_old_mistakes(),
        }
    }

    pub(crate) fn inside(&self) -> RefFiles<'_> {
        RefFiles(&self.inner)
    }

    /// The commit that is checked out inside.
    pub(crate) fn head_commit(&self) -> Option<String> {
        let (refs, _) = self.inside().read().ok()?;
        self.inside().head()?.commit(&refs).cloned()
    }

    /// [`Self::head_commit`], with its type.
    pub(crate) fn head_id(&self) -> Option<CommitId> {
        self.head_commit()?.try_into().ok()
    }

    /// Checks `head` out inside, and changes no file. If it is a branch, that is moved to `commit`.
    pub(crate) fn set_head(&self, head: &Head, commit: Option<&str>) -> Result<()> {
        if let Head::Branch(branch) = head {
            let (refs, _) = self.inside().read()?;
            let change = BTreeMap::from([(branch.clone(), commit.map(str::to_owned))]);
            self.inside().update(&change, &refs)?;
        }
        self.inside().set_head(head)
    }

    /// What git is in the middle of, inside or outside.
    pub(crate) fn operation(&self) -> Option<Operation> {
        Operation::under_way_in(&self.inner).or_else(|| Operation::under_way_in(&self.outer))
    }

    /// Whether a fetch has cut the history inside off where the one outside is not.
    pub(super) fn is_shallower_inside(&self) -> bool {
        let list = |git_dir: &Path| {
            nofollow::read(&git_dir.join("shallow"), 16 << 20)
                .ok()
                .flatten()
        };
        list(&self.inner).is_some_and(|inner| Some(inner) != list(&self.common))
    }

    /// The stores that the inner directory borrows from.
    pub(crate) fn stores(&self) -> Vec<PathBuf> {
        object_stores(&self.common)
    }

    pub(crate) fn inner_lfs(&self) -> PathBuf {
        self.inner.join(LFS_OBJECTS)
    }

    /// `settings` are those of the user's repository.
    pub(crate) fn outer_lfs(&self, settings: &Settings) -> PathBuf {
        match self.role {
            Role::Worktree => lfs::store_of(&self.common, settings),
            Role::Clone | Role::Submodule => lfs::store_of(&self.common, &settings.of_user_alone()),
        }
    }

    /// The agent's side, for an inspection.
    pub(crate) fn subject(&self) -> Subject {
        Subject {
            work_tree: self.work_tree.clone(),
            git_dir: Some(self.inner.clone()),
            shallow_from: Some(self.inner.clone()),
            rules_from: Some(self.common.clone()),
            stores: [vec![self.inner.join("objects")], self.stores()].concat(),
            readable: vec![self.outer.join("modules")],
            head: self.head_commit(),
            format: self.format(),
        }
    }

    /// Like [`Self::subject`], with only the objects that have come out. Those have been checked, where an
    /// object inside may have other content than its name says.
    pub(crate) fn checked_subject(&self) -> Subject {
        Subject {
            stores: self.stores(),
            shallow_from: Some(self.common.clone()),
            ..self.subject()
        }
    }

    pub(super) fn format(&self) -> ObjectFormat {
        ObjectFormat::of_repository(&self.common)
    }

    /// The outer files of which one changes when git is used in the work tree from outside.
    pub(super) fn files_changed_by_git(&self) -> [PathBuf; 4] {
        ["index", "HEAD", "logs/HEAD", "MERGE_HEAD"].map(|name| self.outer.join(name))
    }

    pub(crate) fn outer_index_lock(&self) -> PathBuf {
        self.outer.join("index.lock")
    }

    /// A submodule's name.
    pub(crate) fn name(&self) -> &str {
        self.key.strip_prefix("modules/").unwrap_or(&self.key)
    }

    /// Adds to `error` which submodule it is about, if any.
    pub(super) fn describe(&self, error: Error) -> Error {
        match self.role {
            Role::Submodule => error.context(format_args!("in the submodule {}", self.name())),
            Role::Worktree | Role::Clone => error,
        }
    }
}
