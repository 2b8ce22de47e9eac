//! `run_command`: a native command, confined to the same scope as the tools.

use std::{path::PathBuf, process::Stdio, time::Duration};

use paddock_agents::{Sandbox, Stream};
use paddock_common::{Cancel, Config, Deadline, Reason, Result};
use paddock_fs::json_digest;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::{ScopedTools, Tools};

const NAME: &str = "run_command";

/// The tool plugins, and `run_command`.
pub struct WithCommands {
    tools: ScopedTools,
    sandbox: Sandbox,
    config: Config,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Arguments {
    command: String,
    timeout_seconds: Option<f64>,
}

impl ScopedTools {
    /// Adds `run_command`, which runs in `sandbox`.
    pub fn with_commands(self, sandbox: Sandbox) -> WithCommands {
        WithCommands {
            config: self.config().clone(),
            tools: self,
            sandbox,
        }
    }
}

impl Tools for WithCommands {
    fn list(&self) -> Result<Vec<Value>> {
        let longest = self.config.limits().command_time().as_secs_f64();
        let mut tools = self.tools.list()?;
        tools.retain(|tool| tool["name"] != NAME);
        tools.push(json!({
            "name": NAME,
            "description": "Runs a shell command in the project root, in a sandbox that has only the allowed directories and \
                the system's programs. /tmp is the same as for the other tools. Nothing keeps running after the command ends.",
            "inputSchema": {
                "type": "object",
                "properties": {
                    "command": { "type": "string", "description": "Run by `sh -c`, with no input." },
                    "timeout_seconds": { "type": "number", "description": format!("When to kill it. The default, and the most, is {longest}.") },
                },
                "required": ["command"],
                "additionalProperties": false,
            },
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
        if name != NAME {
            return self.tools.call(name, arguments, roots, cancel);
        }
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
        let scope = self.tools.scope_within(roots);
        let asked = timeout_seconds
            .map(Duration::try_from_secs_f64)
            .transpose()
            .map_err(|error| wrong(&error))?;
        let allowed = asked.unwrap_or(Duration::MAX).min(limits.command_time());
        let request_hash = json_digest(json!({ "tool": NAME, "arguments": arguments }));
        let prepared = self.sandbox.prepare(&scope, NAME, &request_hash)?;

        let mut stdout = HeadAndTail::new(limits.output());
        let mut stderr = HeadAndTail::new(limits.output());
        let process = prepared.spawn(
            &["sh", "-c", &command],
            [Stdio::null(), Stdio::piped(), Stdio::piped()],
        )?;
        let ended = process.finish(
            Some(&Deadline::after(allowed).or(cancel)),
            &mut |stream, bytes| {
                if stream == Stream::Stdout {
                    &mut stdout
                } else {
                    &mut stderr
                }
                .add(bytes);
                Ok(())
            },
        )?;

        let truncated = stdout.dropped + stderr.dropped > 0;
        let stdout = stdout.text();
        let stderr = stderr.text();
        let verdict = if ended.timed_out {
            format!("[killed at its time limit of {allowed:?}]")
        } else {
            format!("[exit status {}]", ended.status)
        };
        let parts = [stdout.trim_end(), stderr.trim_end(), &verdict];
        Ok(json!({
            "content": [{ "type": "text", "text": parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join("\n") }],
            "structuredContent": { "exit_code": ended.status, "timed_out": ended.timed_out, "truncated": truncated, "stdout": stdout, "stderr": stderr },
            "isError": ended.status != 0,
        }))
    }

    fn prepare(&self) {
        self.tools.prepare();
    }

    fn refresh(&self) -> bool {
        self.tools.refresh()
    }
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
