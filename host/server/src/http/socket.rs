//! A workspace's events, as they happen.

use std::{sync::Arc, time::Duration};

use axum::{
    RequestPartsExt,
    body::Body,
    extract::{
        Request,
        ws::{CloseFrame, Message, WebSocket, WebSocketUpgrade, close_code},
    },
    response::Response,
};
use paddock_common::{Reason, Result};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;
use tokio::time::{Instant, interval_at, sleep, timeout};

use super::{Query, blocking, callers::Head, route::Route, typing, values::Input};
use crate::{
    app::App,
    drain::{Open, Phase},
    load::{Slot, Use},
    model::Workspace,
};

/// For events from another server, and for the end of the token.
const LOOK_EVERY: Duration = Duration::from_millis(250);
/// For a while after the client has typed, since the echo may come from another server.
const LOOK_SOON: Duration = Duration::from_millis(25);
const ECHO_TIME: Duration = Duration::from_secs(1);
const LARGEST_MESSAGE: usize = 64 << 10;
/// It finds a client that has gone without a word, and keeps proxies from closing a quiet socket.
const PING_EVERY: Duration = Duration::from_secs(30);
const SEND_TIME: Duration = Duration::from_secs(30);

#[derive(Deserialize, JsonSchema)]
struct Start {
    /// The workspace token, since a browser cannot give a socket a header.
    token: Option<String>,
    /// Start after the event with this `seq`, rather than now.
    after: Option<u64>,
}

pub(super) fn route(line: &str) -> Route {
    let summary = "A WebSocket of the workspace's messages, actions, steps and output, each with its type, sessionId, worktreeId and seq. It takes input and resize messages for a terminal";
    let mut route = Route::custom::<Workspace, _>(line, 101, summary, serve);
    Query::<Start>::describe(&mut route.operation);
    route
}

async fn serve(app: Arc<App>, request: Request) -> Result<Response> {
    let (mut parts, _) = request.into_parts();
    let Query(Start { token, after }) =
        Query::read(&parts.uri, Body::empty(), &app.options).await?;
    let mut head = Head::of(app, &mut parts).await;
    head.token = token.or(head.token);
    let token = head.token.clone();
    let (workspace, admission) = head.admit::<Workspace>(Use::Socket).await?;
    let upgrade = parts
        .extract::<WebSocketUpgrade>()
        .await
        .map_err(|error| Reason::REQUEST_INVALID.error(error.body_text()))?;

    let mut open = workspace.app.drain.open_connection();
    let known = workspace.clone();
    let after = blocking(move || after.map_or_else(|| known.last_event(), Ok)).await?;
    Ok(upgrade
        .read_buffer_size(4096)
        .max_message_size(LARGEST_MESSAGE)
        .max_frame_size(LARGEST_MESSAGE)
        .on_upgrade(async move |mut socket| {
            if let Some(slot) = admission.slot
                && let Err(error) =
                    follow(&mut socket, &workspace, token, after, slot, &mut open).await
            {
                let is_draining = *error.reason() == Reason::SERVER_DRAINING;
                let close_frame = CloseFrame {
                    code: if is_draining {
                        close_code::AWAY
                    } else {
                        close_code::POLICY
                    },
                    reason: error.reason().to_string().into(),
                };
                send(&mut socket, Message::Close(Some(close_frame))).await;
            }
        }))
}

/// Returns when the client has gone, and fails when its token has ended or the server shuts down.
async fn follow(
    socket: &mut WebSocket,
    workspace: &Workspace,
    token: Option<String>,
    mut after: u64,
    mut slot: Slot,
    open: &mut Open,
) -> Result<()> {
    let mut pings = interval_at(Instant::now() + PING_EVERY, PING_EVERY);
    let mut echo_until = Instant::now();
    loop {
        // Asked first, so that the end of the last run is still among the events.
        let is_closing = workspace.app.drain.has_reached(Phase::Closing);
        let app = workspace.app.clone();
        let token = token.clone();
        let events =
            match blocking(move || Workspace::of_token(app, token.as_deref())?.events_after(after))
                .await
            {
                Err(error) if *error.reason() == Reason::STORAGE_UNAVAILABLE => Vec::new(),
                found => found?,
            };
        let has_caught_up = events.is_empty();
        for (number, mut event) in events {
            event["seq"] = json!(number);
            after = number;
            if !send(socket, event.to_string().into()).await {
                return Ok(());
            }
        }
        if has_caught_up && is_closing {
            return workspace.app.drain.require_serving();
        }
        // Even a socket that never catches up has to hear a Ctrl-C.
        let pause = match has_caught_up {
            false => Duration::ZERO,
            true if Instant::now() < echo_until => LOOK_SOON,
            true => LOOK_EVERY,
        };
        let reply = tokio::select! {
            heard = socket.recv() => match heard {
                Some(Ok(Message::Text(text))) => {
                    echo_until = Instant::now() + ECHO_TIME;
                    act_on(workspace, text.to_string()).await?
                }
                Some(Ok(_)) => None,
                _ => return Ok(()),
            },
            _ = pings.tick() => Some(Message::Ping(Default::default())),
            () = sleep(pause) => None,
            () = open.closing() => None,
            _ = slot.events.changed() => None,
        };
        if let Some(reply) = reply
            && !send(socket, reply).await
        {
            return Ok(());
        }
    }
}

async fn act_on(workspace: &Workspace, text: String) -> Result<Option<Message>> {
    let workspace = workspace.clone();
    let failure = blocking(move || Ok(typing::act_on(&workspace, &text))).await?;
    Ok(failure.map(|event| event.to_string().into()))
}

/// Whether the client took it.
async fn send(socket: &mut WebSocket, message: Message) -> bool {
    matches!(timeout(SEND_TIME, socket.send(message)).await, Ok(Ok(())))
}
