use std::collections::BTreeMap;

use text::Encoding;

use crate::{
    guessed::{GuessedWords, WAY_OUT},
    prelude::*,
};

/// Writes a file in one step, and makes any missing parent directories. A new file is UTF-8. An
/// existing file is replaced, and keeps its permissions, its encoding and its byte-order mark. To
/// change part of a file, use edit_file.
#[derive(Deserialize, JsonSchema)]
pub(crate) struct WriteFile {
    path: String,
    /// The whole new content.
    content: String,
}

impl Tool for WriteFile {
    const NAME: &str = "write_file";
    const EFFECT: Effect = Effect::Overwrites;
    const MIRROR: Mirror = Mirror::Text;

    fn run(self, dir: Dir) -> Result<Output> {
        let mut writer = dir.replace(&self.path)?;
        let bytes = spelt_like(&self.old_content(dir), &self.content).map_err(|word| {
            let message = format!(
                "{} was not changed: it is not valid Unicode and does not name its encoding, so the bytes for {word:?} would be a guess; {WAY_OUT}",
                self.path
            );
            Failure::new("edit_unencodable", message)
        })?;
        writer.write(&bytes)?;
        writer.commit()?;
        Ok(format!("Successfully wrote to {}", self.path).into())
    }
}

impl WriteFile {
    /// As much as a read can have shown. It is empty for a file that is new or may not be read.
    fn old_content(&self, dir: Dir) -> Vec<u8> {
        // Under a per-run policy, opening a missing file would be logged as a refusal.
        if !matches!(dir.kind_of(&self.path), Ok(Some(_))) {
            return Vec::new();
        }
        let Ok(file) = dir.open(&self.path) else {
            return Vec::new();
        };
        file.read_range(0, LARGEST_RESULT).unwrap_or_default()
    }
}

/// `content` in the encoding of the file `old`. The error is a word whose bytes would be a guess.
fn spelt_like<'a>(old: &[u8], content: &'a str) -> Result<Vec<u8>, &'a str> {
    let Some((encoding, mark_length)) = Encoding::sniff(old) else {
        return Ok(content.into());
    };
    let (mark, old) = old.split_at(mark_length);
    let content = match content.strip_prefix('\u{feff}') {
        Some(unmarked) if !mark.is_empty() => unmarked,
        _ => content,
    };
    let body = match encoding {
        _ if encoding.show(old) == content => old.to_vec(),
        Encoding::Utf16Le | Encoding::Utf16Be => in_utf16(encoding, old, content)?,
        _ if content.is_ascii() || str::from_utf8(old).is_ok() => content.into(),
        _ => line_by_line(old, content)?,
    };
    let bytes = [mark, &body].concat();
    // Without a mark, only text that is mostly ASCII can be told to be UTF-16.
    if !content.is_empty()
        && encoding.width() > 1
        && Encoding::sniff(&bytes).is_none_or(|(read_as, _)| read_as != encoding)
    {
        return Ok([encoding.encode("\u{feff}").unwrap_or_default(), bytes].concat());
    }
    Ok(bytes)
}

fn in_utf16<'a>(encoding: Encoding, old: &[u8], content: &'a str) -> Result<Vec<u8>, &'a str> {
    let is_damaged = || encoding.encode(&encoding.decode(old)).as_deref() != Ok(old);
    match content.matches(char::REPLACEMENT_CHARACTER).next() {
        Some(stand_in) if is_damaged() => Err(stand_in),
        _ => encoding.encode(content).map_err(|_| content),
    }
}

/// For an old file that is not valid UTF-8. Its lines and its words keep their bytes. Other text is
/// UTF-8, unless that would mix it into a code page.
fn line_by_line<'a>(old: &[u8], content: &'a str) -> Result<Vec<u8>, &'a str> {
    let old_lines: BTreeMap<String, &[u8]> = old
        .split(|&byte| byte == b'\n')
        .filter(|line| !line.is_ascii())
        .map(|line| (Encoding::Utf8.show(line), line))
        .collect();
    let guessed = GuessedWords::of(old);
    let stays_in_code_page =
        Encoding::Utf8.refine(old) == Encoding::Legacy && guessed.first_known(content).is_some();

    let spell = |line: &'a str| {
        if let Some(bytes) = old_lines.get(line) {
            return Ok(bytes.to_vec());
        }
        match (guessed.first_known(line), guessed.first_new(line)) {
            (Some(known), None) => Encoding::Legacy.encode(line).map_err(|_| known),
            (Some(_), Some(new)) => Err(new),
            (None, Some(new)) if stays_in_code_page => Err(new),
            (None, _) => Ok(line.into()),
        }
    };
    let lines: Vec<_> = content.split('\n').map(spell).collect::<Result<_, _>>()?;
    Ok(lines.join(&b'\n'))
}

#[cfg(test)]
proptest::proptest! {
    #![proptest_config(proptest::test_runner::Config {
        rng_seed: proptest::test_runner::RngSeed::Fixed(6), failure_persistence: None, cases: 2000, ..Default::default()
    })]

    #[test]
    fn writing_back_what_was_shown_changes_no_byte(
        mark in proptest::sample::select(vec![&b""[..], b"\xef\xbb\xbf", b"\xff\xfe", b"\xfe\xff"]),
        body in proptest::collection::vec(proptest::sample::select(&b"ab \r\n\xc3\xa9\xe9\xd8"[..]), 0..24),
    ) {
        let old = [mark, &body].concat();
        let (encoding, _) = Encoding::sniff(&old).unwrap();
        let shown = encoding.show(&body);
        assert_eq!(spelt_like(&old, &shown), Ok(old));
    }
}
