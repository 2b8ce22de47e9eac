//! Processes for tenants.
//!
//! The server starts a launcher, as the tenant's user if there is one. The launcher starts the real
//! process under bubblewrap, and kills it when its own input ends. That is how the server stops a
//! process that it may not signal, and why none outlives the server.

mod accounts;
mod child;

use std::{
    env, fs,
    path::PathBuf,
    process::{Command, Stdio},
};

use paddock_common::{
    IoContext, Reason, Result, nofollow,
    programs::{self, SearchPath},
    store,
};
use paddock_worker::{Id, Launch, Program, jobs::Disposal, layout};

pub(crate) use child::{Child, Inlet, Output};

use crate::{
    Isolation, Options,
    data::{DataDir, set_mode},
    providers::PROVIDERS,
};

/// Makes homes, and starts launchers in them.
pub(crate) enum Isolator {
    Bubblewrap {
        program: PathBuf,
        homes: PathBuf,
        archive: PathBuf,
    },
    LinuxUser {
        helper: PathBuf,
        /// What tenants see as `/etc`.
        etc: PathBuf,
    },
}

impl Isolator {
    /// Checks that it can work, and makes the program in `options` absolute.
    pub(crate) fn new(options: &mut Options, data: &DataDir) -> Result<Self> {
        options.program = options
            .program
            .canonicalize()
            .cannot("find", &options.program)?;
        paddock_sandbox::check()?;
        match &options.isolation {
            Isolation::Bubblewrap => Ok(Self::Bubblewrap {
                program: options.program.clone(),
                homes: data.join("homes"),
                archive: data.join("archive"),
            }),
            Isolation::LinuxUser { helper } => {
                let helper = helper.canonicalize().cannot("find", helper)?;
                let may_run = finish(
                    sudo()
                        .arg("--list")
                        .arg(&helper)
                        .args(["run", "w000000000000000000000000"]),
                );
                may_run.map_err(|error| {
                    error.context("install paddock.sudoers, as the server's manual says")
                })?;
                let etc = data.plugins.join("etc");
                accounts::copy_etc(&etc)?;
                Ok(Self::LinuxUser { helper, etc })
            }
        }
    }

    pub(crate) fn has_home(&self, id: &Id) -> bool {
        self.real_home(id).exists()
    }

    fn real_home(&self, id: &Id) -> PathBuf {
        match self {
            Self::Bubblewrap { homes, .. } => homes.join(id),
            Self::LinuxUser { .. } => layout::home(id),
        }
    }

    pub(crate) fn create_home(&self, id: &Id) -> Result<()> {
        match self {
            Self::Bubblewrap { homes, .. } => {
                store::create_private_dir(&homes.join(id))?;
                set_mode(&homes.join(id), 0o2750)
            }
            Self::LinuxUser { helper, .. } => {
                finish(sudo().arg(helper).args(["create", id.as_str()]))
            }
        }
    }

    /// Moves the home to the archive, less any keys, or deletes it. This can be repeated.
    pub(crate) fn remove_home(&self, id: &Id, disposal: Disposal) -> Result<()> {
        let purges = disposal == Disposal::Discard;
        match self {
            Self::Bubblewrap { homes, .. } if purges => store::remove_tree(&homes.join(id)),
            Self::Bubblewrap { homes, archive, .. } => {
                let archived = archive.join(id).join("home");
                if homes.join(id).exists() {
                    store::create_private_dir(&archive.join(id))?;
                    fs::rename(homes.join(id), &archived).cannot("archive", homes.join(id))?;
                }
                for file in PROVIDERS.map(|provider| archived.join(provider.plain_key_file())) {
                    if nofollow::metadata(&file).is_some_and(|found| !found.is_dir()) {
                        nofollow::remove_file(&file)?;
                    }
                }
                Ok(())
            }
            Self::LinuxUser { helper, .. } => finish(
                sudo()
                    .arg(helper)
                    .args(["remove", id.as_str()])
                    .args(purges.then_some("--purge")),
            ),
        }
    }

    /// Starts a process for the workspace `id`.
    pub(crate) fn start(&self, id: &Id, program: Program) -> Result<Child> {
        let mut launch = Launch {
            program,
            real_home: self.real_home(id),
            home: layout::home(id),
        };
        let mut command = match self {
            Self::Bubblewrap { program, .. } => {
                let mut command = clean(programs::command_at(program));
                // It is paddock again, and passes the operator's own on to the sandboxes.
                command.envs(env::var_os("PATH").map(|path| ("PATH", path)));
                command.args(["tenant", "launch"]);
                command
            }
            Self::LinuxUser { helper, etc } => {
                accounts::show_only(id, etc, &mut launch.program.spec)?;
                let mut command = sudo();
                command.arg(helper).args(["run", id.as_str()]);
                command
            }
        };
        let child = Child::spawn(&mut command)?;
        child.send_line(&launch);
        Ok(child)
    }
}

/// The server's environment holds the admin's token and Redis's password.
fn clean(mut command: Command) -> Command {
    command
        .env_clear()
        .env("PATH", SearchPath::current().variable())
        .current_dir("/");
    command
}

fn sudo() -> Command {
    let mut command = clean(programs::command("sudo"));
    command.arg("--non-interactive");
    command
}

fn finish(command: &mut Command) -> Result<()> {
    let complaint = match command.stdin(Stdio::null()).output() {
        Ok(output) if output.status.success() => return Ok(()),
        Ok(output) => format!(
            "{} {}",
            output.status,
            String::from_utf8_lossy(&output.stderr).trim_end()
        ),
        Err(error) => error.to_string(),
    };
    Err(Reason::ISOLATION_FAILED.error(format!(
        "sudo cannot run paddock-helper: {}",
        complaint.trim_end()
    )))
}
