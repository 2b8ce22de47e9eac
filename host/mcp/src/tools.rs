use std::{
    path::PathBuf,
    sync::{Arc, PoisonError, RwLock},
};

use paddock_common::{Cancel, Config, Digest, Result};
use paddock_fs::Scope;
use paddock_runtime::{Kind, Runtime, Toolbox};
use serde_json::{Value, json};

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
    scope: Scope,
    /// The toolbox, and the plugins that it was made from.
    current: RwLock<(Arc<Toolbox>, Vec<Digest>)>,
}

impl ScopedTools {
    /// Loads no plugin until one of its tools is called.
    pub fn new(runtime: Runtime, scope: Scope) -> Result<Self> {
        let digests = enabled(&runtime)?;
        Ok(Self {
            current: RwLock::new((Arc::new(runtime.toolbox()?), digests)),
            runtime,
            scope,
        })
    }

    /// The scope, narrowed to a client's `roots` if it has any.
    pub(crate) fn scope_within(&self, roots: Option<&[PathBuf]>) -> Scope {
        roots.map_or_else(|| self.scope.clone(), |roots| self.scope.narrowed_to(roots))
    }

    pub(crate) fn config(&self) -> &Config {
        self.runtime.config()
    }

    fn toolbox(&self) -> Arc<Toolbox> {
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
            &self.scope_within(roots),
            cancel
        )?))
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
