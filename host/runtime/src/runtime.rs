use std::{
    collections::HashSet,
    os::unix::process::CommandExt,
    path::Path,
    process::{Command, Stdio},
    sync::{Arc, Mutex, MutexGuard, Once, PoisonError},
    thread,
};

use paddock_common::{Config, IoContext, Result};

use crate::{
    CannedAnswer, Kind, Plugin,
    cache::{Cache, Owner},
    guest::Loaded,
    loader::Loader,
};

/// The plugin host. It is cheap to make and to clone: nothing is loaded until a call needs it.
#[derive(Clone)]
pub struct Runtime {
    inner: Arc<Inner>,
    /// From [`Self::with_state_in`].
    shared_state: Option<Arc<Path>>,
    /// From [`Self::with_canned_answers`].
    canned_answers: Option<Arc<[CannedAnswer]>>,
}

struct Inner {
    config: Config,
    loader: Loader,
    settings_checked: Once,
    /// The states of linked files that could not be followed, so that each is tried only once.
    refused_links: Mutex<HashSet<String>>,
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
        let inner = Arc::new(Inner {
            loader: Loader::new(config.clone(), Cache::new(config.dirs(), owner)),
            config,
            settings_checked: Once::new(),
            refused_links: Mutex::default(),
        });
        Self {
            inner,
            shared_state: None,
            canned_answers: None,
        }
    }

    /// Keeps each plugin's state in `directory`, as one for all projects. It is for a directory that
    /// belongs to one tenant, or to one test.
    #[must_use]
    pub fn with_state_in(mut self, directory: impl AsRef<Path>) -> Self {
        self.shared_state = Some(directory.as_ref().into());
        self
    }

    /// Answers plugins' requests from `answers`, and sends none. A manifest still has to allow each.
    #[must_use]
    pub fn with_canned_answers(mut self, answers: Vec<CannedAnswer>) -> Self {
        self.canned_answers = Some(answers.into());
        self
    }

    pub(crate) fn shared_state(&self) -> Option<&Path> {
        self.shared_state.as_deref()
    }

    pub(crate) fn canned_answers(&self) -> Option<&[CannedAnswer]> {
        self.canned_answers.as_deref()
    }

    /// The operator's set-up.
    pub fn config(&self) -> &Config {
        &self.inner.config
    }

    /// Puts every enabled tool plugin into the cache of compiled code. One that fails does not keep the
    /// others out.
    pub fn compile_tools(&self) -> Result<()> {
        let mut outcome = Ok(());
        for plugin in self.enabled(Kind::Tool)? {
            outcome = outcome.and(self.load(&plugin).map(drop));
        }
        outcome
    }

    /// Whether a tool plugin is not in the cache, and could be put there.
    pub fn has_tools_to_compile(&self) -> Result<bool> {
        let loader = &self.inner.loader;
        for plugin in self.enabled(Kind::Tool)? {
            if !loader.is_cached(&plugin)? {
                return Ok(loader.cache.is_usable());
            }
        }
        Ok(false)
    }

    /// For a server whose client will not wait. If a tool plugin is not in the cache, this starts
    /// `compiler`, which has to call [`Self::compile_tools`]. Bundled tools meanwhile run slower code
    /// that is made at once, and change over when the cache has the plugin.
    ///
    /// That process outlives this one, and the memory that compiling takes goes with it.
    pub fn compile_tools_in_background(&self, compiler: &mut Command) -> Result<()> {
        let loader = &self.inner.loader;
        if !self.has_tools_to_compile()? {
            return Ok(());
        }
        // A client may end this process's whole group, and may wait until its pipes have closed.
        compiler
            .process_group(0)
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(Stdio::null());
        let mut child = compiler.spawn().cannot("start", compiler.get_program())?;
        thread::spawn(move || child.wait());
        loader.allow_baseline();
        Ok(())
    }

    pub(crate) fn loader(&self) -> &Loader {
        &self.inner.loader
    }

    pub(crate) fn cache(&self) -> &Cache {
        &self.inner.loader.cache
    }

    pub(crate) fn settings_checked(&self) -> &Once {
        &self.inner.settings_checked
    }

    pub(crate) fn refused_links(&self) -> MutexGuard<'_, HashSet<String>> {
        self.inner
            .refused_links
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }

    /// The plugin, compiled and linked.
    pub(crate) fn load(&self, plugin: &Plugin) -> Result<Arc<Loaded>> {
        self.inner.loader.load(plugin)
    }
}
