//! From a plugin's need to what it means on this machine.

use std::{
    cell::OnceCell,
    collections::{BTreeMap, BTreeSet},
    fs,
    path::{Path, PathBuf},
};

use paddock_common::store;
use paddock_fs::credential_stores;
use paddock_net::{HostGrant, KeyBinding};
use paddock_runtime::{Need, Programs, Service};
use paddock_sandbox::is_always_visible;

use super::{
    ask::{Ask, host_and_port},
    check::target_of,
    machine::Machine,
    settings_copy::has_password,
};
use crate::keys::{KeySource, KeyUse};

/// The kernel's files, and the sockets of the user's session. A socket can be used even where it is read-only.
const NEVER_BELOW: [&str; 4] = ["/dev", "/proc", "/run", "/sys"];
/// What is directly in these belongs to everybody.
const NEVER_WHOLE: [&str; 2] = ["/tmp", "/var/tmp"];

pub(super) struct Resolver<'a> {
    pub(super) machine: &'a Machine,
    /// The program as the user typed it.
    pub(super) program: &'a str,
    /// The repository, or else the project.
    pub(super) origin: &'a Path,
    pub(super) workspace: &'a Path,
    /// Whether the command can be given hosts and keys.
    pub(super) has_proxy: bool,
    /// The keys of the user's settings.
    pub(super) bound_keys: &'a BTreeMap<String, KeyBinding>,
    /// The variables that the command has anyway.
    pub(super) given: BTreeSet<String>,
    /// Worked out when it is first needed.
    pub(super) forbidden: OnceCell<Forbidden>,
}

/// The real paths that no need may have.
pub(super) struct Forbidden {
    home: PathBuf,
    stores: Vec<PathBuf>,
    own: Vec<PathBuf>,
}

impl Forbidden {
    fn on(machine: &Machine) -> Self {
        let dirs = &machine.dirs;
        let mut stores = credential_stores(dirs);
        stores.extend(
            machine
                .expand("${CARGO_HOME}/credentials.toml")
                .map(|path| store::real_path(&path)),
        );
        stores.extend(
            machine
                .expand("${GRADLE_USER_HOME}/gradle.properties")
                .map(|path| store::real_path(&path)),
        );
        Self {
            home: store::real_path(&dirs.home),
            stores,
            own: dirs.own().map(store::real_path).into(),
        }
    }

    /// Why not even an empty directory may be put at `path`.
    fn of_place(&self, path: &Path) -> Option<&'static str> {
        if self.home.starts_with(path) {
            Some("holds your whole home")
        } else if NEVER_BELOW.iter().any(|top| path.starts_with(top))
            || NEVER_WHOLE
                .iter()
                .any(|shared| Path::new(shared).starts_with(path))
        {
            Some("is the system's")
        } else if self
            .own
            .iter()
            .any(|own| path.starts_with(own) || own.starts_with(path))
        {
            Some("has Paddock's own files")
        } else {
            None
        }
    }

    fn of_content(&self, path: &Path) -> Option<&'static str> {
        let has_store = || {
            self.stores
                .iter()
                .any(|store| path.starts_with(store) || store.starts_with(path))
        };
        self.of_place(path)
            .or_else(|| has_store().then_some("can hold credentials"))
    }

    /// npm keeps its tokens in the file that also names its registry.
    fn of_copy(&self, path: &Path) -> Option<&'static str> {
        self.of_content(path)
            .filter(|_| path != store::real_path(&self.home.join(".npmrc")))
    }
}

impl Resolver<'_> {
    /// `None` if the user has nothing of what `need` names. The error says why it cannot be met.
    pub(super) fn resolve(&self, plugin: &str, need: &Need) -> Result<Option<Ask>, String> {
        let names_paths = !(need.read.is_empty()
            && need.overlay.is_empty()
            && need.programs.is_empty()
            && need.copy_settings.is_empty());
        let is_optional = names_paths && !need.requires_network;
        if is_optional && !self.has_any_path_of(need) {
            return Ok(None);
        }
        let mut ask = Ask {
            plugin: plugin.to_owned(),
            name: need.name.clone(),
            requires_network: need.requires_network,
            home_files: need.home_files.clone(),
            arguments: need.arguments.clone(),
            ..Ask::default()
        };
        self.add_paths(&mut ask, need);
        self.add_variables(&mut ask, need);
        if is_optional && !has_anything(&ask, need) {
            return Ok(None);
        }
        if self.has_proxy {
            ask.hosts
                .extend(need.allow_hosts.iter().filter_map(|host| host.parse().ok()));
        }
        for service in &need.services {
            self.add_service(&mut ask, service)
                .map_err(|why| format!("{} cannot be granted: {why}", ask.who()))?;
        }
        ask.notes.extend(
            need.version_files
                .iter()
                .filter_map(|file| self.version_note(&need.name, file)),
        );
        Ok(Some(ask))
    }

    /// A quick look, since most needs are for toolchains that the user does not have.
    fn has_any_path_of(&self, need: &Need) -> bool {
        let texts = need
            .read
            .iter()
            .chain(&need.overlay)
            .chain(need.copy_settings.keys());
        let mut paths = texts.filter_map(|text| self.machine.expand(text));
        paths.any(|path| path.exists())
            || need
                .programs
                .iter()
                .any(|name| self.machine.find(name).is_some())
    }

    fn add_paths(&self, ask: &mut Ask, need: &Need) {
        let mut read: Vec<PathBuf> = need
            .read
            .iter()
            .filter_map(|text| self.machine.expand(text))
            .collect();
        for name in &need.programs {
            let Some(program) = self.machine.find(name) else {
                continue;
            };
            if name == self.program {
                ask.program = Some(program.path.clone().into());
            }
            read.push(program.path.into());
        }
        for path in read {
            let real = self.admit(ask, &path, Forbidden::of_content);
            ask.read.extend(real);
        }
        // A directory comes before what is in it.
        ask.read.sort();
        ask.read.dedup_by(|inner, outer| inner.starts_with(outer));

        for path in need
            .overlay
            .iter()
            .filter_map(|text| self.machine.expand(text))
        {
            let real = self.admit(ask, &path, Forbidden::of_content);
            ask.overlay
                .extend(real.filter(|real| !real.is_file() && !self.workspace.starts_with(real)));
        }
        for path in need
            .scratch
            .iter()
            .filter_map(|text| self.machine.expand(text))
        {
            let real = self.admit(ask, &path, Forbidden::of_place);
            ask.scratch
                .extend(real.filter(|real| !real.is_file() && !self.workspace.starts_with(real)));
        }
        for (text, keys) in &need.copy_settings {
            let real = self
                .machine
                .expand(text)
                .and_then(|path| self.admit(ask, &path, Forbidden::of_copy));
            ask.copies.extend(real.map(|real| (real, keys.clone())));
        }
    }

    fn forbidden(&self) -> &Forbidden {
        self.forbidden.get_or_init(|| Forbidden::on(self.machine))
    }

    /// The real path of `path`, unless `objection` has one to it.
    fn admit(
        &self,
        ask: &mut Ask,
        path: &Path,
        objection: fn(&Forbidden, &Path) -> Option<&'static str>,
    ) -> Option<PathBuf> {
        let way = self.machine.follow(path)?;
        if let Some(why) = objection(self.forbidden(), &way.end) {
            let refusal = format!("{}, which {why} and is never granted", way.end.display());
            if !ask.refused.contains(&refusal) {
                ask.refused.push(refusal);
            }
            return None;
        }
        ask.links.extend(way.links);
        Some(way.end)
    }

    fn add_variables(&self, ask: &mut Ask, need: &Need) {
        for (name, value) in &need.env {
            ask.variables.insert(name.clone(), Some(value.clone()));
        }
        for (name, text) in &need.path_env {
            let path = self
                .machine
                .expand(text)
                .filter(|path| has_something_at(ask, &store::real_path(path)));
            let value = path.and_then(|path| path.into_os_string().into_string().ok());
            ask.variables.insert(name.clone(), value);
        }
        for name in &need.pass_env {
            let mut value = self.machine.variable(name);
            if value.take_if(|value| has_password(value)).is_some() {
                ask.notes.push(format!(
                    "{name} is not passed on, since it holds a password"
                ));
            }
            ask.variables.insert(name.clone(), value.map(str::to_owned));
            ask.passed.push(name.clone());
        }
    }

    fn add_service(&self, ask: &mut Ask, service: &Service) -> Result<(), String> {
        let variable = &service.url_variable;
        let foreign = self.machine.foreign.get(variable).map(String::as_str);
        let url = foreign
            .or(self.machine.variable(variable))
            .map_or(service.usual_url.as_str(), str::trim);
        let target = target_of(url).map_err(|why| format!("{variable} is wrong; {why}"))?;
        // The usual server is no way out: the user's key may be meant for this one.
        let is_bound_there = |name| {
            self.bound_keys
                .get(name)
                .is_some_and(|bound| bound.host.allows(&target))
        };
        if foreign.is_some() && self.has_proxy && !service.keys.iter().any(is_bound_there) {
            return Err(format!(
                "{variable} comes from a .sesame.toml or the agent's plan, and those cannot say where a key goes; \
                 if {url} is right, pass --env {variable}={url}, or give the key that `host` in config.toml"
            ));
        }
        ask.variables.insert(variable.clone(), Some(url.to_owned()));
        if !self.has_proxy {
            let is_withheld = |name: &&String| {
                self.machine.variable(name).is_some() && !self.given.contains(*name)
            };
            if let Some(name) = service.keys.iter().find(is_withheld) {
                ask.notes.push(format!("{} does not get {name}: a key does not go with the whole network, or with a plan that denies the network", ask.name));
            }
            return Ok(());
        }
        let host: HostGrant = host_and_port(&target).parse()?;
        ask.hosts.push(host.clone());
        for name in service
            .keys
            .iter()
            .filter(|name| !self.given.contains(*name))
        {
            let binding = self.bound_keys.get(name);
            if let Some(bound) = binding
                .map(|binding| &binding.host)
                .filter(|bound| !bound.allows(&target))
            {
                return Err(format!(
                    "config.toml binds {name} to {bound}, and not to {host}; change `keys.{name}.host`, or {variable}"
                ));
            }
            let file = binding
                .filter(|binding| binding.file.is_some())
                .cloned()
                .map(KeySource::Unread);
            let value = self
                .machine
                .variable(name)
                .map(|value| KeySource::Value(value.to_owned()));
            ask.keys.extend(file.or(value).map(|source| KeyUse {
                name: name.clone(),
                host: host.clone(),
                source,
                is_bound_by_user: binding.is_some(),
            }));
        }
        Ok(())
    }

    /// Says so if `file` chooses a version for the user, and will not for the command.
    fn version_note(&self, name: &str, file: &str) -> Option<String> {
        let chosen_by = match self.machine.expand(file) {
            Some(list) => Some(list)
                .filter(|list| self.origin != self.workspace && self.is_listed_in(list))?,
            None if file.contains('/') || self.workspace.join(file).exists() => return None,
            None => self
                .origin
                .ancestors()
                .map(|directory| directory.join(file))
                .find(|path| path.exists())?,
        };
        Some(format!(
            "the version of {name} may differ from yours: {} chooses it, and does not count in {}",
            chosen_by.display(),
            self.workspace.display()
        ))
    }

    /// Whether the file `list` has the repository or a directory above it, in quotes.
    fn is_listed_in(&self, list: &Path) -> bool {
        if self
            .forbidden()
            .of_content(&store::real_path(list))
            .is_some()
            || !list.is_file()
        {
            return false;
        }
        let text = fs::read_to_string(list).unwrap_or_default();
        let mut places = self
            .origin
            .ancestors()
            .filter(|place| !self.workspace.starts_with(place));
        places.any(|place| text.contains(&format!("\"{}\"", place.display())))
    }
}

/// Whether granting `ask` would give a command anything of the user's that it does not have anyway.
fn has_anything(ask: &Ask, need: &Need) -> bool {
    let is_new = |path: &PathBuf| path.exists() && !is_always_visible(path);
    let sets_path = need
        .path_env
        .keys()
        .any(|name| ask.variables[name].is_some());
    let is_pointed_to = sets_path && ask.read.iter().any(|path| path.is_dir());
    ask.read.iter().chain(ask.copies.keys()).any(is_new)
        || ask.overlay.iter().any(|path| path.exists())
        || ask
            .links
            .keys()
            .any(|link| !is_always_visible(link) && ask.read.iter().any(|path| path.exists()))
        || is_pointed_to
        || !ask.refused.is_empty()
}

/// Whether the command finds something at the real path `path`, or below it.
fn has_something_at(ask: &Ask, path: &Path) -> bool {
    let existing = ask
        .read
        .iter()
        .chain(ask.copies.keys())
        .filter(|place| place.exists());
    let mut places = existing.chain(&ask.overlay).chain(&ask.scratch);
    places.any(|place| place.starts_with(path) || (path.starts_with(place) && path.exists()))
}
