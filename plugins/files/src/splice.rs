//! One replacement, made on the file's own bytes. The file is never decoded and encoded again, so
//! nothing outside the match can change.

use std::ops::Range;

use memchr::memmem::Finder;
use text::Encoding;

use crate::guessed::GuessedWords;

#[derive(Debug, PartialEq)]
pub(crate) enum Refusal {
    Empty,
    /// Any number but one.
    Matches(usize),
    /// The bytes for this word would be a guess.
    Unencodable(String),
}

/// A line of an 8-bit file may have been shown in the other encoding than most of the file has, so
/// that one is tried second.
pub(crate) fn splice(
    bytes: &mut Vec<u8>,
    encoding: Encoding,
    old: &str,
    new: &str,
) -> Result<(), Refusal> {
    match (splice_in(bytes, encoding, old, new), encoding) {
        (Err(Refusal::Matches(0)), Encoding::Legacy) => splice_in(bytes, Encoding::Utf8, old, new),
        (Err(Refusal::Matches(0)), Encoding::Utf8)
            if GuessedWords::of(bytes).first_known(old).is_some() =>
        {
            splice_in(bytes, Encoding::Legacy, old, new)
        }
        (outcome, _) => outcome,
    }
}

fn splice_in(bytes: &mut Vec<u8>, encoding: Encoding, old: &str, new: &str) -> Result<(), Refusal> {
    if old.is_empty() {
        return Err(Refusal::Empty);
    }
    let file = Text { bytes, encoding };
    let lines: Vec<_> = old
        .split('\n')
        .map(|line| encoding.encode(line))
        .collect::<Result<_, _>>()
        .map_err(|_| Refusal::Matches(0))?;
    let mut matches = file.find(&lines);
    let found = match (matches.next(), matches.count()) {
        (Some(found), 0) => found,
        (first, more) => return Err(Refusal::Matches(first.map_or(0, |_| more + 1))),
    };
    if encoding == Encoding::Legacy
        && !new.is_ascii()
        && let Some(word) = GuessedWords::of(bytes).first_new(new)
    {
        return Err(Refusal::Unencodable(word.to_owned()));
    }
    let replacement = encoding
        .encode(&file.with_endings_of(&found, new))
        .map_err(|c| Refusal::Unencodable(c.into()))?;
    bytes.splice(found, replacement);
    Ok(())
}

struct Text<'a> {
    bytes: &'a [u8],
    encoding: Encoding,
}

impl Text<'_> {
    /// Every match of `lines` with a line break between each two, overlapping ones included.
    fn find(&self, lines: &[Vec<u8>]) -> impl Iterator<Item = Range<usize>> {
        let (line_feed, _) = self.encoding.line_feed_and_return();
        let starts_with_break = lines[0].is_empty();
        self.occurrences(
            if starts_with_break {
                line_feed
            } else {
                &lines[0]
            },
            0,
        )
        .filter_map(move |start| {
            let end = lines[1..]
                .iter()
                .try_fold(start + lines[0].len(), |at, line| {
                    let at = self.after_break(at)?;
                    self.bytes[at..]
                        .starts_with(line)
                        .then_some(at + line.len())
                })?;
            // A match never takes half of a CRLF.
            let start = if starts_with_break && self.is_crlf(start) {
                start - self.encoding.width()
            } else {
                start
            };
            Some(start..end)
        })
    }

    /// `new`, with the endings of the lines in `replaced`, in order. Further lines repeat the last
    /// of them, and with none the nearest line of the file decides.
    fn with_endings_of(&self, replaced: &Range<usize>, new: &str) -> String {
        let (line_feed, _) = self.encoding.line_feed_and_return();
        let mut breaks: Vec<usize> = self
            .occurrences(line_feed, replaced.start)
            .take_while(|&at| at < replaced.end)
            .collect();
        if breaks.is_empty() && new.contains('\n') {
            breaks.extend(
                self.occurrences(line_feed, replaced.end)
                    .next()
                    .or_else(|| self.occurrences(line_feed, 0).last()),
            );
        }
        let last_line = new.matches('\n').count().saturating_sub(1);
        let mut text = String::new();
        for (index, line) in new.split_inclusive('\n').enumerate() {
            let model = breaks
                .get(index)
                .filter(|_| index < last_line)
                .or(breaks.last());
            match (line.strip_suffix('\n'), model) {
                (Some(line), Some(&at)) => text.extend([
                    line.strip_suffix('\r').unwrap_or(line),
                    if self.is_crlf(at) { "\r\n" } else { "\n" },
                ]),
                _ => text.push_str(line),
            }
        }
        text
    }

    /// The offsets of `needle` from `from` on that fall between code units.
    fn occurrences<'s>(
        &'s self,
        needle: &[u8],
        mut from: usize,
    ) -> impl Iterator<Item = usize> + use<'s> {
        let finder = Finder::new(needle).into_owned();
        let all = std::iter::from_fn(move || {
            from += finder.find(self.bytes.get(from..)?)? + 1;
            Some(from - 1)
        });
        all.filter(|at| at % self.encoding.width() == 0)
    }

    /// The offset past the LF or CRLF at `at`, if there is one.
    fn after_break(&self, at: usize) -> Option<usize> {
        let (line_feed, carriage_return) = self.encoding.line_feed_and_return();
        let rest = &self.bytes[at..];
        Some(
            self.bytes.len()
                - rest
                    .strip_prefix(carriage_return)
                    .unwrap_or(rest)
                    .strip_prefix(line_feed)?
                    .len(),
        )
    }

    fn is_crlf(&self, line_feed_at: usize) -> bool {
        self.bytes[..line_feed_at].ends_with(self.encoding.line_feed_and_return().1)
    }
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*, sample::select, test_runner::RngSeed};

    use super::*;

    const ENCODINGS: &[Encoding] = &[
        Encoding::Utf8,
        Encoding::Utf16Le,
        Encoding::Utf16Be,
        Encoding::Legacy,
    ];

    fn edit(encoding: Encoding, text: &str, old: &str, new: &str) -> Result<String, Refusal> {
        let mut bytes = encoding.encode(text).unwrap();
        splice(&mut bytes, encoding, old, new).map(|()| encoding.decode(&bytes))
    }

    #[test]
    fn new_lines_take_the_endings_of_those_they_replace() {
        for (text, old, new, expected) in [
            ("a\r\nb\r\nc", "a\nb", "x\ny\nz", "x\r\ny\r\nz\r\nc"),
            ("a\nb\r\nc\n", "a\nb\nc\n", "1\n2\n3\n", "1\n2\r\n3\n"),
            ("a\nb\r\nc", "a\nb\n", "1\n", "1\r\nc"),
            ("a\nb\r\nc\n", "b", "1\n2", "a\n1\r\n2\r\nc\n"),
            ("a\r\nb", "b", "1\n2", "a\r\n1\r\n2"),
            ("a\r\nb\r\n", "\nb", "", "a\r\n"),
            ("a\r\nb", "a\r\nb", "1\r\n2", "1\r\n2"),
            ("é", "é", "$& $1\r\n\\n", "$& $1\r\n\\n"),
        ] {
            for &encoding in ENCODINGS {
                assert_eq!(
                    edit(encoding, text, old, new).as_deref(),
                    Ok(expected),
                    "{text:?} in {encoding:?}"
                );
            }
        }
    }

    #[test]
    fn only_exactly_one_match_will_do() {
        assert_eq!(edit(Encoding::Utf8, "a", "", "b"), Err(Refusal::Empty));
        assert_eq!(
            edit(Encoding::Utf8, "aaa", "aa", "b"),
            Err(Refusal::Matches(2))
        );
        assert_eq!(
            edit(Encoding::Utf8, "a\nb a\r\nb", "a\nb", "b"),
            Err(Refusal::Matches(2))
        );
        assert_eq!(
            edit(Encoding::Legacy, "a", "a", "日"),
            Err(Refusal::Unencodable("日".into()))
        );
        // The bytes of `a` lie across these two characters.
        assert_eq!(
            edit(Encoding::Utf16Le, "\u{6100}\u{100}", "a", "b"),
            Err(Refusal::Matches(0))
        );
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(5), failure_persistence: None, cases: 2000, ..Default::default() })]

        #[test]
        fn every_other_byte_stays(encoding in select(ENCODINGS), before in vec(any::<[u8; 2]>(), 0..40), after in vec(any::<u8>(), 0..80), new in "[a-z$ ]{0,9}") {
            let around = |middle: &str| [before.concat(), encoding.encode(middle).unwrap(), after.clone()].concat();
            let mut bytes = around("<the\r\nold\ntext>");
            splice(&mut bytes, encoding, "<the\nold\ntext>", &new).unwrap();
            prop_assert_eq!(bytes, around(&new));
        }
    }
}
