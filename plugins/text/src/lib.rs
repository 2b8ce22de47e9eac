//! The encodings that text files come in, for the `files` and `search` plugins.

/// Enough of a file's start to tell what it is.
pub const SAMPLE: usize = 8 << 10;

/// Windows-1252 from 0x80 to 0x9F. Every other byte is its own code point, so any 8-bit file
/// survives being decoded and encoded again.
const WINDOWS_1252: &str = "€\u{81}‚ƒ„…†‡ˆ‰Š‹Œ\u{8d}Ž\u{8f}\u{90}‘’“”•–—˜™š›œ\u{9d}žŸ";

/// How a file spells its text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    /// UTF-8, perhaps with a few damaged bytes.
    Utf8,
    /// UTF-16, low byte first.
    Utf16Le,
    /// UTF-16, high byte first.
    Utf16Be,
    /// Some 8-bit code page. A file does not say which, so it is read as Windows-1252.
    Legacy,
}

impl Encoding {
    /// The encoding that a file's start shows, and the length of its byte-order mark. `None` for a
    /// binary file. An unmarked 8-bit file counts as UTF-8 until it is [refined](Self::refine).
    pub fn sniff(start: &[u8]) -> Option<(Self, usize)> {
        let sample = &start[..start.len().min(SAMPLE)];
        match sample {
            [0xFF, 0xFE, 0, 0, ..] => None,
            [0xFF, 0xFE, ..] => Some((Self::Utf16Le, 2)),
            [0xFE, 0xFF, ..] => Some((Self::Utf16Be, 2)),
            [0xEF, 0xBB, 0xBF, ..] => Some((Self::Utf8, 3)),
            _ if memchr::memchr(0, sample).is_none() => Some((Self::Utf8, 0)),
            _ => [Self::Utf16Le, Self::Utf16Be]
                .into_iter()
                .find(|order| order.reads_as_text(sample))
                .map(|order| (order, 0)),
        }
    }

    /// Tells UTF-8 from a legacy code page, by which of them explains more of `bytes`.
    pub fn refine(self, bytes: &[u8]) -> Self {
        if self != Self::Utf8 || str::from_utf8(bytes).is_ok() {
            return self;
        }
        let (sequences, strays) = bytes
            .utf8_chunks()
            .fold((0, 0), |(sequences, strays), chunk| {
                (
                    sequences + chunk.valid().bytes().filter(|&byte| byte >= 0xC0).count(),
                    strays + usize::from(!chunk.invalid().is_empty()),
                )
            });
        if strays > sequences {
            Self::Legacy
        } else {
            Self::Utf8
        }
    }

    /// The bytes in one code unit.
    pub fn width(self) -> usize {
        if matches!(self, Self::Utf16Le | Self::Utf16Be) {
            2
        } else {
            1
        }
    }

    /// What is damaged becomes U+FFFD.
    pub fn decode(self, bytes: &[u8]) -> String {
        match self {
            Self::Utf8 => String::from_utf8_lossy(bytes).into_owned(),
            Self::Legacy => bytes
                .iter()
                .map(|&byte| {
                    WINDOWS_1252
                        .chars()
                        .nth(usize::from(byte.wrapping_sub(0x80)))
                        .unwrap_or(byte.into())
                })
                .collect(),
            _ => char::decode_utf16(self.units(bytes))
                .map(|c| c.unwrap_or(char::REPLACEMENT_CHARACTER))
                .collect(),
        }
    }

    /// The text as every tool shows it. In an 8-bit file each line is [refined](Self::refine) alone,
    /// so a line looks the same whichever others are read with it.
    pub fn show(self, bytes: &[u8]) -> String {
        if self.width() > 1 {
            return self.decode(bytes);
        }
        if let Ok(text) = str::from_utf8(bytes) {
            return text.to_owned();
        }
        let lines = bytes.split_inclusive(|&byte| byte == b'\n');
        lines
            .map(|line| Self::Utf8.refine(line).decode(line))
            .collect()
    }

    /// The error is a character that the encoding lacks.
    pub fn encode(self, text: &str) -> Result<Vec<u8>, char> {
        match self {
            Self::Utf8 => Ok(text.into()),
            Self::Utf16Le => Ok(text.encode_utf16().flat_map(u16::to_le_bytes).collect()),
            Self::Utf16Be => Ok(text.encode_utf16().flat_map(u16::to_be_bytes).collect()),
            Self::Legacy => (text.chars())
                .map(|c| match u8::try_from(c) {
                    Ok(byte @ (..0x80 | 0xA0..)) => Ok(byte),
                    _ => (0x80..)
                        .zip(WINDOWS_1252.chars())
                        .find(|(_, known)| *known == c)
                        .map(|(byte, _)| byte)
                        .ok_or(c),
                })
                .collect(),
        }
    }

    /// The bytes of a line feed and of a carriage return.
    pub fn line_feed_and_return(self) -> (&'static [u8], &'static [u8]) {
        match self {
            Self::Utf16Le => (b"\n\0", b"\r\0"),
            Self::Utf16Be => (b"\0\n", b"\0\r"),
            _ => (b"\n", b"\r"),
        }
    }

    fn units(self, bytes: &[u8]) -> impl Iterator<Item = u16> {
        let unit = if self == Self::Utf16Le {
            u16::from_le_bytes
        } else {
            u16::from_be_bytes
        };
        bytes.as_chunks().0.iter().copied().map(unit)
    }

    /// UTF-16 without a mark: mostly ASCII, and no control character but white space.
    fn reads_as_text(self, sample: &[u8]) -> bool {
        let ascii = self.units(sample).filter(|&unit| unit < 0x80).count();
        sample.len().is_multiple_of(2)
            && ascii * 3 > sample.len()
            && self
                .units(sample)
                .all(|unit| matches!(unit, 9..=13 | 0x20..))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_legacy_byte_survives_a_round_trip() {
        let all: Vec<u8> = (0..=255).collect();
        assert_eq!(
            Encoding::Legacy.encode(&Encoding::Legacy.decode(&all)),
            Ok(all)
        );
        assert_eq!(Encoding::Legacy.decode(b"\x80 \x93caf\xe9\x94"), "€ “café”");
    }

    #[test]
    fn each_line_of_a_mixed_file_is_shown_in_its_own_encoding() {
        assert_eq!(
            Encoding::Utf8.show(b"th\xc3\xa9 \xc3\xa0\ncaf\xe9"),
            "thé à\ncafé"
        );
    }

    #[test]
    fn tells_the_encodings_apart() {
        let detect =
            |bytes: &[u8]| Encoding::sniff(bytes).map(|(encoding, _)| encoding.refine(bytes));
        assert_eq!(detect("café".as_bytes()), Some(Encoding::Utf8));
        assert_eq!(detect(b"caf\xc3\xa9 \xff"), Some(Encoding::Utf8));
        assert_eq!(detect(b"caf\xe9"), Some(Encoding::Legacy));
        assert_eq!(detect(b"a\0b\0\n\0"), Some(Encoding::Utf16Le));
        assert_eq!(detect(b"\0a\0b\0\n"), Some(Encoding::Utf16Be));
        assert_eq!(detect(b"\x7fELF\x02\x01\0\0"), None);
    }
}
