//! The `paddock` command. Each subcommand parses its arguments, calls the library and prints.

mod commands;
mod compiling;
mod lines;
mod output;
mod pager;
mod progress;
mod signals;
mod terminal;

use std::{
    env,
    io::{self, Write},
};

use clap::{Parser, Subcommand};
use paddock_common::Reason;

use output::{Output, Stop};

/// Crossing to a plugin and back makes many small allocations, on several threads.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// A predictable place for every repository, and workspaces that coding agents cannot leave.
#[derive(Parser)]
#[command(name = "paddock", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Print one JSON object a line
    #[arg(long, global = true, display_order = 100)]
    json: bool,
    /// Also show what plugins log and print
    #[arg(long, short, global = true, display_order = 100)]
    verbose: bool,
}

// Only the options of the subcommand that is run are built. Each group of subcommands has to say so too.
#[derive(Subcommand)]
#[command(defer = true)]
enum Command {
    /// Print the canonical path of each URL
    Resolve(commands::resolve::Args),
    /// Clone each URL to its canonical path, and print the path
    Clone(commands::clone::Args),
    /// Print the web address of a checkout, a directory or a file
    Url(commands::url::Args),
    /// Print the path of every checkout, sorted
    List(commands::list::Args),
    /// Show the branch and the state of every checkout
    Status(commands::status::Args),
    /// Move a checkout to its canonical path
    Adopt(commands::adopt::Args),
    /// Delete a checkout, unless it holds work that exists nowhere else
    Remove(commands::remove::Args),
    /// Show the settings that apply in a directory, and where each comes from
    Config(commands::settings::ConfigArgs),
    /// Print a directory's environment variables, for a shell to evaluate
    Env(commands::settings::EnvArgs),
    /// Give a directory, and all that is below it, a profile
    Link(commands::link::LinkArgs),
    /// Remove a directory's link to a profile
    Unlink(commands::link::UnlinkArgs),
    /// Choose the root for your checkouts, and record it in workspaces.toml
    Init(commands::init::Args),
    /// List and call the sandboxed file tools
    #[command(subcommand)]
    Tool(commands::tool::Command),
    /// Serve those tools over MCP on stdin and stdout
    Mcp(commands::mcp::Args),
    /// Run a command that is confined to a scope
    Exec(commands::exec::Args),
    /// Run a WebAssembly program that is confined to a scope
    Run(commands::run::Args),
    /// Give each agent a workspace of its own
    #[command(subcommand)]
    Agent(commands::agent::Command),
    /// Read and check the log of changes and refusals
    #[command(subcommand)]
    Audit(commands::audit::Command),
    /// Write, install and manage plugins
    #[command(subcommand)]
    Plugin(commands::plugin::Command),
    /// Serve isolated workspaces to many tenants, over REST, WebSocket and MCP
    Serve(commands::serve::Args),
    /// The processes that the server starts for a tenant
    #[command(hide = true, subcommand)]
    Tenant(commands::serve::Tenant),
    /// Check the set-up, and say how to mend what is wrong
    Doctor(commands::doctor::Args),
    /// Print a completion script for a shell
    Completions(commands::completions::Args),
    /// Print the names that may come next on a command line, for that script
    #[command(hide = true)]
    CompleteNames(commands::completions::names::Args),
    /// Print a shell function that jumps to a checkout or an agent by a few letters
    ShellInit(commands::shell::InitArgs),
    /// Print the directory that a few letters fit best, for that function
    #[command(hide = true)]
    Jump(commands::shell::JumpArgs),
    /// Write the man pages, for packaging
    #[command(hide = true)]
    ManPages(commands::manual::Args),
}

fn main() {
    let status = run();
    // All is dropped and flushed by now. The C library's own exit would have the allocator give its
    // memory back piece by piece, which is a twentieth of a short run.
    let _ = io::stdout().flush();
    signal_hook::low_level::exit(status.into())
}

fn run() -> u8 {
    let cli = match Cli::try_parse() {
        Ok(cli) => cli,
        Err(error) => return usage(&error),
    };
    terminal::start_logging(cli.verbose);
    let mut out = Output::new(cli.json);
    let outcome = match cli.command {
        Command::Resolve(args) => args.run(&mut out),
        Command::Clone(args) => args.run(&mut out),
        Command::Url(args) => args.run(&mut out),
        Command::List(args) => args.run(&mut out),
        Command::Status(args) => args.run(&mut out),
        Command::Adopt(args) => args.run(&mut out),
        Command::Remove(args) => args.run(&mut out),
        Command::Config(args) => args.run(&mut out),
        Command::Env(args) => args.run(&mut out),
        Command::Link(args) => args.run(&mut out),
        Command::Unlink(args) => args.run(&mut out),
        Command::Init(args) => args.run(&mut out),
        Command::Tool(command) => command.run(&mut out),
        Command::Mcp(args) => args.run(),
        Command::Exec(args) => args.run(&mut out),
        Command::Run(args) => args.run(&mut out),
        Command::Agent(command) => command.run(&mut out),
        Command::Serve(args) => args.run(&mut out),
        Command::Tenant(command) => command.run(&mut out),
        Command::Doctor(args) => args.run(&mut out),
        Command::Audit(command) => command.run(&mut out),
        Command::Plugin(command) => command.run(&mut out),
        Command::CompleteNames(args) => args.run(&mut out),
        Command::ShellInit(args) => args.run(&mut out),
        Command::Jump(args) => args.run(&mut out),
        Command::ManPages(args) => args.run(),
        Command::Completions(args) => args.run(&mut out),
    };
    out.finish(outcome)
}

/// Shows help, or clap's complaint without any secret that it quotes.
fn usage(error: &clap::Error) -> u8 {
    let args: Vec<String> = env::args_os()
        .map(|arg| arg.to_string_lossy().into_owned())
        .collect();
    let as_json = args
        .iter()
        .take_while(|arg| *arg != "--")
        .any(|arg| arg == "--json");
    let complaint = error.to_string();
    let redacted = args.iter().fold(complaint.clone(), |text, arg| {
        text.replace(arg, &paddock_url::redact(arg))
    });
    let is_safe = redacted == complaint
        && !args
            .iter()
            .any(|arg| arg.contains(paddock_common::text::is_control));
    if !error.use_stderr() || (is_safe && !as_json) {
        error.exit();
    }
    Output::new(as_json).finish(Err(Stop::Failed(
        Reason::USAGE.error(redacted.trim_start_matches("error: ").trim_end()),
    )))
}

#[test]
fn the_arguments_are_well_formed() {
    <Cli as clap::CommandFactory>::command().debug_assert();
}

/// Options are added late, and a doc comment on a group of them would then replace the summary.
#[test]
fn each_subcommand_keeps_its_summary_once_its_options_are_built() {
    fn check(command: &clap::Command) {
        for deferred in command.get_subcommands() {
            let mut built = deferred.clone();
            built.build();
            assert_eq!(built.get_about(), deferred.get_about());
            check(deferred);
        }
    }
    check(&<Cli as clap::CommandFactory>::command());
}
