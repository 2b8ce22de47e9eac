//! Native processes under bubblewrap, confined to the same scope as the tools.

#[path = "../../grant/src/files.rs"]
mod describe;
mod hidden;
mod home;
mod marks;
#[path = "../../grant/src/options.rs"]
mod options;
mod overlays;
mod own_checkout;
mod pinned;
#[path = "cleanup.rs"]
mod planted;
mod prepared;
#[path = "spec.rs"]
mod rights;
mod scope_rules;
#[path = "../../grant/src/secret.rs"]
mod secret;
mod user_settings;
mod watch;

use std::{
    collections::{BTreeMap, BTreeSet},
    ffi::{OsStr, OsString},
    fmt,
    panic::AssertUnwindSafe,
    path::{Path, PathBuf},
    process::Stdio,
};

use paddock_common::{Config, Digest, Result};
use paddock_fs::{AuditLog, Scope};
use paddock_git::Settings;
use paddock_net::Network;
use paddock_repos::check_variable;
use paddock_sandbox::{Process, Streams};
use serde_json::json;

use crate::{
    Agent, Launch,
    boundary::{Boundary, PreparedProxy},
    git::Inspector,
    launch::Launcher,
};
pub use hidden::warn_of_tracked_hidden;
pub(crate) use marks::Marks;
pub use options::CommandOptions;
pub(crate) use overlays::Overlay;
pub(crate) use pinned::set_aside;
pub use prepared::Prepared;
pub(crate) use secret::read_key;
use secret::read_secret;
use user_settings::Identity;

/// In the directory that Paddock keeps for an agent: its commands' home, and the layers of their overlays.
pub(crate) const HOME: &str = "home";
pub(crate) const LAYERS: &str = "layers";

/// How commands are confined: all that is not in the scope. It grants nothing until asked.
#[must_use]
pub struct Sandbox {
    pub(crate) config: Config,
    pub(crate) network: Network,
    pub(crate) boundary: Boundary,
    pub(crate) env: BTreeMap<String, String>,
    /// The variables that the user's flags have set.
    pub(crate) flagged: BTreeSet<String>,
    /// Where the command starts, relative to the project root.
    start_in: Option<PathBuf>,
    /// Where git's settings are read.
    project: PathBuf,
    identity: Identity,
    pub(crate) secret_prefix: Option<String>,
    pub(crate) agent: Option<(Agent, Inspector)>,
    /// Where an agent's home and layers are kept.
    pub(crate) private: Option<PathBuf>,
    /// Without it, no launch plugin is asked.
    pub(crate) launcher: Option<AssertUnwindSafe<Launcher>>,
}

impl Sandbox {
    /// A clean environment, no network, and the git identity that is in effect in `project`.
    pub fn new(config: &Config, project: &Path) -> Self {
        Self {
            config: config.clone(),
            network: Network::None,
            boundary: Boundary::default(),
            env: BTreeMap::new(),
            project: project.to_owned(),
            identity: Identity::Passed,
            secret_prefix: None,
            agent: None,
            flagged: BTreeSet::new(),
            start_in: None,
            private: None,
            launcher: None,
        }
    }

    /// Shares this machine's network, its loopback services included.
    pub fn network(self, has_network: bool) -> Self {
        Self {
            network: Network::shared_if(has_network),
            ..self
        }
    }

    pub(crate) fn within(self, boundary: Boundary) -> Self {
        Self { boundary, ..self }
    }

    /// Sets a variable, inside the sandbox only.
    pub fn env(mut self, name: &str, value: &str) -> Result<Self> {
        check_variable(name, value)?;
        self.env.insert(name.to_owned(), value.to_owned());
        Ok(self)
    }

    /// Sets the caller's own variables. They take the place of the git identity, which is then not
    /// passed at all.
    pub fn explicit_env<'a>(
        self,
        variables: impl IntoIterator<Item = (&'a str, &'a str)>,
    ) -> Result<Self> {
        variables.into_iter().try_fold(
            Self {
                identity: Identity::Withheld,
                ..self
            },
            |sandbox, (name, value)| sandbox.env(name, value),
        )
    }

    /// Sets a variable to the content of `file`, less its last line break. Under the prefix `MYAPP`,
    /// the name `api-key` becomes `MYAPP_API_KEY`. The value is never on a command line.
    pub fn secret(self, name: &str, file: &Path) -> Result<Self> {
        let value = read_secret(file)?;
        let parts = self
            .secret_prefix
            .iter()
            .map(String::as_str)
            .filter(|prefix| !prefix.is_empty())
            .chain([name]);
        let variable = parts
            .collect::<Vec<_>>()
            .join("_")
            .replace(['-', '.'], "_")
            .to_ascii_uppercase();
        self.env(&variable, &value)
    }

    /// Starts `argv` in the scope's project root, with `[stdin, stdout, stderr]`. The scope's
    /// playground is `/tmp`. It dies with the thread that started it.
    pub fn spawn(
        &self,
        scope: &Scope,
        argv: &[impl AsRef<OsStr>],
        streams: [Stdio; 3],
    ) -> Result<Process> {
        self.prepare(scope, "exec", &digest_of_command(argv))?
            .spawn(argv, streams)
    }

    /// Starts the command of `launch`, with what the user has agreed to, on this process's own streams. In place
    /// of a terminal it gets one of its own, and Ctrl-Z stops it together with this process.
    pub fn launch_in_shell(&self, scope: &Scope, launch: &Launch) -> Result<Process> {
        self.prepare_launch(scope, "exec", &digest_of_command(launch.typed()), launch)?
            .start(&launch.command(), Streams::Inherited)
    }

    /// Prepares `argv` with what the user has agreed to before, and returns the command to start.
    pub(crate) fn prepare_command(
        &self,
        scope: &Scope,
        tool: &str,
        argv: &[impl AsRef<OsStr>],
    ) -> Result<(Prepared, Vec<OsString>)> {
        let launch = self.launch(scope, argv)?;
        let prepared = self.prepare_launch(scope, tool, &digest_of_command(argv), &launch)?;
        Ok((prepared, launch.command()))
    }

    /// Turns `scope` and this sandbox into a command's rights, and records the command in the audit
    /// log. Every command starts here, whoever asks for it.
    ///
    /// The entry names `tool`, and has only the digest of the request, which may hold a secret.
    pub fn prepare(&self, scope: &Scope, tool: &str, request_hash: &Digest) -> Result<Prepared> {
        self.prepare_launch(scope, tool, request_hash, &Launch::default())
    }

    /// Like [`Self::prepare`], with what the user has agreed to of `launch`. It warns of what the command
    /// lacks. The command to start is then [`Launch::command`].
    pub fn prepare_launch(
        &self,
        scope: &Scope,
        tool: &str,
        request_hash: &Digest,
        launch: &Launch,
    ) -> Result<Prepared> {
        launch
            .warnings()
            .iter()
            .for_each(|warning| log::warn!("{warning}"));
        let mut command = json!({
            "tool": tool,
            "path": scope.project_root().to_string_lossy(),
            "agent": self.agent.as_ref().map(|(agent, _)| agent.name()),
            "request_hash": request_hash,
        });
        if let Some(run_id) = scope.run_id() {
            command["run_id"] = run_id.into();
        }
        let log = || AuditLog::new(self.config.dirs());
        let mut policy = self.boundary.policy.clone();
        launch.add_to_policy(&mut policy)?;
        let mut event = command.clone();
        event["network"] = json!(self.network);
        if self.network != Network::Shared && !policy.is_empty() {
            event["network"] = json!(Network::Proxied);
            event["hosts"] = policy.hosts.iter().map(ToString::to_string).collect();
            event["keys"] = policy.keys.iter().map(ToString::to_string).collect();
        }
        log().append("command_run", event)?;
        scope.record_writable_roots()?;
        let mut prepared = self.rights_on(scope, launch)?;
        prepared.proxy = AssertUnwindSafe(PreparedProxy::new(
            &mut prepared.spec,
            &policy,
            log(),
            command,
        )?);
        Ok(prepared)
    }

    /// Its variables, hosts, keys and limits, for a WebAssembly program, which needs no bubblewrap.
    pub fn beside_files(
        &self,
    ) -> (
        &BTreeMap<String, String>,
        &paddock_net::Policy,
        &paddock_sandbox::Limits,
    ) {
        (&self.env, &self.boundary.policy, &self.boundary.limits)
    }

    /// Checks that bubblewrap is there and allowed to work. The error says how to mend it.
    pub fn check() -> Result<()> {
        paddock_sandbox::check()
    }

    /// git's variables for who commits, as a command would have them. `settings` are the repository's.
    pub(crate) fn git_identity(&self, settings: &Settings) -> Vec<(String, OsString)> {
        let of_settings = settings
            .identity()
            .into_iter()
            .map(|(name, value)| (name.to_owned(), value));
        let is_identity = |name: &str| {
            name.starts_with("GIT_AUTHOR_") || name.starts_with("GIT_COMMITTER_") || name == "EMAIL"
        };
        let given = self
            .env
            .clone()
            .into_iter()
            .filter(|(name, _)| is_identity(name));
        of_settings
            .chain(given)
            .map(|(name, value)| (name, value.into()))
            .collect()
    }

    /// Whether the command's variable `name` has the value of a `.sesame.toml`.
    pub(crate) fn is_from_repository(&self, name: &str) -> bool {
        let Some(launcher) = &self.launcher else {
            return false;
        };
        !self.flagged.contains(name)
            && self
                .env
                .get(name)
                .is_some_and(|value| launcher.is_from_repository(name, value))
    }
}

/// The digest of the words, with a NUL byte between each two.
pub(crate) fn digest_of_command(argv: &[impl AsRef<OsStr>]) -> Digest {
    let words: Vec<&[u8]> = argv
        .iter()
        .map(|word| word.as_ref().as_encoded_bytes())
        .collect();
    Digest::of(words.join(&0))
}

/// The values may be secrets.
impl fmt::Debug for Sandbox {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sandbox")
            .field("network", &self.network)
            .field("env", &self.env.keys())
            .finish_non_exhaustive()
    }
}
