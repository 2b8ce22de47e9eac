//! Native processes under bubblewrap, confined to the same scope as the tools.

mod describe;
mod hidden;
mod home;
mod marks;
mod options;
mod overlays;
mod own_checkout;
mod pinned;
mod planted;
mod scope_rules;
mod user_settings;
mod watch;

use std::{
    collections::{BTreeMap, BTreeSet},
    env,
    ffi::{OsStr, OsString},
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
    Agent, Launch,
    boundary::{Boundary, PreparedProxy, Refusals},
    git::{AgentGit, Follower, Inspector, Synced},
    launch::Launcher,
};
pub use hidden::warn_of_tracked_hidden;
use home::Home;
pub(crate) use marks::Marks;
pub use options::CommandOptions;
use overlays::Layers;
pub(crate) use overlays::Overlay;
use pinned::PinnedPaths;
pub(crate) use pinned::{Way, set_aside, trace};
use planted::Planted;
use user_settings::Identity;
use watch::Watch;

/// The kernel's limit for one variable is 128 KiB.
const LARGEST_SECRET: u64 = 120 << 10;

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

    /// Like [`Self::spawn`], on this process's own streams. In place of a terminal the command gets one of
    /// its own, and Ctrl-Z stops it together with this process.
    pub fn spawn_in_shell(&self, scope: &Scope, argv: &[impl AsRef<OsStr>]) -> Result<Process> {
        self.prepare(scope, "exec", &digest_of_command(argv))?
            .start(argv, Streams::Inherited)
    }

    /// Like [`Self::spawn_in_shell`], for the command of `launch` and with what the user has agreed to.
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
        let mut prepared = self.rights_on(scope, launch)?;
        prepared.proxy = AssertUnwindSafe(PreparedProxy::new(
            &mut prepared.spec,
            &policy,
            log(),
            command,
        )?);
        Ok(prepared)
    }

    /// Checks that bubblewrap is there and allowed to work. The error says how to mend it.
    pub fn check() -> Result<()> {
        paddock_sandbox::check()
    }

    fn rights_on(&self, scope: &Scope, launch: &Launch) -> Result<Prepared> {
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
        let own_home = Home::grant(&mut spec, self.private.as_deref())?;
        let mut overlays = launch.grant_files(&mut spec)?;
        overlays.extend(self.own_overlays());
        let layers = overlays::grant(
            &mut spec,
            &overlays,
            scope,
            self.private.as_deref(),
            self.config.dirs(),
        )?;
        for (path, content) in launch.home_files() {
            own_home.provide(&mut spec, path, content.as_bytes());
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

        if self.identity == Identity::Passed {
            for (name, value) in identity {
                spec.set_env(name, value);
            }
        }
        self.set_variables(&mut spec, launch);
        let add_hidden = |rules: &[u8]| hidden::ignore_rules(scope, &covered, rules);
        user_settings::grant(
            &mut spec,
            &settings,
            home,
            &own_home,
            self.identity,
            add_hidden,
        )?;
        if let Some(directory) = &self.start_in {
            spec.start_in = starting_place(&spec, directory)?;
        }
        Ok(Prepared {
            spec,
            pinned,
            git: AssertUnwindSafe(git),
            proxy: AssertUnwindSafe(None),
            scope: AssertUnwindSafe(scope.clone()),
            covered,
            marks,
            layers,
            is_agents: self.agent.is_some(),
        })
    }

    /// A launch plugin's variable counts over a repository's, and under the user's and the plan's.
    fn set_variables(&self, spec: &mut Spec, launch: &Launch) {
        if let Some(terminal) =
            env::var_os("TERM").filter(|_| io::stdout().is_terminal() || io::stderr().is_terminal())
        {
            spec.set_env("TERM", terminal);
        }
        for (name, value) in &self.env {
            spec.set_env(name, value);
        }
        for (name, value) in launch.variables() {
            if !self.env.contains_key(name) || self.is_from_repository(name) {
                spec.set_env(name, value);
            }
        }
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

/// The real path of `directory`, which is relative to where the command would start otherwise.
fn starting_place(spec: &Spec, directory: &Path) -> Result<PathBuf> {
    let real = store::real_path(&spec.start_in.join(directory));
    if real.is_dir() && spec.access_to(&real).is_some() {
        return Ok(real);
    }
    Err(Reason::USAGE.error(format!(
        "cannot start in {}: {} has no such directory",
        directory.display(),
        spec.start_in.display()
    )))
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
    layers: Option<Layers>,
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
            self.layers,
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
