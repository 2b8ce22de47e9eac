//! Globs for a text that is no path, such as an agent's name.

use paddock_common::Result;
use unicode_normalization::UnicodeNormalization;

use super::{MOST_BYTES, Part, braces, invalid, name::Name, parse};

/// Stands for `/`, so that the whole text is one name. It is no character that a person could write.
const SLASH: &str = "\u{ffff}";

/// Whether `text` fits `glob`, in which a wildcard also matches `/`. This is plumbing.
pub fn matches_text(glob: &str, text: &str) -> Result<bool> {
    if glob.len().max(text.len()) > MOST_BYTES {
        return Err(invalid("it is too long, or the text is"));
    }
    let glob: String = glob.replace('/', SLASH).nfc().collect();
    let text = text.replace('/', SLASH);
    let name = Name::new(text.as_ref());
    let mut is_match = false;
    for alternative in braces::expand(&glob)? {
        is_match |= match parse::parts(&alternative)?.last() {
            Some(Part::Name(pattern)) => pattern.matches(&name),
            _ => alternative == text,
        };
    }
    Ok(is_match)
}

#[test]
fn a_text_is_matched_as_one_name() {
    let fitting = [
        ("{a,b}-*", "b-1"),
        ("r-[0-9]*", "r-1x"),
        ("a/*", "a/b/c"),
        ("a/**", "a/b"),
        ("**", "a/b"),
        ("", ""),
    ];
    let others = [
        ("{a,b}-*", "c-1"),
        ("r-[0-9]*", "r-x"),
        ("a/*", "ab/c"),
        ("", "a"),
    ];
    assert_eq!(
        fitting.map(|(glob, text)| matches_text(glob, text).unwrap()),
        [true; 6]
    );
    assert_eq!(
        others.map(|(glob, text)| matches_text(glob, text).unwrap()),
        [false; 4]
    );
    assert!(matches_text("r-[0-9", "r-1").is_err());
}
