//! A quick way to the lines that may match.
//!
//! The regex engine finds one literal with SIMD, but for several it has no SIMD on WebAssembly, and
//! a word in any letter case is hundreds of them. In lower case they are few, and each can be looked
//! for alone. And a pattern such as `fn \w+_mut\(` has a literal in it that every match holds.

use std::cell::RefCell;

use grep_matcher::{ByteSet, LineMatchKind, LineTerminator, Match, Matcher, NoCaptures, NoError};
use grep_regex::{Error, RegexMatcher, RegexMatcherBuilder};
use memchr::memmem::Finder;
use regex_syntax::{
    ParserBuilder,
    hir::{Hir, HirKind, literal::Extractor},
};

use crate::regex::Regex;

/// With more, or with shorter ones, the regex engine is as fast.
const MOST_NEEDLES: usize = 6;
const SHORTEST_NEEDLE: usize = 3;
const LONGEST_NEEDLE: usize = 16;
/// The text is put in lower case a window at a time. It starts small, since the next match may be near.
const FIRST_WINDOW: usize = 256;
const LARGEST_WINDOW: usize = 16 << 10;

pub(crate) struct Prefiltered {
    regex: Regex,
    /// ASCII text that every match holds.
    required: Option<Finder<'static>>,
    /// In lower case, every match starts with one of these. Without these or the above, the regex does it all.
    needles: Vec<Finder<'static>>,
    window: RefCell<Vec<u8>>,
}

impl Prefiltered {
    pub(crate) fn new(
        pattern: &str,
        case_insensitive: bool,
        knows_crlf: bool,
    ) -> Result<Self, Error> {
        let mut parser = ParserBuilder::new();
        parser
            .case_insensitive(case_insensitive)
            .multi_line(true)
            .utf8(false);
        let parsed = parser.build().parse(pattern).ok();
        let finder = |needle: &[u8]| Finder::new(needle).into_owned();
        let required = parsed.as_ref().and_then(required_literal).map(finder);
        let needles = parsed
            .as_ref()
            .filter(|_| required.is_none())
            .and_then(needles)
            .unwrap_or_default();
        let picks_lines = (required.is_some() || !needles.is_empty()) && !knows_crlf;
        let for_lines = parsed
            .filter(|_| picks_lines)
            .and_then(|parsed| Regex::for_lines(pattern, &parsed));
        let regex = match for_lines {
            Some(regex) => regex,
            None => Regex::ForText(as_ripgrep_does(pattern, case_insensitive, knows_crlf)?),
        };
        Ok(Self {
            regex,
            required,
            needles: needles.iter().map(|needle| finder(needle)).collect(),
            window: RefCell::default(),
        })
    }

    /// False if `text` has no match, whichever 8-bit encoding it is in.
    pub(crate) fn may_match(&self, text: &[u8]) -> bool {
        self.required
            .as_ref()
            .is_none_or(|required| required.find(text).is_some())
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

fn as_ripgrep_does(
    pattern: &str,
    case_insensitive: bool,
    knows_crlf: bool,
) -> Result<RegexMatcher, Error> {
    let mut builder = RegexMatcherBuilder::new();
    builder
        .case_insensitive(case_insensitive)
        .multi_line(true)
        .line_terminator(Some(b'\n'));
    if knows_crlf {
        builder.crlf(true);
    }
    builder.build(pattern)
}

/// The longest literal of ASCII that the pattern is a sequence of, or has in its sequence.
fn required_literal(pattern: &Hir) -> Option<&[u8]> {
    let parts = match pattern.kind() {
        HirKind::Concat(parts) => parts.as_slice(),
        _ => std::slice::from_ref(pattern),
    };
    let literals = parts.iter().filter_map(|part| match part.kind() {
        HirKind::Literal(literal) => Some(&*literal.0),
        _ => None,
    });
    let is_fit = |literal: &&[u8]| literal.len() >= SHORTEST_NEEDLE && literal.is_ascii();
    literals.filter(is_fit).max_by_key(|literal| literal.len())
}

fn needles(pattern: &Hir) -> Option<Vec<Vec<u8>>> {
    let starts = Extractor::new().extract(pattern);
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
        if let Some(required) = &self.required {
            return Ok(required.find(text).map(LineMatchKind::Candidate));
        }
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
        match &self.regex {
            Regex::ForText(regex) => regex.non_matching_bytes(),
            Regex::ForLines(_) => None,
        }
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
        "fn get_mut(",
        "fn été_mut(",
        "fn ·_mut(",
        "éstring",
    ];
    let text: String = (0..3600)
        .map(|gap| {
            format!(
                "{}{}\n",
                " ".repeat(gap / words.len()),
                words[gap % words.len()]
            )
        })
        .collect();
    for (pattern, any_case) in [
        ("deadlock", true),
        (r"string\(?$", true),
        ("TODO|fixme", false),
        ("école", true),
        (r"\b(?i:todo)\b", false),
        (r"fn \w+_mut\(", false),
        (r"fn ._mut", false),
        (r"^\s*fixme", false),
        (r"fixme\s*\w*", false),
        (r"\A\s*TODO", false),
        (r"deadloc[^\W\d]", false),
        (r"\Btring", false),
    ] {
        let expected = lines(as_ripgrep_does(pattern, any_case, false).unwrap(), &text);
        assert!(!expected.is_empty(), "{pattern}");
        let quick = Prefiltered::new(pattern, any_case, false).unwrap();
        assert!(
            quick.required.is_some() || !quick.needles.is_empty(),
            "{pattern}"
        );
        assert_eq!(lines(quick, &text), expected, "{pattern}");
    }
}
