//! Servers on loopback, from `tests/servers`.

use std::{
    fs,
    io::{BufRead, BufReader},
    path::PathBuf,
    process::{Child, Stdio},
};

use super::{Home, Registry, Run, RunExt, repository};

/// It is on loopback, but is not one of the addresses that a sandbox has its own of. So a command
/// reaches it as it would a host on the internet.
const ELSEWHERE: &str = "127.0.0.2";

const MAKE_CERTIFICATES: &str = "
    new='openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2'
    $new -subj /CN=authority -keyout authority.key -out authority.pem -addext keyUsage=keyCertSign
    $new -subj /CN=web -keyout web.key -out web.pem -CA authority.pem -CAkey authority.key \
        -addext basicConstraints=CA:false -addext subjectAltName=IP:127.0.0.2,DNS:localhost";

pub(crate) struct Web {
    server: Child,
    /// `ADDRESS:PORT`.
    pub(crate) host: String,
    pub(crate) port: u16,
    pub(crate) url: String,
    seen: PathBuf,
}

impl Web {
    /// Serves `~/www`, which has `page`.
    pub(crate) fn plain(home: &Home) -> Self {
        Self::start(home, "http", "web.py", &[ELSEWHERE, "www"])
    }

    /// The same over TLS, under the authority `~/authority.pem`.
    pub(crate) fn secure(home: &Home) -> Self {
        home.make_certificates();
        Self::start(
            home,
            "https",
            "web.py",
            &[ELSEWHERE, "www", "web.pem", "web.key"],
        )
    }

    /// Like [`Self::plain`], on `127.0.0.1`.
    pub(crate) fn local(home: &Home) -> Self {
        Self::start(home, "http", "web.py", &["127.0.0.1", "www"])
    }

    pub(crate) fn ssh(home: &Home, git_dir: &str) -> Self {
        Self::start(home, "ssh", "ssh.py", &[ELSEWHERE, git_dir])
    }

    /// git's own HTTP server, with LFS, for the repositories in `~/remotes`. It wants `dev:s3cret`.
    pub(crate) fn forge(home: &Home) -> Self {
        Self::start(home, "http", "forge.py", &["127.0.0.1", "remotes"])
    }

    /// An API with paging, rate limits, and answers that go wrong.
    pub(crate) fn api(home: &Home) -> Self {
        Self::start(home, "http", "api.py", &[ELSEWHERE])
    }

    /// What a hosted registry adds to `registry`: tokens, and redirects to another server.
    pub(crate) fn in_front_of(home: &Home, registry: &Registry) -> Self {
        Self::start(
            home,
            "oci",
            "registry_front.py",
            &["127.0.0.1", &registry.host],
        )
    }

    /// The heads of the requests so far.
    pub(crate) fn seen(&self) -> String {
        fs::read_to_string(&self.seen).unwrap_or_default()
    }

    fn start(home: &Home, scheme: &str, script: &str, args: &[&str]) -> Self {
        home.write("www/page", "hello\n");
        let mut command = home.python(&["-B", "-Wignore"]);
        let mut server = command
            .arg(repository().join("tests/servers").join(script))
            .args(args)
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let mut line = String::new();
        BufReader::new(server.stdout.take().unwrap())
            .read_line(&mut line)
            .unwrap();
        let port = line.trim().parse().unwrap();
        let host = format!("{}:{port}", args[0]);
        Self {
            server,
            port,
            url: format!("{scheme}://{host}"),
            host,
            seen: home.path(format!("seen-{port}")),
        }
    }
}

impl Drop for Web {
    fn drop(&mut self) {
        let _ = self.server.kill();
        let _ = self.server.wait();
    }
}

impl Home {
    /// `~/web.pem` and `~/web.key`, under the authority `~/authority.pem`.
    pub(super) fn make_certificates(&self) {
        if !self.path("web.pem").exists() {
            self.shell(".", MAKE_CERTIFICATES).ok();
        }
    }

    /// A shell script under `paddock exec` in `~/app`, for a user who trusts the servers' authority.
    pub(crate) fn exec(&self, flags: &[&str], script: &str) -> Run {
        let mut command = self.command(
            &[
                &["exec", "--dir", "app"],
                flags,
                &["--", "sh", "-ec", script],
            ]
            .concat(),
        );
        command
            .env("SSL_CERT_FILE", self.path("authority.pem"))
            .run()
    }
}
