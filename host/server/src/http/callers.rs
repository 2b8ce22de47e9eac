//! Who is calling, and on what. A handler gets only what its caller's token reaches, and gets it
//! before any of the body has been read.

use std::{
    collections::HashMap,
    net::{IpAddr, SocketAddr},
    sync::Arc,
};

use axum::{
    RequestPartsExt,
    extract::{ConnectInfo, Path},
    http::{header, request::Parts},
};
use paddock_common::Result;
use paddock_worker::{Id, not_found};

use super::blocking;
use crate::{
    app::App,
    load::{Slot, Use},
    model::{Session, Workspace, Worktree},
};

/// What a request says before its body.
pub(super) struct Head {
    app: Arc<App>,
    from: IpAddr,
    pub(super) token: Option<String>,
    /// The variable parts of its path, unless one is not UTF-8.
    names: Option<HashMap<String, String>>,
}

pub(super) trait Caller: Sized + Send + 'static {
    /// Its security scheme in the OpenAPI document.
    const SCHEME: Option<&str> = Some("workspaceToken");

    fn find(head: &Head) -> Result<Self>;

    fn workspace(&self) -> Option<&Workspace> {
        None
    }
}

/// A session's attachment, or a worktree's tool.
pub(super) struct Named<T>(pub(super) T, pub(super) String);

/// Somebody who has shown the admin's token.
pub(super) struct Admin(pub(super) Arc<App>);

/// Somebody who has shown nothing, and where from.
pub(super) struct Anonymous(pub(super) Arc<App>, pub(super) IpAddr);

impl Head {
    pub(super) async fn of(app: Arc<App>, parts: &mut Parts) -> Self {
        let from = parts
            .extensions
            .get::<ConnectInfo<SocketAddr>>()
            .map_or([0; 4].into(), |info| info.ip());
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
            from,
            token,
            names,
        }
    }

    /// The caller, and its place among its workspace's requests.
    pub(super) async fn admit<C: Caller>(self, kind: Use) -> Result<(C, Option<Slot>)> {
        blocking(move || {
            let caller = C::find(&self)?;
            let slot = caller
                .workspace()
                .map(|workspace| self.app.load.take(&workspace.id, kind))
                .transpose()?;
            Ok((caller, slot))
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
    const SCHEME: Option<&str> = None;

    fn find(head: &Head) -> Result<Self> {
        Ok(Self(head.app.clone(), head.from))
    }
}

impl Caller for Admin {
    const SCHEME: Option<&str> = Some("adminToken");

    fn find(head: &Head) -> Result<Self> {
        head.app
            .check_admin(head.from, head.token.as_deref())
            .map(|()| Self(head.app.clone()))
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
