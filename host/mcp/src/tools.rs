use std::{
    path::{Path, PathBuf},
    sync::{Arc, PoisonError, RwLock},
};

use paddock_common::{Cancel, Config, Digest, Result};
use paddock_fs::{Scope, ScopeBuilder};
use paddock_runtime::{Kind, Runtime, Toolbox};
use serde_json::{Value, json};

use crate::scopes::{ClientRoots, Scopes};

/// What a server offers. Its methods block, and are called from several threads at once.
pub trait Tools: Send + Sync + 'static {
    /// Each tool, as `tools/list` describes it.
    fn list(&self) -> Result<Vec<Value>>;

    /// The result, as `tools/call` returns it. With `roots`, the call must stay within them too.
    fn call(
        &self,
        name: &str,
        arguments: Value,
        roots: Option<&[PathBuf]>,
        cancel: &Cancel,
    ) -> Result<Value>;

    /// Like [`Self::call`]. A call that takes long hands `progress` a line now and then.
    fn call_with_progress(
        &self,
        name: &str,
        arguments: Value,
        roots: Option<&[PathBuf]>,
        cancel: &Cancel,
        _progress: &dyn Fn(&str),
    ) -> Result<Value> {
        self.call(name, arguments, roots, cancel)
    }

    /// Whether the client is asked for its roots.
    fn uses_roots(&self) -> bool {
        true
    }

    /// What the model should know before its first call. This one must not block.
    fn instructions(&self) -> Option<String> {
        None
    }

    /// Called once an answer has gone out, to get ready for the next call.
    fn prepare(&self) {}

    /// Looks for changed plugins, and says whether there were any.
    fn refresh(&self) -> bool {
        false
    }
}

/// The enabled tool plugins, on one scope.
pub struct ScopedTools {
    runtime: Runtime,
    scopes: Scopes,
    /// The toolbox, and the plugins that it was made from.
    current: RwLock<(Arc<Toolbox>, Vec<Digest>)>,
}

impl ScopedTools {
    /// Loads no plugin until one of its tools is called.
    pub fn new(runtime: Runtime, scope: Scope) -> Result<Self> {
        Self::over(runtime, Scopes::Granted(scope, ClientRoots::default()))
    }

    /// Like [`Self::new`], and says what a client's roots do to `scope`.
    pub fn with_client_roots(runtime: Runtime, scope: Scope, roots: ClientRoots) -> Result<Self> {
        Self::over(runtime, Scopes::Granted(scope, roots))
    }

    /// Lets the client choose the directories. Its first root is the project root, for which `grant`
    /// describes the scope, and the others are writable. One that is unfit for a project root is not
    /// served.
    pub fn serving_client_roots(
        runtime: Runtime,
        grant: impl Fn(&Path) -> ScopeBuilder + Send + Sync + 'static,
    ) -> Result<Self> {
        let scopes = Scopes::served(Box::new(grant), runtime.config())?;
        Self::over(runtime, scopes)
    }

    fn over(runtime: Runtime, scopes: Scopes) -> Result<Self> {
        let digests = enabled(&runtime)?;
        Ok(Self {
            current: RwLock::new((Arc::new(runtime.toolbox()?), digests)),
            runtime,
            scopes,
        })
    }

    /// The scope for a call from a client that has `roots`.
    pub(crate) fn scope_within(&self, roots: Option<&[PathBuf]>) -> Result<Scope> {
        self.scopes.for_call(roots, self.config())
    }

    pub(crate) fn config(&self) -> &Config {
        self.runtime.config()
    }

    pub(crate) fn toolbox(&self) -> Arc<Toolbox> {
        self.current
            .read()
            .unwrap_or_else(PoisonError::into_inner)
            .0
            .clone()
    }

    fn reload(&self) -> Result<bool> {
        let digests = enabled(&self.runtime)?;
        if digests
            == self
                .current
                .read()
                .unwrap_or_else(PoisonError::into_inner)
                .1
        {
            return Ok(false);
        }
        let toolbox = Arc::new(self.runtime.toolbox()?);
        *self.current.write().unwrap_or_else(PoisonError::into_inner) = (toolbox, digests);
        Ok(true)
    }
}

impl Tools for ScopedTools {
    fn list(&self) -> Result<Vec<Value>> {
        Ok(self.toolbox().tools().map(|tool| tool.to_json()).collect())
    }

    fn call(
        &self,
        name: &str,
        arguments: Value,
        roots: Option<&[PathBuf]>,
        cancel: &Cancel,
    ) -> Result<Value> {
        Ok(json!(self.toolbox().call(
            name,
            arguments,
            &self.scope_within(roots)?,
            cancel
        )?))
    }

    fn uses_roots(&self) -> bool {
        self.scopes.uses_roots()
    }

    fn instructions(&self) -> Option<String> {
        Some(self.scopes.instructions())
    }

    fn prepare(&self) {
        self.toolbox().prepare();
    }

    fn refresh(&self) -> bool {
        self.reload()
            .inspect_err(|error| log::debug!("{error}"))
            .unwrap_or(false)
    }
}

fn enabled(runtime: &Runtime) -> Result<Vec<Digest>> {
    Ok(runtime
        .enabled(Kind::Tool)?
        .map(|plugin| plugin.digest().clone())
        .collect())
}
