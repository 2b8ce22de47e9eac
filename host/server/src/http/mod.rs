//! The HTTP side: who may call what, and how values travel.

mod callers;
mod failure;
mod handlers;
mod mcp;
mod route;
mod routes;
mod socket;
mod values;

use std::{
    net::{SocketAddr, TcpListener},
    sync::Arc,
    thread,
    time::Duration,
};

use axum::serve::ListenerExt;
use paddock_common::{Config, IoContext, Reason, Result};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::{
    runtime::Builder,
    signal::unix::{SignalKind, signal},
};

use values::{Json, Query};

use crate::{Options, app::App, model};

/// A request holds one while it waits for a process, so a few busy tenants must not have them all.
const THREADS: usize = 4096;
const SWEEP_EVERY: Duration = Duration::from_secs(60);

/// A server that is ready, and has its port.
pub struct Server {
    app: Arc<App>,
    listener: TcpListener,
}

impl Server {
    /// Checks the set-up, and finishes whatever a crash left half done. Tenants get the plugins and
    /// the settings of `config` as they are now.
    pub fn bind(options: Options, config: &Config) -> Result<Self> {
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
        Ok(Self { app, listener })
    }

    /// Where it listens.
    pub fn address(&self) -> Result<SocketAddr> {
        self.listener
            .local_addr()
            .cannot("find", "the server's address")
    }

    /// Serves until the process gets SIGINT or SIGTERM. Tenants' processes end with this process.
    pub fn run(self) -> Result<()> {
        let app = Arc::downgrade(&self.app);
        let pause = SWEEP_EVERY.min(self.app.options.idle_after / 2);
        thread::spawn(move || {
            loop {
                thread::sleep(pause);
                let Some(app) = app.upgrade() else { break };
                model::recover(&app);
                model::collect_idle_sessions(&app);
            }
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

    async fn serve(self) -> std::io::Result<()> {
        self.listener.set_nonblocking(true)?;
        let listener = tokio::net::TcpListener::from_std(self.listener)?
            .tap_io(|stream| _ = stream.set_nodelay(true));
        let service = route::router(routes::all())
            .with_state(self.app)
            .into_make_service_with_connect_info::<SocketAddr>();
        let mut interrupt = signal(SignalKind::interrupt())?;
        let mut terminate = signal(SignalKind::terminate())?;
        tokio::select! {
            outcome = axum::serve(listener, service) => outcome,
            _ = interrupt.recv() => Ok(()),
            _ = terminate.recv() => Ok(()),
        }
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
