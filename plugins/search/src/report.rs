//! A search's result, which says so whenever it is not complete.

use finding::{NO_MATCHES, Skipped};

const DEFAULT_BYTES: u64 = 50_000;
const MOST_BYTES: u64 = 15 << 20;

/// One page of a result.
pub(crate) struct Report {
    text: String,
    limit: usize,
    /// The lines that earlier pages had.
    offset: u64,
    /// The lines so far, with those of earlier pages.
    lines: u64,
    is_cut: bool,
    pub(crate) skipped: Skipped,
}

impl Report {
    pub(crate) fn new(max_bytes: Option<u64>, offset: Option<u64>) -> Self {
        let limit = max_bytes
            .filter(|&bytes| bytes > 0)
            .unwrap_or(DEFAULT_BYTES);
        Self {
            text: String::new(),
            limit: limit.min(MOST_BYTES) as usize,
            offset: offset.unwrap_or(0),
            lines: 0,
            is_cut: false,
            skipped: Skipped::default(),
        }
    }

    /// Adds a line made of `parts`, if it is on this page.
    pub(crate) fn add(&mut self, parts: &[&str]) {
        if self.lines >= self.offset {
            let length: usize = parts.iter().map(|part| part.len()).sum();
            self.is_cut |= self.text.len() + length > self.limit;
            if self.is_cut {
                return;
            }
            self.text.extend(parts.iter().copied().chain(["\n"]));
        }
        self.lines += 1;
    }

    /// Whether nothing has been found, on this page or before it.
    pub(crate) fn is_empty(&self) -> bool {
        self.lines == 0 && !self.is_cut
    }

    /// Once this is true, searching on is wasted.
    pub(crate) fn is_cut(&self) -> bool {
        self.is_cut
    }

    pub(crate) fn finish(self) -> String {
        let Self {
            mut text,
            limit,
            lines,
            ..
        } = self;
        match (self.is_cut, text.is_empty()) {
            (true, true) => text = format!("[output cut at {limit} bytes; raise max_bytes]"),
            (true, false) => {
                text += &format!(
                    "[output cut at {limit} bytes; go on with offset {lines}, or narrow the search]"
                );
            }
            (false, true) if lines == 0 => text += NO_MATCHES,
            (false, true) => text = format!("[the output ends at offset {lines}]"),
            (false, false) => drop(text.pop()),
        }
        text + &self.skipped.into_notes()
    }
}
