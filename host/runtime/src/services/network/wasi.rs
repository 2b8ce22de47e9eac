//! The standard `wasi:http`, for existing libraries and JavaScript's `fetch`.

use std::sync::atomic::Ordering;

use hyper::{Request, Response};
use paddock_common::{Error, Reason, text};
use wasmtime::component::Linker;
use wasmtime_wasi_http::{
    Error as HttpError, RequestOptions, WasiHttpCtxView, WasiHttpHooks, WasiHttpView,
};

use super::{Admitted, Body, Call};
use crate::{
    guest::{State, replace_blocking_streams},
    services::CurrentCall,
};

/// A body that is being written waits in the host's memory, in up to two parts of this size.
const LARGEST_WRITE: usize = 64 << 10;
/// For one call.
const MOST_WARNINGS: usize = 10;

type Background = Box<dyn Future<Output = Result<(), HttpError>> + Send>;

pub(crate) fn add_to_linker(linker: &mut Linker<State>) -> wasmtime::Result<()> {
    wasmtime_wasi_http::p2::add_only_http_to_linker_sync(linker)?;
    replace_blocking_streams(linker)
}

impl WasiHttpView for State {
    fn http(&mut self) -> WasiHttpCtxView<'_> {
        WasiHttpCtxView {
            hooks: &mut self.services.call,
            table: &mut self.table,
            ctx: &mut self.services.http,
        }
    }
}

impl WasiHttpHooks for CurrentCall {
    fn send_request(
        &mut self,
        request: Request<Body>,
        options: Option<RequestOptions>,
        _: Background,
    ) -> Box<dyn Future<Output = Result<(Response<Body>, Background), HttpError>> + Send> {
        let Ok(call) = self.get() else {
            return Box::new(async { Err(HttpError::HttpRequestDenied) });
        };
        let admitted = call.admit(request).map_err(|error| code_for(&call, &error));
        Box::new(async move {
            let response = send(&call, admitted?, options.unwrap_or_default()).await?;
            let nothing: Background = Box::new(async { Ok(()) });
            Ok((response, nothing))
        })
    }

    fn p2_outgoing_body_chunk_size(&mut self) -> usize {
        LARGEST_WRITE
    }
}

/// The guest's two timeouts before an answer count together. The call's deadline covers all else.
async fn send(
    call: &Call,
    request: Admitted,
    options: RequestOptions,
) -> Result<Response<Body>, HttpError> {
    let sending = call.send(request);
    let outcome = match options.first_byte_timeout {
        None => sending.await,
        Some(first_byte) => {
            let patience = first_byte.saturating_add(options.connect_timeout.unwrap_or_default());
            let in_time = tokio::time::timeout(patience, sending).await;
            in_time.map_err(|_| HttpError::HttpResponseTimeout)?
        }
    };
    outcome.map_err(|error| code_for(call, &error))
}

/// WASI's codes have no room for the cause and the way out, so the user is told of those here.
fn code_for(call: &Call, error: &Error) -> HttpError {
    if call.warnings.fetch_add(1, Ordering::Relaxed) < MOST_WARNINGS {
        let message = text::printable(error.message());
        match call.policy {
            Some(_) => log::warn!("{message}"),
            None => log::warn!("plugin {}: {message}", call.plugin.name()),
        }
    }
    match error.reason() {
        reason if *reason == Reason::PLUGIN_ACCESS_DENIED => HttpError::HttpRequestDenied,
        reason if *reason == Reason::NETWORK_FAILED => HttpError::DestinationUnavailable,
        _ => HttpError::ConfigurationError,
    }
}
