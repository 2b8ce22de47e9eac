//! From a running process's output to the worktree's journal.

use std::{
    mem,
    time::{Duration, Instant},
};

use encoding_rs::{Decoder, UTF_8};
use paddock_agents::Stream;
use paddock_core::{Error, Reason, Result};

use crate::{
    Provider,
    isolation::{Child, Output},
    locks::Held,
    model::{
        Life, Worktree,
        journal::{Action, Entry, Log, Message, Role},
        now,
    },
    providers::{Step, Turn},
};

/// Output is gathered for this long or up to this size, since each entry is a write to the store.
const GATHER: Duration = Duration::from_millis(50);
const PIECE: usize = 16 << 10;
const MOST_OUTPUT: usize = 16 << 20;
const LONGEST_LINE: usize = 16 << 20;

pub(super) struct Run {
    pub(super) worktree: Worktree,
    pub(super) action: Action,
    pub(super) dialogue: Option<(Provider, Turn)>,
    pub(super) child: Child,
    pub(super) held: Held,
}

/// Output that is not in the journal yet.
struct Gathered {
    /// A character may be split between two reads.
    decoders: [Decoder; 2],
    stream: Stream,
    text: String,
    since: Instant,
    total: usize,
}

impl Run {
    pub(super) fn follow(mut self) -> Result<Action> {
        let mut gathered = Gathered {
            decoders: [(); 2].map(|()| UTF_8.new_decoder_without_bom_handling()),
            stream: Stream::Stdout,
            text: String::new(),
            since: Instant::now(),
            total: 0,
        };
        let mut failure = None;
        let outcome = self.read_to_end(&mut gathered, &mut failure);
        self.flush(&mut gathered);
        let Self { worktree, action, child, held, .. } = self;
        drop(child);

        let action = match outcome {
            Ok(exit_code) => action.ended(exit_code, failure.as_ref()),
            Err(error) => action.ended(None, Some(&error)),
        };
        worktree.session.lock().touch();
        held.set_pending(&action).and_then(|()| worktree.settle_run(&held)).map(|()| action)
    }

    /// The exit code, if it ended by itself.
    fn read_to_end(&mut self, gathered: &mut Gathered, failure: &mut Option<Error>) -> Result<Option<i32>> {
        let mut line = Vec::new();
        loop {
            match self.child.next(self.worktree.app().options.run_time, || self.held.is_asked_to_stop())? {
                Output::Ended(status) => return Ok(Some(status)),
                Output::Quiet => self.flush(gathered),
                Output::Bytes(stream, bytes) => {
                    self.gather(gathered, stream, &bytes);
                    for piece in bytes.split_inclusive(|&byte| byte == b'\n') {
                        if stream == Stream::Stdout && self.dialogue.is_some() && line.len() < LONGEST_LINE {
                            line.extend(piece);
                        }
                        if stream == Stream::Stdout
                            && piece.ends_with(b"\n")
                            && self.hear(&mem::take(&mut line), failure)
                        {
                            return Ok(None);
                        }
                    }
                }
            }
        }
    }

    /// Acts on a line of a provider's, and says whether that was the last.
    fn hear(&self, line: &[u8], failure: &mut Option<Error>) -> bool {
        let (Some((provider, turn)), Ok(line)) = (&self.dialogue, serde_json::from_slice(line)) else {
            return false;
        };
        for step in provider.hear(turn, &line) {
            match step {
                Step::Send(request) => self.child.send_line(&request),
                Step::Thread(thread) => self.remember(*provider, &thread),
                Step::Say(text) => self.note(&Message {
                    action_id: self.action.action_id.clone(),
                    role: Role::Assistant,
                    provider: *provider,
                    text,
                    time: now(),
                }),
                Step::Fail(why) => {
                    *failure = Some(Reason::PROVIDER_FAILED.error(format!("{provider}: {why}")))
                }
                Step::End => return true,
            }
        }
        false
    }

    /// It goes on the next turn's command line, where it must not pass for an option.
    fn remember(&self, provider: Provider, thread: &str) {
        let is_plain = thread.starts_with(|c: char| c.is_ascii_alphanumeric())
            && thread.len() <= 128
            && thread.bytes().all(|byte| byte.is_ascii_graphic());
        let records = &self.worktree.app().records;
        if is_plain
            && let Err(error) = records.put(&self.worktree.name("threads"), &provider.to_string(), &thread)
        {
            log::warn!("{error}");
        }
    }

    fn gather(&self, gathered: &mut Gathered, stream: Stream, bytes: &[u8]) {
        if gathered.total > MOST_OUTPUT {
            return;
        }
        if stream != gathered.stream {
            self.flush(gathered);
            gathered.stream = stream;
        }
        gathered.text.reserve(3 * bytes.len() + 4);
        let _ = gathered.decoders[usize::from(stream == Stream::Stderr)].decode_to_string(
            bytes,
            &mut gathered.text,
            false,
        );
        gathered.total += bytes.len();
        if gathered.total > MOST_OUTPUT {
            gathered.text += &format!("\n[output cut at {} MiB]\n", MOST_OUTPUT >> 20);
        }
        if gathered.text.len() >= PIECE || gathered.since.elapsed() >= GATHER {
            self.flush(gathered);
        }
    }

    fn flush(&self, gathered: &mut Gathered) {
        if !gathered.text.is_empty() {
            let stream = if gathered.stream == Stream::Stdout { "stdout" } else { "stderr" }.to_owned();
            let text = mem::take(&mut gathered.text);
            self.note(&Log { action_id: self.action.action_id.clone(), stream, text, time: now() });
        }
        gathered.since = Instant::now();
    }

    /// An agent's work is worth more than its log, so it goes on while the store is away.
    fn note(&self, entry: &impl Entry) {
        self.worktree
            .add(entry)
            .unwrap_or_else(|error| log::warn!("some output of {} is lost: {error}", self.action.action_id));
    }
}
