//! From a tenant's message to a running provider.

use std::path::{Path, PathBuf};

use paddock_common::{Reason, Result};
use paddock_grant::{Asker, Right};
use paddock_net::Network;
use paddock_sandbox::Spec;
use paddock_worker::{
    Input,
    jobs::{self, Purpose},
    layout,
};

use super::{
    Claim, Run,
    dialogue::{Dialogue, is_plain_word},
};
use crate::{
    Provider,
    model::{
        Entity, Worktree,
        journal::{Action, ActionKind},
    },
    providers::{FirstInput, Prepared, Start, Turn},
};

/// A tenant's message.
pub(crate) struct NewTurn {
    pub(crate) provider: Provider,
    pub(crate) text: String,
    pub(crate) model: Option<String>,
    pub(crate) conversation: Conversation,
}

/// Whether a message goes on from the worktree's earlier ones to that provider.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Conversation {
    Continue,
    New,
}

impl Worktree {
    /// One that cannot work is refused before anything is recorded.
    pub(crate) fn send_message(&self, message: NewTurn) -> Result<Run> {
        let provider = message.provider;
        let key = self.session.workspace.key_of(provider)?;
        message.check()?;
        let prepared = self.app().providers.prepare(provider, &key, &self.path())?;
        let claim = self.claim()?;
        if claim.record.deny_network {
            return Err(Reason::PROVIDER_UNAVAILABLE.error(format!(
                "this worktree's plan denies the network, so {provider} could not reach its model; make a worktree with another role"
            )));
        }

        let turn = self.turn(message, &prepared)?;
        let Start { arguments, input } = provider.start(&turn);
        let argv = [prepared.command(), arguments].concat();
        let spec = self.spec_for_provider(&claim, provider, &prepared, &argv)?;
        let (input, first_request) = match input {
            FirstInput::Text(text) => (Input::Text(text), None),
            FirstInput::Request(request) => (Input::Passed, Some(request)),
        };
        let mut program = self.program(spec, argv, input);
        if program.spec.network != Network::Shared {
            program.egress.hosts =
                [prepared.hosts()?, self.app().options.provider_hosts.clone()].concat();
        }

        let action = Action::start(ActionKind::Provider, &provider.to_string())?;
        let dialogue = Dialogue::new(provider, turn, prepared.gateway);
        let run = self.begin_run(claim, action, program, Some(dialogue))?;
        if let Some(request) = first_request {
            run.child.send_line(&request);
        }
        Ok(run)
    }

    fn turn(&self, message: NewTurn, prepared: &Prepared) -> Result<Turn> {
        let threads = self.name("threads");
        let thread = self
            .app()
            .records
            .get(&threads, &message.provider.to_string())?;
        let session = self.session.path();
        let directories = [
            session.join(layout::REPOSITORY),
            self.path(),
            session.join(layout::ATTACHMENTS),
        ];
        Ok(Turn {
            text: message.text,
            thread: thread.filter(|_| message.conversation == Conversation::Continue),
            directories: directories.map(|directory| directory.display().to_string()),
            model: message.model,
            placeholder: prepared.gateway.placeholder().to_owned(),
            id: None,
        })
    }

    /// A command's rights, with the provider's program and its own directory.
    fn spec_for_provider(
        &self,
        Claim { guard, record, .. }: &Claim,
        provider: Provider,
        prepared: &Prepared,
        argv: &[String],
    ) -> Result<Spec> {
        let workspace = &self.session.workspace;
        let home = layout::home(&workspace.id);
        let directory = home.join(provider.directory());
        let mut grant = prepared.grant(record.env.contains_key("PATH"))?;
        let variables = [
            ("HOME", &home),
            (provider.variable(), &directory),
            // git would look for its settings, and the rules for hidden files, in the provider's own home.
            (
                "GIT_CONFIG_GLOBAL",
                &Path::new(Spec::HOME).join(".config/git/config"),
            ),
        ];
        for (name, path) in variables {
            grant.set_variable(&Asker::Server, name, &path.to_string_lossy())?;
        }
        grant.add(&Asker::Server, Right::Scratch(home.clone()));
        grant.add(&Asker::Server, Right::Write(directory));

        let mut lasting: Vec<(PathBuf, String)> = Vec::new();
        for (name, content) in prepared.home_files() {
            if Path::new(name).starts_with(provider.directory()) {
                lasting.push((name.into(), content.to_owned()));
            } else {
                grant.add(&Asker::Server, Right::File(home.join(name), content.into()));
            }
        }
        workspace.worker(guard).ask(jobs::PrepareHome {
            directories: vec![provider.directory().into()],
            files: lasting,
        })?;
        self.spec(record, guard, Purpose::Provider, argv, grant)
    }
}

impl NewTurn {
    fn check(&self) -> Result<()> {
        if self.text.trim().is_empty() {
            return Err(Reason::REQUEST_INVALID.error("text is empty"));
        }
        if !self.model.as_deref().is_none_or(is_plain_word) {
            return Err(Reason::REQUEST_INVALID.error(
                "model is a name of up to 128 printable characters, without spaces, that starts with a letter or a digit",
            ));
        }
        Ok(())
    }
}
