//! `{a,b}` and `{1..3}`.

use paddock_common::{Error, Result};

use super::{MOST_BYTES, invalid, parse::class_length};

/// What all of a walk's globs may expand to.
pub(super) const MOST_EXPANDED_BYTES: usize = 4 * MOST_BYTES;
const DEEPEST: usize = 16;

/// The globs without braces that `glob` stands for.
pub(super) fn expand(glob: &str) -> Result<Vec<String>> {
    let mut rest = glob;
    sequence(&mut rest, 0)
}

/// Expands `rest` up to its end, or inside braces up to the next `,` or `}`.
fn sequence(rest: &mut &str, depth: usize) -> Result<Vec<String>> {
    let mut expanded = vec![String::new()];
    while let Some(first) = rest.chars().next() {
        let choices = match first {
            ',' | '}' if depth > 0 => break,
            '{' => group(rest, depth + 1)?,
            _ => vec![plain_piece(rest).to_owned()],
        };
        let size = size_of_all(&expanded) * choices.len() + size_of_all(&choices) * expanded.len();
        if size > MOST_EXPANDED_BYTES {
            return Err(too_many());
        }
        expanded = expanded
            .iter()
            .flat_map(|start| choices.iter().map(move |choice| format!("{start}{choice}")))
            .collect();
    }
    Ok(expanded)
}

/// Takes one character, one escape or one class, inside which braces mean nothing.
fn plain_piece<'a>(rest: &mut &'a str) -> &'a str {
    let count = if rest.starts_with('\\') { 2 } else { 1 };
    let length =
        class_length(rest).unwrap_or_else(|| rest.chars().take(count).map(char::len_utf8).sum());
    let (piece, after) = rest.split_at(length);
    *rest = after;
    piece
}

/// Expands the braces that `rest` starts with.
fn group(rest: &mut &str, depth: usize) -> Result<Vec<String>> {
    if depth > DEEPEST {
        return Err(too_many());
    }
    let mut choices = Vec::new();
    let mut has_comma = false;
    while !rest.starts_with('}') {
        has_comma |= rest.starts_with(',');
        *rest = rest
            .strip_prefix(['{', ','])
            .ok_or_else(|| invalid(r"a `{` is not closed; write `\{` for the character itself"))?;
        choices.extend(sequence(rest, depth)?);
        if size_of_all(&choices) > MOST_EXPANDED_BYTES {
            return Err(too_many());
        }
    }
    *rest = &rest[1..];
    if has_comma {
        return Ok(choices);
    }
    if let [only] = &choices[..]
        && let Some(range) = range(only)
    {
        return Ok(range);
    }
    // ripgrep drops braces around a single choice, and minimatch takes them for part of the name.
    let with_braces: Vec<_> = choices.iter().map(|only| format!("{{{only}}}")).collect();
    Ok([choices, with_braces].concat())
}

/// What `1..10`, `01..10..2` or `a..f` stands for. A range that is too long is cut, just where it is
/// sure to be refused.
fn range(text: &str) -> Option<Vec<String>> {
    let (first, rest) = text.split_once("..")?;
    let (last, stride) = rest.split_once("..").unwrap_or((rest, "1"));
    let stride = stride.parse().ok().filter(|&stride| stride > 0)?;
    let between = |a: u32, b: u32| {
        let distances = (0..=a.abs_diff(b))
            .step_by(stride)
            .take(MOST_EXPANDED_BYTES);
        distances.map(move |distance| if a < b { a + distance } else { a - distance })
    };
    if let (&[a], &[b]) = (first.as_bytes(), last.as_bytes())
        && a.is_ascii_alphabetic()
        && b.is_ascii_alphabetic()
    {
        let letters = between(a.into(), b.into()).filter_map(char::from_u32);
        return Some(
            letters
                .filter(char::is_ascii_alphabetic)
                .map(String::from)
                .collect(),
        );
    }
    let is_padded = [first, last]
        .iter()
        .any(|end| end.len() > 1 && end.starts_with('0'));
    let width = if is_padded {
        first.len().max(last.len()).min(255)
    } else {
        0
    };
    let numbers = between(first.parse().ok()?, last.parse().ok()?);
    Some(numbers.map(|number| format!("{number:0width$}")).collect())
}

pub(super) fn size_of_all(globs: &[String]) -> usize {
    globs.iter().map(|glob| glob.len() + 1).sum()
}

pub(super) fn too_many() -> Error {
    invalid("it has too many alternatives; use a wildcard, or several calls")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn braces_expand_in_order() {
        for (glob, expected) in [
            ("a{,.min}.{js,ts}", "a.js a.ts a.min.js a.min.ts"),
            ("{a,b{c,d}}/é", "a/é bc/é bd/é"),
            ("{08..10}", "08 09 10"),
            ("{5..1..2}", "5 3 1"),
            ("{a..c}", "a b c"),
            ("{a}", "a {a}"),
            (r"\{a,b}[{,]", r"\{a,b}[{,]"),
        ] {
            assert_eq!(expand(glob).unwrap().join(" "), expected);
        }
    }

    #[test]
    fn an_expansion_is_bounded() {
        assert_eq!(expand(&"{a,b}".repeat(8)).unwrap().len(), 256);
        for glob in [
            "{a,b}".repeat(40),
            "{".repeat(9000),
            "{1..4000000000}".into(),
        ] {
            assert_eq!(expand(&glob), Err(too_many()));
        }
    }
}
