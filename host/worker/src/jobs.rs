//! The jobs that a worker does, each with the type of its answer.

use std::{
    collections::BTreeMap,
    io::Write,
    path::{Path, PathBuf},
};

use paddock_common::{Digest, Result};
use paddock_net::{HostPattern, Network};
use paddock_sandbox::Spec;
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::{Value, json};

use crate::{
    Id,
    answers::{Attachment, Changes, Cloned, Provisioned, Saved, ToolResult},
    attachments, home,
    session::Session,
};

/// Something that a worker can be asked to do.
pub trait Job: Into<Request> {
    /// What it answers.
    type Answer: Serialize + DeserializeOwned;
}

/// Files in a home, each with its content, or with `None` to have it removed.
pub type Secrets = Vec<(PathBuf, Option<String>)>;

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

    /// In a home: replaces the providers' credentials.
    WriteSecrets { files: Secrets } -> ()
        = home::write_secrets(context.here, files);
    /// In a home: makes a session's directories.
    AddSession { session: Id } -> ()
        = home::add_session(context.here, &session);
    /// In a home: takes a session's files away. It can be repeated.
    RemoveSession { session: Id, disposal: Disposal } -> ()
        = home::remove_session(context.here, &session, disposal);

    /// Clones the session's repository. This is the only job that needs the network.
    CloneRepository { url: String, branch: Option<String>, allowed_hosts: Vec<HostPattern> } -> Cloned
        = context.session()?.clone_repository(&url, branch, &allowed_hosts);
    /// Says in words what would be lost with the session.
    FindSessionWork {} -> Option<String>
        = context.session()?.unsaved_work();

    /// Makes a worktree, to the plan of the provision plugins.
    AddWorktree { worktree: Id, revision: Option<String>, metadata: BTreeMap<String, String> } -> Provisioned
        = context.session()?.add_worktree(&worktree, revision, metadata);
    /// Records that the plan's set-up commands have all succeeded.
    FinishSetup { worktree: Id } -> ()
        = context.session()?.finish_setup(&worktree);
    /// Audits a process that is about to start in a worktree, and works out its rights.
    PrepareCommand { worktree: Id, purpose: Purpose, network: Network, request_hash: Digest } -> Spec
        = context.session()?.prepare_command(&worktree, purpose, &network, &request_hash);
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
