//! One search through any number of files.

use std::io;

use grep_matcher::{LineTerminator, Matcher};
use grep_searcher::{Searcher, SearcherBuilder, Sink, SinkContext, SinkMatch};
use paddock_sdk::{
    Result,
    fs::{Dir, File, Preview},
};
use text::Encoding;

use crate::{decoded::Decoded, excerpt::excerpt, grep::Mode, pattern::Pattern, report::Report};

/// A file is searched a line at a time, so only a line has to fit in memory.
pub(crate) const LONGEST_LINE: usize = 64 << 20;

/// How much of a binary file is looked at, to tell the caller that it would match.
const BINARY_START: usize = 128 << 10;

pub(crate) struct Search<'a> {
    dir: Dir<'a>,
    pattern: Pattern,
    mode: Mode,
    has_context: bool,
    builder: SearcherBuilder,
    /// For UTF-8, kept so that its buffer is reused.
    searcher: Searcher,
    /// Binary files that match. They are named only if nothing else is found.
    binaries: Vec<String>,
    pub(crate) report: Report,
}

enum Content<'a> {
    Whole(&'a [u8]),
    Streamed(File),
}

impl<'a> Search<'a> {
    pub(crate) fn new(
        dir: Dir<'a>,
        pattern: Pattern,
        mode: Mode,
        context: usize,
        report: Report,
    ) -> Self {
        let context = if mode == Mode::Content { context } else { 0 };
        let mut builder = SearcherBuilder::new();
        builder
            .line_number(mode == Mode::Content)
            .before_context(context)
            .after_context(context)
            .heap_limit(Some(LONGEST_LINE));
        if pattern.knows_crlf {
            builder.line_terminator(LineTerminator::crlf());
        }
        Self {
            dir,
            pattern,
            mode,
            has_context: context > 0,
            searcher: builder.build(),
            builder,
            binaries: Vec::new(),
            report,
        }
    }

    /// Searches the one file that the caller named, even if it is binary.
    pub(crate) fn named_file(&mut self, path: &str) -> Result<()> {
        let file = self.dir.open(path)?;
        let sniffed = Encoding::sniff(&file.read_range(0, text::SAMPLE)?);
        let encoding = sniffed.map_or(Encoding::Utf8, |(encoding, _)| encoding);
        if let Err(error) = self.search(path, encoding, Content::Streamed(file)) {
            self.report
                .skipped
                .add(path, format_args!("from some line on: {error}"));
        }
        Ok(())
    }

    /// Searches a file that a walk came upon, unless it is binary.
    pub(crate) fn found_file(&mut self, file: Preview) {
        if let Err(failure) = self.try_found_file(&file) {
            self.report.skipped.add(&file.path, failure);
        }
    }

    pub(crate) fn finish(mut self) -> String {
        if self.report.is_empty() {
            for path in &self.binaries {
                self.report
                    .skipped
                    .add(path, "it is binary, but matches; give it as path");
            }
        }
        self.report.finish()
    }

    fn try_found_file(&mut self, file: &Preview) -> Result<()> {
        let sample;
        let mut start = &file.bytes;
        let content = if file.complete {
            Content::Whole(&file.bytes)
        } else {
            let opened = self.dir.open(&file.path)?;
            if start.len() < text::SAMPLE {
                sample = opened.read_range(0, text::SAMPLE)?;
                start = &sample;
            }
            Content::Streamed(opened)
        };
        let matcher = &self.pattern.matcher;
        match Encoding::sniff(start) {
            Some((Encoding::Utf8, _)) if file.complete && !matcher.may_match(start) => {}
            Some((encoding, _)) => self.search(&file.path, encoding, content)?,
            None if self.report.is_empty() => {
                let found = match content {
                    Content::Whole(bytes) => self.is_in(bytes),
                    Content::Streamed(opened) => self.is_in(&opened.read_range(0, BINARY_START)?),
                };
                self.binaries.extend(found.then(|| file.path.clone()));
            }
            None => {}
        }
        Ok(())
    }

    fn is_in(&self, bytes: &[u8]) -> bool {
        let matcher = &self.pattern.matcher;
        matcher.may_match(bytes) && matcher.is_match(bytes) == Ok(true)
    }

    fn search(&mut self, path: &str, encoding: Encoding, content: Content) -> io::Result<()> {
        let label = match encoding {
            Encoding::Utf16Le => Some("utf-16le"),
            Encoding::Utf16Be => Some("utf-16be"),
            Encoding::Utf8 | Encoding::Legacy => None,
        };
        let is_searched_as_it_is = label.is_some() || self.pattern.needs_no_decoding;
        let mut for_utf16 = label.map(|label| {
            let encoding = grep_searcher::Encoding::new(label).ok();
            self.builder.clone().encoding(encoding).build()
        });
        let searcher = for_utf16.as_mut().unwrap_or(&mut self.searcher);
        let matcher = &self.pattern.matcher;
        let mut lines = Lines {
            path,
            pattern: &self.pattern,
            mode: self.mode,
            needs_divider: self.has_context && !self.report.is_empty(),
            matches: 0,
            report: &mut self.report,
        };
        match content {
            Content::Whole(bytes)
                if is_searched_as_it_is || simdutf8::basic::from_utf8(bytes).is_ok() =>
            {
                searcher.search_slice(matcher, bytes, &mut lines)?;
            }
            Content::Whole(bytes) => {
                searcher.search_reader(matcher, Decoded::new(bytes), &mut lines)?
            }
            Content::Streamed(file) if is_searched_as_it_is => {
                searcher.search_reader(matcher, file, &mut lines)?
            }
            Content::Streamed(file) => {
                searcher.search_reader(matcher, Decoded::new(file), &mut lines)?
            }
        }
        lines.sum_up();
        Ok(())
    }
}

/// Reports the lines of one file.
struct Lines<'a> {
    path: &'a str,
    pattern: &'a Pattern,
    mode: Mode,
    /// The next line does not follow the last one shown.
    needs_divider: bool,
    matches: u64,
    report: &'a mut Report,
}

impl Lines<'_> {
    /// Says whether to go on.
    fn show(&mut self, mark: &str, number: Option<u64>, line: &[u8]) -> bool {
        if std::mem::take(&mut self.needs_divider) {
            self.report.add(&["--"]);
        }
        let number = number.unwrap_or_default().to_string();
        let text = excerpt(line, &self.pattern.matcher);
        self.report.add(&[self.path, mark, &number, mark, &text]);
        !self.report.is_cut()
    }

    fn sum_up(self) {
        match self.mode {
            _ if self.matches == 0 => {}
            Mode::Content => {}
            Mode::FilesWithMatches => self.report.add(&[self.path]),
            Mode::Count => self
                .report
                .add(&[self.path, ":", &self.matches.to_string()]),
        }
    }
}

impl Sink for Lines<'_> {
    type Error = io::Error;

    fn matched(&mut self, _: &Searcher, line: &SinkMatch) -> io::Result<bool> {
        self.matches += 1;
        Ok(match self.mode {
            Mode::Content => self.show(":", line.line_number(), line.bytes()),
            Mode::FilesWithMatches => false,
            Mode::Count => true,
        })
    }

    fn context(&mut self, _: &Searcher, line: &SinkContext) -> io::Result<bool> {
        Ok(self.show("-", line.line_number(), line.bytes()))
    }

    fn context_break(&mut self, _: &Searcher) -> io::Result<bool> {
        self.needs_divider = true;
        Ok(true)
    }
}
