//! The `.gitignore` patterns that say what is hidden.

use std::{
    borrow::Cow,
    ffi::OsStr,
    path::{Path, PathBuf},
    sync::Arc,
};

use gix_ignore::glob::{Pattern, pattern::Case, wildmatch::Mode};
use paddock_common::{Config, IoContext, Reason, Result};
use unicode_normalization::UnicodeNormalization;

use super::{builder::ScopeSettings, is_git, search};
use crate::{Kind, handle::Handle};

/// Those that the settings hide, and further patterns. Cheap to clone.
#[derive(Clone, Debug, Default)]
pub struct HidePatterns {
    /// A `!` counts only within its own list, so that no plan and no file can lay open what another hides.
    lists: Arc<[Vec<Pattern>]>,
    lines: Arc<[String]>,
}

impl HidePatterns {
    /// Checks and compiles those of the settings, and `further` ones.
    pub fn new(config: &Config, further: &[String]) -> Result<Self> {
        let parse_further =
            |line: &String| parse(line).map_err(|why| Reason::GLOB_INVALID.error(why));
        let mut lists: Vec<Vec<Pattern>> =
            vec![further.iter().map(parse_further).collect::<Result<_>>()?];
        let mut lines = further.to_vec();
        for layer in config.file().layers() {
            let of_scope = layer.get::<ScopeSettings>(&["scope"])?.hide;
            let required = layer.get_list(&["required", "hide"])?;
            for (table, listed) in [("scope", of_scope), ("required", required)] {
                let parse_setting = |(number, line): (usize, &String)| {
                    parse(line)
                        .map_err(|why| layer.invalid(&[table, "hide", &number.to_string()], why))
                };
                lists.push(
                    listed
                        .iter()
                        .enumerate()
                        .map(parse_setting)
                        .collect::<Result<_>>()?,
                );
                lines.extend(listed);
            }
        }
        lists.retain(|list| !list.is_empty());
        Ok(Self {
            lists: lists.into(),
            lines: lines.into(),
        })
    }

    /// These, and the [`Self::lines`] of others.
    pub fn and(&self, lines: &[String]) -> Result<Self> {
        if lines.is_empty() || self.lines.ends_with(lines) {
            return Ok(self.clone());
        }
        let parse = |line: &String| parse(line).map_err(|why| Reason::GLOB_INVALID.error(why));
        let list = lines.iter().map(parse).collect::<Result<_>>()?;
        Ok(Self {
            lists: self.lists.iter().cloned().chain([list]).collect(),
            lines: [&self.lines[..], lines].concat().into(),
        })
    }

    /// Whether there is no pattern.
    pub fn is_empty(&self) -> bool {
        self.lists.is_empty()
    }

    /// The patterns, as the lines of one ignore file.
    pub fn lines(&self) -> &[String] {
        &self.lines
    }

    /// Whether the path `relative` to the top of a tree is hidden, or lies in a directory that is.
    pub fn hides(&self, relative: &Path, is_dir: bool) -> bool {
        self.hides_below(relative, is_dir, 0)
    }

    /// The places that have to be covered to keep a process from what is hidden below the real path `top`.
    pub fn find_ambient(&self, top: &Path) -> Result<Vec<PathBuf>> {
        self.find_ambient_as(top, Path::new(""))
    }

    /// The same for a directory that stands at the relative path `place` of another tree.
    pub fn find_ambient_as(&self, top: &Path, place: &Path) -> Result<Vec<PathBuf>> {
        if self.is_empty() {
            return Ok(Vec::new());
        }
        let handle = Handle::open_ambient(top).cannot("open", top)?;
        search::find(&handle, top, &|path, kind| {
            let relative = path.strip_prefix(top).unwrap_or(path);
            self.hides(&place.join(relative), kind == Kind::Directory)
        })
    }

    /// Like [`Self::hides`], but the first `exempt` names hide nothing.
    pub(super) fn hides_below(&self, relative: &Path, is_dir: bool, exempt: usize) -> bool {
        if self.is_empty() {
            return false;
        }
        let mut so_far = Vec::new();
        let mut names = relative.iter().enumerate().peekable();
        while let Some((depth, name)) = names.next() {
            // As in git, a pattern such as `logs/` or `.*` says nothing of git's own data.
            if is_git(name) {
                return false;
            }
            let name_start = so_far.len();
            so_far.extend(composed(name).iter());
            let is_dir = is_dir || names.peek().is_some();
            if depth >= exempt && self.matches(&so_far, name_start, is_dir) {
                return true;
            }
            so_far.push(b'/');
        }
        false
    }

    /// Some file systems are blind to case, so a match in either way counts.
    fn matches(&self, path: &[u8], name_start: usize, is_dir: bool) -> bool {
        let says_so = |list: &[Pattern], case| {
            let deciding = list.iter().rfind(|pattern| {
                pattern.matches_repo_relative_path(
                    path.into(),
                    (name_start > 0).then_some(name_start),
                    Some(is_dir),
                    case,
                    Mode::NO_MATCH_SLASH_LITERAL,
                )
            });
            deciding.is_some_and(|pattern| !pattern.is_negative())
        };
        self.lists
            .iter()
            .any(|list| says_so(list, Case::Sensitive) || says_so(list, Case::Fold))
    }
}

/// git passes over a line that can match nothing. Here that would leave a secret open, so it is refused.
fn parse(line: &str) -> Result<Pattern, String> {
    let refuse = |why: &str| Err(format!("cannot hide {line:?}: {why}"));
    let body = line.strip_prefix('!').unwrap_or(line).trim_end_matches(' ');
    let names: Vec<&str> = body.split('/').collect();
    if line.contains(char::is_control) {
        return refuse("a pattern is one line, with no control character");
    }
    if line.starts_with(char::is_whitespace) {
        return refuse("it starts with a blank; if the name really does, put \\ before it");
    }
    if body.starts_with("~/")
        || body.contains("//")
        || names.iter().any(|name| matches!(*name, "." | ".."))
    {
        return refuse(
            "a pattern is as in a .gitignore, with no `.`, `..` or `~`; write /NAME for the top of a root",
        );
    }
    if names.iter().any(|name| is_git(name.as_ref())) {
        return refuse("git's own data cannot be hidden");
    }
    if let Some(why) = flaw_in_wildcards(line) {
        return refuse(why);
    }
    let normal: String = line.nfc().collect();
    // Unlike git, the parser can give a leading `$` a meaning.
    let knows_precious_files = false;
    match gix_ignore::parse(normal.as_bytes(), knows_precious_files).next() {
        Some((pattern, ..)) if !body.trim_matches('/').is_empty() => Ok(pattern),
        _ => refuse("it is empty or a comment; write \\# for a name that starts with #"),
    }
}

fn flaw_in_wildcards(line: &str) -> Option<&'static str> {
    let mut characters = line.chars();
    while let Some(character) = characters.next() {
        let rest = characters.as_str();
        match character {
            '\\' if characters.next().is_none_or(char::is_alphanumeric) => {
                return Some("\\ only makes a special character plain; put / between names");
            }
            '[' if !rest.contains(']') => {
                return Some("a [ is not closed; write \\[ for the character itself");
            }
            '{' if rest
                .split_once('}')
                .is_some_and(|(inside, _)| inside.contains(',')) =>
            {
                return Some("a .gitignore has no {a,b}; give a pattern for each");
            }
            _ => {}
        }
    }
    None
}

/// `name` in Unicode's composed form, which the patterns are in.
fn composed(name: &OsStr) -> Cow<'_, [u8]> {
    match name.to_str() {
        Some(text) if !text.is_ascii() => text.nfc().collect::<String>().into_bytes().into(),
        _ => name.as_encoded_bytes().into(),
    }
}
