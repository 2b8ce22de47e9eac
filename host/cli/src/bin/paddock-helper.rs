//! The root helper of `paddock serve --isolation linux-user`.
//!
//! It takes the server for hostile. Its only argument is a workspace's id, from which every path and
//! user follows, and it touches only users that it made itself. It uses none of Paddock's crates.

use std::{
    env,
    fs::{self, DirBuilder, File, Permissions},
    io::{self, Error, ErrorKind},
    os::unix::{
        fs::{DirBuilderExt, PermissionsExt, chown},
        process::CommandExt,
    },
    path::{Path, PathBuf},
    process::{Command, ExitCode, Stdio},
    thread,
    time::Duration,
};

const USAGE: &str = "usage: paddock-helper create ID | remove ID [--purge] | run ID";
/// The comment by which it knows its own users.
const MARK: &str = "paddock workspace";
/// Only root can get in, so a later user with a removed user's number finds nothing.
const ARCHIVE: &str = "/home/.paddock-archive";
/// Where release 0.1.0 kept the providers' keys in a home. No archive may have them.
const KEY_FILES: [(&str, &str); 2] = [(".claude", "settings.json"), (".codex", "auth.json")];
const PATH: &str = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";
const LOWEST_ID: u32 = 1000;
/// userdel's status while the user still has a process.
const STILL_LOGGED_IN: i32 = 8;

/// `w` and 24 hex digits.
struct Workspace<'a>(&'a str);

struct User {
    uid: u32,
    gid: u32,
}

fn main() -> ExitCode {
    let args: Vec<String> = env::args_os()
        .skip(1)
        .map(|arg| arg.to_string_lossy().into_owned())
        .collect();
    let outcome = match args.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["create", id] => Workspace::new(id).and_then(|workspace| workspace.create()),
        ["remove", id] => Workspace::new(id).and_then(|workspace| workspace.archive()),
        ["remove", id, "--purge"] => Workspace::new(id).and_then(|workspace| workspace.purge()),
        ["run", id] => Workspace::new(id).and_then(|workspace| workspace.run()),
        _ => Err(Error::new(ErrorKind::InvalidInput, USAGE)),
    };
    outcome.map_or_else(
        |error| {
            eprintln!("paddock-helper: {error}");
            ExitCode::from(if error.kind() == ErrorKind::InvalidInput {
                2
            } else {
                1
            })
        },
        |()| ExitCode::SUCCESS,
    )
}

impl<'a> Workspace<'a> {
    fn new(id: &'a str) -> io::Result<Self> {
        let digits = id.strip_prefix('w').filter(|digits| digits.len() == 24);
        if digits.is_some_and(|digits| {
            digits
                .bytes()
                .all(|b| matches!(b, b'0'..=b'9' | b'a'..=b'f'))
        }) {
            Ok(Self(id))
        } else {
            Err(Error::new(
                ErrorKind::InvalidInput,
                "an ID is `w` and 24 hex digits",
            ))
        }
    }

    fn create(&self) -> io::Result<()> {
        let _lock = lock_accounts()?;
        let home = self.home();
        if self.user()?.is_some() || home.symlink_metadata().is_ok() {
            return Err(Error::other(format!("{} is taken", self.0)));
        }
        let mut useradd = clean("useradd");
        useradd.args([
            "--no-create-home",
            "--user-group",
            "--no-log-init",
            "--shell",
            "/usr/sbin/nologin",
        ]);
        useradd.args([
            "--key",
            "SUB_UID_COUNT=0",
            "--key",
            "SUB_GID_COUNT=0",
            "--comment",
            MARK,
            "--home-dir",
        ]);
        require_success("useradd", status(useradd.arg(&home).arg(self.0))?)?;

        let user = self.existing_user()?;
        DirBuilder::new().mode(0o700).create(&home)?;
        fs::set_permissions(&home, Permissions::from_mode(0o2750))?;
        chown(&home, Some(user.uid), Some(user.gid))
    }

    /// Removes the user. The home goes to the archive first, so that no file is ever left with a number that is free again. This can
    /// be repeated.
    fn archive(&self) -> io::Result<()> {
        let _lock = lock_accounts()?;
        let archived = Path::new(ARCHIVE).join(self.0);
        if self.user()?.is_some() {
            if self.home().symlink_metadata().is_ok() {
                fs::rename(self.home(), &archived)?;
            }
            let mut outcome = STILL_LOGGED_IN;
            for _ in 0..50 {
                outcome = status(clean("userdel").arg(self.0))?;
                if outcome != STILL_LOGGED_IN {
                    break;
                }
                thread::sleep(Duration::from_millis(100));
            }
            require_success("userdel", outcome)?;
        }
        // The user has no process left, so nothing changes between a look and a removal.
        let is_dir = |path: &Path| path.symlink_metadata().is_ok_and(|found| found.is_dir());
        for (directory, name) in KEY_FILES {
            let directory = archived.join(directory);
            let file = directory.join(name);
            let is_there = file.symlink_metadata().is_ok_and(|found| !found.is_dir());
            if is_dir(&archived) && is_dir(&directory) && is_there {
                fs::remove_file(file)?;
            }
        }
        Ok(())
    }

    /// Removes the user, and deletes its home instead of keeping it.
    fn purge(&self) -> io::Result<()> {
        self.archive()?;
        let archived = Path::new(ARCHIVE).join(self.0);
        if archived.exists() {
            fs::remove_dir_all(archived)
        } else {
            Ok(())
        }
    }

    /// Becomes the user, with no other group, and then the launcher of the `paddock` beside this file.
    fn run(&self) -> io::Result<()> {
        let user = self.existing_user()?;
        let paddock = env::current_exe()?.with_file_name("paddock");
        Err(clean(paddock)
            .args(["tenant", "launch"])
            .uid(user.uid)
            .gid(user.gid)
            .exec())
    }

    fn home(&self) -> PathBuf {
        Path::new("/home").join(self.0)
    }

    fn existing_user(&self) -> io::Result<User> {
        self.user()?
            .ok_or_else(|| Error::other(format!("there is no user {}", self.0)))
    }

    /// Fails for a user of this name that is not one of ours.
    fn user(&self) -> io::Result<Option<User>> {
        let passwd = fs::read("/etc/passwd")?;
        let passwd = String::from_utf8_lossy(&passwd);
        let Some(fields) = passwd
            .lines()
            .map(|line| line.split(':').collect::<Vec<_>>())
            .find(|fields| fields[0] == self.0)
        else {
            return Ok(None);
        };
        let number = |text: &str| text.parse().ok().filter(|&id| id >= LOWEST_ID);
        let ours = match fields[..] {
            [_, _, uid, gid, MARK, home, _] if Path::new(home) == self.home() => {
                number(uid).zip(number(gid))
            }
            _ => None,
        };
        ours.map(|(uid, gid)| Some(User { uid, gid }))
            .ok_or_else(|| Error::other(format!("{} is not a workspace's user", self.0)))
    }
}

/// useradd and userdel give up if another is at work.
fn lock_accounts() -> io::Result<File> {
    DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(ARCHIVE)?;
    File::open(ARCHIVE).and_then(|archive| archive.lock().map(|()| archive))
}

fn clean(program: impl AsRef<Path>) -> Command {
    #[allow(
        clippy::disallowed_methods,
        reason = "it is looked for on the fixed PATH below"
    )]
    let mut command = Command::new(program.as_ref());
    command.env_clear().env("PATH", PATH).current_dir("/");
    command
}

fn status(command: &mut Command) -> io::Result<i32> {
    Ok(command.stdin(Stdio::null()).status()?.code().unwrap_or(-1))
}

fn require_success(program: &str, status: i32) -> io::Result<()> {
    if status == 0 {
        Ok(())
    } else {
        Err(Error::other(format!(
            "{program} ended with status {status}"
        )))
    }
}
