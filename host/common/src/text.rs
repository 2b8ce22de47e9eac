//! Text as people save it, and text as a terminal may see it.

use std::{borrow::Cow, fmt::Write, path::PathBuf};

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark. The error names the cause.
pub fn decode(bytes: &[u8]) -> Result<String, String> {
    match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => {
            Err("it is UTF-32; save it as UTF-8".into())
        }
        [0xEF, 0xBB, 0xBF, rest @ ..] => utf8(rest),
        [0xFF, 0xFE, rest @ ..] | rest @ [1..=0x7F, 0, ..] => utf16(rest, u16::from_le_bytes),
        [0xFE, 0xFF, rest @ ..] | rest @ [0, 1..=0x7F, ..] => utf16(rest, u16::from_be_bytes),
        _ => utf8(bytes),
    }
}

fn utf8(bytes: &[u8]) -> Result<String, String> {
    str::from_utf8(bytes).map(str::to_owned).map_err(|error| {
        let line = line_at(bytes, error.valid_up_to());
        format!("line {line} is in an encoding other than UTF-8; save the file as UTF-8")
    })
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, String> {
    let (pairs, odd) = bytes.as_chunks();
    char::decode_utf16(pairs.iter().copied().map(unit))
        .collect::<Result<String, _>>()
        .ok()
        .filter(|_| odd.is_empty())
        .ok_or_else(|| "it is damaged UTF-16; save it as UTF-8".into())
}

/// The number of the line that holds byte `offset`, from 1.
pub(crate) fn line_at(bytes: &[u8], offset: usize) -> usize {
    1 + bytes
        .iter()
        .take(offset)
        .filter(|&&byte| byte == b'\n')
        .count()
}

/// Whether `c` can command a terminal, or reorder the text around it.
pub fn is_control(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{2028}' | '\u{2029}')
}

/// Escapes control characters, so that untrusted text stays one line of text on a terminal.
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(is_control) {
        return text.into();
    }
    let mut escaped = String::new();
    for c in text.chars() {
        let _ = if is_control(c) {
            write!(escaped, "{}", c.escape_default())
        } else {
            escaped.write_char(c)
        };
    }
    escaped.into()
}

/// The first few of `paths`, for a message. Each stays text, and on one line.
pub fn list_paths(paths: &[PathBuf], most: usize) -> String {
    let name = |path: &PathBuf| printable(&path.to_string_lossy()).into_owned();
    let names: Vec<_> = paths.iter().take(most).map(name).collect();
    match paths.len().saturating_sub(most) {
        0 => names.join(", "),
        more => format!("{} and {more} more", names.join(", ")),
    }
}

/// `word` as it has to be typed into a shell, for advice that names a command.
pub fn shell_word(word: &str) -> Cow<'_, str> {
    if !word.is_empty()
        && word
            .chars()
            .all(|c| c.is_alphanumeric() || "/._-+@:=,".contains(c))
    {
        return word.into();
    }
    format!("'{}'", word.replace('\'', r"'\''")).into()
}

/// Whether one slip of the fingers turns `a` into `b`.
pub fn is_typo_of(a: &str, b: &str) -> bool {
    strsim::damerau_levenshtein(a, b) == 1
}

/// Below this, two words share little more than chance gives them.
const LEAST_LIKENESS: f64 = 0.6;

/// A clause that suggests the nearest of `known` to a mistyped `word`, or nothing if none is near.
pub fn did_you_mean<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let likeness = |candidate: &&str| (strsim::jaro_winkler(word, candidate) * 1e6) as u32;
    known
        .into_iter()
        .max_by_key(likeness)
        .filter(|nearest| strsim::jaro_winkler(word, nearest) >= LEAST_LIKENESS)
        .map_or_else(String::new, |nearest| {
            format!("; did you mean `{nearest}`?")
        })
}

const SIZE_UNITS: [&str; 5] = ["", "K", "M", "G", "T"];

/// Reads a number of bytes such as `512M`, `1.5GiB` or `2 gb`. Each unit is 1,024 of the one before.
pub fn parse_size(text: &str) -> Result<u64, String> {
    let text = text.trim().to_ascii_uppercase();
    let (number, unit) = text.split_at(
        text.find(|c: char| c.is_ascii_alphabetic())
            .unwrap_or(text.len()),
    );
    let unit = unit
        .strip_suffix("IB")
        .or_else(|| unit.strip_suffix('B'))
        .unwrap_or(unit);
    let power = SIZE_UNITS.iter().position(|known| *known == unit);
    match (number.trim().parse::<f64>(), power) {
        (Ok(number), Some(power)) if number > 0.0 => {
            Ok((number * 1024_f64.powi(power as i32)).ceil() as u64)
        }
        _ => Err("expected a size, such as 512M or 2G".to_owned()),
    }
}

/// A number of bytes, in the largest unit that it is a whole number of.
pub fn size(bytes: u64) -> String {
    match (bytes.trailing_zeros() as usize / 10).min(SIZE_UNITS.len() - 1) {
        0 => format!("{bytes} bytes"),
        power => format!("{} {}iB", bytes >> (10 * power), SIZE_UNITS[power]),
    }
}

#[test]
fn sizes_are_read_as_people_write_them() {
    let read = |text| parse_size(text).map(size).ok();
    for (text, shown) in [
        ("512M", "512 MiB"),
        ("1.5GiB", "1536 MiB"),
        (" 2 gb ", "2 GiB"),
        ("100", "100 bytes"),
    ] {
        assert_eq!(read(text).as_deref(), Some(shown));
    }
    assert_eq!(
        ["", "M", "0", "-1G", "1X", "1,5G", "inf", "1e3"].map(read),
        [const { None }; 8]
    );
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_unicode_spelling_decodes_alike() {
        let text = "name = \"café\"\r\n";
        for mark in ["", "\u{feff}"] {
            let marked = format!("{mark}{text}");
            let little = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big = marked.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [marked.into_bytes(), little, big] {
                assert_eq!(decode(&bytes).unwrap(), text);
            }
        }
    }

    #[test]
    fn a_legacy_encoding_is_named_with_its_line() {
        assert!(
            decode(b"a = 1\nb = \"caf\xe9\"")
                .unwrap_err()
                .starts_with("line 2 is in an encoding")
        );
    }

    #[test]
    fn terminal_commands_become_text() {
        assert_eq!(
            printable("a\u{1b}[2J\n\u{9b}\u{202e}é"),
            r"a\u{1b}[2J\n\u{9b}\u{202e}é"
        );
    }
}

#[test]
fn only_a_word_that_is_alike_is_suggested() {
    let known = ["review-1", "fix-2"];
    assert_eq!(did_you_mean("reveiw", known), "; did you mean `review-1`?");
    assert_eq!(did_you_mean("nope", known), "");
}
