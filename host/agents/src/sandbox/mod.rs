//! Native processes under bubblewrap, confined to the same scope as the tools.

mod confined_git;
mod git_data;
mod options;
mod scope_rules;

use std::{
    collections::BTreeMap,
    env,
    ffi::OsStr,
    fmt,
    fs::File,
    io::{self, IsTerminal, Read},
    path::{Path, PathBuf},
    process::Stdio,
    sync::OnceLock,
};

use paddock_common::{Config, Digest, IoContext, Reason, Result, text};
use paddock_fs::{AuditLog, Scope};
use paddock_git::GitSettings;
use paddock_net::Network;
use paddock_repos::check_variable;
use paddock_sandbox::{Process, Spec};
use serde_json::json;

use crate::Agent;
pub(crate) use confined_git::ConfinedGit;
use git_data::CleanupGuard;
pub(crate) use git_data::grant_alternates;
pub use options::CommandOptions;

/// The kernel's limit for one variable is 128 KiB.
const LARGEST_SECRET: u64 = 120 << 10;

/// How commands are confined: all that is not in the scope. It grants nothing until asked.
#[must_use]
pub struct Sandbox {
    config: Config,
    network: Network,
    env: BTreeMap<String, String>,
    /// Where git's settings are read, once and when first needed.
    project: PathBuf,
    git_settings: OnceLock<GitSettings>,
    passes_identity: bool,
    pub(crate) secret_prefix: Option<String>,
    pub(crate) agent: Option<Agent>,
}

impl Sandbox {
    /// A clean environment, no network, and the git identity that is in effect in `project`.
    pub fn new(config: &Config, project: &Path) -> Self {
        Self {
            config: config.clone(),
            network: Network::None,
            env: BTreeMap::new(),
            project: project.to_owned(),
            git_settings: OnceLock::new(),
            passes_identity: true,
            secret_prefix: None,
            agent: None,
        }
    }

    /// Shares this machine's network, its loopback services included.
    pub fn network(self, has_network: bool) -> Self {
        Self {
            network: Network::shared_if(has_network),
            ..self
        }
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
                passes_identity: false,
                ..self
            },
            |sandbox, (name, value)| sandbox.env(name, value),
        )
    }

    /// Sets a variable to the content of `file`, less its last line break. Under the prefix `MYAPP`,
    /// the name `api-key` becomes `MYAPP_API_KEY`. The value is never on a command line.
    pub fn secret(self, name: &str, file: &Path) -> Result<Self> {
        let mut bytes = Vec::new();
        File::open(file)
            .and_then(|secret| secret.take(LARGEST_SECRET + 1).read_to_end(&mut bytes))
            .cannot("read the secret in", file)?;
        let unfit = |why: String| {
            Reason::ENV_NAME_INVALID.error(format!(
                "the secret in {} cannot be a variable: {why}",
                file.display()
            ))
        };
        if bytes.len() as u64 > LARGEST_SECRET {
            return Err(unfit("it is over 120 KiB".into()));
        }
        let value = text::decode(&bytes).map_err(unfit)?;
        let value = value
            .strip_suffix('\n')
            .map_or(&*value, |line| line.strip_suffix('\r').unwrap_or(line));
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
        self.env(&variable, value)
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

    /// Turns `scope` and this sandbox into a command's rights, and records the command in the audit
    /// log. Every command starts here, whoever asks for it.
    ///
    /// The entry names `tool`, and has only the digest of the request, which may hold a secret.
    pub fn prepare(&self, scope: &Scope, tool: &str, request_hash: &Digest) -> Result<Prepared> {
        let event = json!({
            "tool": tool,
            "path": scope.project_root().to_string_lossy(),
            "agent": self.agent.as_ref().map(Agent::name),
            "network": self.network,
            "request_hash": request_hash,
        });
        AuditLog::new(self.config.dirs()).append("command_run", event)?;
        self.rights_on(scope)
    }

    /// Checks that bubblewrap is there and allowed to work. The error says how to mend it.
    pub fn check() -> Result<()> {
        paddock_sandbox::check()
    }

    fn rights_on(&self, scope: &Scope) -> Result<Prepared> {
        let git_settings = self.git_settings.get_or_init(|| {
            GitSettings::in_directory(&self.project)
                .inspect_err(|error| log::debug!("{error}"))
                .unwrap_or_default()
        });
        let mut spec = Spec::new(scope.project_root());
        spec.network = self.network.clone();
        scope_rules::grant_roots(&mut spec, scope, self.config.dirs())?;
        let cleanup = git_data::add(&mut spec, scope, self.agent.as_ref(), git_settings)?;
        scope_rules::hide_secrets(&mut spec, scope);

        if self.passes_identity {
            for (name, value) in &git_settings.identity {
                spec.set_env(*name, value);
            }
        }
        if let Some(terminal) = env::var_os("TERM").filter(|_| io::stdout().is_terminal()) {
            spec.set_env("TERM", terminal);
        }
        for (name, value) in &self.env {
            spec.set_env(name, value);
        }
        Ok(Prepared { spec, cleanup })
    }
}

/// One command's rights, from [`Sandbox::prepare`].
#[derive(Debug)]
pub struct Prepared {
    spec: Spec,
    cleanup: CleanupGuard,
}

impl Prepared {
    /// Starts `argv`, as [`Sandbox::spawn`] does.
    pub fn spawn(self, argv: &[impl AsRef<OsStr>], streams: [Stdio; 3]) -> Result<Process> {
        Ok(self.spec.spawn(argv, streams)?.keeping(self.cleanup))
    }

    /// The rights alone, for another process to carry out.
    pub fn into_spec(self) -> Spec {
        self.spec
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
