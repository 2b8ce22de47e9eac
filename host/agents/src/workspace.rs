//! An agent's workspace, brought up to date and ready to be looked into.

use std::{
    path::{Path, PathBuf},
    sync::LazyLock,
};

use paddock_common::{Digest, Error, Result, nofollow};
use paddock_exec::Marks;
use paddock_fs::HidePatterns;
use paddock_git::{
    BRANCHES, CommitId, Head, Inspection, Settings, Subject, branch_ref, object_stores,
};
use paddock_sandbox::Rule;

use crate::{
    Agent, Agents,
    hidden::is_hidden,
    sync::{AgentGit, Confinement, Inspector, Link, READ, Role, Synced},
};

pub(crate) struct Workspace<'a> {
    pub(crate) agent: &'a Agent,
    pub(crate) inspector: Inspector,
    pub(crate) hidden: HidePatterns,
    /// `None` for a plain directory.
    pub(crate) git: Option<(AgentGit, Synced)>,
}

/// The user's branch that an agent's work is meant for.
pub(crate) struct Target {
    pub(crate) branch: String,
    pub(crate) commit: CommitId,
    /// It is a commit of a remote's. What the agent has taken in, and the user's branch still has, goes there too.
    pub(crate) is_remote: bool,
}

impl Agents {
    pub(crate) fn open<'a>(&self, agent: &'a Agent) -> Result<Workspace<'a>> {
        // A confined caller has other processes run the commands, and cannot tell when they end.
        self.open_with(agent, self.confinement == Confinement::None)
    }

    /// Like [`Self::open`], for a caller who knows that no command is running.
    pub(crate) fn open_idle<'a>(&self, agent: &'a Agent) -> Result<Workspace<'a>> {
        self.open_with(agent, true)
    }

    fn open_with<'a>(&self, agent: &'a Agent, clears_marks: bool) -> Result<Workspace<'a>> {
        let git = self.git_of(agent).map(|git| {
            let mut synced = git.sync()?;
            if clears_marks {
                synced = self.clear_marks(&git, synced)?;
            }
            Ok::<_, Error>((git, synced))
        });
        Ok(Workspace {
            agent,
            inspector: self.inspector(agent),
            hidden: self.hidden_for(agent)?,
            git: git.transpose()?,
        })
    }

    /// With the marks of a killed command, an inspection would miss changes to the files that it hid.
    fn clear_marks(&self, git: &AgentGit, synced: Synced) -> Result<Synced> {
        let dirs = self.config().dirs();
        let mut git_dirs: Vec<_> = synced.links.iter().map(|link| &link.outer).collect();
        git_dirs.retain(|git_dir| Marks::are_left(dirs, git_dir));
        if git_dirs.is_empty() {
            return Ok(synced);
        }
        for git_dir in git_dirs {
            Marks::clear_left(dirs, git_dir)?;
        }
        git.sync()
    }
}

impl Workspace<'_> {
    pub(crate) fn inspect(&self) -> Result<Inspection> {
        self.inspect_with(self.subject(), READ)
    }

    /// git can neither read nor change what is hidden, and does not report it.
    pub(crate) fn inspect_with(&self, subject: Subject, files: Rule) -> Result<Inspection> {
        let top = self.agent.path.clone();
        let Some(work_tree) = subject
            .work_tree
            .as_ref()
            .filter(|_| !self.hidden.is_empty())
        else {
            return self.inspect_covering(&subject, files, &[]);
        };
        let mut covered = self.hidden.find_ambient(&top)?;
        covered.retain(|place| !place.is_symlink());
        let patterns = self.hidden.clone();
        let way = work_tree.strip_prefix(&top).unwrap_or(work_tree).to_owned();
        let inspection = self.inspect_covering(&subject, files, &covered)?;
        Ok(inspection.hiding(move |path| is_hidden(&patterns, &top, &way.join(path))))
    }

    /// This one sees hidden files too, so only the names that it gives may be used.
    pub(crate) fn inspect_hidden_too(&self, subject: &Subject) -> Result<Inspection> {
        self.inspect_covering(subject, READ, &[])
    }

    fn inspect_covering(
        &self,
        subject: &Subject,
        files: Rule,
        covered: &[PathBuf],
    ) -> Result<Inspection> {
        match &self.git {
            Some((_, synced)) => self
                .inspector
                .inspect(subject, &synced.settings, files, covered),
            None => self
                .inspector
                .inspect(subject, &Settings::of_user()?, files, covered),
        }
    }

    /// The workspace, with the objects of the user's repository at hand.
    pub(crate) fn subject(&self) -> Subject {
        self.subject_of(Link::subject)
    }

    /// Like [`Self::subject`], with the workspace's own link as `of_link` describes it.
    pub(crate) fn subject_of(&self, of_link: fn(&Link) -> Subject) -> Subject {
        let Some((git, _)) = &self.git else {
            return Subject {
                work_tree: Some(self.agent.path.clone()),
                ..Subject::default()
            };
        };
        let mut subject = of_link(&git.top);
        if git.top.role == Role::Clone && git.origin.git_dir.is_dir() {
            subject.stores.extend(object_stores(&git.origin.git_dir));
            subject.rules_from = Some(git.origin.git_dir.clone());
        }
        subject
    }

    /// The repository's settings, as the user has them. A plain directory has none.
    pub(crate) fn settings(&self) -> &Settings {
        static NONE: LazyLock<Settings> = LazyLock::new(Settings::default);
        self.git
            .as_ref()
            .map_or(&NONE, |(_, synced)| &synced.settings)
    }

    /// The workspace's own link, and then those of its submodules.
    pub(crate) fn links(&self) -> &[Link] {
        self.git.as_ref().map_or(&[], |(_, synced)| &synced.links)
    }

    pub(crate) fn link_at(&self, top: &Path) -> Option<&Link> {
        let is_there = |link: &&Link| link.work_tree.as_deref() == Some(top);
        self.links().iter().find(is_there)
    }

    /// `path`, relative to the workspace.
    pub(crate) fn relative<'p>(&self, path: &'p Path) -> &'p Path {
        path.strip_prefix(&self.agent.path).unwrap_or(path)
    }
}

impl AgentGit {
    /// The branch that the agent started from, if that is still there.
    pub(crate) fn target(&self) -> Option<Target> {
        let branch = match &self.agent.start {
            Some(start) => start.branch.clone()?,
            // Release 0.1.0 did not record it.
            None => match self.source().head().ok()? {
                Head::Branch(name) => name.strip_prefix(BRANCHES)?.to_owned(),
                Head::Detached(_) => return None,
            },
        };
        self.target_named(&branch)
    }

    pub(crate) fn target_named(&self, branch: &str) -> Option<Target> {
        let commit = self.source().commit(&branch_ref(branch)).ok()??;
        Some(Target {
            branch: branch.to_owned(),
            commit: commit.try_into().ok()?,
            is_remote: false,
        })
    }

    /// The commit that the agent started from, unless it has since been dropped and cleared away.
    pub(crate) fn base(&self) -> Option<String> {
        self.top.outside().commit(self.agent.base_commit()?).ok()?
    }
}

impl Agent {
    /// Whether the plan copied this file in, and it has not changed since.
    pub(crate) fn is_unchanged_copy(&self, path: &Path) -> bool {
        self.copied
            .get(path)
            .is_some_and(|copied| digest_of_file(&self.path.join(path)).as_ref() == Some(copied))
    }

    /// The copied files that have changed. Most are ones that git ignores, but a change to them is work.
    pub(crate) fn changed_copies(&self) -> Vec<PathBuf> {
        let has_changed = |path: &&PathBuf| {
            nofollow::metadata(&self.path.join(path)).is_some() && !self.is_unchanged_copy(path)
        };
        self.copied.keys().filter(has_changed).cloned().collect()
    }
}

/// Of a file's content, or of where a link points.
pub(crate) fn digest_of_file(path: &Path) -> Option<Digest> {
    match path.read_link() {
        Ok(target) => Some(Digest::of(
            [b"link to ", target.as_os_str().as_encoded_bytes()].concat(),
        )),
        Err(_) => Digest::of_reader(nofollow::open_file(path).ok()?).ok(),
    }
}
