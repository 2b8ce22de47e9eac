use paddock_common::{Digest, Reason, Result};

const LONGEST_NAME: usize = 1024;
const LONGEST_PLAIN: usize = 64;
const HASH_DIGITS: usize = 16;

/// An agent's name, and the one path segment that stands for it.
#[derive(Clone, Debug)]
pub(crate) struct Name {
    pub(crate) text: String,
    pub(crate) segment: String,
}

impl Name {
    /// A name that is already safe is its own segment. Any other gets its hash added, and so does a
    /// safe one that looks as if it had, so that no two names share a segment.
    pub(crate) fn new(text: &str) -> Result<Self> {
        if text.len() > LONGEST_NAME {
            return Err(
                Reason::USAGE.error(format!("an agent's name has at most {LONGEST_NAME} bytes"))
            );
        }
        let text = if text.is_empty() { "agent" } else { text };
        let safe: String = text
            .chars()
            .map(|c| if is_safe(c) { c } else { '-' })
            .take(LONGEST_PLAIN)
            .collect();
        let looks_hashed = text.rsplit_once('-').is_some_and(|(_, end)| {
            end.len() == HASH_DIGITS && end.bytes().all(|b| b.is_ascii_hexdigit())
        });
        let segment = if safe == text && !looks_hashed {
            safe
        } else {
            format!("{safe}-{}", &Digest::of(text).hex()[..HASH_DIGITS])
        };
        Ok(Self {
            text: text.to_owned(),
            segment,
        })
    }
}

pub(crate) fn is_safe(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '_' || c == '-'
}

#[test]
fn different_names_never_share_a_segment() {
    let segment = |name: &str| Name::new(name).unwrap().segment;
    let names = [
        "a-b",
        "a/b",
        "a b",
        "..",
        "é",
        &segment("a/b"),
        &"x".repeat(65),
        &"x".repeat(66),
    ];
    let segments: std::collections::BTreeSet<_> = names.iter().map(|name| segment(name)).collect();
    assert_eq!(segments.len(), names.len());
    assert!(segments.iter().all(|segment| segment.chars().all(is_safe)));
    assert_eq!([segment("a-b"), segment("")], ["a-b", "agent"]);
}
