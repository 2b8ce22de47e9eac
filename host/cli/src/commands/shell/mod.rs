//! `shell-init`, and the hidden command that its function calls.

mod nearest;

use std::{os::unix::ffi::OsStrExt, path::PathBuf};

use paddock_agents::Agents;
use paddock_common::{Reason, Result};
use paddock_repos::Filter;

use super::RootArg;
use crate::output::{Outcome, Output};
use nearest::nearest;

const CHOICES_SHOWN: usize = 10;

#[derive(Clone, Copy, clap::ValueEnum)]
enum Shell {
    Bash,
    Fish,
    Sh,
    Zsh,
}

#[derive(clap::Args)]
pub(crate) struct InitArgs {
    shell: Shell,
    /// What to call the function
    #[arg(long, default_value = "pcd", value_parser = function_name)]
    name: String,
}

#[derive(clap::Args)]
pub(crate) struct JumpArgs {
    /// A few letters of a checkout's path or of an agent's name, or a URL
    #[arg(value_parser = clap::builder::NonEmptyStringValueParser::new())]
    letters: String,
}

struct Destination {
    name: String,
    path: PathBuf,
}

impl InitArgs {
    pub(crate) fn run(self, out: &mut Output) -> Outcome {
        let script = match self.shell {
            Shell::Fish => include_str!("jump.fish"),
            Shell::Bash | Shell::Sh | Shell::Zsh => include_str!("jump.sh"),
        };
        out.bytes(script.replace("FUNCTION_NAME", &self.name).as_bytes())
    }
}

impl JumpArgs {
    pub(crate) fn run(self, out: &mut Output) -> Outcome {
        let path = self.choose()?;
        out.bytes(path.as_os_str().as_bytes())?;
        out.bytes(b"\n")
    }

    fn choose(&self) -> Result<PathBuf> {
        let letters = self.letters.trim_end_matches('/');
        let mut best = if letters.contains(':') {
            checkouts(Some(letters))?
        } else {
            let mut all = checkouts(None)?;
            all.extend(workspaces(&super::agents()?));
            nearest(letters, all, |destination| &destination.name)
        };
        let letters = paddock_url::redact(letters);
        match best.len() {
            0 => Err(Reason::NOT_FOUND.error(format!("no checkout or agent fits {letters:?}"))),
            1 => Ok(best.remove(0).path),
            count => {
                let names: Vec<_> = best
                    .iter()
                    .take(CHOICES_SHOWN)
                    .map(|each| &*each.name)
                    .collect();
                let names = names.join("\n");
                Err(Reason::USAGE.error(format!(
                    "{count} places fit {letters:?}; type more of one:\n{names}"
                )))
            }
        }
    }
}

fn checkouts(url: Option<&str>) -> Result<Vec<Destination>> {
    let repos = RootArg::default().repos()?;
    let mut filter = Filter::default();
    filter.query = url.map(str::to_owned);
    let destination = |path: PathBuf| {
        let below = path.strip_prefix(repos.layout().base()).unwrap_or(&path);
        Destination {
            name: below.to_string_lossy().into_owned(),
            path,
        }
    };
    let found = repos.list(&filter, false)?;
    Ok(found
        .into_iter()
        .map(|found| destination(found.path))
        .collect())
}

/// Each is named `agent/NAME`, which tells it from a checkout of the same name.
fn workspaces(agents: &Agents) -> impl Iterator<Item = Destination> + use<> {
    let all = agents.list().into_iter().flatten();
    all.map(|(agent, _)| Destination {
        name: format!("agent/{}", agent.name()),
        path: agent.path().to_owned(),
    })
}

fn function_name(text: &str) -> Result<String, &'static str> {
    let is_word = text.starts_with(|c: char| c.is_ascii_alphabetic())
        && text.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
    if !is_word || text == "cd" {
        return Err("expected a letter, then letters, digits and `_`, and not `cd`");
    }
    Ok(text.to_owned())
}
