use paddock_sdk::{
    Result,
    fs::{Dir, Kind},
    tool::{Effect, Mirror, Output, Tool},
};
use schemars::JsonSchema;
use serde::Deserialize;

use crate::{pattern::Pattern, report::Report, search::Search};

/// The lines before a match have to stay in memory.
const MOST_CONTEXT: u64 = 1000;

/// Searches the content of files for a regular expression, line by line, in sorted order. Dotfiles
/// are included; binary files, .git and what git ignores are not. It ends with a note for each
/// place that it could not search.
#[derive(Deserialize, JsonSchema)]
pub(crate) struct Grep {
    /// A regular expression in the syntax of ripgrep, without look-around.
    pattern: String,
    /// The file or directory to search. The default is the project root.
    path: Option<String>,
    /// Only files that match this, such as `*.rs` or `src/**`. A leading `!` leaves them out instead.
    glob: Option<String>,
    #[serde(default)]
    case_insensitive: bool,
    /// Also search what git ignores.
    #[serde(default)]
    include_gitignored: bool,
    /// `content`, the default, gives path:line:text. `files_with_matches` gives paths. `count` gives
    /// path:N, the number of matching lines.
    #[serde(default)]
    output_mode: Mode,
    /// How many lines to show before and after each match, as path-line-text. At most 1000.
    context: Option<u64>,
    /// Where the output is cut. The default is 50000.
    max_bytes: Option<u64>,
    /// How many lines of output to skip, to go on where it was cut.
    offset: Option<u64>,
}

#[derive(Clone, Copy, Default, Deserialize, JsonSchema, PartialEq)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Mode {
    #[default]
    Content,
    FilesWithMatches,
    Count,
}

impl Tool for Grep {
    const NAME: &str = "grep";
    const EFFECT: Effect = Effect::Reads;
    const MIRROR: Mirror = Mirror::Text;

    fn run(self, dir: Dir) -> Result<Output> {
        let path = &crate::start(dir, self.path)?;
        let pattern = Pattern::new(&self.pattern, self.case_insensitive)?;
        let context = self.context.unwrap_or(0).min(MOST_CONTEXT) as usize;
        let report = Report::new(self.max_bytes, self.offset);
        let mut search = Search::new(dir, pattern, self.output_mode, context, report);
        if dir.stat(path)?.kind != Kind::Directory {
            search.named_file(path)?;
            return Ok(search.finish().into());
        }

        let mut walk = crate::walk(dir, path, self.include_gitignored)?;
        if let Some(glob) = self.glob.as_deref().filter(|glob| !glob.is_empty()) {
            walk = finding::filter(walk, glob, as_in_ripgrep)?;
        }
        let spell = |found: &str| finding::path_from(path, found);
        for file in walk.iter_files() {
            let mut file = file?;
            file.path = spell(&file.path);
            search.found_file(file);
            if search.report.is_cut() {
                break;
            }
        }
        search.report.skipped.add_from(&walk, spell);
        Ok(search.finish().into())
    }
}

/// As in .gitignore, a glob with no slash before its end holds at any depth.
fn as_in_ripgrep(glob: &str) -> String {
    let whole = crate::with_contents(glob);
    if glob.trim_end_matches('/').contains('/') || ["/", "./", "../", "~/"].contains(&glob) {
        whole
    } else {
        format!("**/{whole}")
    }
}
