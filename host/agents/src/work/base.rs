//! Where an agent's work starts, seen from one target.

use paddock_common::Result;
use paddock_git::CommitId;

use crate::{
    sync::{AgentGit, Landing},
    workspace::Target,
};

/// The commits of an agent's history that are not its work.
#[derive(Debug, Default)]
pub(crate) struct Base {
    /// The target, `left_out` and what was merged earlier. A merge brings nothing that is behind these.
    pub(crate) known: Vec<CommitId>,
    /// The newest commits that the work shares with `known`. They are the base of the three-way merge.
    pub(crate) forks: Vec<CommitId>,
    /// The newest commits that the agent was given, and that the target lacks. Either the user has
    /// dropped them, or they are another branch's.
    pub(crate) left_out: Vec<CommitId>,
    /// An earlier merge whose result the agent has not taken in, as when its session was open.
    pub(crate) earlier: Option<Landing>,
    /// The newest commit that the agent has from a remote's copy of the target, if the target lacks it.
    /// A merge brings that, but it is other people's work.
    pub(crate) upstream: Option<CommitId>,
    /// Like `forks`, with `upstream` in place of what is behind it.
    pub(crate) newest_of_others: Vec<CommitId>,
}

impl Base {
    pub(super) fn find(
        git: &AgentGit,
        head: Option<&CommitId>,
        target: Option<&Target>,
    ) -> Result<Self> {
        let history = git.history();
        let tip = target.map(|target| target.commit.clone());
        let Some(head) = head else {
            return Ok(Self {
                known: Vec::from_iter(tip),
                ..Self::default()
            });
        };
        let record = git.base_record()?;
        let mut given = record.taken_in;
        given.extend(git.first_commit());
        if target.is_some_and(|target| target.is_remote)
            && let Some(own) = git.target()
        {
            given.retain(|commit| !history.is_ancestor(commit, &own.commit));
        }
        let counts = |landing: &Landing| {
            target.is_none_or(|target| {
                (landing.is_settled && landing.branch == target.branch)
                    || history.is_ancestor(&landing.commit, &target.commit)
            })
        };
        let mut earlier = record.landings.into_iter().rfind(counts);
        let taken_in = earlier.take_if(|landing| history.is_ancestor(&landing.commit, head));
        given.extend(taken_in.map(|landing| landing.commit));
        given.extend(earlier.iter().map(|landing| landing.snapshot.clone()));
        given.retain(|commit| Some(commit) != tip.as_ref());
        let given = git.existing(given)?;
        earlier.take_if(|landing| !given.contains(&landing.snapshot));

        let merged = earlier.iter().map(|landing| landing.snapshot.clone());
        let mut known: Vec<CommitId> = tip.iter().cloned().chain(merged.clone()).collect();
        let shared = history.merge_bases(head, &[Vec::from_iter(tip), given].concat())?;
        let mut left_out = history.newest_of([known.clone(), shared.clone()].concat())?;
        left_out.retain(|commit| !known.contains(commit));
        known.extend(left_out.clone());
        let forks = history.newest_of(shared.into_iter().chain(merged).collect())?;

        let upstream = target
            .map(|target| find_upstream(git, head, target, &forks))
            .transpose()?
            .flatten();
        let newest_of_others =
            history.newest_of(forks.iter().chain(&upstream).cloned().collect())?;
        Ok(Self {
            known,
            forks,
            left_out,
            earlier,
            upstream,
            newest_of_others,
        })
    }

    /// Whether the agent's history may land as it is, since the target has all of it that is not work.
    pub(crate) fn has_all_in_target(&self) -> bool {
        self.left_out.is_empty() && self.earlier.is_none()
    }
}

/// The agent may have pulled what the user has not.
fn find_upstream(
    git: &AgentGit,
    head: &CommitId,
    target: &Target,
    forks: &[CommitId],
) -> Result<Option<CommitId>> {
    let (refs, _) = git.top.inside().read().unwrap_or_default();
    let is_copy_of_target = |name: &str| {
        name.starts_with("refs/remotes/") && name.splitn(4, '/').nth(3) == Some(&target.branch)
    };
    let copies = refs.into_iter().filter(|(name, _)| is_copy_of_target(name));
    let tips = copies.filter_map(|(_, id)| CommitId::try_from(id).ok());
    let tips = git.existing(
        tips.filter(|tip| *tip != target.commit && !forks.contains(tip))
            .collect(),
    )?;
    let shared = git.history().merge_bases(head, &tips)?;
    let newest = git.history().newest_of([forks, &shared].concat())?;
    Ok(newest.into_iter().find(|commit| !forks.contains(commit)))
}
