use std::{sync::Arc, time::Duration};

use paddock_common::{IoContext, Limits, Reason, Result};
use rmcp::{ServiceExt, service::ServerInitializeError};
use tokio::{
    signal::unix::{SignalKind, signal},
    sync::watch,
};

use crate::{Handler, Tools, handler::CALLS_AT_ONCE, main_thread, pipes, transport::LineTransport};

const REFRESH_EVERY: Duration = Duration::from_millis(500);
/// Room for the request around the arguments, so that their own limit is the one that is reported.
const ENVELOPE: usize = 1 << 20;

/// Serves one client on stdin and stdout, until it closes stdin or the process is told to stop.
pub fn serve_stdio(tools: impl Tools, limits: &Limits) -> Result<()> {
    let tools = Arc::new(tools);
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .cannot("start", "the MCP server")?;
    let mut handler = Handler::new(tools.clone());
    let (main_thread, event_loop) = main_thread::open();
    let limits = *limits;
    handler.main_thread = Some(main_thread);
    runtime.spawn(watch_plugins(tools.clone(), handler.changes.clone()));
    let session = runtime.spawn(async move {
        let permits = handler.permits.clone();
        let listen = |kind| signal(kind).cannot("listen for", "signals");
        let [mut interrupt, mut terminate, mut hangup] = [
            listen(SignalKind::interrupt())?,
            listen(SignalKind::terminate())?,
            listen(SignalKind::hangup())?,
        ];
        let outcome = tokio::select! {
            outcome = serve(handler, &limits) => outcome,
            _ = interrupt.recv() => Ok(()),
            _ = terminate.recv() => Ok(()),
            _ = hangup.recv() => Ok(()),
        };
        // The end of the session cancels its calls. They have to let go of the scope, or its
        // temporary directory would stay.
        let _ =
            tokio::time::timeout(Duration::from_secs(5), permits.acquire_many(CALLS_AT_ONCE)).await;
        outcome
    });
    let outcome = event_loop.run(&runtime, session, || tools.prepare());
    // A thread may be stuck reading stdin.
    runtime.shutdown_background();
    outcome.cannot("finish", "the MCP session")?
}

async fn serve(handler: Handler, limits: &Limits) -> Result<()> {
    let (input, output, _restore) = pipes::open();
    let transport = LineTransport::new(input, output, limits.message() + ENVELOPE);
    let failed = |error: &dyn std::fmt::Display| {
        Reason::IO_FAILED.error(format!("the MCP session failed: {error}"))
    };
    match handler.serve(transport).await {
        Ok(session) => session
            .waiting()
            .await
            .map(drop)
            .map_err(|error| failed(&error)),
        Err(ServerInitializeError::ConnectionClosed(_)) => Ok(()),
        Err(error) => Err(failed(&error)),
    }
}

async fn watch_plugins(tools: Arc<dyn Tools>, changes: watch::Sender<()>) {
    loop {
        tokio::time::sleep(REFRESH_EVERY).await;
        let tools = tools.clone();
        if tokio::task::spawn_blocking(move || tools.refresh())
            .await
            .unwrap_or(false)
        {
            changes.send_replace(());
        }
    }
}
