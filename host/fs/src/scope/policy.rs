//! The per-run policy, `workspace/policy.json`. Whatever is in doubt here is refused.

use std::{fs, io, path::Path};

use paddock_common::{Config, Digest, Error, Reason, Result, store, text};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{Final, Scope, ScopeBuilder, io_error};
use crate::{AuditLog, Kind, json_digest};

const FILE: &str = "workspace/policy.json";
const SCHEMA: &str = "serverd.workspace_policy.v1";

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Policy {
    schema: String,
    enabled: bool,
    workspace_root: String,
    allow_repo_root: bool,
    per_run_dir: bool,
}

/// The run that a strict scope was made for.
#[derive(Clone, Debug)]
pub(super) struct Run {
    id: String,
    policy_hash: Digest,
}

impl Scope {
    /// The strict scope that the policy in `runtime` gives the run `run_id`. It makes the run's
    /// directory, and records the policy, or the refusal, in the audit log.
    pub fn builder_for_run(runtime: &Path, run_id: &str, config: &Config) -> Result<ScopeBuilder> {
        let log = AuditLog::new(config.dirs());
        let file = std::path::absolute(runtime.join(FILE)).map_err(io_error)?;
        let start = || {
            let policy = Policy::read(&file, config)?;
            let policy_hash = json_digest(json!(policy));
            let loaded = json!({
                "policy_hash": policy_hash,
                "path": file.to_string_lossy(),
                "run_id": run_id,
            });
            log.append("workspace_policy_loaded", loaded)?;
            let mut builder = Self::builder(policy.make_root(runtime, run_id)?).protect(&file);
            builder.run = Some(Run {
                id: run_id.to_owned(),
                policy_hash,
            });
            Ok(builder)
        };
        start().inspect_err(|error: &Error| {
            let refusal = json!({
                "tool": null,
                "reason": error.reason(),
                "path": file.to_string_lossy(),
                "request_hash": null,
                "run_id": run_id,
            });
            log.note("workspace_violation", refusal);
        })
    }

    /// Under a per-run policy, the run's ID as it was given.
    pub fn run_id(&self) -> Option<&str> {
        Some(&self.rules().run.as_ref()?.id)
    }

    /// Under a per-run policy, its SHA-256 as compact JSON with sorted keys.
    pub fn policy_hash(&self) -> Option<&Digest> {
        Some(&self.rules().run.as_ref()?.policy_hash)
    }
}

impl Policy {
    fn read(file: &Path, config: &Config) -> Result<Self> {
        // A dangling link is a policy that cannot be read, not the absence of one.
        if fs::symlink_metadata(file).is_err_and(|error| {
            matches!(
                error.kind(),
                io::ErrorKind::NotFound | io::ErrorKind::NotADirectory
            )
        }) {
            return Ok(Self {
                schema: SCHEMA.into(),
                enabled: true,
                workspace_root: "workspace".into(),
                allow_repo_root: false,
                per_run_dir: true,
            });
        }
        let bytes = store::read(file, config.limits().settings(), Reason::POLICY_READ_FAILED)
            .map_err(|error| Reason::POLICY_READ_FAILED.error(error.message()))?
            .ok_or_else(|| {
                Reason::POLICY_READ_FAILED.error(format!("{} is a link to nothing", file.display()))
            })?;
        Self::parse(&bytes)
            .map_err(|why| Reason::POLICY_INVALID.error(format!("{}: {why}", file.display())))
    }

    fn parse(bytes: &[u8]) -> Result<Self, String> {
        let text = text::decode(bytes)?;
        // serde would also take a list of the five values.
        if !text.trim_start().starts_with('{') {
            return Err(
                "expected a JSON object, with no comment or other text before its `{`".into(),
            );
        }
        match serde_json::from_str::<Self>(&text).map_err(|error| error.to_string())? {
            policy if policy.schema == SCHEMA => Ok(policy),
            policy => Err(format!(
                "`schema` is {:?}, and must be {SCHEMA:?}",
                policy.schema
            )),
        }
    }

    fn make_root(&self, runtime: &Path, run_id: &str) -> Result<std::path::PathBuf> {
        let invalid = |why: &dyn std::fmt::Display| {
            Reason::ROOT_INVALID.error(format!(
                "cannot use the policy's workspace_root {:?}: {why}",
                self.workspace_root
            ))
        };
        let root = Path::new(&self.workspace_root);
        if self.workspace_root.trim().is_empty()
            || self.workspace_root.contains("..")
            || root.is_absolute()
        {
            return Err(invalid(&"it must be a relative path without `..`"));
        }
        let id = run_id.strip_prefix("sha256:").unwrap_or(run_id);
        let is_safe = id
            .bytes()
            .all(|b| b.is_ascii_alphanumeric() || b"-_.".contains(&b))
            && !id.starts_with('.')
            && !id.contains("..");
        if !is_safe || !(1..=255).contains(&id.len()) {
            return Err(Reason::ROOT_INVALID.error(format!(
                "the run ID {run_id:?} is unsafe; use letters, digits, `-`, `_` and single inner dots"
            )));
        }

        // Through a handle, so that no link left by an earlier run can lead out of the runtime directory.
        let top = Scope::open_ambient_read_only(runtime).map_err(|error| invalid(&error))?;
        let root = top
            .resolve(root, Final::Follow)
            .map_err(|error| invalid(&error))?;
        if root.kind().is_some_and(|kind| kind != Kind::Directory) {
            return Err(invalid(&"it is not a directory"));
        }
        let root = root.into_path();
        if root == top.project_root() && !self.allow_repo_root {
            return Err(Reason::REPO_ROOT_DISALLOWED.error(
                "the policy's workspace_root is the runtime directory itself, and allow_repo_root is false",
            ));
        }
        if !self.enabled {
            return Err(Reason::DISABLED.error(format!(
                "workspaces are turned off by `enabled` in {}",
                runtime.join(FILE).display()
            )));
        }

        let directory = if self.per_run_dir {
            root.join("runs").join(id)
        } else {
            root
        };
        let found = top
            .resolve(&directory, Final::Follow)
            .map_err(|error| invalid(&error))?;
        if found.path() != directory {
            return Err(invalid(&"the run's directory is a link to another place"));
        }
        found
            .make_parents()
            .and_then(|parent| parent.ensure_dir(&found.name).map_err(io_error))
            .map_err(|error| invalid(&error))?;
        Ok(directory)
    }
}

#[cfg(test)]
proptest::proptest! {
    #![proptest_config(proptest::test_runner::Config {
        rng_seed: proptest::test_runner::RngSeed::Fixed(3), failure_persistence: None, cases: 3000, ..Default::default()
    })]

    #[test]
    fn a_damaged_policy_is_refused_unless_it_still_says_everything(at in 0..140_usize, byte: u8) {
        let mut bytes = format!(r#"{{"schema":"{SCHEMA}","enabled":true,"workspace_root":"w","allow_repo_root":false,"per_run_dir":true}}"#).into_bytes();
        let at = at % bytes.len();
        bytes[at] = byte;
        if let Ok(policy) = Policy::parse(&bytes) {
            assert!(policy.enabled && !policy.allow_repo_root && policy.per_run_dir && policy.schema == SCHEMA);
        }
    }
}
