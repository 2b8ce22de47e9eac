//! What is shown of one line.

use grep_matcher::Matcher;
use text::Encoding;

/// One line of a minified file must not use up the whole result.
const LONGEST: usize = 2000;
/// How much of a cut line comes before the match.
const LEAD: usize = 500;

/// `line` without its ending. A long one is cut down to the surroundings of its first match.
pub(crate) fn excerpt(line: &[u8], matcher: &impl Matcher) -> String {
    let mut text = Encoding::Utf8.show(line);
    text.truncate(text.trim_end_matches(['\r', '\n']).len());
    if text.len() <= LONGEST {
        return text;
    }
    let found = matcher.find(text.as_bytes()).ok().flatten();
    let start = match found {
        Some(found) if found.end() > LONGEST => {
            text.floor_char_boundary(found.start().saturating_sub(LEAD))
        }
        _ => 0,
    };
    let end = text.floor_char_boundary(start + LONGEST);
    let before = if start > 0 { "[line cut] " } else { "" };
    let after = if end < text.len() { " [line cut]" } else { "" };
    [before, &text[start..end], after].concat()
}
