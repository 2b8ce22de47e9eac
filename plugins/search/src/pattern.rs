//! The regular expression of a search.

use paddock_sdk::{Failure, Result};

use crate::prefilter::Prefiltered;

pub(crate) struct Pattern {
    pub(crate) matcher: Prefiltered,
    /// Whether a line ends before its CRLF.
    pub(crate) knows_crlf: bool,
    /// It finds the same lines in an 8-bit file without decoding it, or it asks for raw bytes.
    pub(crate) needs_no_decoding: bool,
}

impl Pattern {
    pub(crate) fn new(text: &str, case_insensitive: bool) -> Result<Self> {
        // Only `$` needs to know of CRLF, and knowing makes every search slower. A pattern that looks
        // for the CR itself has to see it, and one that spells it in another way fails to build.
        let with_crlf = (text.contains('$') && !text.contains(r"\r"))
            .then(|| Prefiltered::new(text, case_insensitive, true).ok())
            .flatten();
        let knows_crlf = with_crlf.is_some();
        let matcher = with_crlf
            .map_or_else(|| Prefiltered::new(text, case_insensitive, false), Ok)
            .map_err(|error| Failure::new("pattern_invalid", error.to_string()))?;
        Ok(Self {
            matcher,
            knows_crlf,
            needs_no_decoding: matches_only_ascii(text) || text.contains("(?-u"),
        })
    }
}

/// Errs towards no: a dot, a class or a lettered escape such as `\w` may match any character.
fn matches_only_ascii(pattern: &str) -> bool {
    let mut bytes = pattern.bytes();
    while let Some(byte) = bytes.next() {
        let is_plain = match byte {
            b'\\' => bytes
                .next()
                .is_some_and(|next| next.is_ascii_punctuation() && !b"<>".contains(&next)),
            b'.' | b'[' => false,
            _ => byte.is_ascii(),
        };
        if !is_plain {
            return false;
        }
    }
    true
}
