//! From a running process to the worktree's journal.

use paddock_common::Result;
use paddock_sandbox::Stream;

use super::{dialogue::Dialogue, output::OutputBuffer, terminal::Inbox};
use crate::{
    drain::Work,
    isolation::{Child, Output},
    load::Slot,
    locks::LockGuard,
    model::{
        Entity, Worktree,
        journal::{Action, Log},
        now,
    },
};

pub(crate) struct Run {
    worktree: Worktree,
    pub(super) action: Action,
    pub(super) child: Child,
    /// For a provider.
    dialogue: Option<Dialogue>,
    /// For a command with a terminal.
    inbox: Option<Inbox>,
    buffer: OutputBuffer,
    guard: LockGuard,
    _slot: Slot,
    _work: Work,
}

impl Run {
    pub(super) fn new(
        worktree: Worktree,
        action: Action,
        dialogue: Option<Dialogue>,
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
        Self {
            _work: worktree.app().drain.begin_work(),
            worktree,
            action,
            child,
            dialogue,
            inbox,
            buffer,
            guard,
            _slot: slot,
        }
    }

    /// Waits for it to end, and returns the action as it ended.
    pub(crate) fn follow(mut self) -> Result<Action> {
        let outcome = self.read_to_end();
        let kept = self.flush();
        drop(self.child);
        let exit_code = *outcome.as_ref().unwrap_or(&None);
        let failure = self.dialogue.and_then(|dialogue| dialogue.failure);
        let error = outcome.err().or(failure).or(kept.err());
        let action = self.action.ended(exit_code, error.as_ref());
        self.worktree.end_run(&self.guard, &action).map(|()| action)
    }

    /// The exit code, if it ended by itself.
    fn read_to_end(&mut self) -> Result<Option<i32>> {
        while !self
            .dialogue
            .as_ref()
            .is_some_and(|dialogue| dialogue.is_over)
        {
            let app = self.worktree.app();
            match self
                .child
                .next(app.options.run_time, || app.has_to_stop(&self.guard))?
            {
                Output::Ended(status) => {
                    if let Some(dialogue) = &mut self.dialogue {
                        dialogue.judge_exit(status);
                    }
                    return Ok(Some(status));
                }
                Output::Quiet => {}
                Output::Bytes(stream, bytes) => self.take(stream, &bytes),
            }
            if self.buffer.is_due() {
                let _ = self.flush();
            }
            if let Some(inbox) = &mut self.inbox {
                // While the store is away, nothing can be put there either.
                let _ = inbox.deliver(&self.worktree, &self.action.action_id, &self.child);
            }
        }
        Ok(None)
    }

    fn take(&mut self, stream: Stream, bytes: &[u8]) {
        self.buffer.add(stream, bytes);
        if let Some(dialogue) = &mut self.dialogue {
            for effect in dialogue.hear(stream, bytes) {
                dialogue.apply(effect, &self.worktree, &self.action, &self.child);
            }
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
        match &mut self.dialogue {
            Some(dialogue) => dialogue.flush(&self.worktree),
            None => Ok(()),
        }
    }
}
