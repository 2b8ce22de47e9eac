//! Native processes under bubblewrap, confined to the same scope as the tools.

use std::{
    ffi::{OsStr, OsString},
    fmt,
    panic::AssertUnwindSafe,
    path::{Path, PathBuf},
    process::Stdio,
};

use paddock_common::{Config, Digest, Result};
use paddock_fs::{AuditLog, Scope};
use paddock_grant::{Asker, Grant, Launch, Launcher, Part, Right};
use paddock_net::Network;
use paddock_sandbox::{Process, Streams};
use serde_json::json;

use crate::{AgentFiles, Prepared, own_checkout, proxy::PreparedProxy};

/// How commands are confined: all that is not in the scope. It grants nothing until asked.
#[must_use]
pub struct Sandbox {
    pub(crate) config: Config,
    grant: Grant,
    /// Where git's settings are read.
    pub(crate) project: PathBuf,
    pub(crate) agent: Option<AssertUnwindSafe<Box<dyn AgentFiles>>>,
    /// Without it, no launch plugin is asked.
    launcher: Option<AssertUnwindSafe<Launcher>>,
}

impl Sandbox {
    /// A clean environment, no network, and the git identity that is in effect in `project`.
    pub fn new(config: &Config, project: &Path) -> Self {
        Self {
            config: config.clone(),
            grant: Grant::default(),
            project: project.to_owned(),
            agent: None,
            launcher: None,
        }
    }

    /// Gives its commands `grant` in place of what they had. This is plumbing.
    pub fn granting(self, grant: Grant) -> Self {
        Self { grant, ..self }
    }

    /// Has the launch plugins asked for each command. This is plumbing.
    pub fn asking(mut self, launcher: Launcher) -> Self {
        self.launcher = Some(AssertUnwindSafe(launcher));
        self
    }

    /// Gives its commands an agent's own home and git directory. This is plumbing.
    pub fn for_agent(mut self, files: impl AgentFiles + 'static) -> Self {
        self.agent = Some(AssertUnwindSafe(Box::new(files)));
        self
    }

    /// What each of its commands gets beside its scope. This is plumbing.
    pub fn grant(&self) -> &Grant {
        &self.grant
    }

    /// Shares this machine's network, its loopback services included.
    pub fn network(mut self, has_network: bool) -> Self {
        if has_network {
            self.grant.add(&Asker::Flags, Right::Network);
        } else {
            self.grant
                .narrow(|right, _| !matches!(right, Right::Network));
        }
        self
    }

    /// Sets a variable, inside the sandbox only.
    pub fn env(mut self, name: &str, value: &str) -> Result<Self> {
        self.grant.set_variable(&Asker::Flags, name, value)?;
        Ok(self)
    }

    /// Sets the caller's own variables. They take the place of the git identity, which is then not
    /// passed at all.
    pub fn explicit_env<'a>(
        mut self,
        variables: impl IntoIterator<Item = (&'a str, &'a str)>,
    ) -> Result<Self> {
        self.grant.withholds_identity = true;
        variables
            .into_iter()
            .try_fold(self, |sandbox, (name, value)| sandbox.env(name, value))
    }

    /// Sets a variable to the content of `file`, less the blanks around it. Under the prefix `MYAPP`,
    /// the name `api-key` becomes `MYAPP_API_KEY`. The value is never on a command line.
    pub fn secret(mut self, name: &str, file: &Path) -> Result<Self> {
        self.grant.add_secret(name, file)?;
        Ok(self)
    }

    /// Asks the launch plugins what `argv` needs, and finds how much of it the user has agreed to. A sandbox
    /// that `Agents` has not made asks nobody.
    pub fn launch(&self, scope: &Scope, argv: &[impl AsRef<OsStr>]) -> Result<Launch> {
        match &self.launcher {
            Some(launcher) => launcher.ask(&self.grant, scope, argv),
            None => Ok(Launch::of(argv)),
        }
    }

    /// All that a command on `scope` gets, and what `launch` still asks for.
    pub fn describe(&self, scope: &Scope, launch: &Launch) -> Result<Vec<Part>> {
        Ok(self.grant_on(scope, launch)?.parts())
    }

    /// The whole grant of one command.
    fn grant_on(&self, scope: &Scope, launch: &Launch) -> Result<Grant> {
        let mut grant = self.grant.on(scope, launch, &self.config)?;
        if grant.agent().is_none() {
            for right in own_checkout::beyond_the_scope(scope) {
                grant.add(&Asker::Git, right);
            }
        }
        Ok(grant)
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

    /// Prepares `argv` with what the user has agreed to before, and returns the command to start. This is plumbing.
    pub fn prepare_command(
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
        // This comes before git is asked anything, since it decides which git that is.
        scope.record_writable_roots()?;
        let grant = self.grant_on(scope, launch)?;
        let policy = grant.policy()?;
        let mut command = json!({
            "tool": tool,
            "path": scope.project_root().to_string_lossy(),
            "agent": grant.agent().map(|agent| &agent.name),
            "request_hash": request_hash,
        });
        if let Some(run_id) = scope.run_id() {
            command["run_id"] = run_id.into();
        }
        let mut prepared = self.carry_out(&grant, scope)?;
        let log = || AuditLog::new(self.config.dirs());
        prepared.proxy.0 = PreparedProxy::new(&mut prepared.spec, &policy, log(), command.clone())?;

        // Nothing can refuse the command any more.
        command["network"] = json!(prepared.spec.network);
        if prepared.spec.network == Network::Proxied {
            command["hosts"] = policy.hosts.iter().map(ToString::to_string).collect();
            command["keys"] = policy.keys.iter().map(ToString::to_string).collect();
        }
        log().append("command_run", command)?;
        Ok(prepared)
    }

    /// Checks that bubblewrap is there and allowed to work. The error says how to mend it.
    pub fn check() -> Result<()> {
        paddock_sandbox::check()
    }
}

/// The digest of the words, with a NUL byte between each two.
fn digest_of_command(argv: &[impl AsRef<OsStr>]) -> Digest {
    let words: Vec<&[u8]> = argv
        .iter()
        .map(|word| word.as_ref().as_encoded_bytes())
        .collect();
    Digest::of(words.join(&0))
}

impl fmt::Debug for Sandbox {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sandbox")
            .field("grant", &self.grant)
            .finish_non_exhaustive()
    }
}
