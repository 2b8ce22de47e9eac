use std::{
    collections::BTreeMap,
    env, fmt,
    net::{Ipv4Addr, SocketAddr},
    path::PathBuf,
    time::Duration,
};

use paddock_common::{Reason, Result};
use paddock_runtime::HostPattern;

use crate::Provider;

/// How a [`Server`](crate::Server) is set up.
#[derive(Clone)]
#[non_exhaustive]
pub struct Options {
    /// The server's own files, and without Linux users the tenants' too.
    pub data: PathBuf,
    /// A program whose `tenant launch` calls [`launch`](crate::launch), and whose `tenant work`
    /// calls [`work`](crate::work), as `paddock` does.
    pub program: PathBuf,
    /// Where to listen.
    pub listen: SocketAddr,
    /// What keeps tenants apart.
    pub isolation: Isolation,
    /// Where records are kept.
    pub storage: Storage,
    /// Without one, a token is made and kept in the data directory.
    pub admin_token: Option<String>,
    /// What the providers' keys are encrypted under. Without it, one is made and kept in the data directory.
    pub secret_key: Option<String>,
    /// Where repositories may come from. Only a host that is named in full may have a private address.
    pub allowed_hosts: Vec<HostPattern>,
    /// Whether commands and providers get this machine's network.
    pub network: bool,
    /// Programs to use instead of the ones on `PATH`.
    pub providers: BTreeMap<Provider, PathBuf>,
    /// Base URLs to use instead of the providers' usual ones.
    pub provider_urls: BTreeMap<Provider, String>,
    /// What providers may reach besides their models, each as `HOST[:PORT]`.
    pub provider_hosts: Vec<String>,
    /// How long a session may go unused before it is collected.
    pub idle_after: Duration,
    /// How long a command, a provider or a clone may take.
    pub run_time: Duration,
    /// Sessions in one workspace.
    pub max_sessions: usize,
    /// Worktrees in one session.
    pub max_worktrees: usize,
    /// Bytes in a JSON body.
    pub max_body: usize,
    /// Bytes in all of one session's attachments.
    pub max_attachments: usize,
    /// Bytes of memory for all of one workspace's commands and providers.
    pub max_memory: Option<u64>,
    /// Processes and threads for all of them.
    pub max_processes: Option<u32>,
    /// Sessions that have a worker kept for them. Each job of any other starts its own.
    pub max_workers: usize,
    /// How long a session's worker is kept after its last job.
    pub worker_idle_time: Duration,
    /// The origins of the web pages that may call it, such as `https://app.example.com`. With none, it
    /// does not offer CORS, and does not look at a request's origin.
    pub allowed_origins: Vec<String>,
    /// How long a client may take over a request's head, stay idle, or leave an answer unread.
    pub client_time: Duration,
    /// How long the work in hand may go on after SIGTERM.
    pub drain_time: Duration,
    /// Whether each request gets a line of JSON on stderr.
    pub logs_requests: bool,
}

/// What keeps tenants apart.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Isolation {
    /// bubblewrap alone, as the server's own user.
    Bubblewrap,
    /// bubblewrap, as a Linux user of the workspace's own.
    LinuxUser {
        /// `paddock-helper`, which is run through sudo.
        helper: PathBuf,
    },
}

/// Where records are kept.
#[derive(Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Storage {
    /// In an SQLite file. The default is one in the data directory.
    Sqlite(Option<PathBuf>),
    /// In Redis.
    Redis {
        /// It may hold a password.
        url: String,
        /// What every key starts with.
        prefix: String,
    },
}

impl Options {
    /// The defaults: loopback, bubblewrap, SQLite, public repositories, and no network for tenants.
    pub fn new(data: impl Into<PathBuf>, program: impl Into<PathBuf>) -> Self {
        Self {
            data: data.into(),
            program: program.into(),
            listen: (Ipv4Addr::LOCALHOST, 7233).into(),
            isolation: Isolation::Bubblewrap,
            storage: Storage::Sqlite(None),
            admin_token: None,
            secret_key: None,
            allowed_hosts: HostPattern::try_from("*".to_owned()).into_iter().collect(),
            network: false,
            providers: BTreeMap::new(),
            provider_urls: BTreeMap::new(),
            provider_hosts: Vec::new(),
            idle_after: Duration::from_secs(7 * 86_400),
            run_time: Duration::from_secs(3600),
            max_sessions: 32,
            max_worktrees: 32,
            max_body: 1 << 20,
            max_attachments: 32 << 20,
            max_memory: None,
            max_processes: None,
            max_workers: 128,
            worker_idle_time: Duration::from_secs(120),
            allowed_origins: Vec::new(),
            client_time: Duration::from_secs(30),
            drain_time: Duration::from_secs(25),
            logs_requests: false,
        }
    }

    /// Takes the storage, the admin's token and the secret key from the environment.
    pub fn with_env(self) -> Result<Self> {
        Ok(Self {
            storage: Storage::from_env()?,
            admin_token: variable("PADDOCK_ADMIN_TOKEN")?,
            secret_key: variable("PADDOCK_SECRET_KEY")?,
            ..self
        })
    }
}

impl Storage {
    fn from_env() -> Result<Self> {
        let invalid = |message: String| Reason::SETTINGS_INVALID.error(message);
        let needed = |backend: &str, name: &str| {
            variable(name)?
                .ok_or_else(|| invalid(format!("STORAGE_BACKEND={backend} needs {name}")))
        };
        match variable("STORAGE_BACKEND")?.as_deref() {
            Some("sqlite") => Ok(Self::Sqlite(Some(needed("sqlite", "SQLITE_PATH")?.into()))),
            Some("redis") => Ok(Self::Redis {
                url: needed("redis", "REDIS_URL")?,
                prefix: variable("REDIS_KEY_PREFIX")?.unwrap_or_else(|| "vc".to_owned()),
            }),
            Some(other) => Err(invalid(format!(
                "STORAGE_BACKEND is {other:?}; expected sqlite or redis"
            ))),
            None => {
                // Going on with an empty database would look as if every tenant had gone.
                for name in ["SQLITE_PATH", "REDIS_URL"] {
                    if variable(name)?.is_some() {
                        return Err(invalid(format!(
                            "{name} is set, but STORAGE_BACKEND is not"
                        )));
                    }
                }
                Ok(Self::Sqlite(None))
            }
        }
    }
}

impl fmt::Debug for Storage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Sqlite(path) => f.debug_tuple("Sqlite").field(path).finish(),
            Self::Redis { prefix, .. } => f
                .debug_struct("Redis")
                .field("prefix", prefix)
                .finish_non_exhaustive(),
        }
    }
}

/// Trimmed, since a file of variables may have been saved with CRLF. An empty one counts as unset.
fn variable(name: &str) -> Result<Option<String>> {
    match env::var(name) {
        Err(env::VarError::NotUnicode(_)) => {
            Err(Reason::SETTINGS_INVALID.error(format!("{name} is not UTF-8")))
        }
        found => Ok(found
            .ok()
            .map(|value| value.trim().to_owned())
            .filter(|value| !value.is_empty())),
    }
}
