use std::{os::unix::process::CommandExt, process::Command};

use super::{Home, RunExt};

const NOBODY: u32 = 65534;

impl Home {
    /// paddock as an ordinary user who owns this home, to whom file permissions apply. That is
    /// `nobody` if the tests run as root. The home should have a cache of its own.
    pub(crate) fn unprivileged(&self, args: &[&str]) -> Command {
        if !rustix::process::geteuid().is_root() {
            return self.command(args);
        }
        // The build directory may be out of that user's reach.
        let binary = self.path("paddock");
        if !binary.exists() {
            self.program("cp", &[env!("CARGO_BIN_EXE_paddock"), "paddock"])
                .run()
                .ok();
        }
        self.program("chown", &["-R", "-h", "65534:65534", "."])
            .run()
            .ok();
        let mut command = self.program(binary, args);
        command.env("PATH", self.search_path(&[]));
        command.uid(NOBODY).gid(NOBODY);
        command
    }
}
