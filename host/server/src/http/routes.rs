//! Every route.

use super::{Named, mcp, route::Route, socket};
use crate::model::{
    Admin, Anonymous, Session, Workspace, Worktree,
    journal::{Action, Log, Message},
};

pub(super) fn all() -> Vec<Route> {
    let workspace = |method, rest| format!("{method} /api/workspaces/{{workspaceId}}{rest}");
    let session = |method, rest| format!("{method} /api/sessions/{{sessionId}}{rest}");
    let worktree = |method, rest| {
        format!("{method} /api/sessions/{{sessionId}}/worktrees/{{worktreeId}}{rest}")
    };
    vec![
        Route::new(
            "POST /api/workspaces",
            201,
            "Create a workspace",
            Admin::create_workspace,
        ),
        Route::new(
            "POST /api/workspaces/login",
            200,
            "Get a token that lasts 24 hours",
            Anonymous::log_in,
        ),
        Route::new(
            &workspace("GET", ""),
            200,
            "Show the workspace",
            Workspace::show,
        ),
        Route::new(
            &workspace("PUT", "/providers"),
            200,
            "Replace its providers and their credentials",
            Workspace::set_providers,
        ),
        Route::new(
            &workspace("DELETE", ""),
            204,
            "Stop its processes, end its tokens and archive its data",
            Workspace::delete,
        ),
        Route::new(
            "POST /api/sessions",
            201,
            "Clone a repository into a new session",
            Workspace::create_session,
        ),
        Route::new(
            "GET /api/sessions",
            200,
            "List the sessions",
            Workspace::list_sessions,
        ),
        Route::new(&session("GET", ""), 200, "Show a session", Session::show),
        Route::new(
            &session("DELETE", ""),
            200,
            "Delete a session, unless it is in use or holds unsaved work",
            Session::delete,
        ),
        Route::new(
            &session("GET", "/attachments"),
            200,
            "List the attachments",
            Session::list_attachments,
        ),
        Route::new(
            &session("PUT", "/attachments/{name}"),
            200,
            "Upload an attachment",
            Named::write_attachment,
        ),
        Route::new(
            &session("GET", "/attachments/{name}"),
            200,
            "Download an attachment",
            Named::read_attachment,
        ),
        Route::new(
            &session("DELETE", "/attachments/{name}"),
            204,
            "Delete an attachment",
            Named::delete_attachment,
        ),
        Route::new(
            &session("POST", "/worktrees"),
            201,
            "Create a worktree on a branch of its own",
            Session::create_worktree,
        ),
        Route::new(
            &session("GET", "/worktrees"),
            200,
            "List the worktrees",
            Session::list_worktrees,
        ),
        Route::new(
            &worktree("GET", ""),
            200,
            "Show a worktree and its status",
            Worktree::status,
        ),
        Route::new(
            &worktree("GET", "/diff"),
            200,
            "Get a patch of everything since its base commit",
            Worktree::diff,
        ),
        Route::new(
            &worktree("DELETE", ""),
            200,
            "Delete a worktree, unless it is in use or holds unsaved work",
            Worktree::delete,
        ),
        Route::new(
            &worktree("GET", "/tools"),
            200,
            "List the tools",
            Worktree::list_tools,
        ),
        Route::new(
            &worktree("POST", "/tools/{name}"),
            200,
            "Call a tool; the body is its arguments",
            Named::call_tool,
        ),
        mcp::route(&worktree("POST", "/mcp")),
        Route::new(
            &worktree("POST", "/commands"),
            201,
            "Run a command",
            Worktree::run_command,
        ),
        Route::new(
            &worktree("POST", "/messages"),
            201,
            "Send a message to a provider",
            Worktree::send_message,
        ),
        Route::new(
            &worktree("POST", "/stop"),
            204,
            "Stop the command or the provider that is running",
            Worktree::stop,
        ),
        Route::new(
            &worktree("GET", "/messages"),
            200,
            "Get a page of messages",
            Worktree::page::<Message>,
        ),
        Route::new(
            &worktree("GET", "/actions"),
            200,
            "Get a page of actions",
            Worktree::page::<Action>,
        ),
        Route::new(
            &worktree("GET", "/logs"),
            200,
            "Get a page of output",
            Worktree::page::<Log>,
        ),
        socket::route("GET /ws"),
    ]
}
