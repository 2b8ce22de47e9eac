//! A tool is the struct of its arguments. Its doc comments are what the agent reads.
//!
//! With `network` in plugin.toml, `paddock_sdk::http::get(url)` sends a request.

use paddock_sdk::{
    Result,
    fs::Dir,
    tool::{Effect, Output, Tool},
};
use schemars::JsonSchema;
use serde::Deserialize;

paddock_sdk::tools!(CountWords);

/// Counts the words in a text file.
#[derive(Deserialize, JsonSchema)]
struct CountWords {
    /// The file to read.
    path: String,
}

impl Tool for CountWords {
    const NAME: &str = "my_plugin";
    const EFFECT: Effect = Effect::Reads;

    fn run(self, dir: Dir) -> Result<Output> {
        let words = dir.read_to_string(&self.path)?.split_whitespace().count();
        Ok(format!("{words} words").into())
    }
}
