mod create;
mod diff;
mod history;
mod merge;
mod push;
mod run;
mod show;

use paddock_agents::{Agents, Saved};
use paddock_common::text;
use serde_json::json;

use crate::{
    output::{Outcome, Output},
    terminal,
};
use create::CreateArgs;

#[derive(clap::Subcommand)]
#[command(defer = true)]
pub(crate) enum Command {
    /// Make an agent's workspace, or find the one that it has, and print its path
    Create {
        #[command(flatten)]
        request: CreateArgs,
        /// Show the plan and which plugin made it, but make nothing
        #[arg(long, short = 'n')]
        dry_run: bool,
    },
    /// Run a command, or a shell, confined to an agent's workspace, which is made first if need be
    Run(Box<run::Args>),
    /// List the agents, and how their work stands beside the branch that they started from
    List {
        /// List the agents in the trash instead
        #[arg(long)]
        removed: bool,
    },
    /// Show an agent's own work, committed or not, as one patch
    Diff(diff::Args),
    /// Bring an agent's work onto your branch, all or nothing, and remove the agent
    Merge(merge::Args),
    /// Push what a merge would bring to a branch on the forge, and print the address for opening a review
    Push(push::Args),
    /// Return an agent to how it was before its last run that changed it; a second undo takes that back
    Undo {
        name: String,
        /// Return to the checkpoint with this number instead
        #[arg(long, value_name = "N")]
        to: Option<u64>,
    },
    /// List an agent's checkpoints
    History { name: String },
    /// Record an agent's files, index and HEAD as a state that `undo --to` can return to
    Checkpoint {
        name: String,
        /// What `history` shows for it
        #[arg(long, short, value_name = "TEXT")]
        message: Option<String>,
    },
    /// Give an agent what your roles and policies say today, even where they have been loosened
    Replan { name: String },
    /// Bring a clone's commits into its repository, and print the branch
    Fetch {
        name: String,
        /// The branch to make or fast-forward [default: the name of the agent's own]
        #[arg(long)]
        branch: Option<String>,
    },
    /// Move an agent to the trash, unless it is in use or holds work that exists nowhere else
    Remove {
        name: String,
        /// Save such work first, and say where
        #[arg(long, short)]
        force: bool,
        /// Delete it at once, work and all; with no agent of that name, delete it from the trash
        #[arg(long, conflicts_with = "force")]
        discard: bool,
    },
    /// Bring a removed agent back from the trash, and print its path
    Restore { name: String },
    /// Remove the expired agents, under the same rule
    Gc {
        /// Save their work first, and say where
        #[arg(long, short)]
        force: bool,
    },
}

impl Command {
    pub(crate) fn run(self, out: &mut Output) -> Outcome {
        let agents = super::agents()?;
        agents.recover();
        match self {
            Self::Create {
                request,
                dry_run: true,
            } => show::proposal(&agents.propose(&request.build(&agents, true)?)?, out),
            Self::Create { request, .. } => show::path(
                &agents,
                &agents.create(&request.build(&agents, false)?)?.agent,
                out,
            ),
            Self::Run(args) => args.run(&agents, out),
            Self::List { removed: false } => show::list(&agents, out),
            Self::List { removed: true } => show::removed(&agents, out),
            Self::Diff(args) => args.run(&agents, out),
            Self::Merge(args) => args.run(&agents, out),
            Self::Push(args) => args.run(&agents, out),
            Self::Undo { name, to } => history::undo(&agents, &name, to, out),
            Self::History { name } => history::list(&agents, &name, out),
            Self::Checkpoint { name, message } => {
                history::take(&agents, &name, message.as_deref(), out)
            }
            Self::Fetch { name, branch } => {
                let branch = agents.fetch(&name, branch.as_deref())?;
                out.result(&json!({ "name": name, "branch": branch }), &branch)
            }
            Self::Remove {
                name,
                force,
                discard,
            } => {
                let saved = match (force, discard) {
                    (true, _) => agents.remove_saving_work(&name),
                    (_, true) => agents.discard(&name).map(|()| Saved::default()),
                    _ => agents.remove(&name).map(|()| Saved::default()),
                };
                removed(&name, &saved?, out)
            }
            Self::Replan { name } => show::plan(&agents.replan(&name)?, "exists", "now has", out),
            Self::Restore { name } => show::path(&agents, &agents.restore(&name)?, out),
            Self::Gc { force } => collect(&agents, force, out),
        }
    }
}

/// An agent that has to stay is no failure of `gc`.
fn collect(agents: &Agents, saves_work: bool, out: &mut Output) -> Outcome {
    agents.collectable().iter().try_for_each(|agent| {
        match agents.collect(agent.name(), saves_work) {
            Ok(saved) => saved.map_or(Ok(()), |saved| removed(agent.name(), &saved, out)),
            Err(error) if !error.reason().is_refusal() => out.failure(&error),
            Err(error) if out.is_json() => {
                out.json(&json!({ "name": agent.name(), "removed": false, "kept": error }))
            }
            Err(error) => {
                terminal::report(log::Level::Warn, error.message());
                Ok(())
            }
        }
    })
}

fn removed(name: &str, saved: &Saved, out: &mut Output) -> Outcome {
    let lines = [format!("Removed {name}")]
        .into_iter()
        .chain(saved.describe());
    let said: Vec<_> = lines
        .map(|line| text::printable(&line).into_owned())
        .collect();
    out.result(
        &json!({ "name": name, "removed": true, "saved": saved }),
        said.join("\n"),
    )
}
