//! From a plugin to its compiled and linked code.

use std::{
    collections::HashMap,
    sync::{
        Arc, Mutex, OnceLock, PoisonError,
        atomic::{AtomicBool, Ordering},
    },
};

use paddock_common::{Config, Digest, Result};

use crate::{
    Plugin,
    cache::Cache,
    engine::{Code, Compiler, Engine},
    guest::Loaded,
};

pub(crate) struct Loader {
    config: Config,
    pub(crate) cache: Cache,
    optimising: OnceLock<Result<Arc<Engine>>>,
    baseline: OnceLock<Result<Arc<Engine>>>,
    /// Set once another process is filling the cache.
    may_use_baseline: AtomicBool,
    /// By name, so that an upgrade drops the code that it replaces.
    loaded: Mutex<HashMap<String, (Digest, Arc<Loaded>)>>,
}

impl Loader {
    pub(crate) fn new(config: Config, cache: Cache) -> Self {
        Self {
            config,
            cache,
            optimising: OnceLock::new(),
            baseline: OnceLock::new(),
            may_use_baseline: AtomicBool::new(false),
            loaded: Mutex::default(),
        }
    }

    /// The plugin, ready to be instantiated. The lock is held throughout, so that callers who need
    /// the same plugin at once compile it once.
    pub(crate) fn load(&self, plugin: &Plugin) -> Result<Arc<Loaded>> {
        let mut loaded = self.loaded.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((digest, ready)) = loaded.get(plugin.name())
            && digest == plugin.digest()
            && !(ready.compiler() == Compiler::Baseline && self.is_cached(plugin)?)
        {
            return Ok(ready.clone());
        }
        let ready = self.link(plugin).map_err(|error| plugin.name_in(error))?;
        loaded.insert(
            plugin.name().to_owned(),
            (plugin.digest().clone(), ready.clone()),
        );
        Ok(ready)
    }

    pub(crate) fn is_cached(&self, plugin: &Plugin) -> Result<bool> {
        Ok(self
            .cache
            .has(&*self.engine(Compiler::Optimising)?, plugin.digest()))
    }

    /// From now on, a bundled plugin that is not in the cache gets baseline code until it is.
    pub(crate) fn allow_baseline(&self) {
        self.may_use_baseline.store(true, Ordering::Relaxed);
    }

    /// A program, for a run of its own. Its file is read only if `cache` lacks its code.
    pub(crate) fn load_program(
        &self,
        plugin: &Plugin,
        is_module: bool,
        cache: &Cache,
    ) -> Result<Arc<Loaded>> {
        let engine = Engine::start_for_program()?;
        let code = match cache.load(&engine, plugin.digest(), is_module) {
            Some(code) => code,
            None => {
                let bytes = plugin.bytes(self.config.limits())?;
                cache.load_or_compile(&engine, plugin.digest(), &bytes)?
            }
        };
        Loaded::link(engine.into(), &code, plugin.manifest(), &self.config).map(Arc::new)
    }

    fn link(&self, plugin: &Plugin) -> Result<Arc<Loaded>> {
        let (engine, code) = self.compile(plugin)?;
        Loaded::link(engine, &code, plugin.manifest(), &self.config).map(Arc::new)
    }

    fn compile(&self, plugin: &Plugin) -> Result<(Arc<Engine>, Code)> {
        let bytes = plugin.bytes(self.config.limits())?;
        if plugin.is_bundled()
            && self.may_use_baseline.load(Ordering::Relaxed)
            && !self.is_cached(plugin)?
        {
            match self.compile_baseline(&bytes) {
                Ok(compiled) => return Ok(compiled),
                // It lacks some of WebAssembly's features, and needs some of the processor's.
                Err(error) => log::debug!("waiting for the optimising compiler: {error}"),
            }
        }
        let engine = self.engine(Compiler::Optimising)?;
        let code = self
            .cache
            .load_or_compile(&engine, plugin.digest(), &bytes)?;
        Ok((engine, code))
    }

    fn compile_baseline(&self, bytes: &[u8]) -> Result<(Arc<Engine>, Code)> {
        let engine = self.engine(Compiler::Baseline)?;
        let code = engine.compile(bytes)?;
        Ok((engine, code))
    }

    fn engine(&self, compiler: Compiler) -> Result<Arc<Engine>> {
        let engine = match compiler {
            Compiler::Optimising => &self.optimising,
            Compiler::Baseline => &self.baseline,
        };
        engine
            .get_or_init(|| Engine::start(compiler).map(Arc::new))
            .clone()
    }
}
