//! Every route.

use super::{handlers, mcp, probes, route::Route, socket, transfers};
use crate::model::journal::{Action, Log, Message, Step};

pub(super) fn all() -> Vec<Route> {
    let workspace = |method, rest| format!("{method} /api/workspaces/{{workspaceId}}{rest}");
    let session = |method, rest| format!("{method} /api/sessions/{{sessionId}}{rest}");
    let worktree = |method, rest| {
        format!("{method} /api/sessions/{{sessionId}}/worktrees/{{worktreeId}}{rest}")
    };
    vec![
        Route::new(
            "GET /healthz",
            200,
            "Whether the server is alive",
            probes::health,
        ),
        Route::new(
            "GET /readyz",
            200,
            "Whether it takes work, and its store answers",
            probes::readiness,
        ),
        Route::new(
            "GET /metrics",
            200,
            "Its figures, for Prometheus",
            probes::metrics,
        ),
        Route::new(
            "GET /api/workspaces",
            200,
            "List the workspaces",
            handlers::list_workspaces,
        ),
        Route::new(
            "POST /api/workspaces",
            201,
            "Create a workspace",
            handlers::create_workspace,
        ),
        Route::new(
            "POST /api/workspaces/login",
            200,
            "Get a token that lasts 24 hours",
            handlers::log_in,
        ),
        Route::new(
            &workspace("GET", ""),
            200,
            "Show the workspace",
            handlers::show_workspace,
        ),
        Route::new(
            &workspace("POST", "/secret"),
            200,
            "Replace its secret, and end its tokens",
            handlers::replace_secret,
        ),
        Route::new(
            &workspace("PUT", "/providers"),
            200,
            "Replace its providers and their credentials",
            handlers::set_providers,
        ),
        Route::new(
            &workspace("PUT", "/git-identity"),
            200,
            "Set who its commits are by",
            handlers::set_identity,
        ),
        Route::new(
            &workspace("DELETE", ""),
            204,
            "Stop its processes, end its tokens and archive its data",
            handlers::delete_workspace,
        ),
        Route::new(
            "POST /api/sessions",
            201,
            "Clone a repository into a new session",
            handlers::create_session,
        ),
        Route::new(
            "GET /api/sessions",
            200,
            "List the sessions",
            handlers::list_sessions,
        ),
        Route::new(
            &session("GET", ""),
            200,
            "Show a session",
            handlers::show_session,
        ),
        Route::new(
            &session("DELETE", ""),
            200,
            "Delete a session, unless it is in use or holds unsaved work",
            handlers::delete_session,
        ),
        Route::new(
            &session("GET", "/attachments"),
            200,
            "List the attachments",
            handlers::list_attachments,
        ),
        Route::new(
            &session("PUT", "/attachments/{name}"),
            200,
            "Upload an attachment",
            handlers::write_attachment,
        ),
        Route::new(
            &session("GET", "/attachments/{name}"),
            200,
            "Download an attachment",
            handlers::read_attachment,
        ),
        Route::new(
            &session("DELETE", "/attachments/{name}"),
            204,
            "Delete an attachment",
            handlers::delete_attachment,
        ),
        Route::new(
            &session("POST", "/worktrees"),
            201,
            "Create a worktree on a branch of its own",
            handlers::create_worktree,
        ),
        Route::new(
            &session("GET", "/worktrees"),
            200,
            "List the worktrees",
            handlers::list_worktrees,
        ),
        Route::new(
            &worktree("GET", ""),
            200,
            "Show a worktree and its status",
            handlers::show_worktree,
        ),
        Route::new(
            &worktree("GET", "/diff"),
            200,
            "Get a patch of everything since its base commit",
            handlers::diff,
        ),
        Route::new(
            &worktree("DELETE", ""),
            200,
            "Delete a worktree, unless it is in use or holds unsaved work",
            handlers::delete_worktree,
        ),
        Route::new(
            &worktree("GET", "/tools"),
            200,
            "List the tools",
            handlers::list_tools,
        ),
        Route::new(
            &worktree("POST", "/tools/{name}"),
            200,
            "Call a tool; the body is its arguments",
            handlers::call_tool,
        ),
        mcp::route(&worktree("POST", "/mcp")),
        Route::new(
            &worktree("POST", "/commands"),
            201,
            "Run a command",
            handlers::run_command,
        ),
        Route::new(
            &worktree("POST", "/messages"),
            201,
            "Send a message to a provider",
            handlers::send_message,
        ),
        Route::new(
            &worktree("POST", "/stop"),
            204,
            "Stop the command or the provider that is running",
            handlers::stop,
        ),
        Route::new(
            &worktree("GET", "/messages"),
            200,
            "Get a page of messages",
            handlers::page::<Message>,
        ),
        Route::new(
            &worktree("GET", "/actions"),
            200,
            "Get a page of actions",
            handlers::page::<Action>,
        ),
        Route::new(
            &worktree("GET", "/steps"),
            200,
            "Get a page of the providers' tool calls, token use and errors",
            handlers::page::<Step>,
        ),
        Route::new(
            &worktree("GET", "/logs"),
            200,
            "Get a page of output",
            handlers::page::<Log>,
        ),
        Route::new(
            &session("POST", "/fetch"),
            200,
            "Fetch a repository's branches and tags",
            transfers::fetch,
        ),
        Route::new(
            &worktree("POST", "/push"),
            200,
            "Push the worktree's branch",
            transfers::push,
        ),
        Route::new(
            &worktree("GET", "/bundle"),
            200,
            "Download its commits as a git bundle",
            transfers::bundle,
        ),
        Route::new(
            &session("GET", "/saved"),
            200,
            "List what was saved of its deleted worktrees",
            transfers::list_saved_worktrees,
        ),
        Route::new(
            &session("GET", "/saved/{name}"),
            200,
            "Download saved files or commits",
            transfers::read_saved_worktree,
        ),
        Route::new(
            "GET /api/saved",
            200,
            "List the deleted sessions that were saved",
            transfers::list_saved_sessions,
        ),
        Route::new(
            "GET /api/saved/{name}",
            200,
            "Download a saved session as a tar archive",
            transfers::read_saved_session,
        ),
        socket::route("GET /ws"),
    ]
}
