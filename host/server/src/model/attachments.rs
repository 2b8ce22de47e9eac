//! Files that a tenant gives to a session.

use paddock_common::Result;
use paddock_worker::{answers::Attachment, jobs};

use super::{Entity, List, Session};
use crate::http::{Json, Named, Raw};

impl Session {
    pub(crate) fn list_attachments(self, (): ()) -> Result<Json<List<Attachment>>> {
        Ok(Json(List {
            items: self.worker(&self.enter()?).ask(jobs::ListAttachments {})?,
        }))
    }
}

impl Named<Session> {
    pub(crate) fn read_attachment(self, (): ()) -> Result<Raw> {
        let Self(session, name) = self;
        let ((), bytes) = session
            .worker(&session.enter()?)
            .exchange(jobs::ReadAttachment { name }, Vec::new())?;
        Ok(Raw(bytes))
    }

    pub(crate) fn write_attachment(self, Raw(bytes): Raw) -> Result<Json<Attachment>> {
        let Self(session, name) = self;
        let job = jobs::WriteAttachment {
            name,
            size: bytes.len(),
            limit: session.app().options.max_attachments,
        };
        session
            .worker(&session.enter()?)
            .exchange(job, bytes)
            .map(|(attachment, _)| Json(attachment))
    }

    pub(crate) fn delete_attachment(self, (): ()) -> Result<()> {
        let Self(session, name) = self;
        session
            .worker(&session.enter()?)
            .ask(jobs::RemoveAttachment { name })
    }
}
