//! One call's use of a scope.

mod change;
mod preview;
mod reader;
mod selection;
mod staged;
mod walker;
mod writer;

use std::{
    fs::File,
    path::{Path, PathBuf},
    sync::{Arc, atomic::AtomicUsize},
};

use paddock_common::{Deadline, Digest, Error, Limits, Reason, Result};
use serde_json::{Value, json};

use crate::{
    AuditLog, Kind, Metadata, Root, Scope,
    scope::{Final, io_error},
};
pub use preview::Preview;
pub use reader::{Reader, Version};
pub use walker::{Entry, Skipped, Walker};
pub use writer::Writer;

/// Who uses a scope for the length of one call, and what they may do with it.
#[derive(Debug)]
pub struct Caller {
    limits: Limits,
    deadline: Deadline,
    may_read: bool,
    /// Nothing is written without a log.
    audit: Option<Audit>,
    written: AtomicUsize,
    /// Each open walker holds a clone.
    walkers: Arc<()>,
}

#[derive(Debug)]
struct Audit {
    log: AuditLog,
    tool: String,
    plugin: String,
    request_hash: Digest,
    may_write: bool,
}

impl Caller {
    /// A caller that may neither read nor write.
    pub fn new(limits: Limits, deadline: Deadline) -> Self {
        Self {
            limits,
            deadline,
            may_read: false,
            audit: None,
            written: AtomicUsize::new(0),
            walkers: Arc::default(),
        }
    }

    /// Lets the caller read what the scope allows.
    #[must_use]
    pub fn allow_reading(self) -> Self {
        Self {
            may_read: true,
            ..self
        }
    }

    /// Records each refusal and each change in `log`.
    #[must_use]
    pub fn audited(self, log: AuditLog, plugin: &str, tool: &str, request_hash: Digest) -> Self {
        let audit = Audit {
            log,
            tool: tool.to_owned(),
            plugin: plugin.to_owned(),
            request_hash,
            may_write: false,
        };
        Self {
            audit: Some(audit),
            ..self
        }
    }

    /// Lets the caller write what the scope allows. Nothing is written without a log, so this has
    /// an effect only after [`Self::audited`].
    #[must_use]
    pub fn allow_writing(mut self) -> Self {
        if let Some(audit) = &mut self.audit {
            audit.may_write = true;
        }
        self
    }
}

/// What a plugin holds. It is like the file functions of `std::fs`, except that no path leads out of
/// the scope, and that every write is atomic. Cheap to clone.
#[derive(Clone, Debug)]
pub struct Dir {
    scope: Scope,
    caller: Arc<Caller>,
}

impl Dir {
    /// `scope`, cut down to what `caller` may do.
    pub fn new(scope: Scope, caller: impl Into<Arc<Caller>>) -> Self {
        Self {
            scope,
            caller: caller.into(),
        }
    }

    /// The granted directories, the base of relative paths first.
    pub fn roots(&self) -> Vec<Root> {
        let roots = self
            .scope
            .roots()
            .into_iter()
            .filter(|_| self.caller.may_read);
        roots
            .map(|root| Root {
                writable: root.writable && self.may_write(),
                ..root
            })
            .collect()
    }

    /// The roots as open directories, for code that does its own reading. That is refused if the
    /// scope has a rule which such code would get around.
    pub fn open_roots(&self) -> Result<Vec<(PathBuf, File)>> {
        let open = |root: Root| {
            let file = self.reading("hand over", &root.path, || {
                self.scope.require_whole(&root.path)?;
                self.scope.resolve(&root.path, Final::Follow)?.open()
            })?;
            Ok((root.path, file))
        };
        self.roots().into_iter().map(open).collect()
    }

    /// The real path of `path`, which need not exist.
    pub fn locate(&self, path: impl AsRef<Path>) -> Result<PathBuf> {
        let path = path.as_ref();
        self.reading("find", path, || {
            Ok(self.scope.resolve(path, Final::Follow)?.into_path())
        })
    }

    /// What is at `path`, if anything. A final symlink is not followed.
    pub fn kind_of(&self, path: impl AsRef<Path>) -> Result<Option<Kind>> {
        let path = path.as_ref();
        self.reading("read", path, || {
            if let Some(directory) = self.scope.plain_parent_of(path) {
                return directory.kind(path.as_os_str()).map_err(io_error);
            }
            match self.scope.resolve(path, Final::Keep) {
                Err(error) if *error.reason() == Reason::PATH_NONEXISTENT => Ok(None),
                found => Ok(found?.kind()),
            }
        })
    }

    /// Follows symlinks.
    pub fn stat(&self, path: impl AsRef<Path>) -> Result<Metadata> {
        let path = path.as_ref();
        self.reading("read", path, || {
            self.scope.resolve(path, Final::Follow)?.existing().cloned()
        })
    }

    /// Records a refusal that was decided somewhere else.
    pub fn record_refusal(&self, path: &Path, reason: &Reason) {
        if let Some(audit) = &self.caller.audit {
            audit.log.note(
                "workspace_violation",
                audit.event(&self.scope, path, json!({ "reason": reason })),
            );
        }
    }

    fn may_write(&self) -> bool {
        self.caller
            .audit
            .as_ref()
            .is_some_and(|audit| audit.may_write)
    }

    /// Every operation goes through here, so that none can be refused off the record.
    fn reading<T>(
        &self,
        verb: &str,
        path: &Path,
        operation: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let outcome = if self.caller.may_read {
            operation()
        } else {
            Err(not_granted("read"))
        };
        outcome.map_err(|error| {
            let reason = error.reason();
            let is_refusal = reason.exit_status() == 3
                || (self.scope.is_strict() && *reason == Reason::PATH_NONEXISTENT);
            if is_refusal && *reason != Reason::AUDIT_UNAVAILABLE {
                self.record_refusal(path, reason);
            }
            let shown = path.to_string_lossy();
            error.context(format_args!(
                "cannot {verb} {}",
                &shown[..shown.floor_char_boundary(1024)]
            ))
        })
    }

    fn writing<T>(
        &self,
        verb: &str,
        path: &Path,
        operation: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        self.reading(verb, path, || {
            if self.may_write() {
                operation()
            } else {
                Err(not_granted("write"))
            }
        })
    }

    /// Logs a change and then makes it, so that a crash between the two hides nothing.
    fn change(
        &self,
        event_type: &str,
        path: &Path,
        fields: Value,
        make: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        let audit = self
            .caller
            .audit
            .as_ref()
            .ok_or_else(|| not_granted("write"))?;
        self.caller.deadline.check()?;
        audit
            .log
            .append(event_type, audit.event(&self.scope, path, fields))?;
        self.scope.record_writable_roots()?;
        make().inspect_err(|error| {
            audit.log.note(
                "workspace_change_failed",
                audit.event(&self.scope, path, json!({ "reason": error.reason() })),
            )
        })
    }
}

impl Audit {
    fn event(&self, scope: &Scope, path: &Path, mut fields: Value) -> Value {
        fields["tool"] = json!(self.tool);
        fields["plugin"] = json!(self.plugin);
        fields["path"] = json!(path.to_string_lossy());
        fields["request_hash"] = json!(self.request_hash);
        if let Some(run_id) = scope.run_id() {
            fields["run_id"] = json!(run_id);
        }
        fields
    }
}

fn not_granted(access: &str) -> Error {
    let reason = if access == "write" {
        Reason::READ_ONLY
    } else {
        Reason::PLUGIN_ACCESS_DENIED
    };
    reason.error(format!(
        "this plugin or tool has no `{access}` access; it has to ask for that, and be installed again"
    ))
}
