//! An 8-bit file does not say which code page it is in. It is shown as Windows-1252, but a new `é`
//! written that way would be `й` to a file in Windows-1251. So beyond ASCII, only the words that a
//! file already has are written to it, and those get the very bytes that they had.

use std::collections::BTreeSet;

use text::Encoding;

/// What to tell a caller whose text is refused.
pub(crate) const WAY_OUT: &str = "keep to ASCII, or convert the file to UTF-8 first, as iconv does";

/// A file's words that were shown by a guess, or with U+FFFD in place of a damaged byte.
pub(crate) struct GuessedWords(BTreeSet<String>);

impl GuessedWords {
    pub(crate) fn of(bytes: &[u8]) -> Self {
        let mut guessed = BTreeSet::new();
        let lines = bytes.split(|&byte| byte == b'\n');
        for line in lines.filter(|line| str::from_utf8(line).is_err()) {
            let encoding = Encoding::Utf8.refine(line);
            let shown = encoding.decode(line);
            let is_guessed = |word: &&str| {
                encoding == Encoding::Legacy || word.contains(char::REPLACEMENT_CHARACTER)
            };
            guessed.extend(
                words_beyond_ascii(&shown)
                    .filter(is_guessed)
                    .map(str::to_owned),
            );
        }
        Self(guessed)
    }

    /// The first word of `text` that goes beyond ASCII and is not one of these.
    pub(crate) fn first_new<'a>(&self, text: &'a str) -> Option<&'a str> {
        words_beyond_ascii(text).find(|word| !self.0.contains(*word))
    }

    /// The first word of `text` that is one of these.
    pub(crate) fn first_known<'a>(&self, text: &'a str) -> Option<&'a str> {
        words_beyond_ascii(text).find(|word| self.0.contains(*word))
    }
}

fn words_beyond_ascii(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| c.is_ascii() && !c.is_ascii_alphanumeric())
        .filter(|word| !word.is_ascii())
}
