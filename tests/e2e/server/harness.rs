//! Servers, and what they need around them.

use std::{
    fs::{self, File},
    io::{BufRead, BufReader},
    net::{TcpListener, TcpStream},
    path::PathBuf,
    process::{Child, Command, ExitStatus, Stdio},
};

use paddock_common::Dirs;
use rustix::process::{Pid, Signal, kill_process, kill_process_group};

use super::Client;
use crate::support::{FileServer, Home, RunExt, repository, wait_until};

pub(super) const ADMIN: &str = "the-admin-token-of-32-characters-or-more";

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Sqlite,
    Redis,
    /// With SQLite.
    LinuxUser,
    /// With SQLite, and not as root even if the tests are.
    OrdinaryUser,
}

/// A machine with a data directory, a git server that has `acme/app`, and perhaps Redis.
pub(super) struct Site {
    pub(super) redis: Option<Redis>,
    pub(super) kind: Kind,
    pub(super) git: FileServer,
    pub(super) home: Home,
}

pub(super) struct Server {
    pub(super) client: Client,
    process: Killed,
}

pub(super) struct Redis {
    process: Option<Killed>,
    command: Command,
    pub(super) port: u16,
}

/// A process that ends with the test.
pub(super) struct Killed(pub(super) Child);

impl Site {
    pub(super) fn new(kind: Kind) -> Self {
        assert!(
            kind != Kind::LinuxUser || rustix::process::geteuid().is_root(),
            "this test needs root"
        );
        let home = match kind {
            Kind::LinuxUser => Home::with_empty_cache(),
            Kind::OrdinaryUser => Home::with_own_cache(),
            _ => Home::new(),
        };
        if kind == Kind::LinuxUser {
            Home::new()
                .runtime()
                .copy_to(&Dirs::under(home.path("operator")))
                .unwrap();
        }
        home.commit(
            "source",
            &[("README.md", "hello\n"), ("src/main.rs", "fn main() {}\n")],
        );
        // A tag that no branch reaches.
        let stray = home.git("source", &["commit-tree", "-m", "stray", "HEAD^{tree}"]);
        home.git("source", &["tag", "stray", &stray]);
        home.git(
            ".",
            &[
                "clone",
                "--quiet",
                "--bare",
                "source",
                "remotes/acme/app.git",
            ],
        );
        home.git("remotes/acme/app.git", &["update-server-info"]);
        let git = FileServer::start(home.path("remotes"), "Basic ZGV2OnMzY3JldA==");
        Self {
            redis: (kind == Kind::Redis).then(|| Redis::start(&home, &[])),
            kind,
            git,
            home,
        }
    }

    /// Commits `files` in `~/source`, and puts that on the git server.
    pub(super) fn publish(&self, files: &[(&str, &str)]) {
        self.home.commit("source", files);
        self.home.git(
            "source",
            &["push", "--quiet", "../remotes/acme/app.git", "main"],
        );
        self.home
            .git("remotes/acme/app.git", &["update-server-info"]);
    }

    pub(super) fn repo_url(&self) -> String {
        format!("http://dev:s3cret@{}/acme/app.git", self.git.address)
    }

    /// The files below `directory` that hold `text`, one a line.
    pub(super) fn files_with(&self, text: &str, directory: &str) -> String {
        let grep = ["-rlF", "--", text, directory];
        self.home.program("grep", &grep).run().stdout
    }

    /// Where a workspace's home really is.
    pub(super) fn home_of(&self, workspace: &str) -> PathBuf {
        self.home
            .path(if self.kind == Kind::LinuxUser {
                "homes"
            } else {
                "data/homes"
            })
            .join(workspace)
    }

    /// Runs `script` as root, on a machine whose accounts are this site's own.
    pub(super) fn as_root(&self, script: &str) -> Command {
        let namespaces = [
            "--mount",
            "--pid",
            "--fork",
            "--mount-proc",
            "--kill-child",
            "sh",
        ];
        let mut command = self.home.program("unshare", &namespaces);
        command.arg(repository().join("tests/e2e/server/private-machine.sh"));
        command.args([
            env!("CARGO_BIN_EXE_paddock"),
            env!("CARGO_BIN_EXE_paddock-helper"),
        ]);
        command
            .arg(repository().join("deploy/paddock.sudoers"))
            .arg(script);
        command
    }

    pub(super) fn command(&self, args: &[&str]) -> Command {
        let mut command = match self.kind {
            Kind::LinuxUser => self
                .as_root(r#"HOME=$PWD/operator as_server bin/paddock "$@" --isolation linux-user"#),
            Kind::OrdinaryUser if rustix::process::geteuid().is_root() => {
                let paddock = self.home.unprivileged(&[]);
                let nobody = ["--reuid=65534", "--regid=65534", "--clear-groups"];
                let mut command = self.home.program("setpriv", &nobody);
                command
                    .arg(paddock.get_program())
                    .env("PATH", self.home.search_path(&[]));
                command
            }
            _ => self.home.command(&[]),
        };
        command
            .args(["serve", "--listen", "127.0.0.1:0", "--data", "data"])
            .args(args)
            .env("PADDOCK_ADMIN_TOKEN", ADMIN);
        if let Some(redis) = &self.redis {
            command
                .env("STORAGE_BACKEND", "redis")
                .env("REDIS_URL", format!("redis://127.0.0.1:{}", redis.port));
        }
        command
    }

    /// A server that may clone from the git server.
    pub(super) fn serve(&self, args: &[&str]) -> Server {
        self.start(self.command(&[&["--allow-host", "127.0.0.1"], args].concat()))
    }

    pub(super) fn start(&self, command: Command) -> Server {
        self.start_behind(command, |address| address.to_owned())
    }

    /// `way_in` gives the address by which the one that the server prints is reached.
    pub(super) fn start_behind(
        &self,
        mut command: Command,
        way_in: impl FnOnce(&str) -> String,
    ) -> Server {
        let log = File::options()
            .create(true)
            .append(true)
            .open(self.home.path("server.log"))
            .unwrap();
        let mut process = Killed(command.stdout(Stdio::piped()).stderr(log).spawn().unwrap());
        let line = process.first_line();
        let address = line
            .strip_prefix("listening on http://")
            .unwrap_or_else(|| panic!("it did not start"));
        Server {
            client: Client::new(&way_in(address), self.repo_url()),
            process,
        }
    }
}

impl Drop for Site {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!(
                "the server's log:\n{}",
                fs::read_to_string(self.home.path("server.log")).unwrap_or_default()
            );
        }
    }
}

impl Server {
    pub(super) fn terminate(&self) {
        kill_process(Pid::from_child(&self.process.0), Signal::TERM).unwrap();
    }

    pub(super) fn wait(mut self) -> ExitStatus {
        self.process.0.wait().unwrap()
    }
}

impl std::ops::Deref for Server {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

impl Redis {
    pub(super) fn start(home: &Home, args: &[&str]) -> Self {
        let port = free_port();
        let options = [
            "--bind",
            "127.0.0.1",
            "--port",
            &port.to_string(),
            "--appendonly",
            "yes",
            "--appendfsync",
            "always",
        ];
        let mut command = home.program("redis-server", &[&options, args].concat());
        command
            .current_dir(home.mkdir(format!("redis-{port}")))
            .stdout(Stdio::null());
        let mut redis = Self {
            process: None,
            command,
            port,
        };
        redis.resume();
        redis
    }

    /// What `redis-cli` prints for this command.
    #[track_caller]
    pub(super) fn ask(&self, home: &Home, command: &[&str]) -> String {
        let mut client = home.program("redis-cli", &["-e", "-p", &self.port.to_string()]);
        client.args(command).run().ok()
    }

    pub(super) fn kill(&mut self) {
        self.process = None;
    }

    pub(super) fn resume(&mut self) {
        self.process = Some(Killed(self.command.spawn().unwrap()));
        wait_until(|| TcpStream::connect(("127.0.0.1", self.port)).is_ok());
    }
}

pub(super) fn free_port() -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    listener.local_addr().unwrap().port()
}

impl Killed {
    pub(super) fn first_line(&mut self) -> String {
        let mut lines = BufReader::new(self.0.stdout.take().unwrap()).lines();
        lines.next().transpose().unwrap().unwrap_or_default()
    }
}

impl Drop for Killed {
    fn drop(&mut self) {
        if !matches!(self.0.try_wait(), Ok(None)) {
            return;
        }
        // With all that it has started, if it leads a group.
        let _ = kill_process_group(Pid::from_child(&self.0), Signal::KILL);
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
