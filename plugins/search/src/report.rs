//! A search's result, which says so whenever it is not complete.

const DEFAULT_BYTES: usize = 50_000;
const MOST_BYTES: usize = 15 << 20;
const SKIPPED_SHOWN: usize = 10;

pub(crate) struct Report {
    text: String,
    limit: usize,
    is_cut: bool,
    skipped: Vec<String>,
}

impl Report {
    pub(crate) fn new(max_bytes: Option<usize>) -> Self {
        Self {
            text: String::new(),
            limit: max_bytes.unwrap_or(DEFAULT_BYTES).min(MOST_BYTES),
            is_cut: false,
            skipped: Vec::new(),
        }
    }

    /// Adds a line made of `parts`, if there is room.
    pub(crate) fn add(&mut self, parts: &[&str]) {
        self.is_cut |=
            self.text.len() + parts.iter().map(|part| part.len()).sum::<usize>() > self.limit;
        if !self.is_cut {
            self.text.extend(parts.iter().copied().chain(["\n"]));
        }
    }

    /// Once this is true, searching on is wasted.
    pub(crate) fn is_cut(&self) -> bool {
        self.is_cut
    }

    pub(crate) fn skip(&mut self, path: &str, why: &dyn std::fmt::Display) {
        self.skipped
            .push(format!("[not searched to its end: {path}: {why}]\n"));
    }

    pub(crate) fn finish(mut self) -> String {
        if self.is_cut {
            self.text += &format!(
                "[output cut at {} bytes; narrow the search, or raise max_bytes]\n",
                self.limit
            );
        } else if self.text.is_empty() {
            self.text += "No matches found\n";
        }
        self.text
            .extend(self.skipped.iter().take(SKIPPED_SHOWN).map(String::as_str));
        if self.skipped.len() > SKIPPED_SHOWN {
            self.text += &format!("[and {} more]\n", self.skipped.len() - SKIPPED_SHOWN);
        }
        self.text.pop();
        self.text
    }
}
