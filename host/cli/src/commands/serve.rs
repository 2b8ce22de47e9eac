use std::{env, net::SocketAddr, num::NonZeroU32, path::PathBuf, time::Duration};

use clap::ValueEnum;
use paddock_common::{IoContext, Result, text};
use paddock_runtime::HostPattern;
use paddock_server::{Isolation, Options, Provider, Server};
use serde_json::json;

use crate::output::{Outcome, Output};

#[derive(clap::Args)]
#[command(
    after_help = "Environment: PADDOCK_ADMIN_TOKEN; PADDOCK_SECRET_KEY; STORAGE_BACKEND=sqlite with SQLITE_PATH, \
    or STORAGE_BACKEND=redis with REDIS_URL and REDIS_KEY_PREFIX."
)]
pub(crate) struct Args {
    /// The server's own files and its tenants'
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    /// The address and the port; port 0 takes a free one [default: 127.0.0.1:7233]
    #[arg(long, value_name = "IP:PORT")]
    listen: Option<SocketAddr>,
    /// What keeps tenants apart
    #[arg(long, value_enum, default_value_t = Wrapper::Bubblewrap)]
    isolation: Wrapper,
    /// Where repositories may come from: a name, *.DOMAIN or *; only a name may have a private address [default: *]
    #[arg(long, value_name = "HOST", value_parser = |text: &str| HostPattern::try_from(text.to_owned()))]
    allow_host: Vec<HostPattern>,
    /// Give commands and providers this machine's network
    #[arg(long)]
    network: bool,
    /// The program for claude or codex, as `which` prints it, if that is not in a system directory
    #[arg(long, value_name = "NAME=FILE", value_parser = for_provider::<PathBuf>)]
    provider: Vec<(Provider, PathBuf)>,
    /// The base URL of that provider's model, instead of its maker's
    #[arg(long, value_name = "NAME=URL", value_parser = for_provider::<String>)]
    provider_url: Vec<(Provider, String)>,
    /// Let providers reach this too: a name, *.DOMAIN or *, on ports 80 and 443 unless one is given
    #[arg(long, value_name = "HOST[:PORT]")]
    provider_host: Vec<String>,
    /// A web page that may call the server, such as https://app.example.com; others are then refused
    #[arg(long, value_name = "ORIGIN")]
    allow_origin: Vec<String>,
    /// Do not print a line of JSON on stderr for each request
    #[arg(long)]
    no_request_log: bool,
    /// Close a connection that has sent no request, or taken nothing of its answer, for this long [default: 30s]
    #[arg(long, value_name = "TIME", value_parser = time, help_heading = "Limits")]
    client_time: Option<Duration>,
    /// After SIGTERM, let requests and runs go on for this long [default: 25s]
    #[arg(long, value_name = "TIME", value_parser = time, help_heading = "Limits")]
    drain_time: Option<Duration>,
    /// Collect a session that has been unused for this long, unless it holds unsaved work [default: 7d]
    #[arg(long, value_name = "TIME", value_parser = time, help_heading = "Limits")]
    idle_after: Option<Duration>,
    /// Stop a command, a provider or a clone after this long [default: 1h]
    #[arg(long, value_name = "TIME", value_parser = time, help_heading = "Limits")]
    run_time: Option<Duration>,
    /// Sessions in a workspace [default: 32]
    #[arg(long, value_name = "N", help_heading = "Limits")]
    max_sessions: Option<NonZeroU32>,
    /// Worktrees in a session [default: 32]
    #[arg(long, value_name = "N", help_heading = "Limits")]
    max_worktrees: Option<NonZeroU32>,
    /// Memory for all of a workspace's commands and providers, such as 4G [default: no limit]
    #[arg(long, value_name = "SIZE", value_parser = text::parse_size, help_heading = "Limits")]
    max_memory: Option<u64>,
    /// Processes and threads for all of them [default: no limit]
    #[arg(long, value_name = "N", help_heading = "Limits")]
    max_processes: Option<NonZeroU32>,
    /// Sessions that keep a worker between calls; 0 starts one for each call [default: 128]
    #[arg(long, value_name = "N", help_heading = "Limits")]
    max_workers: Option<usize>,
    /// End a session's worker when it has been idle for this long [default: 2m]
    #[arg(long, value_name = "TIME", value_parser = time, help_heading = "Limits")]
    worker_idle_time: Option<Duration>,
    /// A JSON body [default: 1024]
    #[arg(long, value_name = "KIB", help_heading = "Limits")]
    max_body_kib: Option<NonZeroU32>,
    /// All of a session's attachments [default: 32768]
    #[arg(long, value_name = "KIB", help_heading = "Limits")]
    max_attachments_kib: Option<NonZeroU32>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Wrapper {
    /// A sandbox for each process; needs no root
    Bubblewrap,
    /// That, and a Linux user for each workspace; needs paddock-helper and its sudoers rule
    LinuxUser,
}

#[derive(clap::Subcommand)]
#[command(defer = true)]
pub(crate) enum Tenant {
    Launch,
    Work,
}

impl Args {
    pub(crate) fn run(self, out: &mut Output) -> Outcome {
        let server = Server::bind(self.options()?, &super::config()?)?;
        let address = server.address()?;
        out.result(
            &json!({ "url": format!("http://{address}") }),
            format_args!("listening on http://{address}"),
        )?;
        out.flush()?;
        if !address.ip().is_loopback() {
            log::warn!(
                "tokens travel in cleartext to {address}; put a proxy with TLS in front of it"
            );
        }
        Ok(server.run()?)
    }

    fn options(self) -> Result<Options> {
        let program = env::current_exe().cannot("find", "this program")?;
        let mut options = Options::new(self.data, &program).with_env()?;
        if let Wrapper::LinuxUser = self.isolation {
            options.isolation = Isolation::LinuxUser {
                helper: program.with_file_name("paddock-helper"),
            };
        }
        if !self.allow_host.is_empty() {
            options.allowed_hosts = self.allow_host;
        }
        options.network = self.network;
        options.providers = self.provider.into_iter().collect();
        options.provider_urls = self.provider_url.into_iter().collect();
        options.provider_hosts = self.provider_host;
        options.listen = self.listen.unwrap_or(options.listen);
        options.idle_after = self.idle_after.unwrap_or(options.idle_after);
        options.run_time = self.run_time.unwrap_or(options.run_time);
        options.max_memory = self.max_memory;
        options.max_processes = self.max_processes.map(NonZeroU32::get);
        options.max_workers = self.max_workers.unwrap_or(options.max_workers);
        options.worker_idle_time = self.worker_idle_time.unwrap_or(options.worker_idle_time);
        options.client_time = self.client_time.unwrap_or(options.client_time);
        options.drain_time = self.drain_time.unwrap_or(options.drain_time);
        options.allowed_origins = self.allow_origin;
        options.logs_requests = !self.no_request_log;
        for (limit, given, unit) in [
            (&mut options.max_sessions, self.max_sessions, 1),
            (&mut options.max_worktrees, self.max_worktrees, 1),
            (&mut options.max_body, self.max_body_kib, 1024),
            (&mut options.max_attachments, self.max_attachments_kib, 1024),
        ] {
            *limit = given.map_or(*limit, |given| (given.get() as usize).saturating_mul(unit));
        }
        Ok(options)
    }
}

impl Tenant {
    pub(crate) fn run(self, out: &mut Output) -> Outcome {
        match self {
            Self::Launch => out.set_status(paddock_server::launch()?),
            Self::Work => paddock_server::work()?,
        }
        Ok(())
    }
}

fn for_provider<T: From<String>>(text: &str) -> Result<(Provider, T), &'static str> {
    let (name, value) = super::pair(text)?;
    Ok((name.parse()?, value.into()))
}

fn time(text: &str) -> Result<Duration, &'static str> {
    let time = humantime::parse_duration(text)
        .ok()
        .filter(|time| time.as_secs() > 0)
        // A clock cannot count much further, and nobody waits so long.
        .map(|time| time.min(Duration::from_secs(u32::MAX.into())));
    time.ok_or("expected a second or more, such as 90s, 12h or 7d")
}
