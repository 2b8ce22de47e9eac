//! The routes for load balancers and for monitoring.

use paddock_common::Result;
use schemars::JsonSchema;
use serde::Serialize;

use super::{
    callers::{Admin, Anonymous},
    values::{Json, Prometheus},
};
use crate::{drain::Phase, load::Use, metrics::Gauge, model::Workspace, pairing};

#[derive(Serialize, JsonSchema)]
pub(super) struct Health {
    /// Always `ok`. Anything else is a failure.
    status: &'static str,
}

const HEALTHY: Json<Health> = Json(Health { status: "ok" });

pub(super) fn health(_: Anonymous, (): ()) -> Result<Json<Health>> {
    Ok(HEALTHY)
}

pub(super) fn readiness(Anonymous(app, _): Anonymous, (): ()) -> Result<Json<Health>> {
    app.drain.require_serving()?;
    pairing::require_same_store(&app.records, &app.store_id)?;
    Ok(HEALTHY)
}

/// It answers while the store is away too, since that is when it is needed most.
pub(super) fn metrics(Admin(app): Admin, (): ()) -> Result<Prometheus> {
    let gauge = |name, help, value| Gauge { name, help, value };
    let workspaces = Workspace::all(&app).ok();
    let mut gauges = vec![
        gauge(
            "runs",
            "Commands and providers that are running.",
            app.load.total(Use::Run),
        ),
        gauge(
            "workers",
            "Workers that are kept for sessions.",
            app.workers.count(),
        ),
        gauge("sockets", "Open WebSockets.", app.load.total(Use::Socket)),
        gauge(
            "draining",
            "1 while the server shuts down.",
            app.drain.has_reached(Phase::Draining).into(),
        ),
        gauge(
            "store_up",
            "1 if the store answers.",
            workspaces.is_some().into(),
        ),
    ];
    gauges.extend(workspaces.map(|all| gauge("workspaces", "Workspaces in the store.", all.len())));
    Ok(Prometheus(app.metrics.render(&gauges)))
}
