//! From a running process to the worktree's journal.

use std::{collections::VecDeque, mem};

use paddock_common::{Error, Reason, Result};
use paddock_sandbox::Stream;

use super::{output::OutputBuffer, terminal::Inbox};
use crate::{
    Provider,
    drain::Work,
    isolation::{Child, Output},
    load::Slot,
    locks::LockGuard,
    model::{
        Entity, Worktree,
        journal::{Action, Log, Message, Role},
        now,
    },
    providers::{Step, Turn},
};

const LONGEST_LINE: usize = 16 << 20;
const MOST_UNSENT: usize = 256;
const NO_SUCH_PROGRAM: i32 = 127;

pub(crate) struct Run {
    worktree: Worktree,
    pub(super) action: Action,
    conversation: Option<(Provider, Turn)>,
    pub(super) child: Child,
    guard: LockGuard,
    _slot: Slot,
    _work: Work,
    buffer: OutputBuffer,
    /// For a command with a terminal.
    inbox: Option<Inbox>,
    /// The start of a line of the provider's.
    line: Vec<u8>,
    /// The provider's replies, while the store is away.
    unsent: VecDeque<Message>,
    failure: Option<Error>,
}

impl Run {
    pub(super) fn new(
        worktree: Worktree,
        action: Action,
        conversation: Option<(Provider, Turn)>,
        child: Child,
        guard: LockGuard,
        slot: Slot,
    ) -> Self {
        let mut buffer = OutputBuffer::new();
        let mut inbox = None;
        if action.terminal {
            worktree.app().terminals.add(&action.action_id, &child);
            buffer = OutputBuffer::for_terminal();
            inbox = Some(Inbox::new());
        }
        let line = Vec::new();
        let unsent = VecDeque::new();
        Self {
            _work: worktree.app().drain.begin_work(),
            worktree,
            action,
            conversation,
            child,
            guard,
            _slot: slot,
            buffer,
            inbox,
            line,
            unsent,
            failure: None,
        }
    }

    /// Waits for it to end, and returns the action as it ended.
    pub(crate) fn follow(mut self) -> Result<Action> {
        let outcome = self.read_to_end();
        let kept = self.flush();
        let Self {
            worktree,
            action,
            child,
            guard,
            failure,
            ..
        } = self;
        drop(child);
        let action = action.ended(
            *outcome.as_ref().unwrap_or(&None),
            outcome.err().or(failure).or(kept.err()).as_ref(),
        );
        worktree.end_run(&guard, &action).map(|()| action)
    }

    /// The exit code, if it ended by itself.
    fn read_to_end(&mut self) -> Result<Option<i32>> {
        loop {
            match self.child.next(self.worktree.app().options.run_time, || {
                self.worktree.app().has_to_stop(&self.guard)
            })? {
                Output::Ended(status) => {
                    self.judge_exit(status);
                    return Ok(Some(status));
                }
                Output::Quiet => {}
                Output::Bytes(stream, bytes) => {
                    self.buffer.add(stream, &bytes);
                    if stream == Stream::Stdout
                        && bytes
                            .split_inclusive(|&byte| byte == b'\n')
                            .any(|piece| self.parse_line(piece))
                    {
                        return Ok(None);
                    }
                }
            }
            if self.buffer.is_due() {
                let _ = self.flush();
            }
            if let Some(inbox) = &mut self.inbox {
                // While the store is away, nothing can be put there either.
                let _ = inbox.deliver(&self.worktree, &self.action.action_id, &self.child);
            }
        }
    }

    /// Takes a line of a provider's, or a piece of one, and says whether that ended its turn.
    fn parse_line(&mut self, piece: &[u8]) -> bool {
        let Some((provider, turn)) = &self.conversation else {
            return false;
        };
        if self.line.len() < LONGEST_LINE {
            self.line.extend(piece);
        }
        let Some(Ok(line)) = piece
            .ends_with(b"\n")
            .then(|| serde_json::from_slice(&mem::take(&mut self.line)))
        else {
            return false;
        };
        for step in provider.parse_line(turn, &line) {
            match step {
                Step::Send(request) => self.child.send_line(&request),
                Step::Thread(thread) => self.remember(*provider, &thread),
                Step::Say(text) if self.unsent.len() < MOST_UNSENT => {
                    self.unsent.push_back(Message::new(
                        &self.action,
                        Role::Assistant,
                        *provider,
                        &text,
                    ));
                }
                Step::Say(_) => {
                    self.failure = Some(
                        Reason::STORAGE_UNAVAILABLE.error("some of a provider's replies are lost"),
                    )
                }
                Step::Fail(why) => {
                    self.failure = Some(Reason::PROVIDER_FAILED.error(format!("{provider}: {why}")))
                }
                Step::End => return true,
            }
        }
        false
    }

    fn judge_exit(&mut self, status: i32) {
        let why = match self.conversation {
            Some((provider, _)) if status == NO_SUCH_PROGRAM => {
                format!(
                    "{provider} is not installed on this server; the operator can name it with --provider"
                )
            }
            Some((provider, _)) if provider.outlasts_its_turn() => {
                format!("{provider} ended before its turn did; see the logs")
            }
            _ => return,
        };
        self.failure
            .get_or_insert(Reason::PROVIDER_FAILED.error(why));
    }

    /// It goes on the next turn's command line, where it must not pass for an option.
    fn remember(&self, provider: Provider, thread: &str) {
        let is_plain = thread.starts_with(|c: char| c.is_ascii_alphanumeric())
            && thread.len() <= 128
            && thread.bytes().all(|byte| byte.is_ascii_graphic());
        let records = &self.worktree.app().records;
        if is_plain
            && let Err(error) = records.put(
                &self.worktree.name("threads"),
                &provider.to_string(),
                &thread,
            )
        {
            log::warn!("{error}");
        }
    }

    /// An agent's work is worth more than its log, so it goes on while the store is away. Fails if
    /// there are replies left to store.
    fn flush(&mut self) -> Result<()> {
        for (stream, text) in self.buffer.take() {
            let action_id = self.action.action_id.clone();
            if let Err(error) = self.worktree.add(&Log {
                action_id,
                stream: stream.to_owned(),
                text,
                time: now(),
            }) {
                log::warn!("some output of {} is lost: {error}", self.action.action_id);
            }
        }
        while let Some(message) = self.unsent.front() {
            self.worktree.add(message)?;
            self.unsent.pop_front();
        }
        Ok(())
    }
}
