//! Matching one name of a path.
//!
//! The matcher carries the set of places that the pattern so far can end at. It never backtracks, so
//! no pattern takes exponential time.

use std::{borrow::Cow, collections::BTreeSet, ffi::OsStr, ops::RangeInclusive};

use unicode_normalization::UnicodeNormalization;

/// A name in composed form, so that a letter with an accent is one character however it is stored.
pub(super) struct Name<'a>(Cow<'a, str>);

#[derive(Clone, Debug)]
pub(super) enum NamePattern {
    Literal(String),
    /// `*` and then plain text, as most patterns are.
    Suffix(String),
    /// It also matches its own `text`, so that a directory named `[id]` can be typed as it is.
    Wild {
        text: String,
        tokens: Vec<Token>,
    },
}

#[derive(Clone, Debug)]
pub(super) enum Token {
    Char(char),
    AnyChar,
    Star,
    Class(Class),
    Group(Repeat, Vec<Vec<Token>>),
}

#[derive(Clone, Debug, Default)]
pub(super) struct Class {
    pub(super) is_negated: bool,
    pub(super) ranges: Vec<RangeInclusive<char>>,
    pub(super) named: Vec<fn(char) -> bool>,
}

/// How often one of a group's choices has to match.
#[derive(Clone, Copy, Debug)]
pub(super) enum Repeat {
    Once,
    AtMostOnce,
    AtLeastOnce,
    Freely,
    /// The group matches any text that none of its choices does.
    Never,
}

/// Offsets in a name.
type Places = BTreeSet<usize>;

impl<'a> Name<'a> {
    pub(super) fn new(name: &'a OsStr) -> Self {
        let text = name.to_string_lossy();
        Self(if text.is_ascii() {
            text
        } else {
            text.nfc().collect::<String>().into()
        })
    }
}

impl NamePattern {
    pub(super) fn new(text: &str, tokens: Vec<Token>) -> Self {
        let plain = |tokens: &[Token]| -> Option<String> {
            let as_char = |token: &Token| match token {
                Token::Char(c) => Some(*c),
                _ => None,
            };
            tokens.iter().map(as_char).collect()
        };
        if let Some(literal) = plain(&tokens) {
            return Self::Literal(literal);
        }
        if let [Token::Star, rest @ ..] = &tokens[..]
            && let Some(suffix) = plain(rest)
        {
            return Self::Suffix(suffix);
        }
        Self::Wild {
            text: text.to_owned(),
            tokens,
        }
    }

    /// The pattern for just the name `name`.
    pub(super) fn exactly(name: &OsStr) -> Self {
        Self::Literal(Name::new(name).0.into_owned())
    }

    pub(super) fn literal(&self) -> Option<&str> {
        match self {
            Self::Literal(text) => Some(text),
            _ => None,
        }
    }

    pub(super) fn is_literal(&self) -> bool {
        self.literal().is_some()
    }

    pub(super) fn matches(&self, Name(name): &Name) -> bool {
        match self {
            Self::Literal(text) => name == text,
            Self::Suffix(text) => name.ends_with(text),
            Self::Wild { text, tokens } => {
                name == text || after_all(tokens, name, Places::from([0])).contains(&name.len())
            }
        }
    }
}

/// Where `tokens` can end in `name`, if they start at one of `places`.
fn after_all(tokens: &[Token], name: &str, mut places: Places) -> Places {
    for token in tokens {
        let Some(&first) = places.first() else { break };
        let after_char = |fits: &dyn Fn(char) -> bool| {
            let past = |&place: &usize| {
                let next = name[place..].chars().next().filter(|&next| fits(next))?;
                Some(place + next.len_utf8())
            };
            places.iter().filter_map(past).collect()
        };
        places = match token {
            Token::Char(wanted) => after_char(&|next| next == *wanted),
            Token::AnyChar => after_char(&|_| true),
            Token::Class(class) => after_char(&|next| class.holds(next)),
            Token::Star => places_from(first, name).collect(),
            Token::Group(repeat, choices) => after_group(*repeat, choices, name, &places),
        };
    }
    places
}

fn after_group(repeat: Repeat, choices: &[Vec<Token>], name: &str, places: &Places) -> Places {
    let once = |places: &Places| -> Places {
        let ends = choices
            .iter()
            .flat_map(|choice| after_all(choice, name, places.clone()));
        ends.collect()
    };
    let repeatedly = |mut reached: Places| {
        let mut fresh = reached.clone();
        while !fresh.is_empty() {
            fresh = &once(&fresh) - &reached;
            reached.extend(&fresh);
        }
        reached
    };
    let unmatched_from = |&start: &usize| {
        let matched = once(&Places::from([start]));
        places_from(start, name).filter(move |end| !matched.contains(end))
    };
    match repeat {
        Repeat::Once => once(places),
        Repeat::AtMostOnce => &once(places) | places,
        Repeat::AtLeastOnce => repeatedly(once(places)),
        Repeat::Freely => repeatedly(places.clone()),
        Repeat::Never => places.iter().flat_map(unmatched_from).collect(),
    }
}

fn places_from(start: usize, name: &str) -> impl Iterator<Item = usize> {
    (start..=name.len()).filter(|&place| name.is_char_boundary(place))
}

impl Class {
    fn holds(&self, c: char) -> bool {
        let is_member = self.ranges.iter().any(|range| range.contains(&c))
            || self.named.iter().any(|holds| holds(c));
        is_member != self.is_negated
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::glob::{Part, parse};

    fn matches(glob: &str, name: &str) -> bool {
        match &parse::parts(glob).unwrap()[..] {
            [Part::Name(pattern)] => pattern.matches(&Name::new(name.as_ref())),
            other => panic!("{glob} has the parts {other:?}"),
        }
    }

    #[test]
    fn each_kind_of_token_tells_two_names_apart() {
        for (glob, matching, other) in [
            ("*.rs", ".a.rs", "a.rss"),
            ("**.rs", "a.rs", "ars"),
            ("caf?", "cafe\u{301}", "caf"),
            ("[à-ü]*", "école", "ecole"),
            ("[^/]a", "ba", "a"),
            ("[!a-c]", "d", "b"),
            ("[]-]", "-", "a"),
            ("[[:upper:][:digit:]]x", "Éx", "éx"),
            ("[user-id]", "[user-id]", "x"),
            (r"\*", "*", "a"),
            ("*.@(js|ts)", "a.ts", "a.jsts"),
            ("a?(.min).js", "a.js", "a.min.min.js"),
            ("+(ab|c)", "abcab", "abb"),
            ("x*(a|)", "x", "xb"),
            ("!(*.test).js", "a.js", "a.test.js"),
            ("a+(b", "a+(b", "ab"),
        ] {
            assert!(matches(glob, matching), "{glob} misses {matching}");
            assert!(!matches(glob, other), "{glob} takes {other}");
        }
    }

    #[test]
    fn many_stars_do_not_backtrack() {
        assert!(!matches(
            &format!("{}b", "*a".repeat(100)),
            &"a".repeat(255)
        ));
    }
}
