//! One module for each subcommand, and the arguments that several of them share.

pub(crate) mod adopt;
pub(crate) mod agent;
pub(crate) mod audit;
pub(crate) mod clone;
pub(crate) mod completions;
pub(crate) mod doctor;
pub(crate) mod exec;
mod first_change;
pub(crate) mod init;
mod launch;
pub(crate) mod link;
pub(crate) mod list;
pub(crate) mod manual;
pub(crate) mod mcp;
pub(crate) mod plugin;
pub(crate) mod remove;
pub(crate) mod resolve;
pub(crate) mod run;
mod scope;
pub(crate) mod serve;
pub(crate) mod settings;
pub(crate) mod shell;
pub(crate) mod status;
pub(crate) mod tool;
pub(crate) mod url;
mod urls;

use std::{path::PathBuf, sync::OnceLock};

use paddock_agents::Agents;
use paddock_common::{Config, Dirs, Result};
use paddock_repos::{Overrides, Repos};
use paddock_runtime::Runtime;

/// The settings are read once in a run.
fn config() -> Result<Config> {
    static CONFIG: OnceLock<Result<Config>> = OnceLock::new();
    CONFIG
        .get_or_init(|| Config::load(Dirs::from_env()?))
        .clone()
}

fn runtime() -> Result<Runtime> {
    config().map(Runtime::new)
}

fn agents() -> Result<Agents> {
    RootArg::default().repos().map(Agents::new)
}

/// Parses `KEY=VALUE`.
fn pair(text: &str) -> Result<(String, String), &'static str> {
    text.split_once('=')
        .filter(|(key, _)| !key.is_empty())
        .map(|(key, value)| (key.to_owned(), value.to_owned()))
        .ok_or("expected KEY=VALUE")
}

#[derive(Default, clap::Args)]
struct RootArg {
    /// The top of the tree of checkouts [default: $SESAME_WORKSPACE_ROOT, then workspaces.toml, then /workspace]
    #[arg(long, value_name = "DIR")]
    root: Option<PathBuf>,
}

impl RootArg {
    fn overrides(&self) -> Overrides {
        let mut overrides = Overrides::from_env();
        overrides.root.clone_from(&self.root);
        overrides
    }

    fn repos(&self) -> Result<Repos> {
        Repos::new(runtime()?, &self.overrides())
    }
}
