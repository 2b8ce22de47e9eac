use std::io;

use grep_matcher::LineTerminator;
use grep_regex::RegexMatcherBuilder;
use grep_searcher::{Searcher, SearcherBuilder, Sink, SinkMatch};
use paddock_sdk::{
    Failure, Result,
    fs::{Dir, Kind, Preview},
    tool::{Effect, Mirror, Output, Tool},
};
use schemars::JsonSchema;
use serde::Deserialize;
use text::Encoding;

use crate::{prefilter::Prefiltered, report::Report};

/// A file is searched a line at a time, so only a line has to fit in memory.
const LONGEST_LINE: usize = 64 << 20;
/// One line of a minified file must not use up the whole result.
const LONGEST_LINE_SHOWN: usize = 2000;

/// Searches the content of files for a regular expression, line by line, in sorted order. Dotfiles
/// are included; binary files, .git and what git ignores are not.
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
    /// Also search what .gitignore files name.
    #[serde(default)]
    include_gitignored: bool,
    /// `content`, the default, gives path:line:text. `files_with_matches` gives paths. `count` gives
    /// path:N, the number of matching lines.
    #[serde(default)]
    output_mode: Mode,
    /// Where the output is cut. The default is 50000.
    max_bytes: Option<usize>,
}

#[derive(Clone, Copy, Default, Deserialize, JsonSchema, PartialEq)]
#[serde(rename_all = "snake_case")]
enum Mode {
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
        let path = self.path.as_deref().unwrap_or(".");
        let mut search = Search::new(&self, dir)?;
        if dir.stat(path)?.kind != Kind::Directory {
            dir.open(path)?;
            search.file(Preview {
                path: path.to_owned(),
                bytes: Vec::new(),
                complete: false,
            });
            return Ok(search.report.finish().into());
        }

        let mut walk = crate::walk(dir, path, self.include_gitignored)?;
        // As in .gitignore, a glob without a slash holds at any depth.
        let anywhere = |glob: &str| {
            if glob.contains('/') {
                glob.to_owned()
            } else {
                format!("**/{glob}")
            }
        };
        walk = match self
            .glob
            .as_deref()
            .map(|glob| (glob, glob.strip_prefix('!')))
        {
            None | Some(("", _)) => walk,
            Some((_, Some(unwanted))) => {
                walk.exclude(&["**/.git".to_owned(), anywhere(unwanted)])?
            }
            Some((wanted, None)) => walk.only(&[anywhere(wanted)])?,
        };
        let prefix = crate::prefix(path);
        for file in walk.files() {
            let mut file = file?;
            file.path.insert_str(0, &prefix);
            search.file(file);
            if search.report.is_cut() {
                break;
            }
        }
        Ok(search.report.finish().into())
    }
}

struct Search<'a> {
    dir: Dir<'a>,
    matcher: Prefiltered,
    mode: Mode,
    /// An ASCII pattern finds the same lines in a legacy file without decoding it.
    is_ascii: bool,
    /// For UTF-8, kept so that its buffer is reused.
    searcher: Searcher,
    report: Report,
}

impl<'a> Search<'a> {
    fn new(grep: &Grep, dir: Dir<'a>) -> Result<Self> {
        let mut builder = RegexMatcherBuilder::new();
        builder
            .case_insensitive(grep.case_insensitive)
            .multi_line(true)
            .line_terminator(Some(b'\n'));
        // Only `$` needs to know of CRLF, and knowing makes every search slower.
        if grep.pattern.contains('$') {
            builder.crlf(true);
        }
        let matcher = builder
            .build(&grep.pattern)
            .map_err(|error| Failure::new("pattern_invalid", error.to_string()))?;
        let searcher = searcher(grep.output_mode, grep.pattern.contains('$'), None);
        Ok(Self {
            dir,
            matcher: Prefiltered::new(matcher, &grep.pattern, grep.case_insensitive),
            mode: grep.output_mode,
            is_ascii: grep.pattern.is_ascii(),
            searcher,
            report: Report::new(grep.max_bytes),
        })
    }

    fn file(&mut self, file: Preview) {
        let path = file.path.clone();
        match self.count_matches(file) {
            Ok(0) => {}
            Ok(count) if self.mode == Mode::Count => {
                self.report.add(&[&path, ":", &count.to_string()])
            }
            Ok(_) if self.mode == Mode::FilesWithMatches => self.report.add(&[&path]),
            Ok(_) => {}
            Err(failure) => self.report.skip(&path, &failure),
        }
    }

    /// In `content` mode it also reports each line.
    fn count_matches(
        &mut self,
        Preview {
            path,
            mut bytes,
            complete,
        }: Preview,
    ) -> Result<u64> {
        if bytes.is_empty() && !complete {
            bytes = self.dir.open(&path)?.read_range(0, text::SAMPLE)?;
        }
        let label = match Encoding::sniff(&bytes) {
            None => return Ok(0),
            Some((Encoding::Utf16Le, _)) => Some("utf-16le"),
            Some((Encoding::Utf16Be, _)) => Some("utf-16be"),
            // A preview may end within a character, which must not count against UTF-8.
            Some((encoding, _))
                if !self.is_ascii
                    && encoding.refine(
                        &bytes[..bytes
                            .iter()
                            .rposition(u8::is_ascii)
                            .filter(|_| !complete)
                            .unwrap_or(bytes.len())],
                    ) == Encoding::Legacy =>
            {
                Some("windows-1252")
            }
            Some(_) => None,
        };
        let mut decoding = label.map(|label| {
            searcher(
                self.mode,
                self.searcher.line_terminator().is_crlf(),
                Some(label),
            )
        });
        let searcher = decoding.as_mut().unwrap_or(&mut self.searcher);

        let mut count = 0;
        let mode = self.mode;
        let report = &mut self.report;
        let sink = Lines(|number: u64, line: &[u8]| {
            count += 1;
            if mode == Mode::Content {
                report.add(&[&path, ":", &number.to_string(), ":", &shown(line)]);
            }
            mode != Mode::FilesWithMatches && !report.is_cut()
        });
        if complete {
            searcher.search_slice(&self.matcher, &bytes, sink)?
        } else {
            searcher.search_reader(&self.matcher, self.dir.open(&path)?, sink)?
        }
        Ok(count)
    }
}

/// Hands each matching line and its number to a function, which says whether to go on.
struct Lines<F>(F);

impl<F: FnMut(u64, &[u8]) -> bool> Sink for Lines<F> {
    type Error = io::Error;

    fn matched(&mut self, _: &Searcher, found: &SinkMatch) -> io::Result<bool> {
        Ok(self.0(found.line_number().unwrap_or(0), found.bytes()))
    }
}

fn searcher(mode: Mode, knows_crlf: bool, encoding: Option<&str>) -> Searcher {
    SearcherBuilder::new()
        .line_number(mode == Mode::Content)
        .line_terminator(if knows_crlf {
            LineTerminator::crlf()
        } else {
            LineTerminator::byte(b'\n')
        })
        .encoding(encoding.and_then(|label| grep_searcher::Encoding::new(label).ok()))
        .heap_limit(Some(LONGEST_LINE))
        .build()
}

fn shown(line: &[u8]) -> String {
    let mut text = Encoding::Utf8.refine(line).decode(line);
    text.truncate(text.trim_end_matches(['\r', '\n']).len());
    if text.len() > LONGEST_LINE_SHOWN {
        text.truncate(text.floor_char_boundary(LONGEST_LINE_SHOWN));
        text += " [line cut]";
    }
    text
}
