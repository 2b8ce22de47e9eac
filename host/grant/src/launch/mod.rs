//! What a command needs from the user's machine.
//!
//! Launch plugins answer with needs, which name paths and variables. [`resolve`] turns each into an
//! [`Ask`]: real directories, hosts and keys, less what is never granted. [`consent`] knows which of those
//! the user has agreed to, and only they reach the command's sandbox.

mod ask;
mod check;
mod command;
mod consent;
mod lack;
mod launcher;
mod machine;
mod resolve;
pub(crate) mod settings_copy;

use std::{ffi::OsString, fmt, path::PathBuf};

use paddock_common::{Reason, Result};

use crate::{Part, Right, right::Entry};
use ask::Ask;
pub use check::check_need;
use consent::Consent;
use lack::Unseen;
pub use launcher::Launcher;

/// A command with what the launch plugins ask for it, from `Sandbox::launch`.
#[derive(Default)]
pub struct Launch {
    typed: Vec<OsString>,
    /// What the user has agreed to.
    granted: Vec<Ask>,
    /// What the user has not agreed to, or not in full.
    pending: Vec<Ask>,
    /// Why further needs cannot be met, even with consent.
    obstacles: Vec<String>,
    /// The user's program, if the command would not see it.
    unseen: Option<Unseen>,
    /// The user's program, if the plugins were not shown it because the command can write it.
    passed_over: Option<PathBuf>,
    has_network: bool,
    consent: Option<Consent>,
}

/// How the user has agreed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Agreement {
    /// Before seeing what is asked for, as with `--yes`. This cannot move a key to another host.
    Unseen,
    /// By answering a question that showed it.
    Seen,
}

impl Launch {
    /// Whether the command cannot work without more consent: its program is not there inside, or it
    /// needs a network and has none. Nothing less is worth a question.
    pub fn needs_consent(&self) -> bool {
        let is_cut_off = !self.has_network
            && self
                .pending
                .iter()
                .any(|ask| ask.requires_network && !self.is_granted(ask));
        let lacks_program = self
            .unseen
            .as_ref()
            .is_some_and(|unseen| unseen.is_asked_for && unseen.stand_in.is_none());
        is_cut_off || lacks_program
    }

    /// All that the plugins ask for.
    pub fn parts(&self) -> Vec<Part> {
        self.entries().iter().filter_map(Entry::part).collect()
    }

    pub(crate) fn entries(&self) -> Vec<Entry> {
        let is_pending = |ask: &Ask| self.pending.iter().any(|pending| pending.is_same_need(ask));
        let whole = self.granted.iter().filter(|ask| !is_pending(ask));
        let mut entries = Vec::new();
        for ask in whole.chain(&self.pending) {
            let agreed = self.granted.iter().find(|agreed| agreed.is_same_need(ask));
            let refused = ask.refused.iter().cloned().map(Right::Never);
            for right in ask.rights().into_iter().chain(refused) {
                let is_granted = agreed.is_some_and(|agreed| match &right {
                    Right::Read(path) => agreed.read.contains(path),
                    Right::Never(_) => false,
                    _ => true,
                });
                entries.push(Entry {
                    right,
                    asker: ask.who(),
                    is_granted,
                });
            }
        }
        entries
    }

    /// Why further needs cannot be met, even with consent.
    pub fn obstacles(&self) -> &[String] {
        &self.obstacles
    }

    /// Records the user's consent to all that is asked for.
    pub fn agree(&mut self, agreement: Agreement) -> Result<()> {
        if let Some(obstacle) = self.obstacles.first() {
            return Err(Reason::LAUNCH_REFUSED.error(obstacle));
        }
        let Some(consent) = self.consent.as_mut().filter(|_| !self.pending.is_empty()) else {
            return Ok(());
        };
        consent.add(&self.pending, agreement)?;
        for ask in self.pending.drain(..) {
            for why in &ask.refused {
                log::warn!("{} asks for {why}", ask.who());
            }
            self.granted.retain(|in_part| !in_part.is_same_need(&ask));
            self.granted.push(ask);
        }
        self.unseen.take_if(|unseen| unseen.is_asked_for);
        Ok(())
    }

    /// The command as the user typed it.
    pub fn typed(&self) -> &[OsString] {
        &self.typed
    }

    fn is_granted(&self, ask: &Ask) -> bool {
        self.granted.iter().any(|granted| granted.is_same_need(ask))
    }
}

/// The arguments and the keys may be secrets.
impl fmt::Debug for Launch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Launch")
            .field("parts", &self.parts())
            .finish_non_exhaustive()
    }
}
