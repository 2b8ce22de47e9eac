use std::sync::Arc;

use paddock_common::{Cancel, Error, Reason};
use rmcp::{
    ErrorData, RoleServer, ServerHandler,
    model::{
        CallToolRequestParams, CallToolResponse, CallToolResult, Implementation, ListToolsResult,
        PaginatedRequestParams, ServerCapabilities, ServerConfig, SubscriptionFilter,
    },
    service::{NotificationContext, RequestContext, SubscriptionContext},
};
use serde_json::{Value, json};
use tokio::sync::{Semaphore, oneshot, watch};

use crate::{
    Tools,
    main_thread::{Job, MainThread},
    progress,
    roots::{Asked, Roots},
    size,
};

/// Each call may take as much memory as a plugin's limit, so the rest wait for a permit.
pub(crate) const CALLS_AT_ONCE: u32 = 16;

/// An rmcp server for one client.
pub struct Handler {
    tools: Arc<dyn Tools>,
    /// `None` for a client on another machine.
    roots: Option<Roots>,
    pub(crate) main_thread: Option<MainThread>,
    pub(crate) permits: Arc<Semaphore>,
    pub(crate) changes: watch::Sender<()>,
}

impl Handler {
    /// A server that offers `tools`.
    pub fn new(tools: Arc<dyn Tools>) -> Self {
        Self {
            tools,
            roots: Some(Roots::default()),
            main_thread: None,
            permits: Arc::new(Semaphore::new(CALLS_AT_ONCE as usize)),
            changes: watch::Sender::default(),
        }
    }

    /// For one request of a client on another machine, whose roots mean nothing here, and to whom
    /// the tools never change.
    pub fn remote(tools: Arc<dyn Tools>) -> Self {
        Self {
            roots: None,
            ..Self::new(tools)
        }
    }

    /// Runs `work` on a thread that may block.
    async fn blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce(&dyn Tools) -> T + Send + 'static,
    ) -> Result<T, ErrorData> {
        let tools = self.tools.clone();
        let permit = self
            .permits
            .clone()
            .acquire_owned()
            .await
            .map_err(internal)?;
        let (sender, outcome) = oneshot::channel();
        let job: Job = Box::new(move || {
            let _ = sender.send(work(&*tools));
            // The permit is the last to go, since the end of a session waits for the tools to be let go.
            drop((tools, permit));
        });
        let refused = match &self.main_thread {
            Some(main_thread) => main_thread.offer(job).err(),
            None => Some(job),
        };
        if let Some(job) = refused {
            tokio::task::spawn_blocking(job);
        }
        outcome.await.map_err(internal)
    }
}

impl ServerHandler for Handler {
    fn get_info(&self) -> ServerConfig {
        let tools = ServerCapabilities::builder().enable_tools();
        let mut config = ServerConfig::new(
            if self.roots.is_some() {
                tools.enable_tool_list_changed()
            } else {
                tools
            }
            .build(),
        )
        .with_server_info(Implementation::new("paddock", env!("CARGO_PKG_VERSION")));
        config.instructions = self.tools.instructions();
        config
    }

    async fn list_tools(
        &self,
        _: Option<PaginatedRequestParams>,
        _: RequestContext<RoleServer>,
    ) -> Result<ListToolsResult, ErrorData> {
        let tools = self
            .blocking(|tools| tools.list())
            .await?
            .map_err(internal)?;
        Ok(ListToolsResult::with_all_items(
            serde_json::from_value(tools.into()).map_err(internal)?,
        ))
    }

    async fn call_tool(
        &self,
        call: CallToolRequestParams,
        context: RequestContext<RoleServer>,
    ) -> Result<CallToolResponse, ErrorData> {
        let asked = match &self.roots {
            Some(roots) if self.tools.uses_roots() => roots.for_call(&call, &context).await?,
            _ => Asked::Known(None),
        };
        let roots = match asked {
            Asked::Known(roots) => roots,
            Asked::Retry(question) => return Ok(question.into()),
        };
        // Also stops the plugin if this future is dropped, as it is when the client goes away.
        let guard = CancelOnDrop(Cancel::default());
        let cancel = guard.0.clone();
        let arguments = Value::Object(call.arguments.unwrap_or_default());
        let (reporter, news) = watch::channel(String::new());
        let work = self.blocking(move |tools| {
            let progress = |line: &str| drop(reporter.send_replace(line.to_owned()));
            tools
                .call_with_progress(&call.name, arguments, roots.as_deref(), &cancel, &progress)
                .and_then(size::bounded)
        });
        let outcome = tokio::select! {
            outcome = work => outcome?,
            () = context.ct.cancelled() => return Err(internal("cancelled")),
            never = progress::relay(news, &context) => match never {},
        };
        let result = match outcome {
            Err(error) if *error.reason() == Reason::TOOL_NOT_FOUND => {
                return Err(ErrorData::invalid_params(
                    error.to_string(),
                    Some(json!({ "reason": error.reason() })),
                ));
            }
            outcome => outcome.unwrap_or_else(|error| failure(&error)),
        };
        Ok(serde_json::from_value::<CallToolResult>(result)
            .map_err(internal)?
            .into())
    }

    async fn on_roots_list_changed(&self, _: NotificationContext<RoleServer>) {
        if let Some(roots) = &self.roots {
            roots.forget().await;
        }
    }

    /// How a client with a session hears of changed tools.
    async fn on_initialized(&self, context: NotificationContext<RoleServer>) {
        let mut changes = self.changes.subscribe();
        tokio::spawn(async move {
            while changes.changed().await.is_ok()
                && context.peer.notify_tool_list_changed().await.is_ok()
            {}
        });
    }

    fn accepted_subscription_filter(&self, _: &SubscriptionFilter) -> Option<SubscriptionFilter> {
        self.roots
            .as_ref()
            .map(|_| SubscriptionFilter::builder().tools_list_changed().build())
    }

    /// How a client without a session hears of them.
    async fn listen(&self, context: SubscriptionContext) -> Result<(), ErrorData> {
        let mut changes = self.changes.subscribe();
        while let Some(Ok(())) = context
            .request_context()
            .ct
            .run_until_cancelled(changes.changed())
            .await
        {
            let _ = context.sink().notify_tool_list_changed().await;
        }
        Ok(())
    }
}

struct CancelOnDrop(Cancel);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

/// A tool's failure is a result, so that the model can read it and try something else.
fn failure(error: &Error) -> Value {
    let message = size::shortened(error.message());
    let error = error.reason().clone().error(message);
    json!({
        "content": [{ "type": "text", "text": format!("{}: {error}", error.reason()) }],
        "isError": true,
        "_meta": { "paddock/error": error },
    })
}

fn internal(error: impl std::fmt::Display) -> ErrorData {
    ErrorData::internal_error(error.to_string(), None)
}
