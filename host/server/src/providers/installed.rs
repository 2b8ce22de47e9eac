//! The providers' programs on this machine, and what the launch plugins say that they need.
//!
//! A provider talks to a gateway in this process, which adds the key. So the key is in no process of the
//! tenant's, not even its launcher, and with `--network` it is just as safe.

use std::{
    collections::BTreeMap,
    env, fs,
    os::unix::fs::{MetadataExt, symlink},
    path::{self, Path, PathBuf},
};

use paddock_common::{Error, IoContext, Reason, Result};
use paddock_grant::{Asker, Grant, Launch};
use paddock_net::{Gateway, HostLimit, Policy, Target};
use paddock_runtime::Runtime;
use paddock_sandbox::{Rule, Spec, is_always_visible};

use super::{PROVIDERS, Provider};
use crate::{
    Isolation, Options,
    data::{DataDir, set_mode},
};

pub(crate) struct Installed {
    runtime: Runtime,
    /// For one that cannot be used, why not.
    programs: BTreeMap<Provider, Result<Program>>,
}

struct Program {
    /// Its file name is the provider's.
    path: PathBuf,
    /// Where its model is.
    url: String,
}

/// All that one turn of a provider is started with.
pub(crate) struct Prepared {
    launch: Launch,
    key_variable: &'static str,
    /// It has to live as long as the turn.
    pub(crate) gateway: Gateway,
}

impl Installed {
    /// Fails if something that the operator has named cannot work.
    pub(crate) fn find(options: &Options, data: &DataDir, runtime: Runtime) -> Result<Self> {
        let limit = HostLimit::of(runtime.config())?;
        if options.network {
            limit.admit_network()?;
        }
        for host in &options.provider_hosts {
            let wrong = |why| Reason::USAGE.error(format!("a --provider-host is wrong: {why}"));
            limit.admit(&host.parse().map_err(wrong)?)?;
        }
        let mut installed = Self {
            runtime,
            programs: BTreeMap::new(),
        };
        for provider in PROVIDERS {
            let url = options.provider_urls.get(&provider).map(|url| url.trim());
            url.map(|url| check_url(provider, url)).transpose()?;
            let examine = |path| installed.examine(provider, path, url, options, data);
            let program = match options.providers.get(&provider) {
                Some(file) => Ok(examine(under_own_name(provider, file, data)?)?),
                None => on_system_path(provider).and_then(examine),
            };
            installed.programs.insert(provider, program);
        }
        Ok(installed)
    }

    /// Opens a gateway with `key`, and asks the plugins how to start `provider` on it in `worktree`.
    pub(crate) fn prepare(
        &self,
        provider: Provider,
        key: &str,
        worktree: &Path,
    ) -> Result<Prepared> {
        let program = self.programs[&provider].as_ref().map_err(Error::clone)?;
        let gateway = Gateway::start(&program.url, key).cannot("open", "a gateway to the model")?;
        let url = Some(gateway.url());
        Ok(Prepared {
            launch: self.ask(provider, &program.path, url, worktree)?,
            key_variable: provider.service_variables().1,
            gateway,
        })
    }

    fn examine(
        &self,
        provider: Provider,
        path: PathBuf,
        url: Option<&str>,
        options: &Options,
        data: &DataDir,
    ) -> Result<Program> {
        let mut spec = Spec::new("/");
        self.ask(provider, &path, url, Path::new("/home"))?
            .add_to_spec(&mut spec)?;
        let Some(url) = spec.env.get(provider.service_variables().0) else {
            return Err(unavailable(
                provider,
                "no launch plugin knows it; enable the plugin `launch`",
            ));
        };
        let real = path.canonicalize().cannot("find", &path)?;
        if spec.access_to(&real).is_none() && !is_always_visible(&real) {
            return Err(unavailable(
                provider,
                "it is installed in a place that is never granted",
            ));
        }
        if spec.access_to(data.path()).is_some() {
            return Err(unavailable(
                provider,
                "its installation has the data directory in it",
            ));
        }
        let is_closed =
            |path: &Path| fs::metadata(path).is_ok_and(|found| found.mode() & 0o001 == 0);
        if !matches!(options.isolation, Isolation::Bubblewrap) && real.ancestors().any(is_closed) {
            return Err(unavailable(
                provider,
                "tenants' users may not run it; install it in /usr/local or /opt",
            ));
        }
        let url = url.to_string_lossy().into_owned();
        Ok(Program { path, url })
    }

    fn ask(
        &self,
        provider: Provider,
        program: &Path,
        url: Option<&str>,
        worktree: &Path,
    ) -> Result<Launch> {
        let (url_variable, key_variable) = provider.service_variables();
        // The plugins need to know only that there is a key.
        let variables = [
            ("PATH", Some(&*search_path())),
            (url_variable, url),
            (key_variable, Some("given")),
        ]
        .into_iter()
        .filter_map(|(name, value)| Some((name.to_owned(), value?.to_owned())))
        .collect();
        Launch::for_operator(&self.runtime, &[program], variables, worktree)
            .map_err(|error| unavailable(provider, error.message()))
    }
}

impl Prepared {
    /// The program, and the arguments that go before those of the turn.
    pub(crate) fn command(&self) -> Vec<String> {
        let words = self.launch.command();
        words
            .iter()
            .map(|word| word.to_string_lossy().into_owned())
            .collect()
    }

    /// The hosts that it needs, with the gateway among them.
    pub(crate) fn hosts(&self) -> Result<Vec<String>> {
        let mut policy = Policy::default();
        self.launch.add_to_policy(&mut policy)?;
        Ok(policy.hosts.iter().map(ToString::to_string).collect())
    }

    pub(crate) fn home_files(&self) -> impl Iterator<Item = (&str, &str)> {
        self.launch.home_files()
    }

    /// Its installation and its variables. `has_path` says that the plan sets `PATH`.
    pub(crate) fn grant(&self, has_path: bool) -> Result<Grant> {
        let mut grant = Grant::default();
        grant.add_launch(&self.launch);
        grant.set_variable(
            &Asker::Server,
            self.key_variable,
            self.gateway.placeholder(),
        )?;
        let mut spec = Spec::new("/");
        grant.apply_to(&mut spec)?;
        // Under sudo a launcher does not have this process's PATH, which may be what leads to `node`.
        let has_program = |directory: &Path| {
            let is_in_it = |(path, rule): (&PathBuf, &Rule)| {
                path.parent() == Some(directory) && *rule != Rule::Scratch
            };
            is_always_visible(directory)
                || spec.access_to(directory).is_some()
                || spec.rules.iter().any(is_in_it)
        };
        let all = search_path();
        let inside: Vec<&str> = all
            .split(':')
            .filter(|entry| has_program(entry.as_ref()))
            .collect();
        if !has_path && !spec.env.contains_key("PATH") {
            grant.set_variable(&Asker::Server, "PATH", &inside.join(":"))?;
        }
        Ok(grant)
    }
}

fn search_path() -> String {
    let own = env::var("PATH").unwrap_or_default();
    format!("{own}:{}", Spec::USUAL_PATH)
}

/// A program elsewhere is the operator's own, and tenants get it only if it is named.
fn on_system_path(provider: Provider) -> Result<PathBuf> {
    let is_the_systems = |path: &PathBuf| {
        is_always_visible(path)
            && path
                .canonicalize()
                .is_ok_and(|real| is_always_visible(&real))
    };
    env::split_paths(&search_path())
        .map(|directory| directory.join(provider.to_string()))
        .find(is_the_systems)
        .ok_or_else(|| {
            unavailable(
                provider,
                "it is not installed; the operator can name it with --provider",
            )
        })
}

/// The plugins know a program by its name, so a file of another name gets a link.
fn under_own_name(provider: Provider, file: &Path, data: &DataDir) -> Result<PathBuf> {
    let file = path::absolute(file).cannot("find", file)?;
    let found = fs::metadata(&file).cannot("find", &file)?;
    if !found.is_file() || found.mode() & 0o111 == 0 {
        return Err(unavailable(
            provider,
            &format!("{} is not a program", file.display()),
        ));
    }
    if file.ends_with(provider.to_string()) {
        return Ok(file);
    }
    let links = data.plugins.join("programs");
    fs::create_dir_all(&links).cannot("create", &links)?;
    set_mode(&links, 0o755)?;
    let link = links.join(provider.to_string());
    symlink(file, &link).cannot("create", &link)?;
    Ok(link)
}

fn check_url(provider: Provider, url: &str) -> Result<()> {
    Gateway::start(url, "a trial").map_err(|why| {
        Reason::USAGE.error(format!("the --provider-url of {provider} is wrong: {why}"))
    })?;
    let is_local = |rest: &str| {
        let target = Target::parse(rest.split('/').next().unwrap_or_default(), 80);
        target.is_ok_and(|target| ["localhost", "127.0.0.1", "::1"].contains(&target.host()))
    };
    if url
        .strip_prefix("http://")
        .is_some_and(|rest| !is_local(rest))
    {
        log::warn!("tenants' keys travel in cleartext to the --provider-url of {provider}");
    }
    Ok(())
}

fn unavailable(provider: Provider, why: &str) -> Error {
    Reason::PROVIDER_UNAVAILABLE.error(format!("{provider} cannot be used on this server: {why}"))
}
