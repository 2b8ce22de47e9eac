//! What a reader sees of an HTML page.

/// Elements whose content is not shown.
const HIDDEN: &[&str] = &["script", "style", "svg", "template"];
/// Elements that start a line of their own.
const BLOCKS: &[&str] = &[
    "article",
    "blockquote",
    "br",
    "dd",
    "div",
    "dt",
    "footer",
    "h1",
    "h2",
    "h3",
    "h4",
    "h5",
    "h6",
    "header",
    "hr",
    "li",
    "nav",
    "p",
    "pre",
    "section",
    "title",
    "tr",
];
const CELLS: &[&str] = &["td", "th"];
/// The common named characters. Any other name stays as it is written.
const ENTITIES: &[(&str, char)] = &[
    ("amp", '&'),
    ("apos", '\''),
    ("copy", '©'),
    ("gt", '>'),
    ("hellip", '…'),
    ("ldquo", '“'),
    ("lsquo", '‘'),
    ("lt", '<'),
    ("mdash", '—'),
    ("nbsp", ' '),
    ("ndash", '–'),
    ("quot", '"'),
    ("rdquo", '”'),
    ("rsquo", '’'),
];

/// One line for each block. White space is collapsed, except in `<pre>`.
pub(crate) fn to_text(html: &str) -> String {
    // It has the same offsets, and is for finding tags in any case.
    let lower = html.to_ascii_lowercase();
    let after = |from: usize, end: &str| {
        lower[from..]
            .find(end)
            .map_or(lower.len(), |at| from + at + end.len())
    };
    let mut text = String::new();
    let mut is_preformatted = false;
    let mut position = 0;
    while position < html.len() {
        let start = next_tag(html, position);
        append(&mut text, &decode(&html[position..start]), is_preformatted);
        if lower[start..].starts_with("<!--") {
            position = after(start, "-->");
            continue;
        }
        position = end_of_tag(html, start);
        let tag = &lower[start..position];
        let is_closing = tag.starts_with("</");
        let mut words = tag
            .trim_start_matches(['<', '/'])
            .split(|c: char| !c.is_alphanumeric() && c != '-');
        let name = words.next().unwrap_or_default();
        if HIDDEN.contains(&name) && !is_closing && !tag.ends_with("/>") {
            position = after(after(position, &format!("</{name}")), ">");
        } else if BLOCKS.contains(&name) {
            text.truncate(text.trim_end().len());
            text.push('\n');
        } else if CELLS.contains(&name) {
            append(&mut text, " ", false);
        }
        if name == "pre" {
            is_preformatted = !is_closing;
        }
    }
    text.trim().to_owned()
}

/// Where the next tag starts, or else the page ends. The `<` of `a < b` starts none.
fn next_tag(html: &str, from: usize) -> usize {
    let starts_tag = |c: char| c.is_ascii_alphabetic() || "/!?".contains(c);
    let mut candidates = html[from..].match_indices('<').map(|(at, _)| from + at);
    candidates
        .find(|at| html[at + 1..].starts_with(starts_tag))
        .unwrap_or(html.len())
}

/// Just past the tag at `start`. An attribute's value may have a `>` in it.
fn end_of_tag(html: &str, start: usize) -> usize {
    let mut quote = None;
    let mut previous = ' ';
    for (offset, c) in html[start..].char_indices() {
        match quote {
            None if c == '>' => return start + offset + 1,
            None if previous == '=' && "\"'".contains(c) => quote = Some(c),
            Some(opening) if c == opening => quote = None,
            _ => {}
        }
        previous = c;
    }
    html.len()
}

fn append(text: &mut String, part: &str, is_preformatted: bool) {
    for c in part.chars() {
        if is_preformatted || !c.is_whitespace() {
            text.push(c);
        } else if !text.ends_with([' ', '\n']) {
            text.push(' ');
        }
    }
}

fn decode(part: &str) -> String {
    let mut pieces = part.split('&');
    let mut decoded = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let entity = piece
            .split_once(';')
            .and_then(|(name, rest)| Some((character(name)?, rest)));
        let (first, rest) = entity.unwrap_or(('&', piece));
        decoded.push(first);
        decoded.push_str(rest);
    }
    decoded
}

fn character(name: &str) -> Option<char> {
    let Some(number) = name.strip_prefix('#') else {
        let (_, c) = ENTITIES.iter().find(|(known, _)| *known == name)?;
        return Some(*c);
    };
    let code = match number.strip_prefix(['x', 'X']) {
        Some(hex) => u32::from_str_radix(hex, 16),
        None => number.parse(),
    };
    char::from_u32(code.ok()?)
}

#[test]
fn only_what_a_reader_sees_is_left() {
    for (html, text) in [
        (
            "<!doctype html><title>A</title><P>b\n  <b>c</b></P>d",
            "A\nb c\nd",
        ),
        (
            "a<SCRIPT>if (1<b) '<p>'</script >b<!-- <p>c -->d<svg/>e",
            "abde",
        ),
        (
            "<a title='a > b'>1 < 2</a> &lt;&#233;&#xE9;&other; & c",
            "1 < 2 <éé&other; & c",
        ),
        ("a<pre>b\n  c</pre><tr><td>d<td>e", "a\nb\n  c\nd e"),
        ("é<p class=\"never closed", "é"),
    ] {
        assert_eq!(to_text(html), text);
    }
}
