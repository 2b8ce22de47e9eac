//! From everybody's wishes to one grant. Nothing is changed here.
//!
//! The settings hold for every command. A plan adds what the ceiling allows, and can only lower a limit.
//! The user's flags add anything, and replace a limit. Nobody gets past what the machine requires.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use paddock_common::{Config, Error, Reason, Result};
use paddock_git::Repository;
use paddock_net::{HostLimit, read_secret};
use paddock_repos::{Layered, check_variable};
use paddock_runtime::Plan;

use crate::{
    Asker, CommandOptions, Grant, Grantee, Overlay, Right, parse_memory,
    plan::Ceiling,
    settings::{SandboxSettings, Table},
};

/// All who have a say in what a command gets beside its files.
pub struct Request<'a> {
    /// The user's settings.
    pub config: &'a Config,
    /// The `.sesame.toml` files of the project, or of the agent's repository.
    pub directory: &'a Layered,
    /// The agent, if the command is an agent's.
    pub agent: Option<Grantee>,
    /// The user's flags.
    pub options: &'a CommandOptions,
}

impl Grant {
    /// Works out all of a grant that holds whatever the command is, and whatever its scope.
    pub fn resolve(request: &Request) -> Result<Self> {
        let Request {
            config,
            directory,
            agent,
            options,
        } = request;
        let settings = SandboxSettings::of(config)?;
        let ceiling = Ceiling::of(config)?;
        let plan = agent.as_ref().map(|agent| &agent.plan);
        if options.network {
            // No advice to raise the ceiling is given where that would not help.
            HostLimit::of(config)?.admit_network()?;
        }
        if let Some(plan) = plan {
            // The ceiling may have come down since the plan was made.
            ceiling.check_network(plan.network || options.network)?;
        }

        let mut grant = Self {
            agent: agent.clone(),
            key_files: settings.key_files(),
            secret_prefix: directory
                .secret_prefix
                .as_ref()
                .map(|prefix| prefix.value.clone()),
            start_in: options.start_in.clone(),
            ..Self::default()
        };
        grant.add_settings(&settings)?;
        for (name, value) in directory.variables()? {
            grant.set_variable(&Asker::Repository, name, value)?;
        }
        if let Some(plan) = plan {
            grant.add_plan(plan, &ceiling, &settings)?;
        }
        grant.add_reach_of_flags(options, &settings)?;
        grant.add_variables_of_flags(options, config)?;
        for given in &options.overlays {
            let directory = grant.find_overlay(given, config)?;
            grant.add_overlay(&Asker::Flags, directory);
        }
        grant.require_untracked_overlays()?;
        grant.hold_to_required(config)?;
        Ok(grant)
    }

    pub(crate) fn is_for_tenant(&self) -> bool {
        self.agent.as_ref().is_some_and(|agent| agent.is_tenant)
    }

    /// Whether the agent's plan keeps it from the hosts and the keys that other commands get.
    pub(crate) fn is_denied_network(&self) -> bool {
        self.agent
            .as_ref()
            .is_some_and(|agent| agent.plan.deny_network)
    }

    /// Of the files' limits the lowest holds, and system calls are filtered if any file says so.
    fn add_settings(&mut self, settings: &SandboxSettings) -> Result<()> {
        let saying = |choice| {
            settings
                .layers
                .iter()
                .find(|(_, table)| table.seccomp == Some(choice))
        };
        if let (Some((asker, _)), None) = (saying(false), saying(true)) {
            self.add(asker, Right::AllSystemCalls);
        }
        for (asker, table) in &settings.layers {
            self.add_table(asker, table, settings)?;
        }
        Ok(())
    }

    fn add_table(
        &mut self,
        asker: &Asker,
        table: &Table,
        settings: &SandboxSettings,
    ) -> Result<()> {
        for limit in table.limits() {
            self.lower(asker, limit);
        }
        if self.is_for_tenant() {
            return Ok(());
        }
        for directory in table.overlays(&settings.dirs) {
            self.add_overlay(asker, directory);
        }
        if self.is_denied_network() {
            return Ok(());
        }
        let in_settings = |error: Error| error.context(format_args!("`[sandbox]` in {asker}"));
        for host in settings.hosts(&table.allow_hosts).map_err(in_settings)? {
            self.add(asker, Right::Host(host));
        }
        for ports in &table.publish {
            self.add(asker, Right::Publish(ports.0));
        }
        for key in &table.keys {
            self.add_key(asker, settings, key).map_err(in_settings)?;
        }
        Ok(())
    }

    fn add_plan(
        &mut self,
        plan: &Plan,
        ceiling: &Ceiling,
        settings: &SandboxSettings,
    ) -> Result<()> {
        let asker = &Asker::Plan;
        let memory = plan
            .memory
            .as_ref()
            .and_then(|size| parse_memory(size).ok());
        let limits = [
            memory.map(Right::Memory),
            plan.max_processes.map(Right::Processes),
            plan.timeout.map(Duration::from_secs).map(Right::Timeout),
        ];
        for limit in limits.into_iter().flatten() {
            self.lower(asker, limit);
        }
        for (name, value) in &plan.env {
            self.set_variable(asker, name, value)?;
        }
        if plan.network {
            self.add(asker, Right::Network);
        }
        if self.is_for_tenant() {
            return Ok(());
        }
        for right in ceiling.hosts_and_ports(plan)? {
            self.add(asker, right);
        }
        for name in &plan.keys {
            self.add_key(asker, settings, name)?;
        }
        Ok(())
    }

    /// The network, hosts, ports, keys and limits.
    fn add_reach_of_flags(
        &mut self,
        options: &CommandOptions,
        settings: &SandboxSettings,
    ) -> Result<()> {
        let asker = &Asker::Flags;
        for host in settings.hosts(&options.allow_hosts)? {
            self.add(asker, Right::Host(host));
        }
        for ports in &options.publish {
            let wrong = |why| Reason::USAGE.error(format!("cannot publish {ports:?}: {why}"));
            self.add(asker, Right::Publish(ports.parse().map_err(wrong)?));
        }
        for key in &options.keys {
            self.add_key(asker, settings, key)?;
        }
        let others = [
            options.network.then_some(Right::Network),
            options.memory.map(Right::Memory),
            options.max_processes.map(Right::Processes),
            options.timeout.map(Right::Timeout),
        ];
        for right in others.into_iter().flatten() {
            self.add(asker, right);
        }
        Ok(())
    }

    fn add_variables_of_flags(&mut self, options: &CommandOptions, config: &Config) -> Result<()> {
        for (name, value) in &options.env {
            self.withholds_identity |=
                name.starts_with("GIT_AUTHOR_") || name.starts_with("GIT_COMMITTER_");
            self.set_variable(&Asker::Flags, name, value)?;
        }
        // Somebody will put the secret itself there, so a missing file is not named.
        let find = |flag: &str, name: &str, file: &PathBuf| {
            let file = config.dirs().expand(file);
            let why = format!("{flag} {name}= needs the path of a file, and there is no such file");
            file.exists()
                .then_some(file)
                .ok_or_else(|| Reason::USAGE.error(why))
        };
        for (name, file) in &options.secrets {
            self.add_secret(name, &find("--secret", name, file)?)?;
        }
        for (name, file) in &options.secret_variables {
            self.add_secret_variable(name, &find("--secret-env", name, file)?)?;
        }
        Ok(())
    }

    /// Sets a variable to the content of `file`. Under the prefix `MYAPP`, the name `api-key` becomes
    /// `MYAPP_API_KEY`.
    pub fn add_secret(&mut self, name: &str, file: &Path) -> Result<()> {
        let prefixed = match self.secret_prefix.as_deref() {
            None | Some("") => name.to_owned(),
            Some(prefix) => format!("{prefix}_{name}"),
        };
        let variable = prefixed.replace(['-', '.'], "_").to_ascii_uppercase();
        self.add_secret_variable(&variable, file)
    }

    fn add_secret_variable(&mut self, name: &str, file: &Path) -> Result<()> {
        let value = read_secret(file)?;
        check_variable(name, &value)?;
        self.add(&Asker::Flags, Right::Secret(name.to_owned(), value));
        Ok(())
    }

    /// The real path of `given`. If it is not in the current directory, it is looked for in the agent's repository.
    fn find_overlay(&self, given: &Path, config: &Config) -> Result<PathBuf> {
        let here = config.dirs().expand(given);
        let in_repository = self.repository_of_agent().map(|top| top.join(given));
        let places = [Some(here), in_repository].into_iter().flatten();
        let mut real = places.filter_map(|place| place.canonicalize().ok());
        real.find(|real| real.is_dir()).ok_or_else(|| {
            Reason::ROOT_INVALID.error(format!(
                "cannot use {} as an overlay: it is not a directory that exists",
                given.display()
            ))
        })
    }

    /// A directory of the agent's repository appears at the same place in its workspace.
    pub(crate) fn add_overlay(&mut self, asker: &Asker, source: PathBuf) {
        let in_workspace = |agent: &Grantee| {
            let relative = source.strip_prefix(agent.repository.as_ref()?).ok()?;
            Some(agent.workspace.join(relative))
        };
        let target = self.agent.as_ref().and_then(in_workspace);
        let target = target.unwrap_or_else(|| source.clone());
        self.add(asker, Right::Overlay(Overlay { source, target }));
    }

    /// This is for the user's own overlays. Those of the plan were checked when the agent was made.
    fn require_untracked_overlays(&self) -> Result<()> {
        let Some(top) = self.repository_of_agent() else {
            return Ok(());
        };
        let in_repository = self.rights().filter_map(|right| match right {
            Right::Overlay(overlay) => overlay.source.strip_prefix(top).ok(),
            _ => None,
        });
        let in_repository: Vec<&Path> = in_repository.collect();
        let Some(checkout) = Repository::at(top) else {
            return Ok(());
        };
        match crate::plan::first_tracked(&checkout, &in_repository)? {
            Some(path) => Err(Reason::USAGE.error(format!(
                "cannot use {} as an overlay: git tracks files there, and the agent's changes to them would be lost",
                top.join(path).display()
            ))),
            None => Ok(()),
        }
    }
}
