use paddock_agents::doctor::{self, Finding, Verdict};
use paddock_common::text;
use serde_json::json;

use super::RootArg;
use crate::output::{Outcome, Output};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    root: RootArg,
}

impl Args {
    pub(crate) fn run(self, out: &mut Output) -> Outcome {
        let mut outcome = Ok(());
        doctor::diagnose(self.root.repos(), &mut |finding| {
            if outcome.is_ok() {
                outcome = print(&finding, out);
            }
        });
        outcome
    }
}

fn print(Finding { check, verdict, .. }: &Finding, out: &mut Output) -> Outcome {
    let (status, detail) = match verdict {
        Verdict::Ok(detail) => ("ok", detail.as_str()),
        Verdict::Note(error) => ("note", error.message()),
        Verdict::Failed(error) => {
            out.set_status(1);
            ("failed", error.message())
        }
    };
    let lines: Vec<_> = detail.lines().map(text::printable).collect();
    let indented = lines.join(&format!("\n{:26}", ""));
    let row = json!({ "check": check, "status": status, "detail": detail });
    out.result(&row, format_args!("{status:6}  {check:16}  {indented}"))?;
    out.flush()
}
