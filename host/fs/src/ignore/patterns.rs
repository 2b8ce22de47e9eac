//! One ignore file.

use std::{fs::File, path::Path};

use gix_ignore::glob::{Pattern, pattern::Case, wildmatch::Mode};

use super::read_whole;
use crate::Kind;

/// An ignore file is untrusted, and matching its patterns is the host's work.
const LARGEST_FILE: u64 = 1 << 20;

#[derive(Debug)]
pub(super) struct Patterns {
    patterns: Vec<Pattern>,
    /// How many bytes of a path lead up to the part that the patterns speak of.
    base_length: usize,
}

impl Patterns {
    /// Reads patterns that hold below the directory `base`.
    pub(super) fn read(file: File, base: &Path) -> Option<Self> {
        let bytes = read_whole(file, LARGEST_FILE)?;
        // Unlike git, the parser can give a leading `$` a meaning.
        let knows_precious_files = false;
        let lines = gix_ignore::parse(&bytes, knows_precious_files);
        Some(Self {
            patterns: lines.map(|(pattern, ..)| pattern).collect(),
            base_length: base.join("").as_os_str().len(),
        })
    }

    /// What the last pattern that matches `path` says, if there is one.
    pub(super) fn ignores(&self, path: &Path, kind: Kind, case: Case) -> Option<bool> {
        let relative = path
            .as_os_str()
            .as_encoded_bytes()
            .get(self.base_length..)?;
        let last_slash = relative.iter().rposition(|&byte| byte == b'/');
        let deciding = self.patterns.iter().rfind(|pattern| {
            pattern.matches_repo_relative_path(
                relative.into(),
                last_slash.map(|slash| slash + 1),
                Some(kind == Kind::Directory),
                case,
                Mode::NO_MATCH_SLASH_LITERAL,
            )
        })?;
        Some(!deciding.is_negative())
    }
}
