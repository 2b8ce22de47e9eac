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
        out.bytes(&script)
    }
}
