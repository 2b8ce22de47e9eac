use std::{
    env, mem,
    os::unix::process::CommandExt,
    path::{self, Path, PathBuf},
    process::Command,
};

use paddock_agents::{Sandbox, key_files, warn_of_tracked_hidden};
use paddock_common::{Dirs, IoContext, Reason, Result, programs, store};
use paddock_fs::{HidePatterns, Scope, ScopeBuilder};
use paddock_mcp::{ClientRoots, ScopedTools, serve_stdio};
use paddock_runtime::Runtime;

use super::{
    exec::SandboxArgs,
    first_change::WithCheckpoint,
    scope::{Granted, ScopeArgs},
};
use crate::output::Outcome;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The project root, and then further writable directories [default: the current directory]
    #[arg(value_name = "DIR", conflicts_with_all = ["dir", "runtime", "agent"])]
    directories: Vec<PathBuf>,
    /// What to do with the roots that the client offers
    #[arg(long, value_name = "HOW", default_value = "narrow")]
    roots: Roots,
    /// Add the tool run_command, confined like `paddock exec`; implies --alias-tmp
    #[arg(long)]
    allow_exec: bool,
    #[command(flatten)]
    scope: ScopeArgs,
    #[command(flatten)]
    sandbox: SandboxArgs,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Roots {
    /// Allow only what is both granted and under one of them
    Narrow,
    /// Allow all that is granted
    Ignore,
    /// Take them in place of a directory
    Serve,
}

impl Args {
    pub(crate) fn run(mut self) -> Outcome {
        if !self.allow_exec && self.sandbox != SandboxArgs::default() {
            return Err(Reason::USAGE
                .error("the network, keys, variables and limits are for commands; add --allow-exec")
                .into());
        }
        let mut directories = mem::take(&mut self.directories).into_iter();
        self.scope.dir = self.scope.dir.or(directories.next());
        self.scope.write.extend(directories);
        self.scope.keys = self.sandbox.key.clone();
        self.scope.alias_tmp |= self.allow_exec;

        let runtime = super::runtime()?;
        restart_if_it_has_to_compile(&runtime);
        take_missing(&mut self.scope.write, runtime.config().dirs())
            .iter()
            .for_each(|directory| warn_of_missing(directory));
        if self.allow_exec {
            Sandbox::check()?;
        }
        match self.roots {
            Roots::Serve => self.serve_client_roots(runtime)?,
            Roots::Ignore => self.serve_granted(runtime, ClientRoots::Ignore)?,
            Roots::Narrow if self.scope.agent.is_some() => {
                self.serve_granted(runtime, ClientRoots::NarrowProject)?
            }
            Roots::Narrow => self.serve_granted(runtime, ClientRoots::Narrow)?,
        }
        Ok(())
    }

    fn serve_granted(mut self, runtime: Runtime, roots: ClientRoots) -> Result<()> {
        let dirs = runtime.config().dirs();
        let missing = take_missing(&mut self.scope.read, dirs);
        let granted = self.scope.open(runtime.config())?;
        for directory in &missing {
            refuse_if_writable(directory, &granted.scope, dirs)?;
            warn_of_missing(directory);
        }
        let limits = *runtime.config().limits();
        start_compiling(&runtime);
        let tools = ScopedTools::with_client_roots(runtime, granted.scope.clone(), roots)?;
        let sandbox = self
            .allow_exec
            .then(|| self.sandbox.sandbox(&super::agents()?, &granted))
            .transpose()?;
        let agent = granted
            .session
            .map(|session| {
                super::agents().map(|agents| {
                    (
                        agents
                            .hiding(&self.scope.hide)
                            .hiding_keys(&self.scope.keys),
                        session,
                    )
                })
            })
            .transpose()?;
        match sandbox {
            Some(sandbox) => serve_stdio(
                WithCheckpoint::new(tools.with_commands(sandbox), agent),
                &limits,
            ),
            None => serve_stdio(WithCheckpoint::new(tools, agent), &limits),
        }
    }

    fn serve_client_roots(self, runtime: Runtime) -> Result<()> {
        let Self { scope, sandbox, .. } = self;
        if scope.dir.is_some() || scope.agent.is_some() || scope.runtime.is_some() {
            return Err(Reason::USAGE.error(
                "`--roots serve` takes the project root from the client; leave out DIR, --dir, --agent and --runtime, and add other directories with --read or --write",
            ));
        }
        let limits = *runtime.config().limits();
        start_compiling(&runtime);
        let config = runtime.config().clone();
        let hides_any = !HidePatterns::new(&config, &scope.hide)?.is_empty();
        let key_files = key_files(&config, &scope.keys)?;
        let of_settings = ScopeBuilder::roots_of_settings(&config)?;
        let grant = move |project: &Path| {
            let builder = scope.add_grants(
                Scope::builder(project).roots(of_settings.clone()),
                &key_files,
            );
            if hides_any && let Ok(scope) = builder.clone().open_ambient(&config) {
                warn_of_tracked_hidden(&scope);
            }
            builder
        };
        let tools = ScopedTools::serving_client_roots(runtime, grant)?;
        if !self.allow_exec {
            return serve_stdio(tools, &limits);
        }
        let agents = super::agents()?;
        let sandbox_for = move |scope: &Scope| {
            let granted = Granted {
                scope: scope.clone(),
                session: None,
            };
            sandbox.sandbox(&agents, &granted)
        };
        serve_stdio(tools.with_commands_by_scope(sandbox_for), &limits)
    }
}

/// Takes out the directories that do not exist. A client's settings outlast a disk that is unplugged,
/// and if the server did not start, the client would not show why.
fn take_missing(directories: &mut Vec<PathBuf>, dirs: &Dirs) -> Vec<PathBuf> {
    let is_missing = |path: &mut PathBuf| matches!(dirs.expand(path).try_exists(), Ok(false));
    directories.extract_if(.., is_missing).collect()
}

fn warn_of_missing(directory: &Path) {
    log::warn!("{} does not exist, and is not served", directory.display());
}

/// Inside a writable directory, `--read` takes a right away, and so it cannot be passed over.
fn refuse_if_writable(missing: &Path, scope: &Scope, dirs: &Dirs) -> Result<()> {
    let absolute = path::absolute(dirs.expand(missing)).cannot("find", missing)?;
    if !scope.allows_writing_in(&store::real_path(&absolute)) {
        return Ok(());
    }
    Err(Reason::ROOT_INVALID.error(format!(
        "{} does not exist, and lies in a writable directory, so it cannot be kept read-only; make it, or leave out its --read",
        missing.display()
    )))
}

/// mimalloc keeps what the quick compiler has freed, which is 17 MiB, unless this variable has it give
/// memory back at once. It reads that only at the start, and a warm start is better off without it.
fn restart_if_it_has_to_compile(runtime: &Runtime) {
    const PURGE_DELAY: &str = "MIMALLOC_PURGE_DELAY";
    if env::var_os(PURGE_DELAY).is_none()
        && runtime.has_tools_to_compile().unwrap_or(false)
        && let Ok(program) = env::current_exe()
    {
        let error = programs::command_at(program)
            .args(env::args_os().skip(1))
            .env(PURGE_DELAY, "0")
            // The commands that it confines are to have all of the user's.
            .envs(env::var_os("PATH").map(|path| ("PATH", path)))
            .exec();
        log::debug!("cannot start again: {error}");
    }
}

fn start_compiling(runtime: &Runtime) {
    if let Err(error) = runtime.compile_tools_in_background(&mut compiler()) {
        log::debug!("{error}");
    }
}

/// This very program, even if an upgrade has replaced its file since it started.
fn compiler() -> Command {
    let mut command = programs::command_at("/proc/self/exe");
    command
        .arg0("paddock")
        .args(["plugin", "compile-tools"])
        .current_dir("/");
    command
}
