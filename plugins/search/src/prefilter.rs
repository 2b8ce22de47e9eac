//! A quick way to the lines that may match.
//!
//! The regex engine finds one literal with SIMD, but for several it has no SIMD on WebAssembly, and
//! a word in any letter case is hundreds of them. In lower case they are few, and each can be looked
//! for alone.

use std::cell::RefCell;

use grep_matcher::{ByteSet, LineMatchKind, LineTerminator, Match, Matcher, NoCaptures, NoError};
use grep_regex::RegexMatcher;
use memchr::memmem::Finder;
use regex_syntax::{ParserBuilder, hir::literal::Extractor};

/// With more, or with shorter ones, the regex engine is as fast.
const MOST_NEEDLES: usize = 6;
const SHORTEST_NEEDLE: usize = 3;
const LONGEST_NEEDLE: usize = 16;
/// The text is put in lower case a window at a time. It starts small, since the next match may be near.
const FIRST_WINDOW: usize = 256;
const LARGEST_WINDOW: usize = 16 << 10;

pub(crate) struct Prefiltered {
    regex: RegexMatcher,
    /// In lower case, every match starts with one of these. Without any, the regex does it all.
    needles: Vec<Finder<'static>>,
    window: RefCell<Vec<u8>>,
}

impl Prefiltered {
    pub(crate) fn new(regex: RegexMatcher, pattern: &str, case_insensitive: bool) -> Self {
        let needles = needles(pattern, case_insensitive).unwrap_or_default();
        Self {
            regex,
            needles: needles
                .iter()
                .map(|needle| Finder::new(needle).into_owned())
                .collect(),
            window: RefCell::default(),
        }
    }

    fn find_needle(&self, text: &[u8]) -> Option<usize> {
        let mut window = self.window.borrow_mut();
        let mut start = 0;
        let mut size = FIRST_WINDOW;
        while start < text.len() {
            window.clear();
            window.extend(
                text[start..text.len().min(start + size + LONGEST_NEEDLE)]
                    .iter()
                    .map(u8::to_ascii_lowercase),
            );
            if let Some(found) = self
                .needles
                .iter()
                .filter_map(|needle| needle.find(&window))
                .min()
            {
                return Some(start + found);
            }
            start += size;
            size = LARGEST_WINDOW.min(4 * size);
        }
        None
    }
}

fn needles(pattern: &str, case_insensitive: bool) -> Option<Vec<Vec<u8>>> {
    let parsed = ParserBuilder::new()
        .case_insensitive(case_insensitive)
        .utf8(false)
        .build()
        .parse(pattern)
        .ok()?;
    let starts = Extractor::new().extract(&parsed);
    let starts = starts
        .literals()
        .filter(|all| all.len() > 1 && all.iter().all(|start| start.len() >= SHORTEST_NEEDLE))?;
    let cut_to = |length: usize| {
        let mut needles: Vec<_> = starts
            .iter()
            .map(|start| start.as_bytes()[..start.len().min(length)].to_ascii_lowercase())
            .collect();
        needles.sort();
        needles.dedup_by(|longer, shorter| longer.starts_with(shorter));
        needles
    };
    // One pass for a needle of some length is better than two for longer ones.
    let choices = [(5, 1), (4, 3), (SHORTEST_NEEDLE, MOST_NEEDLES)];
    choices.into_iter().find_map(|(shortest, most)| {
        (shortest..=LONGEST_NEEDLE)
            .rev()
            .map(cut_to)
            .find(|needles| needles.len() <= most)
    })
}

impl Matcher for Prefiltered {
    type Captures = NoCaptures;
    type Error = NoError;

    fn find_candidate_line(&self, text: &[u8]) -> Result<Option<LineMatchKind>, NoError> {
        if self.needles.is_empty() {
            return self.regex.find_candidate_line(text);
        }
        Ok(self.find_needle(text).map(LineMatchKind::Candidate))
    }

    fn find_at(&self, text: &[u8], at: usize) -> Result<Option<Match>, NoError> {
        self.regex.find_at(text, at)
    }

    fn shortest_match_at(&self, text: &[u8], at: usize) -> Result<Option<usize>, NoError> {
        self.regex.shortest_match_at(text, at)
    }

    fn new_captures(&self) -> Result<NoCaptures, NoError> {
        Ok(NoCaptures::new())
    }

    fn non_matching_bytes(&self) -> Option<&ByteSet> {
        self.regex.non_matching_bytes()
    }

    fn line_terminator(&self) -> Option<LineTerminator> {
        self.regex.line_terminator()
    }
}

#[test]
fn it_finds_the_same_lines_as_the_regex_alone() {
    use grep_searcher::{Searcher, sinks::Bytes};
    fn lines(matcher: impl Matcher, text: &str) -> Vec<u64> {
        let mut found = Vec::new();
        let sink = Bytes(|number, _: &[u8]| {
            found.push(number);
            Ok(true)
        });
        Searcher::new()
            .search_slice(matcher, text.as_bytes(), sink)
            .map(|()| found)
            .unwrap()
    }
    // Each word comes at every distance from the last match, and so across every window's edge.
    let words = [
        "DeadLock",
        "deadloc",
        "deadloc\u{212a}",
        "\u{17f}tring",
        "STRING(",
        "TODO",
        "fixme",
        "ÉCOLE",
    ];
    let text: String = (0..2400)
        .map(|gap| format!("{}{}\n", " ".repeat(gap / 8), words[gap % 8]))
        .collect();
    for (pattern, any_case) in [
        ("deadlock", true),
        (r"string\(?$", true),
        ("TODO|fixme", false),
        ("école", true),
        (r"\b(?i:todo)\b", false),
    ] {
        let regex = grep_regex::RegexMatcherBuilder::new()
            .case_insensitive(any_case)
            .multi_line(true)
            .line_terminator(Some(b'\n'))
            .build(pattern)
            .unwrap();
        let quick = Prefiltered::new(regex.clone(), pattern, any_case);
        assert!(
            !quick.needles.is_empty() && !lines(&regex, &text).is_empty(),
            "{pattern}"
        );
        assert_eq!(lines(quick, &text), lines(regex, &text), "{pattern}");
    }
}
