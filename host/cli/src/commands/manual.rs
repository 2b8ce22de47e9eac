use std::{fs, path::PathBuf};

use clap::CommandFactory;
use paddock_common::IoContext;

use crate::{Cli, output::Outcome};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Where to write them
    directory: PathBuf,
}

impl Args {
    pub(crate) fn run(self) -> Outcome {
        let written = fs::create_dir_all(&self.directory)
            .and_then(|()| clap_mangen::generate_to(Cli::command(), &self.directory));
        Ok(written.cannot("write in", &self.directory)?)
    }
}
