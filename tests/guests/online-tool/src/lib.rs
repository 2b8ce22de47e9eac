//! Sends the requests that it is told to, through either interface, and uses its state as it is told.

mod standard;

use std::collections::BTreeMap;

use paddock_sdk::{
    Failure, Result,
    fs::Dir,
    http, state,
    tool::{Effect, Output, Tool},
};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

paddock_sdk::tools!(Run, Look);

/// Takes each step in turn, and returns what the last one gave.
#[derive(Deserialize, JsonSchema)]
struct Run {
    steps: Vec<Step>,
}

/// The same, as a tool that says that it changes nothing.
#[derive(Deserialize, JsonSchema)]
struct Look {
    steps: Vec<Step>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
enum Step {
    /// Through Paddock's own interface.
    Simple(Request),
    /// Through `wasi:http`.
    Wasi(Request),
    /// The same, and never asks for the answer.
    Abandoned(Request),
    /// Writes to the body of a request that is never sent, which blocks.
    WriteUnsent,
    Get(String),
    Set(String, String),
    Increment(String),
    Remove(String),
    Keys(String),
    Fail,
    Crash,
}

#[derive(Deserialize, JsonSchema)]
struct Request {
    url: String,
    method: Option<String>,
    #[serde(default)]
    headers: BTreeMap<String, String>,
    /// How many bytes the body has.
    #[serde(default)]
    length: usize,
}

impl Tool for Run {
    const NAME: &str = "run";
    const EFFECT: Effect = Effect::Changes;

    fn run(self, _: Dir) -> Result<Output> {
        let mut last = Value::Null;
        for step in self.steps {
            last = step.take()?;
        }
        Output::json(&json!({ "last": last }))
    }
}

impl Tool for Look {
    const NAME: &str = "look";
    const EFFECT: Effect = Effect::Reads;

    fn run(self, dir: Dir) -> Result<Output> {
        Run { steps: self.steps }.run(dir)
    }
}

impl Step {
    fn take(self) -> Result<Value> {
        Ok(match self {
            Self::Simple(request) => request.send()?,
            Self::Wasi(request) => standard::send(&request)?,
            Self::Abandoned(request) => json!(standard::start(&request).is_ok()),
            Self::WriteUnsent => standard::write_unsent(),
            Self::Get(key) => state::get(&key)?.unwrap_or_default(),
            Self::Set(key, value) => json!(state::set(&key, &value)?),
            Self::Increment(key) => {
                let count: u64 = state::get(&key)?.unwrap_or(0) + 1;
                state::set(&key, &count)?;
                json!(count)
            }
            Self::Remove(key) => json!(state::remove(&key)?),
            Self::Keys(prefix) => json!(state::keys(&prefix)?),
            Self::Fail => return Err(Failure::new("told_to", "it was told to fail")),
            Self::Crash => panic!("it was told to crash"),
        })
    }
}

impl Request {
    fn method(&self) -> &str {
        self.method.as_deref().unwrap_or("GET")
    }

    fn send(&self) -> Result<Value> {
        let mut request =
            http::Request::new(self.method(), &self.url).body(vec![b'x'; self.length]);
        for (name, value) in &self.headers {
            request = request.header(name, value);
        }
        let response = request.send()?;
        Ok(
            json!({ "status": response.status, "headers": response.headers, "body": response.text() }),
        )
    }
}
