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
    /// A glob relative to path, such as `src/**/*.{rs,toml}`. `*.rs` matches at the top only.
    pattern: String,
    /// The directory to search. The default is the project root.
    path: Option<String>,
    /// Also search what .gitignore files name.
    #[serde(default)]
    include_gitignored: bool,
    /// Where the output is cut. The default is 50000.
    max_bytes: Option<usize>,
}

impl Tool for Glob {
    const NAME: &str = "glob";
    const EFFECT: Effect = Effect::Reads;
    const MIRROR: Mirror = Mirror::Text;

    fn run(self, dir: Dir) -> Result<Output> {
        let path = self.path.as_deref().unwrap_or(".");
        let mut walk = crate::walk(dir, path, self.include_gitignored)?;
        if !self.pattern.contains("**") {
            walk = walk.max_depth(self.pattern.split('/').count() as u32);
        }
        let prefix = crate::prefix(path);
        let mut report = Report::new(self.max_bytes);
        for entry in walk.only(&[self.pattern])?.entries() {
            let entry = entry?;
            if entry.kind != Kind::Directory {
                report.add(&[&prefix, &entry.path]);
            }
            if report.is_cut() {
                break;
            }
        }
        Ok(report.finish().into())
    }
}
