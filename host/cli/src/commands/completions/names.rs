//! The hidden command that completion scripts call.

use clap::{Arg, Command, CommandFactory};
use paddock_common::{Result, text};

use crate::{
    Cli, commands,
    output::{Outcome, Output},
};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The words between `paddock` and the one that is being typed
    #[arg(last = true)]
    words: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Named {
    Agent,
    RemovedAgent,
    Plugin,
    Tool,
}

impl Args {
    /// Prints the names that may come next. The status is 1 if what comes next is no name.
    pub(crate) fn run(self, out: &mut Output) -> Outcome {
        let Some(named) = next_word(&self.words) else {
            out.set_status(1);
            return Ok(());
        };
        let names = named.all()?;
        let mut typable = names.iter().filter(|name| !name.contains(text::is_control));
        typable.try_for_each(|name| out.line(name))
    }
}

impl Named {
    fn all(self) -> Result<Vec<String>> {
        Ok(match self {
            Self::Agent => {
                let agents = commands::agents()?.list().into_iter().flatten();
                agents.map(|(agent, _)| agent.name().to_owned()).collect()
            }
            Self::RemovedAgent => {
                let removed = commands::agents()?.removed()?.into_iter();
                removed
                    .map(|removed| removed.agent.name().to_owned())
                    .collect()
            }
            Self::Plugin => {
                let plugins = commands::runtime()?.plugins()?;
                plugins
                    .iter()
                    .map(|plugin| plugin.name().to_owned())
                    .collect()
            }
            Self::Tool => {
                let toolbox = commands::runtime()?.toolbox()?;
                toolbox.tools().map(|tool| tool.name().to_owned()).collect()
            }
        })
    }
}

/// What the word after `words` names, going by the definitions of the commands.
fn next_word(words: &[String]) -> Option<Named> {
    let mut top = Cli::command();
    top.build();
    let mut command = &top;
    let mut path = Vec::new();
    let mut operands = 0;
    let mut awaiting_value: Option<&Arg> = None;
    // bash parts `--agent=NAME` into three words.
    for word in words.iter().filter(|word| *word != "=") {
        if awaiting_value.take().is_some() {
            continue;
        }
        if word == "--" {
            return None;
        } else if word.starts_with('-') {
            awaiting_value =
                option_named(command, word).filter(|option| option.get_action().takes_values());
        } else if let Some(subcommand) = command.find_subcommand(word) {
            command = subcommand;
            path.push(subcommand.get_name());
        } else {
            operands += 1;
        }
    }
    if let Some(option) = awaiting_value {
        return (option.get_long() == Some("agent")).then_some(Named::Agent);
    }
    let operand = command.get_positionals().nth(operands)?;
    match path[..] {
        _ if operand.get_id() != "name" => None,
        ["agent", "create"] | ["plugin", "new"] => None,
        ["agent", "restore"] => Some(Named::RemovedAgent),
        ["agent", _] => Some(Named::Agent),
        ["plugin", _] => Some(Named::Plugin),
        ["tool", _] => Some(Named::Tool),
        _ => None,
    }
}

fn option_named<'a>(command: &'a Command, word: &str) -> Option<&'a Arg> {
    command
        .get_arguments()
        .find(|option| match word.strip_prefix("--") {
            Some(long) => option.get_long() == Some(long),
            None => option
                .get_short()
                .is_some_and(|short| word == format!("-{short}")),
        })
}

#[test]
fn a_name_is_offered_only_where_one_is_taken() {
    for (line, expected) in [
        ("--json agent remove --force", Some(Named::Agent)),
        ("agent run --repo app", Some(Named::Agent)),
        ("exec --agent", Some(Named::Agent)),
        ("tool call --agent a", Some(Named::Tool)),
        ("plugin disable", Some(Named::Plugin)),
        ("plugin update", Some(Named::Plugin)),
        ("agent", None),
        ("agent create", None),
        ("agent diff a", None),
        ("agent run --repo", None),
        ("exec -- program --agent", None),
    ] {
        let words: Vec<_> = line.split(' ').map(str::to_owned).collect();
        assert_eq!(next_word(&words), expected, "{line}");
    }
}
