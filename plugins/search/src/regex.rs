//! A compiled pattern.

use grep_matcher::{LineMatchKind, LineTerminator, Match, Matcher, NoError};
use grep_regex::RegexMatcher;
use regex_automata::{Input, meta};
use regex_syntax::hir::Hir;

pub(crate) enum Regex {
    /// ripgrep's, which can search many lines at once.
    ForText(RegexMatcher),
    /// For the few lines that a prefilter picks. ripgrep's would first try to build a whole DFA, and for
    /// a pattern with `\w` that takes longer than searching a project.
    ForLines(meta::Regex),
}

impl Regex {
    /// `None` where ripgrep's has to judge the pattern: it may name a line break or the ends of the text.
    pub(crate) fn for_lines(pattern: &str, parsed: &Hir) -> Option<Self> {
        let is_doubtful = ["\n", r"\n", r"\x", r"\u", r"\U"]
            .iter()
            .any(|part| pattern.contains(part));
        if is_doubtful || parsed.properties().look_set().contains_anchor_haystack() {
            return None;
        }
        let settings = meta::Config::new()
            .utf8_empty(false)
            .dfa(false)
            .onepass(false);
        let built = meta::Builder::new()
            .configure(settings)
            .build_from_hir(parsed);
        built.ok().map(Self::ForLines)
    }

    pub(crate) fn find_candidate_line(
        &self,
        text: &[u8],
    ) -> Result<Option<LineMatchKind>, NoError> {
        match self {
            Self::ForText(regex) => regex.find_candidate_line(text),
            Self::ForLines(_) => Ok((!text.is_empty()).then_some(LineMatchKind::Candidate(0))),
        }
    }

    pub(crate) fn find_at(&self, text: &[u8], at: usize) -> Result<Option<Match>, NoError> {
        match self {
            Self::ForText(regex) => regex.find_at(text, at),
            Self::ForLines(regex) => {
                let found = regex.search(&Input::new(text).range(at..));
                Ok(found.map(|found| Match::new(found.start(), found.end())))
            }
        }
    }

    pub(crate) fn shortest_match_at(
        &self,
        text: &[u8],
        at: usize,
    ) -> Result<Option<usize>, NoError> {
        match self {
            Self::ForText(regex) => regex.shortest_match_at(text, at),
            Self::ForLines(regex) => {
                let found = regex.search_half(&Input::new(text).range(at..).earliest(true));
                Ok(found.map(|end| end.offset()))
            }
        }
    }

    pub(crate) fn line_terminator(&self) -> Option<LineTerminator> {
        match self {
            Self::ForText(regex) => regex.line_terminator(),
            Self::ForLines(_) => Some(LineTerminator::byte(b'\n')),
        }
    }
}
