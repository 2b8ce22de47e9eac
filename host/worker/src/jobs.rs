//! The jobs that a worker does, each with the type of its answer.

use std::{
    collections::BTreeMap,
    io::Write,
    path::{Path, PathBuf},
};

use paddock_common::{Digest, Result};
use paddock_git::Refs;
use paddock_net::Network;
use paddock_sandbox::Spec;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::{Value, json};

use crate::{
    Id,
    answers::{
        Attachment, Changes, Cloned, Fetched, Known, Provisioned, Pushed, Saved, SavedItem,
        ToolResult,
    },
    archive, attachments, home, layout, remote,
    session::Session,
};

/// Something that a worker can be asked to do.
pub trait Job: Into<Request> {
    /// What it answers.
    type Answer: Serialize + DeserializeOwned;
}

/// What becomes of the files of something that is removed.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Disposal {
    /// They are deleted.
    Discard,
    /// They are moved to where the operator finds them.
    Save,
}

/// Why a process is started in a worktree.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Purpose {
    /// A tenant asked for it.
    Command,
    /// It is a coding agent that a tenant sent a message to.
    Provider,
    /// The plan has it run in the new worktree.
    Setup,
}

/// The other end of a transfer.
#[derive(Serialize, Deserialize)]
pub struct Remote {
    /// As the tenant gave it, and so perhaps with credentials. Without it, the session's own is meant.
    pub url: Option<String>,
    /// These take the place of any in the URL.
    pub credentials: Option<GitCredentials>,
}

/// Credentials for one transfer. No record or log keeps them.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct GitCredentials {
    /// Forges that take a token as the password accept most names.
    pub username: String,
    /// A password or a token.
    pub password: String,
}

/// Who the commits of a workspace are by.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Identity {
    /// git's `user.name`.
    pub name: String,
    /// git's `user.email`.
    pub email: String,
}

/// What a job is done with.
pub(crate) struct Context<'a> {
    /// The home or the session that the worker was started in.
    pub(crate) here: &'a Path,
    /// The session, once a job has opened it. Its plugins stay loaded for the next job.
    pub(crate) session: &'a mut Option<Session>,
    /// The raw bytes that came with the job.
    pub(crate) input: Vec<u8>,
    /// Takes the raw bytes that go with the answer.
    pub(crate) output: &'a mut dyn Write,
}

impl Context<'_> {
    fn session(&mut self) -> Result<Session> {
        let session = match self.session.take() {
            Some(session) => session,
            None => Session::open(self.here)?,
        };
        Ok(self.session.insert(session).clone())
    }
}

/// Declares each job once: its fields, its answer, and how the worker does it.
macro_rules! jobs {
    ($context:ident; $(
        $(#[$doc:meta])*
        $name:ident { $($field:ident: $type:ty),* } -> $answer:ty = $work:expr;
    )*) => {
        /// Any job, as it is sent.
        #[derive(Serialize, Deserialize)]
        pub enum Request {
            $($(#[$doc])* $name($name),)*
        }

        impl Request {
            pub(crate) fn perform(self, mut $context: Context) -> Result<Value> {
                match self {
                    $(Self::$name($name { $($field),* }) => {
                        let answer: Result<$answer> = $work;
                        Ok(json!(answer?))
                    })*
                }
            }
        }

        $(
            $(#[$doc])*
            #[derive(Serialize, Deserialize)]
            #[allow(missing_docs, reason = "each job's own comment covers its fields")]
            pub struct $name { $(pub $field: $type),* }

            impl Job for $name {
                type Answer = $answer;
            }

            impl From<$name> for Request {
                fn from(job: $name) -> Self {
                    Self::$name(job)
                }
            }
        )*
    };
}

jobs! {
    context;

    /// In a home: makes directories, and writes those of some files that are missing.
    PrepareHome { directories: Vec<PathBuf>, files: Vec<(PathBuf, String)> } -> ()
        = home::prepare(context.here, &directories, &files);
    /// In a home: reads a small file, if it is there.
    ReadText { name: PathBuf } -> Option<String>
        = Ok(home::read_text(context.here, &name));
    /// In a home: deletes those of some files that are there.
    RemoveFiles { names: Vec<PathBuf> } -> ()
        = home::remove_files(context.here, &names);
    /// In a home: makes a session's directories.
    AddSession { session: Id } -> ()
        = home::add_session(context.here, &session);
    /// In a home: takes a session's files away. It can be repeated.
    RemoveSession { session: Id, disposal: Disposal } -> ()
        = home::remove_session(context.here, &session, disposal);
    /// In a home: lists the deleted sessions that were saved.
    ListSavedSessions {} -> Vec<SavedItem>
        = archive::list(&context.here.join(layout::SAVED), "");
    /// In one of those: outputs it as a tar archive.
    Archive {} -> ()
        = archive::write(context.here, context.output);

    /// With the network: clones the session's repository.
    CloneRepository { from: Remote, branch: Option<String> } -> Cloned
        = remote::clone(context.here, from, branch);
    /// With the network: fetches into the staging directory.
    Fetch { from: Remote, origin: String, known: Known } -> Fetched
        = remote::fetch(context.here, from, &origin, known.refs, known.branch);
    /// With the network: makes `branch` of the remote be at `commit`.
    Push { to: Remote, origin: String, known: Refs, commit: String, branch: String, force: bool } -> Pushed
        = remote::push(context.here, to, &origin, known, commit, branch, force);

    /// Says in words what would be lost with the session.
    FindSessionWork {} -> Option<String>
        = context.session()?.unsaved_work();

    /// Makes a worktree, to the plan of the provision plugins.
    AddWorktree { worktree: Id, revision: Option<String>, branch: Option<String>, metadata: BTreeMap<String, String> } -> Provisioned
        = context.session()?.add_worktree(&worktree, revision, branch, metadata);
    /// Records that the plan's set-up commands have all succeeded.
    FinishSetup { worktree: Id } -> ()
        = context.session()?.finish_setup(&worktree);
    /// Audits a process that is about to start in a worktree, and works out its rights.
    PrepareCommand { worktree: Id, purpose: Purpose, network: Network, identity: Option<Identity>, request_hash: Digest } -> Spec
        = context.session()?.prepare_command(&worktree, purpose, &network, identity, &request_hash);
    /// Removes a worktree, and saves any work in it. It can be repeated.
    RemoveWorktree { worktree: Id } -> Saved
        = context.session()?.remove_worktree(&worktree);
    /// Saves a worktree's files without running git.
    SetWorktreeAside { worktree: Id } -> Saved
        = context.session()?.set_aside(&worktree);
    /// Looks at a worktree's files.
    Status { worktree: Id } -> Changes
        = context.session()?.status(&worktree);
    /// Outputs a patch of a worktree's work.
    Diff { worktree: Id } -> ()
        = context.session()?.diff(&worktree, context.output);
    /// Calls a tool on a worktree's scope.
    CallTool { worktree: Id, name: String, arguments: Value } -> ToolResult
        = context.session()?.call_tool(&worktree, &name, arguments);

    /// Says what the repository has of its remotes.
    ListKnown {} -> Known
        = context.session()?.known();
    /// Leaves an empty directory for a fetch.
    ClearStaging {} -> ()
        = context.session()?.clear_staging();
    /// Takes in what a fetch has left there, and answers with warnings.
    TakeFetched { remote: String } -> Vec<String>
        = context.session()?.take_fetched(&remote);
    /// Finds the commit of a worktree's branch.
    FindTip { worktree: Id, branch: String } -> String
        = context.session()?.tip(&worktree, &branch);
    /// Notes that a remote has a commit.
    RecordPush { pushed: Pushed } -> ()
        = context.session()?.record_push(&pushed);

    /// Outputs a bundle of a worktree's branch, less the history of `known`.
    Bundle { worktree: Id, branch: String, known: Option<String> } -> ()
        = context.session()?.bundle(&worktree, &branch, known.as_deref(), context.output);
    /// Lists what was saved of the session's deleted worktrees.
    ListSaved {} -> Vec<SavedItem>
        = context.session()?.list_saved();
    /// Outputs one of those.
    ReadSaved { name: String } -> ()
        = context.session()?.read_saved(&name, context.output);

    /// Lists the session's attachments.
    ListAttachments {} -> Vec<Attachment>
        = attachments::list(context.here);
    /// Outputs an attachment's content.
    ReadAttachment { name: String } -> ()
        = attachments::read(context.here, &name, context.output);
    /// Stores its input, unless all attachments would then be over `limit`.
    WriteAttachment { name: String, limit: usize } -> Attachment
        = attachments::write(context.here, name, &context.input, limit);
    /// Deletes an attachment.
    RemoveAttachment { name: String } -> ()
        = attachments::remove(context.here, &name);
}
