//! From a provider's output to messages and steps.

use std::{collections::VecDeque, mem};

use paddock_common::{Error, Reason, Result};
use paddock_net::Gateway;
use paddock_sandbox::Stream;

use super::output::keep_last_words;
use crate::{
    Provider,
    isolation::Child,
    model::{
        Entity, Worktree,
        journal::{Action, Message, Role, Step},
        now,
    },
    providers::{Effect, Turn},
};

const LONGEST_LINE: usize = 16 << 20;
const MOST_UNSENT: usize = 1024;

/// One turn of a provider, while it runs.
pub(super) struct Dialogue {
    pub(super) provider: Provider,
    pub(super) turn: Turn,
    _gateway: Gateway,
    /// The start of a line of its stdout.
    line: Vec<u8>,
    /// The end of its stderr.
    complaint: Vec<u8>,
    /// What it has said and done, while the store is away.
    unsent: VecDeque<Unsent>,
    pub(super) failure: Option<Error>,
    /// Whether the turn is over, though the program would go on.
    pub(super) is_over: bool,
}

enum Unsent {
    Message(Message),
    Step(Step),
}

impl Dialogue {
    pub(super) fn new(provider: Provider, turn: Turn, gateway: Gateway) -> Self {
        Self {
            provider,
            turn,
            _gateway: gateway,
            line: Vec::new(),
            complaint: Vec::new(),
            unsent: VecDeque::new(),
            failure: None,
            is_over: false,
        }
    }

    /// Takes some of its output, and returns what the whole lines in that call for.
    pub(super) fn hear(&mut self, stream: Stream, bytes: &[u8]) -> Vec<Effect> {
        let mut effects = Vec::new();
        if stream == Stream::Stderr {
            keep_last_words(&mut self.complaint, bytes);
            return effects;
        }
        for piece in bytes.split_inclusive(|&byte| byte == b'\n') {
            if self.line.len() < LONGEST_LINE {
                self.line.extend(piece);
            }
            if piece.ends_with(b"\n")
                && let Ok(line) = serde_json::from_slice(&mem::take(&mut self.line))
            {
                effects.extend(self.provider.parse_line(&mut self.turn, &line));
            }
        }
        effects
    }

    pub(super) fn apply(
        &mut self,
        effect: Effect,
        worktree: &Worktree,
        action: &Action,
        child: &Child,
    ) {
        let provider = self.provider;
        match effect {
            _ if self.is_over => {}
            Effect::Send(request) => child.send_line(&request),
            Effect::Thread(thread) => self.remember(worktree, &thread),
            Effect::Say(text) => {
                self.queue(Unsent::Message(Message::new(
                    action,
                    Role::Assistant,
                    provider,
                    &text,
                )));
            }
            Effect::Report(progress) => self.queue(Unsent::Step(Step {
                action_id: action.action_id.clone(),
                provider,
                progress,
                time: now(),
            })),
            Effect::Fail(why) => {
                self.failure = Some(Reason::PROVIDER_FAILED.error(format!("{provider}: {why}")));
            }
            Effect::End => self.is_over = true,
        }
    }

    /// Finds the reason for an exit that the provider has not explained itself.
    pub(super) fn judge_exit(&mut self, status: i32) {
        if self.failure.is_some() || (status == 0 && !self.provider.outlasts_its_turn()) {
            return;
        }
        let complaint = String::from_utf8_lossy(&self.complaint);
        let last_words = Some(complaint.trim()).filter(|words| !words.is_empty());
        self.failure = Some(Reason::PROVIDER_FAILED.error(format!(
            "{} ended with status {status} before its turn did: {}",
            self.provider,
            last_words.unwrap_or("it gave no reason")
        )));
    }

    /// Fails if there is something left to store.
    pub(super) fn flush(&mut self, worktree: &Worktree) -> Result<()> {
        while let Some(entry) = self.unsent.front() {
            match entry {
                Unsent::Message(message) => worktree.add(message)?,
                Unsent::Step(step) => worktree.add(step)?,
            }
            self.unsent.pop_front();
        }
        Ok(())
    }

    fn queue(&mut self, entry: Unsent) {
        if self.unsent.len() < MOST_UNSENT {
            self.unsent.push_back(entry);
        } else {
            self.failure =
                Some(Reason::STORAGE_UNAVAILABLE.error("some of a provider's replies are lost"));
        }
    }

    fn remember(&self, worktree: &Worktree, thread: &str) {
        let records = &worktree.app().records;
        if is_plain_word(thread)
            && let Err(error) = records.put(
                &worktree.name("threads"),
                &self.provider.to_string(),
                &thread,
            )
        {
            log::warn!("{error}");
        }
    }
}

/// Whether `text` can go on a provider's command line, where it must not pass for an option.
pub(super) fn is_plain_word(text: &str) -> bool {
    text.starts_with(|c: char| c.is_ascii_alphanumeric())
        && text.len() <= 128
        && text.bytes().all(|byte| byte.is_ascii_graphic())
}
