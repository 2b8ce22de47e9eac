//! Loads, limits and calls plugins.
//!
//! A [`Runtime`] knows which plugins there are and what the user agreed to. It compiles a plugin when a
//! call first needs it, and holds every call to the operator's limits. Each kind of plugin has a typed
//! caller: [`Forge`], [`Discovery`], [`Runtime::ask_for_plan`], [`Runtime::ask_for_needs`] and [`Toolbox`].
//! An ordinary program, which is no plugin, starts with [`Runtime::find_program`].
//!
//! What a plugin answers is handed on unchecked, and the crate that acts on it checks it. So most programs
//! use `paddock-repos` and `paddock-agents`, and call only tools directly. Calls block, so async code
//! makes them from a blocking thread.
//!
//! ```
//! use paddock_common::{Cancel, Config, Dirs};
//! use paddock_fs::Scope;
//! use paddock_runtime::Runtime;
//! use serde_json::json;
//!
//! let home = tempfile::tempdir()?;
//! let config = Config::load(Dirs::under(home.path()))?;
//! let project = tempfile::tempdir()?;
//! std::fs::write(project.path().join("notes.txt"), "hello")?;
//! let scope = Scope::builder(project.path()).open_ambient(&config)?;
//!
//! let tools = Runtime::new(config).toolbox()?;
//! let arguments = json!({ "path": "notes.txt" });
//! let output = tools.call("read_text_file", arguments, &scope, &Cancel::default())?;
//! assert_eq!(output.text(), "hello");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod cache;
mod engine;
mod guest;
mod kinds;
mod loader;
mod plugins;
mod programs;
mod runtime;
mod services;

pub use kinds::{
    discovery::{Discovery, Verdict},
    forge::{Forge, Location},
    launch::{LaunchRequest, Need, Program, Programs, Service},
    plan::{PlanRequest, Remote},
};
pub use kinds::{
    plan::Plan,
    tool::{Tool, ToolOutput, Toolbox, mend_arguments},
};
pub use paddock_package::{Access, HostPattern, Kind, Manifest, Package};
pub use plugins::{Origin, Plugin, Proposal, Signer, SignerPolicy};
pub use programs::{Compiled, Executable, Finished, Invocation};
pub use runtime::Runtime;
pub use services::network::CannedAnswer;
