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
use paddock_net::{KeyBinding, Network};
use paddock_repos::{Layered, Repos};
use paddock_runtime::{Kind, LaunchRequest, Need, Runtime};

use super::{
    Launch,
    ask::Ask,
    check::sounds_secret,
    check_need,
    consent::Consent,
    lack::{self, Unseen},
    machine::Machine,
    resolve::Resolver,
};
use crate::{Asker, Grant, Right};

/// A plugin sees this much of a command line. A longer one is a list of files.
const MOST_WORDS: usize = 1000;

/// Asks the launch plugins for the commands of one project.
pub struct Launcher {
    repos: Arc<Repos>,
    /// The settings of the repository's directory.
    directory: Layered,
}

impl Launcher {
    /// `directory` has the `.sesame.toml` files of the project, or of the agent's repository.
    pub fn new(repos: Arc<Repos>, directory: Layered) -> Self {
        Self { repos, directory }
    }

    /// Asks the plugins what `argv` needs beside `grant`, and finds how much of it the user has agreed to.
    pub fn ask(&self, grant: &Grant, scope: &Scope, argv: &[impl AsRef<OsStr>]) -> Result<Launch> {
        let mut launch = Launch::of(argv);
        let config = self.repos.config();
        let agent = grant.agent();
        let workspace = scope.project_root();
        let has_proxy = grant.network() != Network::Shared && !grant.is_denied_network();
        let bound_keys = KeyBinding::all(config)?;
        let given = given_variables(grant);
        let flagged = flagged_variables(grant);
        let mut machine = self.machine(grant, scope, &flagged);

        let mut request = request_for(&launch, &machine, workspace);
        let in_files = bound_keys
            .iter()
            .filter(|(_, binding)| binding.file.is_some());
        request
            .variables
            .extend(in_files.map(|(name, _)| name.clone()));
        // Without a proxy, a key cannot be given. The plugin is then to count on none.
        request
            .variables
            .retain(|name| has_proxy || !sounds_secret(name));
        request.variables.extend(given.iter().cloned());
        request.agent = agent.map(|agent| agent.name.clone());
        let Layered { profile, tags, .. } = &self.directory;
        request.profile = profile.as_ref().map(|profile| profile.value.clone());
        request.tags = tags.iter().map(|tag| tag.value.clone()).collect();
        let mut needs = ask_plugins(
            self.repos.runtime(),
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
            && let Ok(here) = self.repos.settings_at(Path::new("."))
        {
            machine.mark_foreign(|name, value| {
                !flagged.contains_key(name) && supplies(&here, name, value)
            });
        }

        let checkout = Checkout::around(workspace).filter(|_| agent.is_none());
        let repository = match agent {
            Some(agent) => agent.repository.as_deref(),
            None => Some(checkout.as_ref().map_or(workspace, Checkout::path)),
        };
        let resolver = Resolver {
            machine: &machine,
            program: request.command.first().map_or("", String::as_str),
            origin: agent.and(repository).unwrap_or(workspace),
            workspace,
            has_proxy,
            bound_keys: &bound_keys,
            given,
            forbidden: OnceCell::new(),
        };
        let asks = launch.resolve(&resolver, &needs);
        launch.sort_by_consent(asks, Consent::read(config.dirs(), repository)?);
        launch.unseen = Unseen::find(resolver.program, &machine, scope, grant, &launch);
        launch.passed_over = lack::passed_over(resolver.program, &machine, scope);
        let has_host = grant
            .rights()
            .any(|right| matches!(right, Right::Host(_) | Right::Key(_)));
        launch.has_network = !has_proxy || has_host;
        Ok(launch)
    }

    /// `paddock env` may have put a repository's variables among the user's own, so those are left out.
    fn machine(&self, grant: &Grant, scope: &Scope, flagged: &BTreeMap<String, String>) -> Machine {
        let as_text = |(name, value): (std::ffi::OsString, std::ffi::OsString)| {
            Some((name.into_string().ok()?, value.into_string().ok()?))
        };
        let mut variables: BTreeMap<String, String> = env::vars_os().filter_map(as_text).collect();
        variables.extend(flagged.clone());
        let agent = grant.agent();
        let mut of_plan = agent
            .map(|agent| agent.plan.env.clone())
            .unwrap_or_default();
        of_plan.retain(|name, value| {
            !flagged.contains_key(name) && variables.get(name) != Some(value)
        });

        let dirs = self.repos.config().dirs();
        let writable = scope
            .roots()
            .into_iter()
            .filter(|root| root.writable && root.path.parent().is_some());
        let mut untrusted: Vec<_> = writable.map(|root| root.path).collect();
        untrusted.push(scope.project_root().to_owned());
        untrusted.push(store::real_path(&dirs.data));
        // `exec` and a merge write the repository. One that is the home itself is never a project root.
        let repository = grant.repository_of_agent();
        untrusted.extend(
            repository
                .filter(|top| !store::real_path(&dirs.home).starts_with(top))
                .map(Path::to_owned),
        );
        let mut machine = Machine {
            dirs: dirs.clone(),
            variables,
            foreign: of_plan,
            untrusted,
        };
        machine.mark_foreign(|name, value| {
            !flagged.contains_key(name) && supplies(&self.directory, name, value)
        });
        machine
    }
}

fn supplies(directory: &Layered, name: &str, value: &str) -> bool {
    directory
        .env
        .get(name)
        .is_some_and(|set| set.value == value)
}

/// The names of the variables and the keys that the user or the plan gives the command.
fn given_variables(grant: &Grant) -> BTreeSet<String> {
    let entries = grant
        .granted()
        .filter(|entry| entry.asker != Asker::Repository);
    let names = entries.filter_map(|entry| match &entry.right {
        Right::Key(key) => Some(key.name.as_str()),
        other => other.variable().map(|(name, _)| name),
    });
    names.map(str::to_owned).collect()
}

/// The variables that the user's flags set, which count as the user's own.
fn flagged_variables(grant: &Grant) -> BTreeMap<String, String> {
    let mut of_flags = grant.clone();
    of_flags.narrow(|right, asker| *asker == Asker::Flags && matches!(right, Right::Variable(..)));
    of_flags.variables()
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
            foreign: BTreeMap::new(),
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
            bound_keys: &BTreeMap::new(),
            given: BTreeSet::new(),
            forbidden: OnceCell::new(),
        };
        launch.granted = launch.resolve(&resolver, &needs);
        match launch.obstacles.pop() {
            Some(obstacle) => Err(Reason::LAUNCH_REFUSED.error(obstacle)),
            None => Ok(launch),
        }
    }

    /// The command `argv`, for which no plugin is asked.
    pub fn of(argv: &[impl AsRef<OsStr>]) -> Self {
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
