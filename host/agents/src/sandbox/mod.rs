//! Native processes under bubblewrap, confined to the same scope as the tools.

mod git_data;
mod jail;
mod mounts;
mod options;
mod process;

use std::{
    collections::BTreeMap,
    env,
    ffi::OsStr,
    fmt,
    fs::File,
    io::Read,
    path::{Path, PathBuf},
    process::Stdio,
    sync::OnceLock,
};

use paddock_common::{Config, IoContext, Reason, Result, text};
use paddock_fs::Scope;
use paddock_git::GitSettings;
use paddock_repos::check_variable;

use crate::Agent;
pub use jail::Jail;
pub use options::CommandOptions;
pub use process::{Ended, Process, Signaller, Stream};

/// The kernel's limit for one variable is 128 KiB.
const LARGEST_SECRET: u64 = 120 << 10;

/// How commands are confined: all that is not in the scope. It grants nothing until asked.
#[must_use]
pub struct Sandbox {
    config: Config,
    has_network: bool,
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
            has_network: false,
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
            has_network,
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
        let git_settings = self.git_settings.get_or_init(|| {
            GitSettings::in_directory(&self.project)
                .inspect_err(|error| log::debug!("{error}"))
                .unwrap_or_default()
        });
        let mut jail = Jail::new(scope.project_root());
        jail.share_network(self.has_network);
        let cleanup = mounts::add(
            &mut jail,
            scope,
            self.config.dirs(),
            self.agent.as_ref(),
            git_settings,
        )?;

        let identity = git_settings
            .identity
            .iter()
            .filter(|_| self.passes_identity)
            .map(|(name, value)| ((*name).to_owned(), value.clone()));
        let terminal = env::var("TERM")
            .ok()
            .filter(|_| std::io::IsTerminal::is_terminal(&std::io::stdout()))
            .map(|term| ("TERM".to_owned(), term));
        identity
            .chain(terminal)
            .chain(self.env.clone())
            .for_each(|(name, value)| jail.set_env(name, value));
        Ok(jail.spawn(argv, streams)?.sweeping(cleanup))
    }

    /// Checks that bubblewrap is there and allowed to work. The error says how to mend it.
    pub fn check() -> Result<()> {
        Jail::new(Path::new("/"))
            .spawn(&["true"], [Stdio::null(), Stdio::null(), Stdio::piped()])?
            .finish(None, &mut |_, _| Ok(()))
            .map(drop)
    }
}

/// The values may be secrets.
impl fmt::Debug for Sandbox {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sandbox")
            .field("has_network", &self.has_network)
            .field("env", &self.env.keys())
            .finish_non_exhaustive()
    }
}
