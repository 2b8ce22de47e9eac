//! Files that a tenant gives to a session.

use paddock_common::Result;
use paddock_worker::{answers::Attachment, jobs};

use super::{Entity, Session};

impl Session {
    pub(crate) fn attachments(&self) -> Result<Vec<Attachment>> {
        self.worker(&self.enter()?).ask(jobs::ListAttachments {})
    }

    pub(crate) fn read_attachment(&self, name: String) -> Result<Vec<u8>> {
        let ((), bytes) = self
            .worker(&self.enter()?)
            .exchange(jobs::ReadAttachment { name }, Vec::new())?;
        Ok(bytes)
    }

    pub(crate) fn write_attachment(&self, name: String, bytes: Vec<u8>) -> Result<Attachment> {
        let job = jobs::WriteAttachment {
            name,
            limit: self.app().options.max_attachments,
        };
        let (attachment, _) = self.worker(&self.enter()?).exchange(job, bytes)?;
        Ok(attachment)
    }

    pub(crate) fn delete_attachment(&self, name: String) -> Result<()> {
        self.worker(&self.enter()?)
            .ask(jobs::RemoveAttachment { name })
    }
}
