//! Completion scripts: clap's, with a hook that asks for the names that only Paddock knows.

pub(crate) mod names;

use clap::CommandFactory;
use clap_complete::Shell;

use crate::{
    Cli,
    output::{Outcome, Output},
};

#[derive(clap::Args)]
pub(crate) struct Args {
    shell: Shell,
}

impl Args {
    pub(crate) fn run(self, out: &mut Output) -> Outcome {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Cli::command(), "paddock", &mut script);
        let script = String::from_utf8_lossy(&script);
        // The hook takes over the name of clap's function, and calls that for all but names.
        let with_hook =
            |hook| script.replacen("_paddock() {", &format!("{hook}\n_paddock_options() {{"), 1);
        let script = match self.shell {
            Shell::Bash => with_hook(include_str!("names.bash")),
            Shell::Zsh => with_hook(include_str!("names.zsh")),
            Shell::Fish => {
                // For the value of an option, fish asks only that option's own line.
                let with_agents = " -l agent -f -a '(__fish_paddock_agents)' ";
                script.replace(" -l agent ", with_agents) + include_str!("names.fish")
            }
            _ => script.into_owned(),
        };
        out.bytes(script.as_bytes())
    }
}
