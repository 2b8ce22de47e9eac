use std::{
    collections::{HashMap, HashSet},
    sync::{Arc, Mutex, MutexGuard, Once, OnceLock, PoisonError},
};

use paddock_common::{Config, Digest, Result};

use crate::{
    Plugin,
    cache::{Cache, Owner},
    engine::Engine,
    guest::Loaded,
};

/// The plugin host. It is cheap to make and to clone: nothing is loaded until a call needs it.
#[derive(Clone)]
pub struct Runtime(Arc<Inner>);

struct Inner {
    config: Config,
    cache: Cache,
    settings_checked: Once,
    /// The states of linked files that could not be followed, so that each is tried only once.
    refused_links: Mutex<HashSet<String>>,
    engine: OnceLock<Result<Arc<Engine>>>,
    /// By name, so that an upgrade drops the code that it replaces.
    loaded: Mutex<HashMap<String, (Digest, Arc<Loaded>)>>,
}

impl Runtime {
    /// A host for the plugins of `config`.
    pub fn new(config: Config) -> Self {
        Self::with_cache_of(Owner::ThisUser, config)
    }

    /// A host inside a sandbox, on the read-only copy that the sandbox's maker took with
    /// [`Self::copy_to`]. The compiled code there is trusted although it is another user's, so nothing
    /// in the sandbox may be able to write it.
    pub fn trusting_lent_cache(config: Config) -> Self {
        Self::with_cache_of(Owner::SandboxMaker, config)
    }

    fn with_cache_of(owner: Owner, config: Config) -> Self {
        Self(Arc::new(Inner {
            cache: Cache::new(config.dirs(), owner),
            config,
            settings_checked: Once::new(),
            refused_links: Mutex::default(),
            engine: OnceLock::new(),
            loaded: Mutex::default(),
        }))
    }

    /// The operator's set-up.
    pub fn config(&self) -> &Config {
        &self.0.config
    }

    pub(crate) fn cache(&self) -> &Cache {
        &self.0.cache
    }

    pub(crate) fn settings_checked(&self) -> &Once {
        &self.0.settings_checked
    }

    pub(crate) fn refused_links(&self) -> MutexGuard<'_, HashSet<String>> {
        self.0
            .refused_links
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }

    /// The plugin, compiled and linked. The lock is held throughout, so that callers who need the
    /// same plugin at once compile it once.
    pub(crate) fn load(&self, plugin: &Plugin) -> Result<Arc<Loaded>> {
        let mut loaded = self.0.loaded.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((digest, ready)) = loaded.get(plugin.name())
            && digest == plugin.digest()
        {
            return Ok(ready.clone());
        }
        let config = self.config();
        let load = || {
            let engine = self
                .0
                .engine
                .get_or_init(|| Engine::start().map(Arc::new))
                .clone()?;
            let bytes = plugin.bytes(config.limits())?;
            let component = self
                .cache()
                .load_or_compile(&engine, plugin.digest(), &bytes)?;
            Loaded::link(engine, &component, plugin.manifest(), config).map(Arc::new)
        };
        let ready = load().map_err(|error| plugin.name_in(error))?;
        loaded.insert(
            plugin.name().to_owned(),
            (plugin.digest().clone(), ready.clone()),
        );
        Ok(ready)
    }
}
