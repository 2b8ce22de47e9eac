//! A plugin's `cases.toml`, run through the real host with the real limits.

mod compare;
mod file;
mod forge;
mod launch;
mod run;

use std::path::Path;

use paddock_common::{Dirs, IoContext, Result, TomlFile};
use paddock_runtime::{Kind, Plugin, Runtime};
use serde::Serialize;

use run::Bench;

/// What [`run_cases`] found.
#[derive(Debug)]
#[non_exhaustive]
pub struct TestReport {
    /// In the order of the file.
    pub cases: Vec<CaseResult>,
    /// URLs of hosts that no case is about, for which a forge plugin would answer all the same.
    pub takeovers: Vec<String>,
}

/// One case's result.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct CaseResult {
    /// Its name, or else its input.
    pub case: String,
    /// How the outcome differs from what was expected. Empty if the case holds.
    pub differences: Vec<String>,
}

/// Runs the cases in `file` against `plugin`, which need not be installed. The limits are the
/// operator's, the settings are the file's own, and nothing goes to the real audit log.
pub fn run_cases(runtime: &Runtime, plugin: &Plugin, file: &Path) -> Result<TestReport> {
    let file = TomlFile::read(file, runtime.config().limits())?;
    let cases = file::read(&file, plugin.manifest().kind)?;
    let scratch = tempfile::tempdir().cannot("write in", std::env::temp_dir())?;
    let mut dirs = Dirs::under(scratch.path().join("home"));
    dirs.cache.clone_from(&runtime.config().dirs().cache);
    let bench = Bench::new(
        Runtime::new(runtime.config().with_settings(dirs, file)),
        plugin,
    )?;

    let mut results = Vec::new();
    for (index, case) in cases.iter().enumerate() {
        let outcome = bench.run(case, &scratch.path().join(format!("case-{index}")));
        let mut differences = compare::differences(case, &outcome);
        if plugin.manifest().kind == Kind::Forge && matches!(outcome, Ok(Some(_))) {
            differences.extend(forge::round_trip_fault(&mut bench.resolver(), case));
        }
        results.push(CaseResult {
            case: case.title(index),
            differences,
        });
    }
    let takeovers = if plugin.manifest().kind == Kind::Forge {
        bench.takeovers(&cases)
    } else {
        Vec::new()
    };
    Ok(TestReport {
        cases: results,
        takeovers,
    })
}
