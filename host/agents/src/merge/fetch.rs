//! Bringing the commits of a clone or a submodule into the user's own repository.

use std::path::Path;

use paddock_common::{Reason, Result};
use paddock_git::{BRANCHES, Head, Settings, Source};

use crate::{
    Agent, Agents,
    agents::Purpose,
    lifecycle::Tip,
    sync::{AgentGit, Link, Role, free_name, lfs},
};

impl Agents {
    /// Brings the commits that the agent has checked out into its repository, as `branch` or under the
    /// agent's own branch name, and returns the name. Only a fast-forward changes an existing branch.
    ///
    /// A clone's other unsaved branches, tags and stashes come too, under `paddock/NAME/`. So do the
    /// commits of each submodule that the repository has checked out itself.
    pub fn fetch(&self, name: &str, branch: Option<&str>) -> Result<String> {
        let session = self.enter_for(name, Purpose::ItsWork)?;
        let agent = &session.agent;
        let git = self.require_git(agent)?;
        git.sync()?.warn();
        let outside = git.top.outside();
        let commit = outside.commit("HEAD")?.ok_or_else(|| {
            Reason::REVISION_NOT_FOUND.error("the agent's branch has no commit yet")
        })?;
        git.hand_over(&commit)?;

        let own = match (git.top.role, outside.head()?) {
            (Role::Worktree, Head::Branch(name)) => name.strip_prefix(BRANCHES).map(str::to_owned),
            _ => None,
        };
        let fetched = match (branch, own) {
            (None, Some(own)) => own,
            (Some(branch), Some(own)) if branch == own => own,
            (Some(branch), _) => git
                .source()
                .fast_forward_branch(branch, &commit)
                .map(|()| branch.to_owned())?,
            (None, None) => {
                let leaf = agent.branch().and_then(|branch| branch.rsplit('/').next());
                add_branch(agent, &git.source(), leaf.unwrap_or("fetched"), &commit)?
            }
        };
        self.fetch_the_rest(&git)?;
        Ok(fetched)
    }

    pub(super) fn require_git(&self, agent: &Agent) -> Result<AgentGit> {
        if agent.is_broken() {
            return Err(agent.broken());
        }
        self.git_of(agent).ok_or_else(|| {
            let message = format!(
                "the workspace of {:?} is a plain directory, and has no commits",
                agent.name
            );
            Reason::NOT_A_REPOSITORY.error(message)
        })
    }

    fn fetch_the_rest(&self, git: &AgentGit) -> Result<()> {
        let unsaved = self.find_unsaved(&git.agent)?;
        if git.top.role == Role::Clone {
            publish(&git.agent, &git.top, &git.origin.git_dir, &unsaved.tips)?;
        }
        git.publish_submodules(&unsaved.submodules)
    }
}

impl AgentGit {
    /// Makes sure that the user's repository has the agent's `commit`, and the content of its LFS files.
    fn hand_over(&self, commit: &str) -> Result<()> {
        if self.top.role == Role::Clone {
            copy_objects(&self.top.outer, &self.origin.git_dir, &[commit.to_owned()])?;
        }
        self.hand_over_lfs(&self.origin.settings()?)
    }

    /// Copies the LFS content of a clone and of submodules to the user's own repositories, which have `settings`.
    pub(crate) fn hand_over_lfs(&self, settings: &Settings) -> Result<()> {
        for key in self
            .last_state()?
            .repositories
            .keys()
            .filter(|key| self.top.role == Role::Clone || !key.is_empty())
        {
            let of_user = self.origin.git_dir.join(key);
            if of_user.join("HEAD").exists() {
                let own = lfs::store_of(&self.top.outer.join(key), &settings.of_user_alone());
                let settings = if key.is_empty() {
                    settings.clone()
                } else {
                    settings.of_user_alone()
                };
                lfs::copy_missing(&own, &lfs::store_of(&of_user, &settings))?;
            }
        }
        Ok(())
    }

    pub(super) fn publish_submodules(&self, submodules: &[(Link, Vec<Tip>)]) -> Result<()> {
        for (link, tips) in submodules {
            let of_user = self.origin.git_dir.join(&link.key);
            if of_user.join("HEAD").exists() {
                publish(&self.agent, link, &of_user, tips)?;
            } else {
                log::warn!(
                    "the commits in the submodule {} stay with the agent, until you have run `git submodule update --init`",
                    link.name()
                );
            }
        }
        Ok(())
    }
}

/// Copies what `tips` reach from one git directory to another. No agent can write either.
pub(super) fn copy_objects(from: &Path, to: &Path, tips: &[String]) -> Result<()> {
    let known: Vec<String> = Source::new(to).list()?.refs.into_values().collect();
    let pack = Source::new(from).pack(tips, &known)?;
    Source::new(to).import(&to.join("objects"), pack, tips, &known)
}

/// Gives each of `tips` a ref under `paddock/NAME/` in the repository at `git_dir`.
fn publish(agent: &Agent, link: &Link, git_dir: &Path, tips: &[Tip]) -> Result<()> {
    if tips.is_empty() {
        return Ok(());
    }
    copy_objects(
        &link.outer,
        git_dir,
        &tips.iter().map(|tip| tip.id.clone()).collect::<Vec<_>>(),
    )?;
    let repository = Source::new(git_dir);
    for tip in tips {
        let own_prefix = format!("paddock/{}/", agent.segment);
        let leaf = match tip.short_name() {
            _ if tip.is_stash() => format!("stash-{}", &tip.id[..12]),
            "HEAD" => "detached".to_owned(),
            name => name.strip_prefix(&own_prefix).unwrap_or(name).to_owned(),
        };
        let name = if repository.commit(&tip.id)?.as_ref() == Some(&tip.id) {
            add_branch(agent, &repository, &leaf, &tip.id)?
        } else {
            let directory = format!("refs/tags/{own_prefix}");
            let taken = repository
                .list_under(&[&directory])?
                .refs
                .into_keys()
                .collect();
            let tag = free_name(
                &directory,
                leaf.strip_prefix("tags/").unwrap_or(&leaf),
                &taken,
            );
            repository.create_ref(&tag, &tip.id).map(|()| tag)?
        };
        log::warn!("also fetched {name} into {}", git_dir.display());
    }
    Ok(())
}

/// Makes or fast-forwards the agent's branch `leaf`, and returns its name. If that branch is checked out
/// or has other commits, the commit gets a new one beside it.
fn add_branch(agent: &Agent, repository: &Source, leaf: &str, commit: &str) -> Result<String> {
    let directory = agent.branch_directory();
    let refs = repository.list_under(&[&directory])?.refs;
    let usual = format!("{directory}{leaf}");
    let short = |name: &str| name.strip_prefix(BRANCHES).unwrap_or(name).to_owned();
    if let Some((name, _)) = refs
        .iter()
        .find(|(name, id)| name.starts_with(&usual) && *id == commit)
    {
        return Ok(short(name));
    }
    if refs.contains_key(&usual)
        && repository
            .fast_forward_branch(&short(&usual), commit)
            .is_ok()
    {
        return Ok(short(&usual));
    }
    let name = free_name(&directory, leaf, &refs.into_keys().collect());
    repository.create_ref(&name, commit).map(|()| short(&name))
}
