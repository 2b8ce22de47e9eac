//! `plugin new`, `build` and `test`.

use std::path::{Path, PathBuf};

use paddock_common::{Reason, text};
use paddock_devkit::{BUILT_FILE, Language};
use paddock_runtime::{Kind, Package, Plugin, Runtime};
use serde_json::json;

use super::describe;
use crate::{
    output::{Outcome, Output},
    terminal,
};

#[derive(clap::Args)]
pub(crate) struct NewArgs {
    /// A new folder, after which the plugin is named
    path: PathBuf,
    /// forge, discovery, provision, tool or launch
    #[arg(long, default_value = "forge")]
    kind: Kind,
    /// rust, python or js
    #[arg(long, default_value = "rust")]
    lang: Language,
}

#[derive(clap::Args)]
pub(crate) struct TestArgs {
    /// A plugin's folder, which is built first if need be, or a built file
    #[arg(default_value = ".")]
    path: PathBuf,
    /// The cases to run [default: cases.toml beside the plugin]
    #[arg(long, value_name = "FILE")]
    cases: Option<PathBuf>,
}

impl NewArgs {
    pub(super) fn run(self, out: &mut Output) -> Outcome {
        let name = paddock_devkit::scaffold(&self.path, self.kind, self.lang)?;
        let path = self.path.to_string_lossy();
        terminal::say(&format!(
            "Made the {} plugin {name}. Its code is in {}, and its cases in cases.toml. Next:",
            self.kind,
            self.lang.source_file()
        ));
        ["test", "install"]
            .iter()
            .for_each(|step| terminal::say(&format!("  paddock plugin {step} {path}")));
        out.result(
            &json!({ "name": name, "kind": self.kind, "path": path }),
            text::printable(&path),
        )
    }
}

pub(super) fn build(runtime: &Runtime, folder: &Path, out: &mut Output) -> Outcome {
    let plugin = paddock_devkit::build(runtime, folder)?;
    let file = folder.join(BUILT_FILE).display().to_string();
    let mut row = describe::json(&plugin);
    row["path"] = json!(file);
    terminal::say(&format!(
        "Built {} {}, {}",
        plugin.name(),
        plugin.manifest().version,
        plugin.digest()
    ));
    out.result(&row, text::printable(&file))
}

impl TestArgs {
    pub(super) fn run(self, runtime: &Runtime, out: &mut Output) -> Outcome {
        let file = if self.path.is_dir() {
            self.path.join(BUILT_FILE)
        } else {
            self.path.clone()
        };
        let plugin = if self.path.is_dir() && paddock_devkit::is_stale(&self.path) {
            terminal::say(&format!("Building {} first.", self.path.display()));
            paddock_devkit::build(runtime, &self.path)?
        } else {
            Plugin::from_package(Package::read(&file, None, runtime.config().limits())?)?
        };
        let report = paddock_devkit::run_cases(
            runtime,
            &plugin,
            &self
                .cases
                .unwrap_or_else(|| file.with_file_name("cases.toml")),
        )?;

        for case in &report.cases {
            let verdict = format!(
                "{:4}  {}",
                if case.differences.is_empty() {
                    "ok"
                } else {
                    "FAIL"
                },
                text::printable(&case.case)
            );
            let details = case
                .differences
                .iter()
                .flat_map(|difference| difference.lines())
                .map(|line| format!("        {}", text::printable(line)));
            let row = json!({ "case": case.case, "ok": case.differences.is_empty(), "differences": case.differences });
            out.result(
                &row,
                [verdict]
                    .into_iter()
                    .chain(details)
                    .collect::<Vec<_>>()
                    .join("\n"),
            )?;
        }
        let total = report.cases.len();
        let failed = report
            .cases
            .iter()
            .filter(|case| !case.differences.is_empty())
            .count();
        out.result(
            &json!({ "cases": total, "failed": failed, "takeovers": report.takeovers }),
            format_args!("{} of {total} cases hold", total - failed),
        )?;
        out.flush()?;
        if !report.takeovers.is_empty() {
            log::warn!(
                "it would also take over these URLs of other hosts; narrow `hosts` in plugin.toml:\n{}",
                report.takeovers.join("\n")
            );
        }
        if failed == 0 {
            Ok(())
        } else {
            Err(Reason::CASES_FAILED
                .error(format!("{failed} of the {total} cases failed"))
                .into())
        }
    }
}
