//! The HTTP side: who may call what, and how values travel.

mod callers;
mod connection;
mod failure;
mod front;
mod handlers;
mod mcp;
mod origins;
mod probes;
mod request_log;
mod route;
mod routes;
mod socket;
mod stream;
mod transfers;
mod typing;
mod values;

use std::{
    net::{SocketAddr, TcpListener},
    sync::Arc,
    thread,
    time::Duration,
};

use paddock_common::{Config, IoContext, Reason, Result};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::{
    runtime::Builder,
    signal::unix::{SignalKind, signal},
    time::{Instant, timeout, timeout_at},
};

use front::Front;
use values::{Json, Query};

use crate::{Options, app::App, drain::Phase, model};

/// A request holds one while it waits for a process, so a few busy tenants must not have them all.
const THREADS: usize = 4096;
const SWEEP_EVERY: Duration = Duration::from_secs(60);
/// A deletion on another server may have to wait this long.
const CHECK_WORKERS_EVERY: Duration = Duration::from_millis(500);
/// At the end of a shutdown: for stopped runs to be recorded, and again for answers to be sent.
const LAST_MOMENTS: Duration = Duration::from_secs(2);

/// A server that is ready, and has its port.
pub struct Server {
    app: Arc<App>,
    listener: TcpListener,
}

impl Server {
    /// Checks the set-up, and finishes whatever a crash left half done. Tenants get the plugins and
    /// the settings of `config` as they are now.
    pub fn bind(mut options: Options, config: &Config) -> Result<Self> {
        for origin in &mut options.allowed_origins {
            *origin = origins::normalise(origin)?;
        }
        // Each request at work holds locks and pipes, and the usual 1024 are soon gone.
        let most = getrlimit(Resource::Nofile).maximum;
        let _ = setrlimit(
            Resource::Nofile,
            Rlimit {
                current: Some(most.unwrap_or(u64::MAX).min(65_536)),
                maximum: most,
            },
        );

        let listener =
            TcpListener::bind(options.listen).cannot("listen on", options.listen.to_string())?;
        let app = Arc::new(App::open(options, config)?);
        model::recover(&app);
        model::migrate_keys(&app)?;
        Ok(Self { app, listener })
    }

    /// Where it listens.
    pub fn address(&self) -> Result<SocketAddr> {
        self.listener
            .local_addr()
            .cannot("find", "the server's address")
    }

    /// Serves until the process gets SIGINT or SIGTERM. After SIGTERM, the work in hand has
    /// [`Options::drain_time`] to finish. Tenants' processes end with this process.
    pub fn run(self) -> Result<()> {
        let pause = SWEEP_EVERY.min(self.app.options.idle_after / 2);
        self.repeat(pause, |app| {
            model::recover(app);
            model::collect_idle_sessions(app);
        });
        self.repeat(CHECK_WORKERS_EVERY, |app| {
            app.workers.end_unwanted(app.options.worker_idle_time);
        });
        let runtime = Builder::new_multi_thread()
            .enable_all()
            .max_blocking_threads(THREADS)
            .build()
            .cannot("start", "the server")?;
        let outcome = runtime.block_on(self.serve());
        // What is cut short here is finished at the next start, as after a crash.
        runtime.shutdown_background();
        outcome.cannot("run", "the server")
    }

    /// Does `chore` on a thread of its own, after each `pause`.
    fn repeat(&self, pause: Duration, chore: fn(&Arc<App>)) {
        let app = Arc::downgrade(&self.app);
        thread::spawn(move || {
            loop {
                thread::sleep(pause);
                let Some(app) = app.upgrade() else { break };
                chore(&app);
            }
        });
    }

    async fn serve(self) -> std::io::Result<()> {
        self.listener.set_nonblocking(true)?;
        let listener = tokio::net::TcpListener::from_std(self.listener)?;
        let mut interrupt = signal(SignalKind::interrupt())?;
        let mut terminate = signal(SignalKind::terminate())?;
        let front = Arc::new(Front::new(self.app.clone()));
        let accepting = tokio::spawn(connection::accept_all(listener, front.clone()));

        let allowed = tokio::select! {
            _ = interrupt.recv() => Duration::ZERO,
            _ = terminate.recv() => self.app.options.drain_time,
        };
        let mut deadline = Instant::now() + allowed;
        // It goes on listening meanwhile, for the probes and for those who wait for their runs.
        let drain = &self.app.drain;
        drain.enter(Phase::Draining);
        tokio::select! {
            _ = timeout_at(deadline, drain.work_has_ended()) => {}
            _ = terminate.recv() => deadline = Instant::now(),
            _ = interrupt.recv() => deadline = Instant::now(),
        }
        accepting.abort();
        drain.enter(Phase::Stopping);
        let _ = timeout(LAST_MOMENTS, drain.work_has_ended()).await;
        drain.enter(Phase::Closing);
        let deadline = deadline.max(Instant::now() + LAST_MOMENTS);
        tokio::select! {
            _ = timeout_at(deadline, drain.connections_have_closed()) => {}
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
        front.log.flush();
        Ok(())
    }
}

/// Runs `work` on a thread that may block.
async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    tokio::task::spawn_blocking(work)
        .await
        .map_err(|error| Reason::IO_FAILED.error(error.to_string()))?
}
