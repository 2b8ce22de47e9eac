use crate::{lines::TextFile, prelude::*};

/// Reads a text file, whole or by lines. UTF-8, UTF-16 and 8-bit files are all understood. Give at
/// most one of: head, tail, or a range with start_line and end_line.
#[derive(Deserialize, JsonSchema)]
pub(crate) struct ReadTextFile {
    path: String,
    /// Only this many lines from the start.
    head: Option<u64>,
    /// Only this many lines from the end.
    tail: Option<u64>,
    /// The first line to read, counting from 1.
    start_line: Option<u64>,
    /// The last line to read.
    end_line: Option<u64>,
}

impl Tool for ReadTextFile {
    const NAME: &str = "read_text_file";
    const EFFECT: Effect = Effect::Reads;
    const MIRROR: Mirror = Mirror::Text;

    fn run(self, dir: Dir) -> Result<Output> {
        let file = TextFile::open(dir, &self.path)?;
        let wrong = |why| Err(Failure::new("tool_arguments_invalid", why));
        // Callers that must fill in every argument send 0 for "not this one".
        let given = |number: Option<u64>| number.filter(|&number| number > 0);
        match (
            given(self.head),
            given(self.tail),
            given(self.start_line),
            given(self.end_line),
        ) {
            (None, None, None, None) => file.whole(),
            (Some(count), None, None, None) => file.lines(1, count),
            (None, Some(count), None, None) => file.tail(count),
            (None, None, Some(first), Some(last)) if last < first => {
                wrong("end_line is before start_line")
            }
            (None, None, first, last) => file.lines(first.unwrap_or(1), last.unwrap_or(u64::MAX)),
            _ => wrong("give only one of head, tail and a range of lines"),
        }
        .map(Into::into)
    }
}

/// The older name of read_text_file.
#[derive(Deserialize, JsonSchema)]
pub(crate) struct ReadFile {
    #[serde(flatten)]
    arguments: ReadTextFile,
}

impl Tool for ReadFile {
    const NAME: &str = "read_file";
    const EFFECT: Effect = Effect::Reads;
    const MIRROR: Mirror = Mirror::Text;

    fn run(self, dir: Dir) -> Result<Output> {
        self.arguments.run(dir)
    }
}

/// Reads several text files at once, each under its path. One that cannot be read does not stop the
/// others.
#[derive(Deserialize, JsonSchema)]
pub(crate) struct ReadMultipleFiles {
    #[schemars(length(min = 1))]
    paths: Vec<String>,
}

impl Tool for ReadMultipleFiles {
    const NAME: &str = "read_multiple_files";
    const EFFECT: Effect = Effect::Reads;
    const MIRROR: Mirror = Mirror::Text;

    fn run(self, dir: Dir) -> Result<Output> {
        let mut room = LARGEST_RESULT;
        let mut read = |path: &str| {
            let text = TextFile::open(dir, path)?.whole()?;
            room = room
                .checked_sub(text.len())
                .ok_or_else(|| too_large(path, "read it in a call of its own"))?;
            Ok(text)
        };
        let sections = self.paths.iter().map(|path| {
            read(path).map_or_else(
                |failure: Failure| format!("{path}: Error - {failure}"),
                |text| format!("{path}:\n{text}\n"),
            )
        });
        Ok(sections.collect::<Vec<_>>().join("\n---\n").into())
    }
}
