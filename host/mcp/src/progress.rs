//! Telling a client that a long call is still at work.

use std::{convert::Infallible, future, time::Duration};

use rmcp::{RoleServer, model::ProgressNotificationParam, service::RequestContext};
use tokio::sync::watch;

const EVERY: Duration = Duration::from_secs(1);

/// Sends the newest of `news` once a second, from the first on, if the client asked for progress. It
/// repeats itself while a command is silent, so that the client's time limit starts anew. It never
/// ends, and is dropped with the call.
pub(crate) async fn relay(
    mut news: watch::Receiver<String>,
    context: &RequestContext<RoleServer>,
) -> Infallible {
    if let Some(token) = context.meta.get_progress_token()
        && news.changed().await.is_ok()
    {
        for count in 1_u32.. {
            let message = news.borrow().clone();
            let progress =
                ProgressNotificationParam::new(token.clone(), count.into()).with_message(message);
            if context.peer.notify_progress(progress).await.is_err() {
                break;
            }
            tokio::time::sleep(EVERY).await;
        }
    }
    future::pending().await
}
