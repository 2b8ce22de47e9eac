//! Filters that work only in the user's own checkout, since they keep a key or a database beside its `.git`.
//!
//! A workspace goes without them, and has such files as git stores them.

use super::{Setting, Settings};

/// The name of each tool's filter, or how that name starts, and the tool.
const ENCRYPTING: [(&str, &str); 2] = [("git-crypt", "git-crypt"), ("crypt", "transcrypt")];
const ANNEX: &str = "annex";

/// The tool that encrypts files through the filter called `filter`, if it is one.
pub fn encrypting_tool(filter: &str) -> Option<&'static str> {
    // A further key gets a filter of its own, such as `git-crypt-KEY`.
    let is_its = |name: &str| {
        filter
            .strip_prefix(name)
            .is_some_and(|rest| rest.is_empty() || rest.starts_with('-'))
    };
    ENCRYPTING
        .into_iter()
        .find_map(|(name, tool)| is_its(name).then_some(tool))
}

impl Setting {
    /// Whether it sets up such a filter, or the diffs and merges that go with one.
    pub(super) fn is_of_local_filter(&self) -> bool {
        matches!(self.parts(), ("filter" | "diff" | "merge", Some(name), _) if name == ANNEX || encrypting_tool(name).is_some())
    }
}

impl Settings {
    /// Whether some of the repository's files may be encrypted by a filter.
    pub fn has_encrypting_filter(&self) -> bool {
        let encrypts = |setting: &Setting| matches!(setting.parts(), ("filter", Some(name), _) if encrypting_tool(name).is_some());
        self.0.iter().any(|found| encrypts(&found.setting))
    }

    /// Settings that turn each such filter off.
    pub fn without_local_filters(&self) -> Vec<Setting> {
        self.without_filters_where(Setting::is_of_local_filter)
    }

    /// Settings that turn every filter off, whatever it is for.
    pub fn without_any_filter(&self) -> Vec<Setting> {
        self.without_filters_where(|_| true)
    }

    fn without_filters_where(&self, is_unwanted: fn(&Setting) -> bool) -> Vec<Setting> {
        let turn_off = |setting: &Setting| match setting.parts() {
            ("filter", _, "required") => Some(Setting::new(&setting.key, "false")),
            ("filter", ..) => Some(Setting::new(&setting.key, "")),
            ("diff", _, "textconv") => Some(Setting::new(&setting.key, "cat")),
            _ => None,
        };
        let settings = self.0.iter().map(|found| &found.setting);
        settings
            .filter(|setting| is_unwanted(setting))
            .filter_map(turn_off)
            .collect()
    }
}
