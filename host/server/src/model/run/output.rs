//! A run's output, gathered into pieces, since each is a write to the store.

use std::{
    mem,
    time::{Duration, Instant},
};

use encoding_rs::{Decoder, UTF_8};
use paddock_sandbox::Stream;

const GATHER: Duration = Duration::from_millis(100);
/// Somebody is waiting to see what they typed.
const GATHER_FOR_TERMINAL: Duration = Duration::from_millis(10);
const PIECE: usize = 16 << 10;
const MOST: usize = 16 << 20;
const LAST_WORDS: usize = 1024;

pub(super) struct OutputBuffer {
    /// Stdout's and stderr's. A character may be split between two reads.
    streams: [(Decoder, String); 2],
    gather: Duration,
    since: Instant,
    total: usize,
    most: usize,
}

impl OutputBuffer {
    pub(super) fn new() -> Self {
        Self {
            streams: [(); 2].map(|()| (UTF_8.new_decoder_without_bom_handling(), String::new())),
            gather: GATHER,
            since: Instant::now(),
            total: 0,
            most: MOST,
        }
    }

    /// A terminal would be useless once cut off, so it has no limit but what the worktree keeps.
    pub(super) fn for_terminal() -> Self {
        Self {
            gather: GATHER_FOR_TERMINAL,
            most: usize::MAX,
            ..Self::new()
        }
    }

    pub(super) fn add(&mut self, stream: Stream, bytes: &[u8]) {
        if self.total > self.most {
            return;
        }
        let (decoder, text) = &mut self.streams[usize::from(stream == Stream::Stderr)];
        text.reserve(3 * bytes.len() + 4);
        let _ = decoder.decode_to_string(bytes, text, false);
        self.total += bytes.len();
        if self.total > self.most {
            *text += &format!("\n[output cut at {} MiB]\n", MOST >> 20);
        }
    }

    pub(super) fn is_due(&self) -> bool {
        self.since.elapsed() >= self.gather
            || self.streams.iter().any(|(_, text)| text.len() >= PIECE)
    }

    /// Each stream's name and text, if it has any.
    pub(super) fn take(&mut self) -> impl Iterator<Item = (&'static str, String)> + use<> {
        if self.streams.iter().any(|(_, text)| !text.is_empty()) {
            self.since = Instant::now();
        }
        let texts = self.streams.each_mut().map(|(_, text)| mem::take(text));
        ["stdout", "stderr"]
            .into_iter()
            .zip(texts)
            .filter(|(_, text)| !text.is_empty())
    }
}

/// Adds `bytes` to `kept`, and leaves only as much of its end as an error's message can take.
pub(super) fn keep_last_words(kept: &mut Vec<u8>, bytes: &[u8]) {
    kept.extend(bytes);
    kept.drain(..kept.len().saturating_sub(LAST_WORDS));
}
