use similar::TextDiff;
use text::Encoding;

use crate::{
    guessed::WAY_OUT,
    prelude::*,
    splice::{Refusal, splice},
};

/// The file, its edited copy and both as text have to fit in the plugin's memory together.
const LARGEST_FILE: u64 = 32 << 20;
const LONGEST_DIFF: usize = 1 << 20;

/// Replaces exact text in a file, and returns a diff. Each oldText must occur exactly once, so give
/// enough of its surroundings. Either all edits are applied, in order, or none. Every other byte,
/// the encoding and the line endings stay as they are.
#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct EditFile {
    path: String,
    edits: Vec<Edit>,
    /// Return the diff without changing the file.
    #[serde(default)]
    dry_run: bool,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Edit {
    /// The text to replace, with its white space. A line break in it matches LF or CRLF.
    old_text: String,
    /// The text to put there, taken literally.
    new_text: String,
}

impl Tool for EditFile {
    const NAME: &str = "edit_file";
    const EFFECT: Effect = Effect::Changes;
    const MIRROR: Mirror = Mirror::Text;

    fn run(self, dir: Dir) -> Result<Output> {
        loop {
            match self.attempt(dir) {
                // Another edit got there first, so apply this one on top of it.
                Err(failure) if failure.reason == "workspace_file_changed" => {}
                outcome => return outcome.map(Into::into),
            }
        }
    }
}

impl EditFile {
    fn attempt(&self, dir: Dir) -> Result<String> {
        let file = dir.open(&self.path)?;
        if file.size() > LARGEST_FILE {
            return Err(Failure::new(
                "file_too_large",
                format!("cannot edit {}: it is over 32 MiB", self.path),
            ));
        }
        let writer = (!self.dry_run)
            .then(|| dir.replace(&self.path))
            .transpose()?;
        let bytes = file.read_range(0, usize::MAX)?;
        let (encoding, mark) = Encoding::sniff(&bytes).ok_or_else(|| not_text(&self.path))?;
        let (mark, before) = bytes.split_at(mark);
        let encoding = if mark.is_empty() {
            encoding.refine(before)
        } else {
            encoding
        };

        let mut after = before.to_vec();
        for (index, edit) in self.edits.iter().enumerate() {
            splice(&mut after, encoding, &edit.old_text, &edit.new_text)
                .map_err(|refusal| self.refuse(index, refusal))?;
        }
        // Before the commit, so that a change that has been made is never reported as a failure.
        let diff = diff(
            &dir.locate(&self.path)?,
            &encoding.show(before),
            &encoding.show(&after),
        );
        if let Some(mut writer) = writer.filter(|_| after != before) {
            writer.if_unchanged(&file);
            writer.write(mark)?;
            writer.write(&after)?;
            writer.commit()?;
        }
        Ok(diff)
    }

    fn refuse(&self, index: usize, refusal: Refusal) -> Failure {
        let (reason, why) = match refusal {
            Refusal::Empty => ("edit_empty", "its oldText is empty".to_owned()),
            Refusal::Matches(0) => (
                "edit_no_match",
                "its oldText has 0 matches; read the file, and copy the text exactly".to_owned(),
            ),
            Refusal::Matches(count) => (
                "edit_ambiguous",
                format!("its oldText has {count} matches; add some of the text around it"),
            ),
            Refusal::Unencodable(word) => (
                "edit_unencodable",
                format!(
                    "the file is in an 8-bit encoding that it does not name, so the bytes for {word:?} would be a guess; {WAY_OUT}"
                ),
            ),
        };
        Failure::new(
            reason,
            format!(
                "{} was not changed: edit {} of {} is refused, since {why}",
                self.path,
                index + 1,
                self.edits.len()
            ),
        )
    }
}

/// A unified diff, in a code fence that nothing in it can close.
fn diff(path: &str, before: &str, after: &str) -> String {
    let mut hunks = TextDiff::from_lines(before, after)
        .unified_diff()
        .context_radius(4)
        .to_string()
        .replace("\r\n", "\n");
    if hunks.len() > LONGEST_DIFF {
        hunks.truncate(hunks.floor_char_boundary(LONGEST_DIFF));
        hunks.push_str("\n[diff cut]\n");
    }
    let longest_run = hunks.split(|c| c != '`').map(str::len).max().unwrap_or(0);
    let fence = "`".repeat(longest_run.max(2) + 1);
    format!(
        "{fence}diff\nIndex: {path}\n{}\n--- {path}\toriginal\n+++ {path}\tmodified\n{hunks}{fence}\n\n",
        "=".repeat(67)
    )
}
