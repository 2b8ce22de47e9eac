//! Finds lines in a file of any size, a chunk at a time, and reads only those.

use std::ops::Range;

use paddock_sdk::fs::File;
use text::Encoding;

use crate::prelude::*;

/// Even, so that no chunk splits a UTF-16 unit.
const CHUNK: u64 = 256 << 10;

pub(crate) struct TextFile<'a> {
    file: File,
    path: &'a str,
    encoding: Encoding,
    /// The offset of the text, after any byte-order mark.
    start: u64,
    sample: Vec<u8>,
}

impl<'a> TextFile<'a> {
    pub(crate) fn open(dir: Dir, path: &'a str) -> Result<Self> {
        let file = dir.open(path)?;
        let sample = file.read_range(0, text::SAMPLE)?;
        let (encoding, mark) = Encoding::sniff(&sample).ok_or_else(|| not_text(path))?;
        Ok(Self {
            file,
            path,
            encoding,
            start: mark as u64,
            sample,
        })
    }

    pub(crate) fn whole(&self) -> Result<String> {
        self.text(self.start..self.end())
    }

    /// The lines from `first` to `last`, counting from 1, without the last one's line break.
    pub(crate) fn lines(&self, first: u64, last: u64) -> Result<String> {
        let from = self.after_breaks(self.start, first - 1, self.end())?;
        // There is no point in looking further than a result can reach.
        let to = self.after_breaks(
            from,
            last - first + 1,
            self.end().min(from + LARGEST_RESULT as u64 + 2),
        )?;
        let text = self.text(from..to)?;
        Ok(text
            .strip_suffix('\n')
            .map_or(&*text, |text| text.strip_suffix('\r').unwrap_or(text))
            .to_owned())
    }

    pub(crate) fn tail(&self, count: u64) -> Result<String> {
        let end = self.end();
        let width = self.encoding.width() as u64;
        // The break that ends the last line does not start another.
        let mut to = (end - end % width).saturating_sub(width);
        let mut wanted = count;
        while to > self.start && end - to <= LARGEST_RESULT as u64 {
            let from = to.saturating_sub(CHUNK).max(self.start);
            let breaks = self.breaks(from..to)?;
            match (breaks.len() as u64).checked_sub(wanted) {
                Some(index) => return self.text(breaks[index as usize]..end),
                None => (to, wanted) = (from, wanted - breaks.len() as u64),
            }
        }
        self.whole()
    }

    /// A file in /proc has content but no size.
    fn end(&self) -> u64 {
        self.file.size().max(self.sample.len() as u64)
    }

    /// The offset just past the `count`th line break from `from`, or `limit` if that comes first.
    fn after_breaks(&self, mut from: u64, mut count: u64, limit: u64) -> Result<u64> {
        while count > 0 && from < limit {
            let to = limit.min(from + CHUNK);
            let breaks = self.breaks(from..to)?;
            if count <= breaks.len() as u64 {
                return Ok(breaks[count as usize - 1]);
            }
            from = to;
            count -= breaks.len() as u64;
        }
        Ok(from)
    }

    /// The offset just past each line break in `range`.
    fn breaks(&self, range: Range<u64>) -> Result<Vec<u64>> {
        let bytes = self
            .file
            .read_range(range.start, (range.end - range.start) as usize)?;
        let width = self.encoding.width();
        let (line_feed, _) = self.encoding.line_feed_and_return();
        let units = memchr::memchr_iter(b'\n', &bytes)
            .map(|at| at - at % width)
            .filter(|&at| bytes[at..].starts_with(line_feed));
        Ok(units.map(|at| range.start + (at + width) as u64).collect())
    }

    fn text(&self, range: Range<u64>) -> Result<String> {
        if range.end - range.start > LARGEST_RESULT as u64 {
            return Err(too_large(
                self.path,
                "read fewer lines, with head, tail or start_line and end_line",
            ));
        }
        let decode = |bytes: &[u8]| self.encoding.show(bytes);
        Ok(match usize::try_from(range.end) {
            Ok(end) if end <= self.sample.len() => decode(&self.sample[range.start as usize..end]),
            _ => decode(
                &self
                    .file
                    .read_range(range.start, (range.end - range.start) as usize)?,
            ),
        })
    }
}
