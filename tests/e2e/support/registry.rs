//! Debian's `docker-registry` on loopback.

use std::{
    fs::File,
    net::TcpStream,
    process::{Child, Stdio},
};

use super::{Home, RunExt, repository, wait_until};

pub(crate) struct Registry {
    server: Child,
    /// `ADDRESS:PORT`.
    pub(crate) host: String,
}

impl Registry {
    /// One that anybody may use.
    pub(crate) fn open(home: &Home) -> Self {
        Self::start(home, "open", "")
    }

    /// One for the user `dev` with the password `hunter2`.
    pub(crate) fn with_password(home: &Home) -> Self {
        let hash =
            "import bcrypt; print('dev:' + bcrypt.hashpw(b'hunter2', bcrypt.gensalt(4)).decode())";
        home.write("htpasswd", home.python(&["-c", hash]).run().ok());
        Self::start(
            home,
            "closed",
            "auth: { htpasswd: { realm: test, path: htpasswd } }",
        )
    }

    /// One that speaks TLS under the authority `~/authority.pem`.
    pub(crate) fn secure(home: &Home) -> Self {
        home.make_certificates();
        Self::start(
            home,
            "secure",
            "  tls: { certificate: web.pem, key: web.key }",
        )
    }

    /// `oci://HOST/` and `rest`.
    pub(crate) fn at(&self, rest: &str) -> String {
        format!("oci://{}/{rest}", self.host)
    }

    /// `more` continues the settings, which end within the table `http`.
    fn start(home: &Home, name: &str, more: &str) -> Self {
        let storage = home.abs(&format!("registry-{name}"));
        let settings = format!(
            "version: 0.1\nstorage: {{ filesystem: {{ rootdirectory: {storage} }} }}\nhttp:\n  addr: 127.0.0.2:0\n{more}\n"
        );
        home.write("registry.yml", settings);
        let log = format!("registry-{name}.log");
        let server = home
            .program("docker-registry", &["serve", "registry.yml"])
            .stdout(Stdio::null())
            .stderr(File::create(home.path(&log)).unwrap())
            .spawn()
            .unwrap();
        let mut registry = Self {
            server,
            host: String::new(),
        };
        wait_until(|| {
            let log = home.read(&log);
            assert!(registry.server.try_wait().unwrap().is_none(), "{log}");
            let (_, rest) = log.split_once("listening on ").unwrap_or_default();
            registry.host = rest.split(['"', ',']).next().unwrap().to_owned();
            TcpStream::connect(&registry.host).is_ok()
        });
        registry
    }
}

impl Drop for Registry {
    fn drop(&mut self) {
        let _ = self.server.kill();
        let _ = self.server.wait();
    }
}

impl Home {
    /// The tests' own Python, with their packages.
    pub(crate) fn python(&self, args: &[&str]) -> std::process::Command {
        self.program(repository().join("tests/.venv/bin/python"), args)
    }
}
