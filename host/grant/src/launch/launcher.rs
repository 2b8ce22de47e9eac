//! Asking the launch plugins.

use std::{
    cell::OnceCell,
    collections::{BTreeMap, BTreeSet},
    env,
    ffi::OsStr,
    path::Path,
    sync::Arc,
};

use paddock_common::{Reason, Result, store};
use paddock_fs::Scope;
use paddock_git::Checkout;
use paddock_net::Network;
use paddock_repos::{Layered, Repos};
use paddock_runtime::{Kind, LaunchRequest, Need, Runtime};

use super::{
    Launch,
    ask::Ask,
    check_need,
    consent::Consent,
    lack::{self, Unseen},
    machine::Machine,
    resolve::{BoundKeys, Resolver},
    sound::sounds_secret,
};
use crate::{Sandbox, boundary::Settings};

/// A plugin sees this much of a command line. A longer one is a list of files.
const MOST_WORDS: usize = 1000;

/// What a sandbox needs in order to ask.
pub(crate) struct Launcher {
    repos: Arc<Repos>,
    /// The settings of the repository's directory.
    layered: Layered,
}

impl Launcher {
    pub(crate) fn new(repos: Arc<Repos>, layered: &Layered) -> Self {
        Self {
            repos,
            layered: layered.clone(),
        }
    }

    /// Whether a `.sesame.toml` of the repository gives `name` this value.
    pub(crate) fn is_from_repository(&self, name: &str, value: &str) -> bool {
        supplies(&self.layered, name, value)
    }

    /// Tells the plugins the directory's profile and tags.
    fn add_labels(&self, request: &mut LaunchRequest) {
        let Layered { profile, tags, .. } = &self.layered;
        request.profile = profile.as_ref().map(|profile| profile.value.clone());
        request.tags = tags.iter().map(|tag| tag.value.clone()).collect();
    }
}

fn supplies(layered: &Layered, name: &str, value: &str) -> bool {
    layered.env.get(name).is_some_and(|set| set.value == value)
}

impl Sandbox {
    /// Asks the launch plugins what `argv` needs, and finds how much of it the user has agreed to. A sandbox
    /// that [`Agents`](crate::Agents) has not made asks nobody.
    pub fn launch(&self, scope: &Scope, argv: &[impl AsRef<OsStr>]) -> Result<Launch> {
        let mut launch = Launch::of(argv);
        let Some(launcher) = &self.launcher else {
            return Ok(launch);
        };
        let agent = self.agent.as_ref().map(|(agent, _)| agent);
        let workspace = scope.project_root();
        let has_proxy =
            self.network != Network::Shared && agent.is_none_or(|agent| !agent.plan.deny_network);
        let bound_keys = self.bound_keys()?;
        let given = self.given_variables();
        let mut machine = self.machine(launcher, scope);

        let mut request = request_for(&launch, &machine, workspace);
        let in_files = bound_keys.iter().filter(|(_, (_, file))| file.is_some());
        request
            .variables
            .extend(in_files.map(|(name, _)| name.clone()));
        // Without a proxy, a key cannot be given. The plugin is then to count on none.
        request
            .variables
            .retain(|name| has_proxy || !sounds_secret(name));
        request.variables.extend(given.iter().cloned());
        request.agent = agent.map(|agent| agent.name.clone());
        launcher.add_labels(&mut request);
        let mut needs = ask_plugins(
            launcher.repos.runtime(),
            &request,
            &machine,
            &scope.narrowed_to(&[workspace.to_owned()]),
        )?;
        // With everything granted, a toolchain is there as it is.
        if scope
            .roots()
            .iter()
            .any(|root| root.path.parent().is_none())
        {
            needs.retain(|(_, need)| need.requires_network);
        }
        // The shell may have loaded the file of the directory that it is in, which can be another one.
        if needs.iter().any(|(_, need)| !need.services.is_empty())
            && let Ok(here) = launcher.repos.settings_at(Path::new("."))
        {
            machine
                .doubt(|name, value| !self.flagged.contains(name) && supplies(&here, name, value));
        }

        let checkout = Checkout::around(workspace).filter(|_| agent.is_none());
        let repository = match agent {
            Some(agent) => agent.repository(),
            None => Some(checkout.as_ref().map_or(workspace, Checkout::path)),
        };
        let resolver = Resolver {
            machine: &machine,
            program: request.command.first().map_or("", String::as_str),
            origin: agent.and(repository).unwrap_or(workspace),
            workspace,
            has_proxy,
            bound_keys,
            given,
            forbidden: OnceCell::new(),
        };
        let asks = launch.resolve(&resolver, &needs);
        launch.sort_by_consent(asks, Consent::read(self.config.dirs(), repository)?);
        launch.unseen = Unseen::find(
            resolver.program,
            &machine,
            scope,
            &self.boundary.overlays,
            &launch,
        );
        launch.passed_over = lack::passed_over(resolver.program, &machine, scope);
        let policy = &self.boundary.policy;
        launch.has_network = !has_proxy || !policy.hosts.is_empty() || !policy.keys.is_empty();
        Ok(launch)
    }

    fn bound_keys(&self) -> Result<BoundKeys> {
        let settings = Settings::read(&self.config)?;
        let keys = settings
            .bound_keys()
            .map(|(name, host, file)| (name.clone(), (host.clone(), file)));
        Ok(keys.collect())
    }

    /// The names of the variables and the keys that the user or the plan gives the command.
    fn given_variables(&self) -> BTreeSet<String> {
        let variables = self
            .env
            .keys()
            .filter(|name| !self.is_from_repository(name))
            .cloned();
        let keys = self
            .boundary
            .policy
            .keys
            .iter()
            .map(|key| key.name().to_owned());
        variables.chain(keys).collect()
    }

    /// `paddock env` may have put a repository's variables among the user's own, so those are left out.
    fn machine(&self, launcher: &Launcher, scope: &Scope) -> Machine {
        let as_text = |(name, value): (std::ffi::OsString, std::ffi::OsString)| {
            Some((name.into_string().ok()?, value.into_string().ok()?))
        };
        let mut variables: BTreeMap<String, String> = env::vars_os().filter_map(as_text).collect();
        let flagged = self
            .env
            .iter()
            .filter(|(name, _)| self.flagged.contains(*name));
        variables.extend(flagged.map(|(name, value)| (name.clone(), value.clone())));
        let agent = self.agent.as_ref().map(|(agent, _)| agent);
        let mut of_plan = agent
            .map(|agent| agent.plan.env.clone())
            .unwrap_or_default();
        of_plan.retain(|name, value| {
            !self.flagged.contains(name) && variables.get(name) != Some(value)
        });

        let dirs = self.config.dirs();
        let writable = scope
            .roots()
            .into_iter()
            .filter(|root| root.writable && root.path.parent().is_some());
        let mut untrusted: Vec<_> = writable.map(|root| root.path).collect();
        untrusted.push(scope.project_root().to_owned());
        untrusted.push(store::real_path(&dirs.data));
        // `exec` and a merge write the repository. One that is the home itself is never a project root.
        let repository = agent.and_then(|agent| agent.repository());
        untrusted.extend(
            repository
                .filter(|top| !store::real_path(&dirs.home).starts_with(top))
                .map(Path::to_owned),
        );
        let mut machine = Machine {
            dirs: dirs.clone(),
            variables,
            doubted: of_plan,
            untrusted,
        };
        machine.doubt(|name, value| {
            !self.flagged.contains(name) && launcher.is_from_repository(name, value)
        });
        machine
    }
}

impl Launch {
    /// What a program needs that the operator has chosen to run for others, who is taken to have agreed.
    ///
    /// `variables` stand for the user's: a `PATH`, a base URL, a key. Only the needs of the program itself
    /// count, and not the operator's toolchains. The plugins get no file of `workspace`.
    pub fn for_operator(
        runtime: &Runtime,
        argv: &[impl AsRef<OsStr>],
        variables: BTreeMap<String, String>,
        workspace: &Path,
    ) -> Result<Self> {
        let mut launch = Self::of(argv);
        let machine = Machine {
            dirs: runtime.config().dirs().clone(),
            variables,
            doubted: BTreeMap::new(),
            untrusted: Vec::new(),
        };
        let request = request_for(&launch, &machine, workspace);
        let empty = tempfile::tempdir().map_err(|error| {
            Reason::IO_FAILED.error(format!("cannot make a temporary directory: {error}"))
        })?;
        let mut needs = ask_plugins(
            runtime,
            &request,
            &machine,
            &Scope::open_ambient_read_only(empty.path())?,
        )?;
        needs.retain(|(_, need)| need.requires_network);
        let resolver = Resolver {
            machine: &machine,
            program: request.command.first().map_or("", String::as_str),
            origin: empty.path(),
            workspace: empty.path(),
            has_proxy: true,
            bound_keys: BTreeMap::new(),
            given: BTreeSet::new(),
            forbidden: OnceCell::new(),
        };
        launch.granted = launch.resolve(&resolver, &needs);
        match launch.obstacles.pop() {
            Some(obstacle) => Err(Reason::LAUNCH_REFUSED.error(obstacle)),
            None => Ok(launch),
        }
    }

    fn of(argv: &[impl AsRef<OsStr>]) -> Self {
        Self {
            typed: argv.iter().map(|word| word.as_ref().to_owned()).collect(),
            ..Self::default()
        }
    }

    fn resolve(&mut self, resolver: &Resolver, needs: &[(String, Need)]) -> Vec<Ask> {
        let mut asks = Vec::new();
        for (plugin, need) in needs {
            match resolver.resolve(plugin, need) {
                Ok(ask) => asks.extend(ask),
                Err(obstacle) => self.obstacles.push(obstacle),
            }
        }
        asks
    }

    fn sort_by_consent(&mut self, asks: Vec<Ask>, consent: Consent) {
        for ask in asks {
            if consent.covers_all(&ask) {
                self.granted.push(ask);
            } else {
                self.granted.extend(consent.agreed_part_of(&ask));
                self.pending.push(ask);
            }
        }
        self.consent = Some(consent);
    }
}

fn request_for(launch: &Launch, machine: &Machine, workspace: &Path) -> LaunchRequest {
    let mut request = LaunchRequest::default();
    let words = launch.typed.iter().take(MOST_WORDS);
    request.command = words
        .map(|word| word.to_string_lossy().into_owned())
        .collect();
    request.variables = machine
        .variables
        .keys()
        .filter(|name| machine.variable(name).is_some())
        .cloned()
        .collect();
    request.home = store::real_path(&machine.dirs.home)
        .to_string_lossy()
        .into_owned();
    request.workspace = workspace.to_string_lossy().into_owned();
    request
}

/// Each need of each plugin, with that plugin's name.
fn ask_plugins(
    runtime: &Runtime,
    request: &LaunchRequest,
    machine: &Machine,
    workspace: &Scope,
) -> Result<Vec<(String, Need)>> {
    let programs = Arc::new(machine.clone());
    let mut all = Vec::new();
    for plugin in runtime.enabled(Kind::Launch)? {
        let needs = match runtime.ask_for_needs(&plugin, request, programs.clone(), workspace) {
            Err(error) if !error.reason().is_builtin() => {
                return Err(Reason::LAUNCH_REFUSED.error(format!("{error} ({})", error.reason())));
            }
            answer => answer?,
        };
        for need in needs {
            check_need(&need)
                .map_err(|error| error.context(format_args!("plugin {}", plugin.name())))?;
            all.push((plugin.name().to_owned(), need));
        }
    }
    Ok(all)
}
