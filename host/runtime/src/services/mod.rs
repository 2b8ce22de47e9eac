//! What a tool or a provision plugin can use during a call, if its manifest asks: hosts and lasting state.
//!
//! Neither is there while an instance starts or describes its tools.

pub(crate) mod network;
pub(crate) mod state;

use std::sync::{Arc, atomic::AtomicUsize};

use paddock_common::{Digest, Error, Reason, Result};
use paddock_fs::Scope;
use paddock_net::Policy;
use wasmtime_wasi_http::WasiHttpCtx;

use crate::{Plugin, Runtime};
use state::Transaction;

/// One call of a plugin, and what limits it beyond the manifest.
pub(crate) struct Call {
    pub(crate) runtime: Runtime,
    pub(crate) plugin: Plugin,
    /// The project's files. A provision plugin may be asked without any.
    pub(crate) scope: Option<Scope>,
    /// The tool's name and the digest of its request, for the audit log.
    pub(crate) tool: Option<(String, Digest)>,
    /// Whether the tool says that it changes nothing.
    pub(crate) is_read_only: bool,
    /// For a program that the user runs, what the user has granted. It takes the place of the manifest.
    pub(crate) policy: Option<Policy>,
    /// How many of its requests have been refused.
    refusals: AtomicUsize,
    /// How many of its failed requests the user has been warned of.
    warnings: AtomicUsize,
}

/// An instance's side of its services.
#[derive(Default)]
pub(crate) struct Services {
    call: CurrentCall,
    http: WasiHttpCtx,
    /// It begins when the state is first used.
    transaction: Option<Transaction>,
}

#[derive(Default)]
struct CurrentCall(Option<Arc<Call>>);

/// What a call has written to its state. Dropping this takes the writes back.
#[must_use]
pub(crate) struct Writes(Option<Transaction>);

impl Call {
    pub(crate) fn new(runtime: &Runtime, plugin: &Plugin, scope: Option<&Scope>) -> Self {
        Self {
            runtime: runtime.clone(),
            plugin: plugin.clone(),
            scope: scope.cloned(),
            tool: None,
            is_read_only: false,
            policy: None,
            refusals: AtomicUsize::new(0),
            warnings: AtomicUsize::new(0),
        }
    }
}

impl Services {
    pub(crate) fn begin(&mut self, call: Call) {
        self.call = CurrentCall(Some(Arc::new(call)));
    }

    pub(crate) fn end(&mut self) -> Writes {
        self.call = CurrentCall(None);
        Writes(self.transaction.take())
    }
}

impl CurrentCall {
    fn get(&self) -> Result<Arc<Call>> {
        self.0.clone().ok_or_else(|| {
            denied("the network and the state can be used only during a call, and not before it")
        })
    }
}

impl Writes {
    pub(crate) fn keep(self) -> Result<()> {
        self.0.map_or(Ok(()), Transaction::commit)
    }
}

fn denied(message: impl Into<String>) -> Error {
    Reason::PLUGIN_ACCESS_DENIED.error(message)
}
