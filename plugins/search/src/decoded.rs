//! A file as the UTF-8 text that `read_text_file` shows, for a search to read.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use text::Encoding;

use crate::search::LONGEST_LINE;

const CHUNK: usize = 128 << 10;

/// Reads an 8-bit file, of which each line may be UTF-8 or in a code page. The searcher decodes
/// UTF-16 itself.
pub(crate) struct Decoded<R> {
    source: BufReader<R>,
    ready: Cursor<Vec<u8>>,
}

impl<R: Read> Decoded<R> {
    pub(crate) fn new(source: R) -> Self {
        Self {
            source: BufReader::with_capacity(CHUNK, source),
            ready: Cursor::default(),
        }
    }

    /// Some whole lines. None at all ends the file.
    fn next_lines(&mut self) -> io::Result<Vec<u8>> {
        let buffered = self.source.fill_buf()?;
        let whole = memchr::memrchr(b'\n', buffered).map_or(0, |last| last + 1);
        let mut lines = buffered[..whole].to_vec();
        self.source.consume(whole);
        if lines.is_empty() {
            let mut source = self.source.by_ref().take(LONGEST_LINE as u64);
            if source.read_until(b'\n', &mut lines)? == LONGEST_LINE {
                return Err(io::Error::other("one of its lines is too long"));
            }
        }
        Ok(lines)
    }
}

impl<R: Read> Read for Decoded<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.ready.fill_buf()?.is_empty() {
            let mut lines = self.next_lines()?;
            if simdutf8::basic::from_utf8(&lines).is_err() {
                // In a line of a code page, the mark would turn into three letters.
                let unmarked = lines.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&lines);
                lines = Encoding::Utf8.show(unmarked).into_bytes();
            }
            self.ready = Cursor::new(lines);
        }
        self.ready.read(buffer)
    }
}
