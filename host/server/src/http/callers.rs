//! Who is calling, and on what. A handler gets only what its caller's token reaches, and gets it
//! before any of the body has been read.

use std::{collections::HashMap, net::IpAddr, sync::Arc};

use axum::{
    RequestPartsExt,
    extract::Path,
    http::{Method, header, request::Parts},
};
use paddock_common::Result;
use paddock_worker::{Id, not_found};

use super::{blocking, request_log::Trace};
use crate::{
    app::App,
    drain::Work,
    load::{Slot, Use},
    model::{Session, Workspace, Worktree},
};

/// What a request says before its body.
pub(super) struct Head {
    app: Arc<App>,
    trace: Arc<Trace>,
    method: Method,
    pub(super) token: Option<String>,
    /// The variable parts of its path, unless one is not UTF-8.
    names: Option<HashMap<String, String>>,
}

pub(super) trait Caller: Sized + Send + 'static {
    /// Its security schemes in the OpenAPI document. Any one of them will do.
    const SCHEMES: &[&str] = &["workspaceToken"];

    fn find(head: &Head) -> Result<Self>;

    fn workspace(&self) -> Option<&Workspace> {
        None
    }
}

/// A session's attachment, or a worktree's tool.
pub(super) struct Named<T>(pub(super) T, pub(super) String);

/// Somebody who has shown the admin's token.
pub(super) struct Admin(pub(super) Arc<App>);

/// The workspace in the path, for the admin alone.
pub(super) struct AsAdmin(pub(super) Workspace);

/// The workspace in the path, for its owner or the admin.
pub(super) struct Managed {
    pub(super) workspace: Workspace,
    is_admin: bool,
}

/// A request's place in the counts, for as long as this lives.
pub(super) struct Admission {
    /// Among its workspace's requests.
    pub(super) slot: Option<Slot>,
    /// Among what a shutdown waits for.
    pub(super) work: Option<Work>,
}

/// Somebody who has shown nothing, and where from.
pub(super) struct Anonymous(pub(super) Arc<App>, pub(super) IpAddr);

impl Head {
    pub(super) async fn of(app: Arc<App>, parts: &mut Parts) -> Self {
        let authorization = parts
            .headers
            .get(header::AUTHORIZATION)
            .and_then(|value| value.to_str().ok());
        let bearer = authorization
            .and_then(|value| value.split_once(' '))
            .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
        let token = bearer.map(|(_, token)| token.trim().to_owned());
        let names = parts.extract().await.ok().map(|Path(names)| names);
        Self {
            app,
            trace: Trace::of(&parts.extensions),
            method: parts.method.clone(),
            token,
            names,
        }
    }

    /// Finds the caller, and counts the request. A server that drains still lets a tenant read and stop.
    pub(super) async fn admit<C: Caller>(self, kind: Use) -> Result<(C, Admission)> {
        let is_change = !matches!(self.method, Method::GET | Method::HEAD);
        let work = is_change.then(|| self.app.drain.begin_work());
        if kind == Use::Socket || (is_change && kind != Use::Ending) {
            self.app.drain.require_serving()?;
        }
        for key in ["workspaceId", "sessionId", "worktreeId"] {
            if let Ok(id) = self.id(key) {
                self.trace.set_id(key, &id);
            }
        }
        blocking(move || {
            let caller = C::find(&self)?;
            let mut slot = None;
            if let Some(workspace) = caller.workspace() {
                self.trace.set_id("workspaceId", &workspace.id);
                slot = Some(self.app.load.take(&workspace.id, kind)?);
            }
            Ok((caller, Admission { slot, work }))
        })
        .await
    }

    fn name(&self, key: &str) -> Result<String> {
        self.names
            .as_ref()
            .and_then(|names| names.get(key).cloned())
            .ok_or_else(not_found)
    }

    fn id(&self, key: &str) -> Result<Id> {
        self.name(key)?.try_into()
    }
}

impl Caller for Anonymous {
    const SCHEMES: &[&str] = &[];

    fn find(head: &Head) -> Result<Self> {
        Ok(Self(head.app.clone(), head.trace.from))
    }
}

impl Caller for Admin {
    const SCHEMES: &[&str] = &["adminToken"];

    fn find(head: &Head) -> Result<Self> {
        head.app
            .check_admin(head.trace.from, head.token.as_deref())
            .map(|()| Self(head.app.clone()))
    }
}

impl Caller for AsAdmin {
    const SCHEMES: &[&str] = Admin::SCHEMES;

    fn find(head: &Head) -> Result<Self> {
        let Admin(app) = Admin::find(head)?;
        Workspace::with_id(app, head.id("workspaceId")?).map(Self)
    }
}

impl Caller for Managed {
    const SCHEMES: &[&str] = &["workspaceToken", "adminToken"];

    fn find(head: &Head) -> Result<Self> {
        let is_admin = head.app.is_admin(head.trace.from, head.token.as_deref())?;
        let workspace = if is_admin {
            Workspace::with_id(head.app.clone(), head.id("workspaceId")?)?
        } else {
            Workspace::find(head)?
        };
        Ok(Self {
            workspace,
            is_admin,
        })
    }

    /// A tenant that uses up its own requests must not keep the admin out.
    fn workspace(&self) -> Option<&Workspace> {
        (!self.is_admin).then_some(&self.workspace)
    }
}

impl Caller for Workspace {
    fn find(head: &Head) -> Result<Self> {
        let workspace = Self::of_token(head.app.clone(), head.token.as_deref())?;
        match head
            .names
            .as_ref()
            .ok_or_else(not_found)?
            .get("workspaceId")
        {
            Some(named) if named != workspace.id.as_str() => Err(not_found()),
            _ => Ok(workspace),
        }
    }

    fn workspace(&self) -> Option<&Workspace> {
        Some(self)
    }
}

impl Caller for Session {
    fn find(head: &Head) -> Result<Self> {
        Workspace::find(head)?.find_session(head.id("sessionId")?)
    }

    fn workspace(&self) -> Option<&Workspace> {
        Some(&self.workspace)
    }
}

impl Caller for Worktree {
    fn find(head: &Head) -> Result<Self> {
        Session::find(head)?.find_worktree(head.id("worktreeId")?)
    }

    fn workspace(&self) -> Option<&Workspace> {
        self.session.workspace()
    }
}

impl<T: Caller> Caller for Named<T> {
    fn find(head: &Head) -> Result<Self> {
        Ok(Self(T::find(head)?, head.name("name")?))
    }

    fn workspace(&self) -> Option<&Workspace> {
        self.0.workspace()
    }
}
