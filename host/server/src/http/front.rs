//! What happens to every request, whatever its route.

use std::{convert::Infallible, net::IpAddr, sync::Arc, time::Instant};

use axum::{
    Router,
    http::{HeaderValue, Request, header},
    response::Response,
};
use hyper::{body::Incoming, service::Service};
use hyper_util::service::TowerToHyperService;
use paddock_common::Reason;

use super::{
    origins,
    request_log::{RequestLog, Trace},
    route, routes,
};
use crate::app::App;

/// The status that nginx logs for a client that left before its answer.
const CLIENT_LEFT: u16 = 499;

pub(super) struct Front {
    pub(super) app: Arc<App>,
    pub(super) log: RequestLog,
    router: TowerToHyperService<Router>,
}

/// Counts and logs a request when it is dropped, which also happens if its client leaves.
struct Exchange {
    front: Arc<Front>,
    trace: Arc<Trace>,
    started: Instant,
    status: u16,
    reason: Option<Reason>,
}

impl Front {
    pub(super) fn new(app: Arc<App>) -> Self {
        Self {
            router: TowerToHyperService::new(route::router(routes::all()).with_state(app.clone())),
            log: RequestLog::start(app.options.logs_requests),
            app,
        }
    }

    pub(super) async fn answer(
        self: Arc<Self>,
        mut request: Request<Incoming>,
        from: IpAddr,
    ) -> Result<Response, Infallible> {
        let mut exchange = Exchange {
            front: self.clone(),
            trace: Arc::new(Trace::new(request.method(), from)),
            started: Instant::now(),
            status: CLIENT_LEFT,
            reason: None,
        };
        request.extensions_mut().insert(exchange.trace.clone());

        let allowed = &self.app.options.allowed_origins;
        let origin = request.headers().get(header::ORIGIN).cloned();
        let mut response = match origins::answer_at_once(allowed, &request) {
            Some(response) => response,
            None => self.router.call(request).await?,
        };
        origins::add_headers(allowed, origin, response.headers_mut());
        // No cache may keep a token, and no browser may take a tenant's file for a page.
        let rules = [
            (header::CACHE_CONTROL, "no-store"),
            (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        ];
        response
            .headers_mut()
            .extend(rules.map(|(name, value)| (name, HeaderValue::from_static(value))));

        exchange.status = response.status().as_u16();
        exchange.reason = response.extensions_mut().remove();
        Ok(response)
    }
}

impl Drop for Exchange {
    fn drop(&mut self) {
        let time = self.started.elapsed();
        let Front { app, log, .. } = &*self.front;
        app.metrics
            .count_request(self.trace.method, self.trace.route(), self.status, time);
        if !log.write(&self.trace, self.status, self.reason.as_ref(), time) {
            app.metrics.count_lost_log_line();
        }
    }
}
