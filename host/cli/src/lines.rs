//! Lists as people paste them, read in constant memory.

use std::io::{self, Read};

use encoding_rs::{UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use paddock_common::{IoContext, Result};

/// The lines of a stream, in batches of what has arrived so far: large from a file, and one at a
/// time from a program that waits for each answer.
///
/// Any line ending and any Unicode encoding will do. Blank lines and `#` comments are dropped.
pub(crate) struct Lines {
    reader: Box<dyn Read>,
    buffer: Vec<u8>,
    /// The line so far. One that is too long is cut just past `longest`, so that it is still too long.
    partial: Vec<u8>,
    longest: usize,
}

impl Lines {
    pub(crate) fn new(mut reader: impl Read + 'static, longest: usize) -> Result<Self> {
        let mut start = Vec::new();
        reader
            .by_ref()
            .take(2)
            .read_to_end(&mut start)
            .cannot("read", "the list")?;
        let unmarked = match start[..] {
            [1..=0x7F, 0] => Some(UTF_16LE),
            [0, 1..=0x7F] => Some(UTF_16BE),
            _ => None,
        };
        let whole = io::Cursor::new(start).chain(reader);
        let reader = DecodeReaderBytesBuilder::new()
            .encoding(unmarked)
            .utf8_passthru(true)
            .build(whole);
        Ok(Self {
            reader: Box::new(reader),
            buffer: vec![0; 256 << 10],
            partial: Vec::new(),
            longest,
        })
    }

    /// `None` at the end of the stream.
    pub(crate) fn next_batch(&mut self) -> Result<Option<Vec<String>>> {
        let mut batch = Vec::new();
        while batch.is_empty() {
            let length = self
                .reader
                .read(&mut self.buffer)
                .cannot("read", "the list")?;
            if length == 0 {
                return Ok(finish(&mut self.partial, self.longest).map(|last| vec![last]));
            }
            for (index, piece) in self.buffer[..length]
                .split(|byte| matches!(byte, b'\n' | b'\r'))
                .enumerate()
            {
                if index > 0 {
                    batch.extend(finish(&mut self.partial, self.longest));
                }
                let room = (self.longest + 1).saturating_sub(self.partial.len());
                self.partial.extend(&piece[..piece.len().min(room)]);
            }
        }
        Ok(Some(batch))
    }
}

fn finish(partial: &mut Vec<u8>, longest: usize) -> Option<String> {
    let line = String::from_utf8_lossy(partial);
    let is_padding = |c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\u{1a}');
    let line = if partial.len() > longest {
        &line
    } else {
        line.trim_matches(is_padding)
    };
    let line = (!line.is_empty() && !line.starts_with('#')).then(|| line.to_owned());
    partial.clear();
    line
}
