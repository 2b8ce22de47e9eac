//! One call's use of a scope.

mod change;
mod preview;
mod reader;
mod selection;
mod staged;
mod walker;
mod writer;

use std::{
    path::{Path, PathBuf},
    sync::{Arc, atomic::AtomicUsize},
};

use paddock_common::{Deadline, Digest, Error, Limits, Reason, Result};
use serde_json::{Value, json};

use crate::{
    AuditLog, Kind, Metadata, Root, Scope,
    scope::{Final, io_error},
};
pub(crate) use change::would_be_hidden;
pub use preview::Preview;
pub use reader::{Reader, Version};
pub(crate) use staged::{Existing, Staged};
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
    /// The most bytes that it may write.
    write_limit: Option<usize>,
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
            write_limit: Some(limits.write()),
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

    /// Lifts `limits.write_mib`, which is for one call of a tool, and not for a program that the user runs.
    #[must_use]
    pub fn without_write_limit(self) -> Self {
        Self {
            write_limit: None,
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
    /// The caller's log, which may be batched here.
    log: Option<AuditLog>,
}

impl Dir {
    /// `scope`, cut down to what `caller` may do.
    pub fn new(scope: Scope, caller: impl Into<Arc<Caller>>) -> Self {
        let caller: Arc<Caller> = caller.into();
        Self {
            scope,
            log: caller.audit.as_ref().map(|audit| audit.log.clone()),
            caller,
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

    /// This handle, with a log whose events are synced in batches.
    pub(crate) fn with_batched_log(&self) -> Self {
        Self {
            log: self.log.as_ref().map(AuditLog::batched),
            ..self.clone()
        }
    }

    pub(crate) fn scope(&self) -> &Scope {
        &self.scope
    }

    pub(crate) fn deadline(&self) -> &Deadline {
        &self.caller.deadline
    }

    pub(crate) fn sync_log(&self) -> Result<()> {
        self.log.as_ref().map_or(Ok(()), AuditLog::sync)
    }

    pub(crate) fn require_write_access(&self) -> Result<()> {
        if self.may_write() {
            Ok(())
        } else {
            Err(not_granted("write"))
        }
    }

    /// Records why something at `path` was refused, or failed.
    fn note(&self, event_type: &str, path: &Path, reason: &Reason) {
        if let (Some(audit), Some(log)) = (&self.caller.audit, &self.log) {
            let fields = json!({ "reason": reason });
            log.note(event_type, audit.event(&self.scope, path, fields));
        }
    }

    fn may_write(&self) -> bool {
        self.caller
            .audit
            .as_ref()
            .is_some_and(|audit| audit.may_write)
    }

    /// Every operation goes through here, so that none can be refused off the record.
    pub(crate) fn reading<T>(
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
                self.note("workspace_violation", path, reason);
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
            self.require_write_access()?;
            operation()
        })
    }

    /// Logs a change and then makes it, so that a crash between the two hides nothing.
    pub(crate) fn change<T>(
        &self,
        event_type: &str,
        path: &Path,
        fields: Value,
        make: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let (Some(audit), Some(log)) = (&self.caller.audit, &self.log) else {
            return Err(not_granted("write"));
        };
        self.caller.deadline.check()?;
        log.append(event_type, audit.event(&self.scope, path, fields))?;
        self.scope.record_writable_roots()?;
        make().inspect_err(|error| self.note("workspace_change_failed", path, error.reason()))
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
