use std::{
    env,
    ffi::{OsStr, OsString},
    fs,
    os::unix::fs::{PermissionsExt, symlink},
    path::{Path, PathBuf},
    process::Command,
    sync::Once,
};

use paddock_common::{Config, Dirs, store};
use paddock_runtime::Runtime;
use paddock_sandbox::is_always_visible;
use tempfile::TempDir;

use super::{Run, RunExt};

/// A user's home directory, whose root for checkouts is `~/root`.
pub(crate) struct Home(TempDir);

impl Home {
    /// Shares compiled code with the other tests.
    pub(crate) fn new() -> Self {
        static BUNDLED_ARE_COMPILED: Once = Once::new();
        let home = Self::with_empty_cache();
        let shared = Path::new(env!("CARGO_TARGET_TMPDIR")).join("compiled");
        store::create_private_dir(&shared).unwrap();
        symlink(shared, home.mkdir(".cache/paddock").join("compiled")).unwrap();
        BUNDLED_ARE_COMPILED.call_once(|| {
            let runtime = home.runtime();
            for plugin in runtime.plugins().unwrap() {
                runtime.check(&plugin).unwrap();
            }
        });
        home
    }

    /// Has the bundled plugins compiled, in a cache that can be filled or given to another user.
    pub(crate) fn with_own_cache() -> Self {
        let home = Self::with_empty_cache();
        Self::new()
            .runtime()
            .copy_to(home.runtime().config().dirs())
            .unwrap();
        home
    }

    pub(crate) fn with_empty_cache() -> Self {
        let home = Self(TempDir::new_in(env::temp_dir().canonicalize().unwrap()).unwrap());
        home.write(
            ".config/pds/workspaces.toml",
            "[settings]\nroot = '~/root'\n",
        );
        home.write(".gitconfig", "[user]\nname = Dev\nemail = dev@example.test\n[init]\ndefaultBranch = main\n[protocol \"file\"]\nallow = always\n");
        home
    }

    pub(crate) fn path(&self, relative: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(relative).components().collect()
    }

    /// The absolute path, as text.
    pub(crate) fn abs(&self, relative: &str) -> String {
        self.path(relative).to_str().unwrap().to_owned()
    }

    pub(crate) fn mkdir(&self, relative: impl AsRef<Path>) -> PathBuf {
        fs::create_dir_all(self.path(&relative)).unwrap();
        self.path(relative)
    }

    pub(crate) fn write(&self, relative: impl AsRef<Path>, content: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(relative);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, content).unwrap();
        path
    }

    pub(crate) fn read(&self, relative: impl AsRef<Path>) -> String {
        fs::read_to_string(self.path(relative)).unwrap()
    }

    /// The sorted names in a directory; none if it is missing.
    pub(crate) fn names(&self, relative: impl AsRef<Path>) -> Vec<String> {
        let entries = fs::read_dir(self.path(relative))
            .into_iter()
            .flatten()
            .flatten();
        let mut names: Vec<_> = entries
            .map(|entry| entry.file_name().into_string().unwrap())
            .collect();
        names.sort();
        names
    }

    pub(crate) fn configure(&self, toml: &str) {
        self.write(".config/paddock/config.toml", toml);
    }

    /// `program` as this user would run it, with nothing of the test's own environment but `PATH`.
    pub(crate) fn program(&self, program: impl AsRef<OsStr>, args: &[&str]) -> Command {
        #[allow(
            clippy::disallowed_methods,
            reason = "this stands for the user's own shell"
        )]
        let mut command = Command::new(program);
        command
            .env_clear()
            .env("PATH", env::var_os("PATH").unwrap())
            .env("HOME", self.0.path())
            .env("USER", "dev");
        command
            .env("GIT_CONFIG_NOSYSTEM", "1")
            .env("GIT_TERMINAL_PROMPT", "0");
        // A URL that a test forgot to redirect fails here, and never leaves the machine.
        command
            .env("GIT_SSH_COMMAND", "false")
            .env("https_proxy", "http://127.0.0.1:1");
        command.current_dir(self.0.path()).args(args);
        command
    }

    /// paddock with only the system's programs, so that no toolchain of this machine is asked for.
    pub(crate) fn command(&self, args: &[&str]) -> Command {
        let mut command = self.program(env!("CARGO_BIN_EXE_paddock"), args);
        command.env("PATH", self.search_path(&[]));
        command
    }

    /// These directories of the home, and then the system's part of the test's own `PATH`.
    pub(crate) fn search_path(&self, own: &[&str]) -> OsString {
        let all = env::var_os("PATH").unwrap();
        let system = env::split_paths(&all)
            .filter(|directory| is_always_visible(&store::real_path(directory)));
        env::join_paths(
            own.iter()
                .map(|directory| self.path(directory))
                .chain(system),
        )
        .unwrap()
    }

    /// A shell script that can be run.
    pub(crate) fn write_program(&self, relative: &str, script: &str) {
        let path = self.write(relative, format!("#!/bin/sh\n{script}\n"));
        fs::set_permissions(path, fs::Permissions::from_mode(0o755)).unwrap();
    }

    pub(crate) fn run(&self, args: &[&str]) -> Run {
        self.command(args).run()
    }

    /// The library's view of this home.
    pub(crate) fn runtime(&self) -> Runtime {
        Runtime::new(Config::load(Dirs::under(self.0.path())).unwrap())
    }
}
