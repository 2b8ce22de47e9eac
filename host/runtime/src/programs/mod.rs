//! Ordinary WebAssembly programs, run on this process's own streams.

mod executable;

use std::{collections::BTreeMap, ffi::OsString, panic, sync::Arc, thread, time::Duration};

use paddock_common::{Cancel, Deadline, Digest, Error, IoContext, Reason, Result};
use paddock_fs::{
    AuditLog, Caller, Dir, Scope,
    posix::{FileSystem, Rename},
};
use paddock_net::{Network, Policy};
use serde_json::json;
use wasmtime::WasmBacktrace;

use crate::{
    Plugin, Runtime,
    engine::PROGRAM_THREAD_STACK,
    guest::{Allowance, Loaded, Process, Setup, Sink, Source},
    services::Call,
};
pub use executable::Executable;

/// The name of `paddock run` in the audit log.
const TOOL: &str = "run";
/// What `timeout` exits with.
const TIMED_OUT: u8 = 124;
/// What a shell reports for `SIGINT`, `SIGABRT` and `SIGKILL`.
const CANCELLED: u8 = 130;
const TRAPPED: u8 = 134;
const OUT_OF_MEMORY: u8 = 137;

/// A program that is ready to start.
pub struct Compiled {
    runtime: Runtime,
    plugin: Plugin,
    loaded: Arc<Loaded>,
}

/// All that one run of a program gets. By default that is nothing, with no limit.
#[derive(Default)]
#[non_exhaustive]
pub struct Invocation {
    /// The program's own name, and then its arguments.
    pub args: Vec<OsString>,
    /// Its variables.
    pub variables: BTreeMap<String, String>,
    /// Its files.
    pub scope: Option<Scope>,
    /// Other names for the scope's roots.
    pub renames: Vec<Rename>,
    /// The hosts and keys that it may use through `wasi:http`.
    pub policy: Policy,
    /// The most bytes of memory.
    pub memory: Option<u64>,
    /// The most time by the clock.
    pub timeout: Option<Duration>,
    /// The agent in whose workspace it runs, for the audit log.
    pub agent: Option<String>,
    /// Ends it from another thread.
    pub cancel: Cancel,
}

/// How a program ended.
#[derive(Debug)]
#[non_exhaustive]
pub struct Finished {
    /// The program's own, or what a shell would report for a native program that was stopped like this.
    pub status: u8,
    /// What stopped it, if it did not exit. A trap has its backtrace.
    pub stopped_by: Option<Error>,
    /// The last few things that the scope refused it.
    pub refusals: Vec<Error>,
}

impl Compiled {
    /// Runs the program until it ends. The run, and each change and refusal, is in the audit log.
    pub fn run(&self, invocation: Invocation) -> Result<Finished> {
        if !self.loaded.is_module() && invocation.args.iter().any(|arg| arg.to_str().is_none()) {
            return Err(Reason::USAGE.error("a component takes only arguments that are UTF-8"));
        }
        let words = invocation.args.iter().map(|arg| arg.as_encoded_bytes());
        let request_hash = Digest::of(words.collect::<Vec<_>>().join(&0));
        self.record(&invocation, &request_hash)?;

        let time = invocation.timeout.unwrap_or(Duration::MAX);
        let deadline = Deadline::after(time).or(&invocation.cancel);
        let files = self.files_for(&invocation, &deadline, &request_hash)?;
        let mut variables = invocation.variables;
        variables.extend(invocation.policy.placeholders());
        let setup = Setup {
            allowance: Allowance::of_memory(invocation.memory),
            files: files.clone(),
            process: Some(Process {
                args: invocation.args,
                variables: variables.into_iter().collect(),
                stdin: Source::Inherited(deadline.clone()),
                stdout: Sink::inherited(rustix::stdio::stdout(), &deadline),
                stderr: Sink::inherited(rustix::stdio::stderr(), &deadline),
            }),
        };
        let mut call = Call::new(&self.runtime, &self.plugin, invocation.scope.as_ref());
        call.tool = Some((TOOL.to_owned(), request_hash));
        call.policy = Some(invocation.policy);

        let outcome = on_large_stack(|| self.loaded.run_to_exit(deadline, setup, call))?;
        let (status, stopped_by) = match outcome {
            Ok(status) => (status, None),
            Err(error) => {
                let (status, why) = explain(&error)?;
                (status, Some(why))
            }
        };
        Ok(Finished {
            status,
            stopped_by,
            refusals: files.iter().flat_map(FileSystem::refusals).collect(),
        })
    }

    fn record(&self, invocation: &Invocation, request_hash: &Digest) -> Result<()> {
        let Invocation { scope, policy, .. } = invocation;
        let mut event = json!({
            "tool": TOOL,
            "plugin": self.plugin.name(),
            "digest": self.plugin.digest(),
            "path": scope.as_ref().map(|scope| scope.project_root().to_string_lossy()),
            "agent": invocation.agent,
            "request_hash": request_hash,
            "network": Network::None,
        });
        if let Some(run_id) = scope.as_ref().and_then(Scope::run_id) {
            event["run_id"] = run_id.into();
        }
        if policy.grants().next().is_some() {
            event["network"] = json!(Network::Proxied);
            event["hosts"] = policy.hosts.iter().map(ToString::to_string).collect();
            event["keys"] = policy.keys.iter().map(ToString::to_string).collect();
        }
        AuditLog::new(self.runtime.config().dirs()).append("command_run", event)
    }

    fn files_for(
        &self,
        invocation: &Invocation,
        deadline: &Deadline,
        request_hash: &Digest,
    ) -> Result<Option<FileSystem>> {
        let Some(scope) = &invocation.scope else {
            return Ok(None);
        };
        let config = self.runtime.config();
        let log = AuditLog::new(config.dirs());
        let caller = Caller::new(*config.limits(), deadline.clone())
            .allow_reading()
            .audited(log, self.plugin.name(), TOOL, request_hash.clone())
            .allow_writing()
            .without_write_limit();
        FileSystem::new(&Dir::new(scope.clone(), caller), &invocation.renames).map(Some)
    }
}

fn on_large_stack<T: Send>(run: impl FnOnce() -> T + Send) -> Result<T> {
    thread::scope(|scope| {
        let builder = thread::Builder::new().stack_size(PROGRAM_THREAD_STACK);
        let thread = builder
            .spawn_scoped(scope, run)
            .cannot("start", "a thread")?;
        Ok(thread
            .join()
            .unwrap_or_else(|cause| panic::resume_unwind(cause)))
    })
}

/// The status for a program that was stopped, and why it was. It fails if the program never started.
fn explain(error: &wasmtime::Error) -> Result<(u8, Error)> {
    let Some(limit) = error.downcast_ref::<Error>() else {
        let mut message = format!("the program crashed: {}", error.root_cause());
        if let Some(backtrace) = error.downcast_ref::<WasmBacktrace>() {
            let frames = backtrace.to_string();
            message += "\nbacktrace:";
            // Its first line is a heading.
            for frame in frames.lines().skip(1) {
                // Neither the module's name nor the offset is usually known.
                let frame = frame.replace("<unknown> - ", "").replace("<unknown>!", "");
                message += &format!("\n{}", frame.trim_start());
            }
        }
        return Ok((TRAPPED, Reason::PLUGIN_TRAPPED.error(message)));
    };
    let status = match limit.reason() {
        reason if *reason == Reason::PLUGIN_TIMEOUT => TIMED_OUT,
        reason if *reason == Reason::CANCELLED => CANCELLED,
        reason if *reason == Reason::PLUGIN_MEMORY_LIMIT => OUT_OF_MEMORY,
        _ => return Err(limit.clone()),
    };
    Ok((status, limit.clone().context("the program was stopped")))
}
