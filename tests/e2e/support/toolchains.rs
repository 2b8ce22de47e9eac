use std::{env, path::PathBuf, process::Command};

use super::{Home, repository};

impl Home {
    /// `program` for a user who has the languages' toolchains, and paddock, on `PATH`.
    pub(crate) fn developer(&self, program: &str, args: &[&str]) -> Command {
        let paddock = PathBuf::from(env!("CARGO_BIN_EXE_paddock")).with_file_name("");
        let tools = [
            paddock,
            repository().join("tests/.venv/bin"),
            repository().join("tests/node/node_modules/.bin"),
        ];
        let mut command = self.program(program, args);
        // The toolchains keep their own settings and downloads, and the builds share their dependencies.
        command
            .env_remove("https_proxy")
            .envs(env::vars_os().filter(|(name, _)| {
                let name = name.to_string_lossy().to_uppercase();
                name.ends_with("_PROXY")
                    || name.starts_with("SSL_")
                    || name.starts_with("CARGO_HTTP")
                    || name.starts_with("RUSTUP_")
            }));
        for (name, usual) in [("CARGO_HOME", ".cargo"), ("RUSTUP_HOME", ".rustup")] {
            command.env(
                name,
                env::var_os(name)
                    .map_or_else(|| env::home_dir().unwrap().join(usual), PathBuf::from),
            );
        }
        command.env(
            "CARGO_TARGET_DIR",
            PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join("scaffolds"),
        );
        command.env(
            "PATH",
            env::join_paths(
                tools
                    .into_iter()
                    .chain(env::split_paths(&env::var_os("PATH").unwrap())),
            )
            .unwrap(),
        );
        command
    }
}
