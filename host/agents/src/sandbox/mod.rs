//! Native processes under bubblewrap, confined to the same scope as the tools.

mod hidden;
mod marks;
mod options;
mod own_checkout;
mod pinned;
mod planted;
mod scope_rules;
mod user_settings;
mod watch;

use std::{
    collections::BTreeMap,
    env,
    ffi::OsStr,
    fmt,
    fs::File,
    io::{self, IsTerminal, Read},
    panic::AssertUnwindSafe,
    path::{Path, PathBuf},
    process::Stdio,
};

use paddock_common::{Config, Digest, IoContext, Reason, Result, store, text};
use paddock_fs::{AuditLog, Scope};
use paddock_git::{Repository, Settings};
use paddock_net::Network;
use paddock_repos::check_variable;
use paddock_sandbox::{Access, Process, Rule, Spec, Streams, is_always_visible};
use serde_json::json;

use crate::{
    Agent,
    boundary::{Boundary, PreparedProxy, Refusals},
    git::{AgentGit, Follower, Inspector, Synced},
};
pub use hidden::warn_of_tracked_hidden;
pub(crate) use marks::Marks;
pub use options::CommandOptions;
use pinned::PinnedPaths;
pub(crate) use pinned::{set_aside, trace};
use planted::Planted;
use user_settings::Identity;
use watch::Watch;

/// The kernel's limit for one variable is 128 KiB.
const LARGEST_SECRET: u64 = 120 << 10;

/// How commands are confined: all that is not in the scope. It grants nothing until asked.
#[must_use]
pub struct Sandbox {
    config: Config,
    network: Network,
    boundary: Boundary,
    env: BTreeMap<String, String>,
    /// Where git's settings are read.
    project: PathBuf,
    identity: Identity,
    pub(crate) secret_prefix: Option<String>,
    pub(crate) agent: Option<(Agent, Inspector)>,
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

    /// Like [`Self::spawn`], on this process's own streams. In place of a terminal the command gets one of
    /// its own, and Ctrl-Z stops it together with this process.
    pub fn spawn_in_shell(&self, scope: &Scope, argv: &[impl AsRef<OsStr>]) -> Result<Process> {
        self.prepare(scope, "exec", &digest_of_command(argv))?
            .start(argv, Streams::Inherited)
    }

    /// Turns `scope` and this sandbox into a command's rights, and records the command in the audit
    /// log. Every command starts here, whoever asks for it.
    ///
    /// The entry names `tool`, and has only the digest of the request, which may hold a secret.
    pub fn prepare(&self, scope: &Scope, tool: &str, request_hash: &Digest) -> Result<Prepared> {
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
        let policy = &self.boundary.policy;
        let mut event = command.clone();
        event["network"] = json!(self.network);
        if self.network != Network::Shared && !policy.is_empty() {
            event["network"] = json!(Network::Proxied);
            event["hosts"] = policy.hosts.iter().map(ToString::to_string).collect();
            event["keys"] = policy.keys.iter().map(ToString::to_string).collect();
        }
        log().append("command_run", event)?;
        let mut prepared = self.rights_on(scope)?;
        prepared.proxy = AssertUnwindSafe(PreparedProxy::new(
            &mut prepared.spec,
            policy,
            log(),
            command,
        )?);
        Ok(prepared)
    }

    /// Checks that bubblewrap is there and allowed to work. The error says how to mend it.
    pub fn check() -> Result<()> {
        paddock_sandbox::check()
    }

    fn rights_on(&self, scope: &Scope) -> Result<Prepared> {
        let root = scope.project_root();
        let home = &self.config.dirs().home;
        let mut spec = Spec::new(root);
        spec.network = self.network.clone();
        spec.limits = self.boundary.limits;
        spec.filters_system_calls = self.boundary.filters_system_calls;
        scope_rules::grant_roots(&mut spec, scope, self.config.dirs())?;

        let mut pinned = PinnedPaths::default();
        let git = self
            .agent
            .as_ref()
            .and_then(|(agent, inspector)| AgentGit::of(agent, inspector.clone()));
        let mut git = git
            .map(|git| git.sync().map(|synced| (git, synced)))
            .transpose()?;
        let (identity, settings) = match &git {
            Some((git, synced)) => {
                // An MCP client's roots may have narrowed the scope to a part of the workspace.
                if root == git.agent.path {
                    git.grant(&mut spec, synced, access_to_git(scope))?;
                }
                (synced.settings.identity(), synced.settings.clone())
            }
            None => {
                let project = store::real_path(&self.project);
                let of_project = settings_around(&project);
                let of_root = if project == root {
                    of_project.clone()
                } else {
                    settings_around(root)
                };
                own_checkout::grant(&mut spec, scope, &of_root, &mut pinned)?;
                own_checkout::protect_what_git_trusts(&mut spec, root, &of_root, home, &mut pinned);
                // A command may have made this repository, so its settings must not bring in a file.
                (of_project.identity(), of_project.of_user_alone())
            }
        };
        for other in scope
            .roots()
            .iter()
            .filter(|other| other.writable && other.path != root)
        {
            if Some(&*other.path) != scope.playground() && Repository::around(&other.path).is_some()
            {
                own_checkout::protect_what_git_trusts(
                    &mut spec,
                    &other.path,
                    &settings_around(&other.path),
                    home,
                    &mut pinned,
                );
            }
        }
        let covered = hidden::cover(&mut spec, scope)?;
        let marks =
            hidden::mark_tracked(&mut spec, scope, &covered, git.as_mut(), self.config.dirs())?;
        scope_rules::hide_secrets(&mut spec, scope);
        for file in &self.boundary.key_files {
            if spec.access_to(file).is_some() || is_always_visible(file) {
                spec.set_rule(file, Rule::Hide);
            }
        }

        for (name, value) in identity
            .into_iter()
            .filter(|_| self.identity == Identity::Passed)
        {
            spec.set_env(name, value);
        }
        if let Some(terminal) =
            env::var_os("TERM").filter(|_| io::stdout().is_terminal() || io::stderr().is_terminal())
        {
            spec.set_env("TERM", terminal);
        }
        for (name, value) in &self.env {
            spec.set_env(name, value);
        }
        let add_hidden = |rules: &[u8]| hidden::ignore_rules(scope, &covered, rules);
        user_settings::grant(&mut spec, &settings, home, self.identity, add_hidden)?;
        Ok(Prepared {
            spec,
            pinned,
            git: AssertUnwindSafe(git),
            proxy: AssertUnwindSafe(None),
            scope: AssertUnwindSafe(scope.clone()),
            covered,
            marks,
            is_agents: self.agent.is_some(),
        })
    }
}

/// git's settings for the repository that `directory` is in. Without git, or if git cannot read them,
/// there are none.
fn settings_around(directory: &Path) -> Settings {
    let repository = Repository::around(directory);
    let top = repository.as_ref().map_or(directory, Repository::path);
    Settings::in_directory(top)
        .inspect_err(|error| log::debug!("{error}"))
        .unwrap_or_default()
}

/// Whoever may change a file may commit it.
fn access_to_git(scope: &Scope) -> Access {
    if scope.allows_writing_in(scope.project_root()) {
        Access::Write
    } else {
        Access::Read
    }
}

/// One command's rights, from [`Sandbox::prepare`].
pub struct Prepared {
    spec: Spec,
    pinned: PinnedPaths,
    git: AssertUnwindSafe<Option<(AgentGit, Synced)>>,
    proxy: AssertUnwindSafe<Option<PreparedProxy>>,
    scope: AssertUnwindSafe<Scope>,
    /// The hidden places.
    covered: Vec<PathBuf>,
    marks: Vec<Marks>,
    is_agents: bool,
}

impl Prepared {
    /// Starts `argv`, as [`Sandbox::spawn`] does.
    pub fn spawn(self, argv: &[impl AsRef<OsStr>], streams: [Stdio; 3]) -> Result<Process> {
        self.start(argv, Streams::Given(streams))
    }

    /// A function that says in sentences what the command has been refused on the network so far.
    pub fn refusals(&self) -> impl Fn() -> Vec<String> + use<> {
        let refusals = self.proxy.as_ref().map(PreparedProxy::refusals);
        move || refusals.iter().flat_map(Refusals::describe).collect()
    }

    fn start(self, argv: &[impl AsRef<OsStr>], streams: Streams) -> Result<Process> {
        own_checkout::warn_if_out_of_sight(&self.spec, argv);
        let watch = Watch::begin(&self.spec, &self.covered);
        let follower = self
            .git
            .0
            .map(|(git, synced)| Follower::start(git, synced))
            .transpose()?;
        let planted = Planted::before(&self.scope, &self.spec, self.is_agents);
        let starting = self.spec.start(argv, streams)?;
        let proxy = self
            .proxy
            .0
            .map(|proxy| proxy.start(&starting))
            .transpose()?;
        let process = starting.release()?;
        let watcher = watch.over(process.supervisor())?;
        Ok(process.keeping(AssertUnwindSafe((
            proxy,
            watcher,
            self.pinned,
            follower,
            planted,
            self.marks,
        ))))
    }

    /// The rights alone, for another process to carry out. An agent's commits then come out with the
    /// next [`Agents::recover`](crate::Agents::recover).
    pub fn into_spec(self) -> Spec {
        self.marks.into_iter().for_each(Marks::leave);
        self.spec
    }

    /// Lets the command at the hidden `places` after all.
    pub(crate) fn uncovering(mut self, places: &[PathBuf]) -> Self {
        for place in self.covered.extract_if(.., |place| places.contains(place)) {
            self.spec.rules.remove(&place);
        }
        self
    }
}

impl fmt::Debug for Prepared {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Prepared")
            .field("spec", &self.spec)
            .finish_non_exhaustive()
    }
}

/// The text of `file`, less its last line break.
pub(crate) fn read_secret(file: &Path) -> Result<String> {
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
    let line = value
        .strip_suffix('\n')
        .map(|line| line.strip_suffix('\r').unwrap_or(line));
    Ok(line.unwrap_or(&value).to_owned())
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
