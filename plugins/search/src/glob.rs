use paddock_sdk::{
    Result,
    fs::{Dir, Kind},
    tool::{Effect, Mirror, Output, Tool},
};
use schemars::JsonSchema;
use serde::Deserialize;

use crate::report::Report;

/// Finds files by name, sorted, one a line. Dotfiles are included; .git and what git ignores are not.
#[derive(Deserialize, JsonSchema)]
pub(crate) struct Glob {
    /// A glob such as `src/**/*.{rs,toml}`, absolute or relative to path. `*.rs` matches at the top
    /// only.
    pattern: String,
    /// The directory to search. The default is the project root.
    path: Option<String>,
    /// Also search what git ignores.
    #[serde(default)]
    include_gitignored: bool,
    /// Where the output is cut. The default is 50000.
    max_bytes: Option<u64>,
    /// How many lines of output to skip, to go on where it was cut.
    offset: Option<u64>,
}

impl Tool for Glob {
    const NAME: &str = "glob";
    const EFFECT: Effect = Effect::Reads;
    const MIRROR: Mirror = Mirror::Text;

    fn run(self, dir: Dir) -> Result<Output> {
        let path = &crate::start(dir, self.path)?;
        let walk = crate::walk(dir, path, self.include_gitignored)?;
        let walk = finding::filter(walk, &self.pattern, crate::with_contents)?;
        let spell = |found: &str| finding::path_from(path, found);
        let mut report = Report::new(self.max_bytes, self.offset);
        for entry in walk.iter_entries() {
            let entry = entry?;
            if entry.kind != Kind::Directory {
                report.add(&[&spell(&entry.path)]);
            }
            if report.is_cut() {
                break;
            }
        }
        report.skipped.add_from(&walk, spell);
        Ok(report.finish().into())
    }
}
