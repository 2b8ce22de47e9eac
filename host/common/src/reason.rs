use std::{borrow::Cow, fmt};

use serde::Serialize;

use crate::Error;

/// A stable snake_case code for why something failed. Plugins may bring their own.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Reason(Cow<'static, str>);

const FAILED: u8 = 1;
const USAGE: u8 = 2;
const REFUSED: u8 = 3;

/// Declares each of the host's codes once, with its exit status and its meaning.
macro_rules! reasons {
    ($($name:ident $code:literal $status:ident $meaning:literal)*) => {
        impl Reason {
            $(#[doc = $meaning] pub const $name: Self = Self(Cow::Borrowed($code));)*
        }

        const KNOWN: &[(&str, u8, &str)] = &[$(($code, $status, $meaning)),*];
    };
}

reasons! {
    USAGE "usage" USAGE "The command line is wrong."
    IO_FAILED "io_failed" FAILED "The operating system refused a read or a write."
    SETTINGS_INVALID "settings_invalid" FAILED "A settings file has bad syntax, an unknown key or a wrong value."
    POLICY_REQUIRED "policy_required" REFUSED "The `[required]` table of the machine's settings forbids it."
    SETTINGS_TOO_LARGE "settings_too_large" REFUSED "A settings file is over its size limit."
    FORMAT_NEWER "format_newer" FAILED "A stored file comes from a newer Paddock."

    URL_INVALID "url_invalid" FAILED "The text is not a repository URL."
    URL_TOO_LONG "url_too_long" REFUSED "The URL is over its size limit."
    URL_UNRECOGNIZED "url_unrecognized" FAILED "No enabled forge plugin knows the URL."
    NAME_UNSAFE "name_unsafe" REFUSED "A server, namespace or repository name cannot be a directory name."
    CLONE_URL_REFUSED "clone_url_refused" REFUSED "A plugin's clone URL is not a plain HTTPS or SSH URL."
    PROTOCOL_UNAVAILABLE "protocol_unavailable" FAILED "The forge does not offer the protocol that was asked for."
    PAGE_UNAVAILABLE "page_unavailable" FAILED "The forge has no such page, or the URL does not show what the command needs."
    REMOTE_NOT_FOUND "remote_not_found" FAILED "The repository has no such remote, or none at all."
    ROOT_UNWRITABLE "root_unwritable" FAILED "The checkout's directory cannot be made under the root."
    PATH_OCCUPIED "path_occupied" REFUSED "Something else is at the path, and would be overwritten."
    NOT_A_REPOSITORY "not_a_repository" FAILED "The path is not the kind of repository that the command needs."
    CHECKOUT_HAS_WORK "checkout_has_work" REFUSED "The checkout holds work that exists nowhere else."
    LINK_NOT_FOUND "link_not_found" FAILED "The path is not linked to a profile."
    ENV_NAME_INVALID "env_name_invalid" REFUSED "A variable's name or value cannot be put in an environment."
    GIT_MISSING "git_missing" FAILED "The git program cannot be started."
    GIT_FAILED "git_failed" FAILED "git reported an error."

    MANIFEST_INVALID "manifest_invalid" FAILED "A plugin's manifest is missing or wrong."
    TOOLCHAIN_MISSING "toolchain_missing" FAILED "The tools that build this plugin are not installed."
    BUILD_FAILED "build_failed" FAILED "The plugin's source does not build."
    CASES_FAILED "cases_failed" FAILED "Some of a plugin's test cases do not hold."
    DOWNLOAD_FAILED "download_failed" FAILED "A plugin cannot be downloaded."
    REGISTRY_FAILED "registry_failed" FAILED "A registry cannot be reached, or gave an answer that cannot be used."
    REGISTRY_DENIED "registry_denied" REFUSED "A registry wants credentials, or does not accept those that are stored."
    SIGNATURE_INVALID "signature_invalid" REFUSED "A signature does not fit the plugin."
    SIGNER_UNTRUSTED "signer_untrusted" REFUSED "No trusted signer signed the plugin, or another signer than before."
    SIGNING_FAILED "signing_failed" FAILED "The plugin cannot be signed with that key."
    PLUGIN_TOO_LARGE "plugin_too_large" REFUSED "The component file is over its size limit."
    PLUGIN_INVALID "plugin_invalid" FAILED "The file is not valid WebAssembly."
    PLUGIN_CORE_MODULE "plugin_core_module" FAILED "The file is a core module, and is no program that could be a tool."
    PLUGIN_WRONG_WORLD "plugin_wrong_world" FAILED "The component does not fit the world of its kind."
    PLUGIN_INTERFACE_NEWER "plugin_interface_newer" FAILED "The component needs a newer Paddock."
    PLUGIN_CONSENT_REQUIRED "plugin_consent_required" REFUSED "Nobody agreed to the installation."
    PLUGIN_DIGEST_MISMATCH "plugin_digest_mismatch" REFUSED "The plugin's bytes are not the pinned ones."
    PLUGIN_NOT_FOUND "plugin_not_found" FAILED "No plugin has that name."
    PLUGIN_BUNDLED "plugin_bundled" REFUSED "A bundled plugin cannot be removed or replaced."
    PLUGIN_HOST_UNDECLARED "plugin_host_undeclared" REFUSED "A forge plugin answered with a host that it did not declare."
    PLUGIN_ANSWER_INVALID "plugin_answer_invalid" FAILED "A plugin's answer breaks the interface's rules."
    PLUGIN_FAILED "plugin_failed" FAILED "A plugin reported a failure without a usable code."
    PLUGIN_TIMEOUT "plugin_timeout" FAILED "A call ran past its time limit."
    PLUGIN_MEMORY_LIMIT "plugin_memory_limit" FAILED "A plugin asked for more memory than its limit."
    PLUGIN_STACK_OVERFLOW "plugin_stack_overflow" FAILED "A plugin ran out of stack."
    PLUGIN_RESULT_TOO_LARGE "plugin_result_too_large" FAILED "A plugin sent the host more than the message limit at once."
    PLUGIN_REQUEST_TOO_LARGE "plugin_request_too_large" REFUSED "A request is over the message limit."
    PLUGIN_OUTPUT_LIMIT "plugin_output_limit" FAILED "A plugin flooded its output or its log."
    PLUGIN_HANDLE_LIMIT "plugin_handle_limit" FAILED "A plugin held too many handles open."
    PLUGIN_EXITED "plugin_exited" FAILED "A plugin called `exit`."
    PLUGIN_TRAPPED "plugin_trapped" FAILED "A plugin panicked, threw an exception or trapped."
    PLUGIN_ACCESS_DENIED "plugin_access_denied" REFUSED "A plugin used access that it was not granted, or that the scope cannot give."
    PLUGIN_KEY_MISSING "plugin_key_missing" FAILED "A plugin asks for a key, and the settings do not say where it is kept."
    PLUGIN_STATE_LIMIT "plugin_state_limit" REFUSED "A plugin's state would grow past its quota."
    NETWORK_FAILED "network_failed" FAILED "A plugin's request is malformed, or got no whole answer."
    RESPONSE_TOO_LARGE "response_too_large" FAILED "The answer to a plugin's request is over the message limit."
    CANCELLED "cancelled" FAILED "The caller cancelled the call."

    PATH_TRAVERSAL "workspace_path_traversal" REFUSED "`..` leaves the scope. Under a per-run policy, any `..`."
    PATH_ESCAPE "workspace_path_escape" REFUSED "An absolute path is outside the scope, or is a Windows path or a URL. Under a per-run policy, any absolute path."
    SYMLINK_ESCAPE "workspace_symlink_escape" REFUSED "A symlink leads out of the scope, whether or not its target exists."
    READ_ONLY "workspace_read_only" REFUSED "The path may only be read."
    PATH_PROTECTED "workspace_path_protected" REFUSED "The path is protected, or holds one that is."
    CANONICALIZE_FAILED "workspace_canonicalize_failed" REFUSED "The path cannot be resolved, as with a loop of links, or a name that several files have in other Unicode forms."
    PATH_NONEXISTENT "workspace_path_nonexistent" FAILED "Nothing is at the path. Under a per-run policy, also a missing parent."
    PATH_EXISTS "workspace_path_exists" FAILED "Something is already at the path."
    WRONG_KIND "workspace_wrong_kind" FAILED "The path is a directory, a device or a FIFO where a file is needed, or the reverse."
    FILE_CHANGED "workspace_file_changed" FAILED "The file changed between being read and being written."
    WRITE_LIMIT "workspace_write_limit" REFUSED "One call wrote more than its limit."
    WALK_TOO_DEEP "workspace_walk_too_deep" REFUSED "A tree is deeper than the limit of a walk."
    ROOT_INVALID "workspace_root_invalid" REFUSED "A root is missing or too wide, or a run's ID is unsafe."
    POLICY_READ_FAILED "workspace_policy_read_failed" REFUSED "The policy file cannot be read."
    POLICY_INVALID "workspace_policy_invalid" REFUSED "The policy file has bad JSON, fields or schema."
    REPO_ROOT_DISALLOWED "workspace_repo_root_disallowed" REFUSED "The policy's root is the runtime directory, and it does not allow that."
    DISABLED "workspace_disabled" REFUSED "The policy is not enabled."
    PATH_IGNORED "workspace_path_ignored" FAILED "A walk passed over a path because git ignores it."
    GLOB_INVALID "glob_invalid" FAILED "A glob pattern is malformed."
    TOOL_NOT_FOUND "tool_not_found" FAILED "No enabled plugin has that tool."
    TOOL_NAME_CLASH "tool_name_clash" FAILED "Two plugins have a tool of that name. Only releases up to 0.2 give it."
    TOOL_ARGUMENTS_INVALID "tool_arguments_invalid" FAILED "The arguments do not fit the tool's schema."
    AUDIT_UNAVAILABLE "audit_unavailable" REFUSED "The audit log cannot be written, so nothing may change."
    AUDIT_BROKEN "audit_broken" REFUSED "A line of the audit log has been changed, added or removed."

    AGENT_NOT_FOUND "agent_not_found" FAILED "No agent has that name, or its workspace has gone."
    AGENT_CONFLICT "agent_conflict" FAILED "The agent exists with another repository or mode."
    AGENT_REFUSED "agent_refused" REFUSED "A provision plugin refused the request, or none had a plan."
    AGENT_OVER_CEILING "agent_over_ceiling" REFUSED "The plan asks for more than `[agents]` allows."
    AGENT_SETUP_FAILED "agent_setup_failed" FAILED "A set-up command failed, and the workspace was taken back."
    AGENT_IN_USE "agent_in_use" REFUSED "A command or a tool is at work in the workspace."
    AGENT_HAS_WORK "agent_has_work" REFUSED "The workspace holds work that exists nowhere else."
    AGENT_RECORD_DAMAGED "agent_record_damaged" FAILED "An agent's record cannot be read."
    AGENT_BROKEN "agent_broken" FAILED "The agent's repository has been moved or deleted."
    CHECKPOINT_MISSING "checkpoint_missing" FAILED "The agent has no such checkpoint, or no run that could be undone."
    MERGE_CONFLICT "merge_conflict" REFUSED "The agent's work conflicts with the branch, or a conflict of its own is still open."
    MERGE_CHECK_FAILED "merge_check_failed" REFUSED "The check of a merge failed, or a hook refused its commit."
    MERGE_UNCONFIRMED "merge_unconfirmed" REFUSED "The work changes hooks, settings or protected paths, and nobody agreed to that."
    MERGE_BLOCKED "merge_blocked" REFUSED "The branch cannot be moved, as when uncommitted changes are in the way."
    REVISION_NOT_FOUND "revision_not_found" FAILED "The repository has no such commit, or none at all."
    SANDBOX_UNAVAILABLE "sandbox_unavailable" FAILED "bubblewrap is missing or blocked, so the command was not run."
    LAUNCH_CONSENT_REQUIRED "launch_consent_required" REFUSED "The command needs more than it is granted, and the user did not agree to that."
    LAUNCH_REFUSED "launch_refused" REFUSED "A launch plugin refused the command, or asked for what is never granted."

    UNAUTHORIZED "unauthorized" REFUSED "The token or the secret is missing, wrong or expired."
    NOT_FOUND "not_found" FAILED "The caller has nothing at that path. Somebody else may."
    METHOD_NOT_ALLOWED "method_not_allowed" FAILED "The path takes other methods."
    REQUEST_INVALID "request_invalid" FAILED "The body, the query or a name in the path is wrong."
    REQUEST_TOO_LARGE "request_too_large" REFUSED "The body is over its limit, or the session's attachments would be."
    ANSWER_TOO_LARGE "answer_too_large" FAILED "A diff, a file or an MCP result is too large to be sent whole."
    RATE_LIMITED "rate_limited" REFUSED "Too many logins have failed, or the workspace has too much going on at once."
    LIMIT_REACHED "limit_reached" REFUSED "The workspace has all its sessions, or the session all its worktrees."
    HOST_REFUSED "host_refused" REFUSED "The operator does not allow repositories from that host."
    PROVIDER_DISABLED "provider_disabled" REFUSED "The workspace has not enabled that provider."
    PROVIDER_FAILED "provider_failed" FAILED "The provider reported that its turn failed."
    PROVIDER_UNAVAILABLE "provider_unavailable" FAILED "The provider has no program or no key that can be used."
    ORIGIN_REFUSED "origin_refused" REFUSED "The operator does not allow requests from that web page."
    SERVER_DRAINING "server_draining" FAILED "The server is shutting down, and takes no new work."
    STORE_MISMATCH "store_mismatch" REFUSED "The store and the data directory do not belong together."
    PUSH_REJECTED "push_rejected" FAILED "The remote repository did not take the branch."
    TIMED_OUT "timed_out" FAILED "A tenant's process ran past its time limit."
    STORAGE_UNAVAILABLE "storage_unavailable" FAILED "SQLite or Redis cannot be used just now."
    ISOLATION_FAILED "isolation_failed" FAILED "A tenant's user or sandbox could not be set up, so nothing was run."
}

impl Reason {
    /// Takes a plugin's or a worker's code if it is well formed, and otherwise gives [`Self::PLUGIN_FAILED`].
    pub fn from_code(code: String) -> Self {
        let snake_case = code.starts_with(|c: char| c.is_ascii_lowercase())
            && code
                .bytes()
                .all(|b| matches!(b, b'a'..=b'z' | b'0'..=b'9' | b'_'));
        if snake_case && code.len() <= 64 {
            Self(code.into())
        } else {
            Self::PLUGIN_FAILED
        }
    }

    /// An error with this reason.
    pub fn error(self, message: impl Into<String>) -> Error {
        Error::new(self, message)
    }

    /// The code as it appears in JSON.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Whether this is one of Paddock's own codes, rather than one that a plugin made up.
    pub fn is_builtin(&self) -> bool {
        KNOWN.iter().any(|(code, ..)| *code == self.0)
    }

    /// Whether a policy or a check refused, as opposed to something going wrong.
    pub fn is_refusal(&self) -> bool {
        self.exit_status() == REFUSED
    }

    /// 1 for a failure, 2 for wrong usage, 3 for a refusal by a policy or a check.
    pub fn exit_status(&self) -> u8 {
        KNOWN
            .iter()
            .find(|(code, ..)| *code == self.0)
            .map_or(FAILED, |(_, status, _)| *status)
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_manual_lists_every_code() {
        let manual = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/reasons.md");
        let manual = std::fs::read_to_string(manual).unwrap();
        let missing: Vec<_> = KNOWN
            .iter()
            .map(|(code, status, meaning)| format!("| `{code}` | {status} | {meaning} |"))
            .filter(|row| !manual.contains(row))
            .collect();
        assert!(
            missing.is_empty(),
            "docs/reasons.md lacks:\n{}",
            missing.join("\n")
        );
    }

    #[test]
    fn a_malformed_plugin_code_is_replaced() {
        assert_eq!(
            Reason::from_code("no_such_team".into()).as_str(),
            "no_such_team"
        );
        for code in ["", "Bad", "a b", "\u{1b}[2J", &"a".repeat(65)] {
            assert_eq!(Reason::from_code(code.into()), Reason::PLUGIN_FAILED);
        }
    }
}
