mod grant;
mod roots;

use std::{ffi::OsString, iter, path::PathBuf, process};

use indicatif::HumanBytes;
use log::Level;
use paddock_common::Reason;
use paddock_fs::Scope;

use crate::{
    compiling,
    output::{Outcome, Output},
    signals, terminal,
};
use grant::GrantArgs;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A WASI preview 1 module or a WASI 0.2 command: a file, or the name of an installed one
    #[arg(value_name = "PROGRAM")]
    program: PathBuf,
    /// Its arguments; put `--` before them if any starts with a dash
    #[arg(value_name = "ARGS")]
    args: Vec<OsString>,
    /// What the program takes for its own name [default: the name of its file]
    #[arg(long, value_name = "NAME")]
    argv0: Option<OsString>,
    /// Show all that the program would get, and who asks for it, but run nothing
    #[arg(long, short = 'n')]
    dry_run: bool,
    #[command(flatten)]
    grant: GrantArgs,
}

impl Args {
    pub(crate) fn run(self, out: &mut Output) -> Outcome {
        let runtime = super::runtime()?;
        let grant = self.grant.resolve(runtime.config())?;
        let executable = runtime.find_program(&self.program)?;
        if self.dry_run {
            return grant.show(out);
        }
        let size = HumanBytes(executable.size() as u64);
        let what = format!("{} ({size})", self.program.display());
        let compiled = compiling::with_progress(what, || executable.compile())?;

        let mut invocation = grant.invocation()?;
        let file_name = self.program.file_name().unwrap_or_default();
        let argv0 = self.argv0.unwrap_or_else(|| file_name.to_owned());
        invocation.args = iter::once(argv0).chain(self.args).collect();
        // Only a playground needs tidying after Ctrl-C; otherwise the signal may just end the process.
        // It would not end the first process of a container, though.
        let playground = invocation.scope.as_ref().and_then(Scope::playground);
        if playground.is_some() || process::id() == 1 {
            invocation.cancel = signals::cancel_on_interrupt()?;
        }
        let finished = compiled.run(invocation)?;

        // A program that succeeds has got over its refusals. One that fails can say only "permission denied".
        if finished.status != 0 {
            for refusal in &finished.refusals {
                terminal::report(Level::Info, refusal.message());
            }
        }
        // Not as JSON, since stdout is the program's.
        if let Some(cause) = &finished.stopped_by
            && *cause.reason() != Reason::CANCELLED
        {
            terminal::report(Level::Error, cause.message());
        }
        out.set_status(finished.status);
        Ok(())
    }
}
