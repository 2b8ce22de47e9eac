mod describe;
mod develop;
mod install;
mod share;
mod sync;
mod transfer;
mod update;

use std::path::PathBuf;

use paddock_runtime::{Package, Plugin};

use crate::output::{Outcome, Output};

#[derive(clap::Subcommand)]
#[command(defer = true)]
pub(crate) enum Command {
    /// Make a small working plugin in a new folder
    New(develop::NewArgs),
    /// Build a plugin's folder into one file, plugin.wasm
    Build {
        #[arg(default_value = ".")]
        path: PathBuf,
    },
    /// Run a plugin's cases through the real host
    Test(develop::TestArgs),
    /// Show what a plugin asks for, and with your consent install it
    Install(install::Args),
    /// Show what is newer where the plugins came from, and with your consent install it
    Update(update::Args),
    /// Sign a plugin with an SSH key
    Sign(share::SignArgs),
    /// Publish a plugin in an OCI registry
    Push(share::PushArgs),
    /// Pin a plugin in a list
    Add(share::AddArgs),
    /// Install exactly the plugins that a list pins
    Sync(sync::Args),
    /// List the installed and the bundled plugins
    List,
    /// Show one plugin, and what it was granted
    Info { name: String },
    /// Turn a plugin on
    Enable { name: String },
    /// Turn a plugin off, and keep it installed
    Disable { name: String },
    /// Remove an installed plugin
    Remove { name: String },
    /// Fill the cache of compiled tools, for `paddock mcp`
    #[command(hide = true)]
    CompileTools,
    /// Print the tools of a built file as they are stored, for `cargo xtask bundle`
    #[command(hide = true)]
    DescribeTools { file: PathBuf },
}

impl Command {
    pub(crate) fn run(self, out: &mut Output) -> Outcome {
        let runtime = super::runtime()?;
        match self {
            Self::Install(args) => args.run(&runtime, out),
            Self::New(args) => args.run(out),
            Self::Build { path } => develop::build(&runtime, &path, out),
            Self::Test(args) => args.run(&runtime, out),
            Self::Update(args) => args.run(&runtime, out),
            Self::Sign(args) => args.run(&runtime, out),
            Self::Push(args) => args.run(&runtime, out),
            Self::Add(args) => args.run(&runtime, out),
            Self::Sync(args) => args.run(&runtime, out),
            Self::CompileTools => {
                // The server that started this is answering its first calls meanwhile.
                let _ = rustix::process::nice(10);
                Ok(runtime.compile_tools()?)
            }
            Self::DescribeTools { file } => {
                let plugin =
                    Plugin::from_package(Package::read(&file, None, runtime.config().limits())?)?;
                out.json(&runtime.describe_tools(&plugin)?)
            }
            Self::List => list(&runtime.plugins()?, out),
            Self::Info { name } => {
                let plugin = runtime.plugin(&name)?;
                let state = format!(
                    "  state    {}, {}",
                    describe::origin(&plugin),
                    describe::state(&plugin)
                );
                out.result(
                    &describe::json(&plugin),
                    [describe::card(&plugin), vec![state]].concat().join("\n"),
                )
            }
            Self::Enable { name } => done("Enabled", &runtime.set_enabled(&name, true)?, out),
            Self::Disable { name } => done("Disabled", &runtime.set_enabled(&name, false)?, out),
            Self::Remove { name } => done("Removed", &runtime.remove(&name)?, out),
        }
    }
}

fn list(plugins: &[Plugin], out: &mut Output) -> Outcome {
    if out.is_json() {
        return plugins
            .iter()
            .try_for_each(|plugin| out.json(&describe::json(plugin)));
    }
    let row = |plugin: &Plugin| {
        let manifest = plugin.manifest();
        [
            plugin.name(),
            &manifest.version,
            manifest.kind.as_str(),
            describe::origin(plugin),
            describe::state(plugin),
            &plugin.digest().hex()[..12],
        ]
        .map(str::to_owned)
    };
    out.table(
        ["NAME", "VERSION", "KIND", "ORIGIN", "STATE", "SHA-256"],
        plugins.iter().map(row),
    )
}

fn done(verb: &str, plugin: &Plugin, out: &mut Output) -> Outcome {
    let version = paddock_common::text::printable(&plugin.manifest().version);
    out.result(
        &describe::json(plugin),
        format_args!("{verb} {} {version}", plugin.name()),
    )
}
