//! `run_command`: a native command, confined to the same scope as the tools.

use std::{path::PathBuf, process::Stdio, sync::Arc, time::Duration};

use paddock_agents::{Sandbox, Stream};
use paddock_common::{Cancel, Config, Deadline, Reason, Result, text};
use paddock_fs::{Scope, json_digest};
use paddock_runtime::mend_arguments;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::{ScopedTools, Tools};

const NAME: &str = "run_command";
const LONGEST_PROGRESS: usize = 200;

/// The tool plugins, and `run_command`.
pub struct WithCommands {
    tools: ScopedTools,
    sandbox_for: SandboxFor,
    config: Config,
}

type SandboxFor = Box<dyn Fn(&Scope) -> Result<Arc<Sandbox>> + Send + Sync>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Arguments {
    command: String,
    timeout_seconds: Option<f64>,
}

impl ScopedTools {
    /// Adds `run_command`, which runs in `sandbox`.
    pub fn with_commands(self, sandbox: Sandbox) -> WithCommands {
        let sandbox = Arc::new(sandbox);
        WithCommands::new(self, Box::new(move |_| Ok(sandbox.clone())))
    }

    /// Like [`Self::with_commands`], for a scope that is known only when a call comes.
    pub fn with_commands_by_scope(
        self,
        sandbox_for: impl Fn(&Scope) -> Result<Sandbox> + Send + Sync + 'static,
    ) -> WithCommands {
        WithCommands::new(
            self,
            Box::new(move |scope| sandbox_for(scope).map(Arc::new)),
        )
    }
}

impl Tools for WithCommands {
    fn list(&self) -> Result<Vec<Value>> {
        let mut tools = self.tools.list()?;
        if let Some(namesake) = tools.iter_mut().find(|tool| tool["name"] == NAME) {
            namesake["name"] = self.tools.toolbox().qualified_name(NAME).into();
        }
        tools.push(json!({
            "name": NAME,
            "description": "Runs a shell command in the project root, in a sandbox that has only the allowed directories and \
                the system's programs. /tmp is the same as for the other tools. Nothing keeps running after the command ends.",
            "inputSchema": self.input_schema(),
            "annotations": { "readOnlyHint": false, "destructiveHint": true },
        }));
        Ok(tools)
    }

    fn call(
        &self,
        name: &str,
        arguments: Value,
        roots: Option<&[PathBuf]>,
        cancel: &Cancel,
    ) -> Result<Value> {
        self.call_with_progress(name, arguments, roots, cancel, &|_| {})
    }

    fn call_with_progress(
        &self,
        name: &str,
        arguments: Value,
        roots: Option<&[PathBuf]>,
        cancel: &Cancel,
        progress: &dyn Fn(&str),
    ) -> Result<Value> {
        if name == NAME {
            self.run(
                arguments,
                &self.tools.scope_within(roots)?,
                cancel,
                progress,
            )
        } else {
            self.tools.call(name, arguments, roots, cancel)
        }
    }

    fn uses_roots(&self) -> bool {
        self.tools.uses_roots()
    }

    fn instructions(&self) -> Option<String> {
        self.tools.instructions()
    }

    fn prepare(&self) {
        self.tools.prepare();
    }

    fn refresh(&self) -> bool {
        self.tools.refresh()
    }
}

impl WithCommands {
    fn new(tools: ScopedTools, sandbox_for: SandboxFor) -> Self {
        Self {
            config: tools.config().clone(),
            tools,
            sandbox_for,
        }
    }

    fn input_schema(&self) -> Value {
        let longest = self.config.limits().command_time().as_secs_f64();
        json!({
            "type": "object",
            "properties": {
                "command": { "type": "string", "description": "Run by `sh -c`, with no input." },
                "timeout_seconds": { "type": "number", "description": format!("When to kill it. The default, and the most, is {longest}.") },
            },
            "required": ["command"],
            "additionalProperties": false,
        })
    }

    fn run(
        &self,
        mut arguments: Value,
        scope: &Scope,
        cancel: &Cancel,
        progress: &dyn Fn(&str),
    ) -> Result<Value> {
        let request_hash = json_digest(json!({ "tool": NAME, "arguments": arguments }));
        mend_arguments(&self.input_schema(), &mut arguments);
        let wrong = |why: &dyn std::fmt::Display| {
            Reason::TOOL_ARGUMENTS_INVALID.error(format!("wrong arguments for {NAME}: {why}"))
        };
        let Arguments {
            command,
            timeout_seconds,
        } = Arguments::deserialize(&arguments).map_err(|error| wrong(&error))?;
        if command.contains('\0') || command.len() > 100_000 {
            return Err(wrong(
                &"a command has at most 100000 bytes and no NUL; put a longer one in a file",
            ));
        }
        let limits = self.config.limits();
        let asked = timeout_seconds
            .filter(|&seconds| seconds != 0.0)
            .map(Duration::try_from_secs_f64)
            .transpose()
            .map_err(|error| wrong(&error))?;
        let allowed = asked.unwrap_or(Duration::MAX).min(limits.command_time());
        // The client's roots may have left no directory to start in.
        scope.resolve_for_read(".")?;
        let sandbox = (self.sandbox_for)(scope)?;
        let launch = sandbox.launch(scope, &["sh", "-c", &command])?;
        let prepared = sandbox.prepare_launch(scope, NAME, &request_hash, &launch)?;

        let mut stdout = HeadAndTail::new(limits.output());
        let mut stderr = HeadAndTail::new(limits.output());
        let refusals = prepared.refusals();
        let process = prepared.spawn(
            &launch.command(),
            [Stdio::null(), Stdio::piped(), Stdio::piped()],
        )?;
        progress("started");
        let ended = process.finish(
            Some(&Deadline::after(allowed).or(cancel)),
            &mut |stream, bytes| {
                if stream == Stream::Stdout {
                    &mut stdout
                } else {
                    &mut stderr
                }
                .add(bytes);
                if let Some(line) = last_line(bytes) {
                    progress(&line);
                }
                Ok(())
            },
        )?;

        let truncated = stdout.dropped + stderr.dropped > 0;
        let stdout = stdout.text();
        let stderr = stderr.text();
        let verdict = if let Some(limit) = ended.limit {
            format!("[killed at {limit}]")
        } else if ended.timed_out {
            format!("[killed at its time limit of {allowed:?}]")
        } else {
            format!("[exit status {}]", ended.status)
        };
        let refused: Vec<String> = refusals().iter().map(|line| format!("[{line}]")).collect();
        let refused = refused.join("\n");
        let parts = [stdout.trim_end(), stderr.trim_end(), &refused, &verdict];
        Ok(json!({
            "content": [{ "type": "text", "text": parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join("\n") }],
            "structuredContent": { "exit_code": ended.status, "timed_out": ended.timed_out, "truncated": truncated, "stdout": stdout, "stderr": stderr },
            "isError": ended.status != 0,
        }))
    }
}

/// The start of the last line of `output` that is not blank. A progress bar's lines end in CR.
fn last_line(output: &[u8]) -> Option<String> {
    let mut lines = output
        .rsplit(|byte| b"\r\n".contains(byte))
        .map(<[u8]>::trim_ascii);
    let line = lines.find(|line| !line.is_empty())?;
    let start = String::from_utf8_lossy(&line[..line.len().min(LONGEST_PROGRESS)]);
    Some(text::printable(&start).into_owned())
}

/// The start and the end of a stream, which is where a build says what it does and why it failed.
struct HeadAndTail {
    half: usize,
    start: Vec<u8>,
    end: Vec<u8>,
    dropped: usize,
}

impl HeadAndTail {
    fn new(limit: usize) -> Self {
        Self {
            half: limit / 2,
            start: Vec::new(),
            end: Vec::new(),
            dropped: 0,
        }
    }

    fn add(&mut self, bytes: &[u8]) {
        let (early, late) = bytes.split_at(bytes.len().min(self.half - self.start.len()));
        self.start.extend(early);
        self.end.extend(late);
        self.dropped += self
            .end
            .drain(..self.end.len().saturating_sub(self.half))
            .len();
    }

    fn text(self) -> String {
        let gap = if self.dropped > 0 {
            format!("\n[output cut: {} bytes]\n", self.dropped)
        } else {
            String::new()
        };
        String::from_utf8_lossy(&[self.start, gap.into(), self.end].concat()).into_owned()
    }
}
