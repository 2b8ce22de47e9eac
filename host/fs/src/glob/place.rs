//! Which directory a glob starts from.

use std::path::{Path, PathBuf};

use paddock_common::{Reason, Result};
use unicode_normalization::UnicodeNormalization;

use super::{Alternative, Globs, MOST_BYTES, Part, braces, invalid, name::NamePattern, parse};
use crate::{
    Scope,
    scope::{Final, as_local_path},
};

/// What a walk does with a glob's matches.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    Select,
    /// A place outside the scope is left out anyway, so naming one is no error.
    Omit,
}

/// The start of a walk.
struct Start<'a> {
    scope: &'a Scope,
    /// Its real path.
    path: &'a Path,
}

/// A glob's parts below a real directory.
struct Placed {
    base: PathBuf,
    parts: Vec<Part>,
}

impl Globs {
    /// Adds `glob`, for a walk whose start has the real path `start`.
    pub(crate) fn add(
        &mut self,
        glob: &str,
        purpose: Purpose,
        scope: &Scope,
        start: &Path,
    ) -> Result<()> {
        if glob.len() > MOST_BYTES {
            return Err(invalid(format!("it is over {MOST_BYTES} bytes long")));
        }
        let glob = as_local_path(glob.as_ref())?;
        let glob: String = glob.to_string_lossy().nfc().collect();
        let mut expanded = braces::expand(&glob)?;
        // ripgrep drops blanks at the end, and minimatch takes them for part of the name.
        let trimmed = glob.trim_end();
        if trimmed != glob && !trimmed.ends_with('\\') {
            expanded.extend(braces::expand(trimmed)?);
        }
        self.bytes += braces::size_of_all(&expanded);
        if self.bytes > braces::MOST_EXPANDED_BYTES {
            return Err(braces::too_many());
        }

        let start = Start { scope, path: start };
        for text in &expanded {
            let parts = parse::parts(text)?;
            if parts.is_empty() {
                if expanded.len() == 1 && purpose == Purpose::Select {
                    return Err(invalid("it names no file; `**` matches everything"));
                }
                continue;
            }
            let only_directories = text.ends_with('/');
            let is_from_root = start.may_be_from_project_root(text, &parts);
            if is_from_root {
                self.push(scope.project_root(), parts.clone(), only_directories);
            }
            let Placed { base, parts } = match start.place(text, parts) {
                Err(_) if is_from_root => continue,
                Err(error) if purpose == Purpose::Omit && error.reason().is_refusal() => continue,
                Err(error) if *error.reason() == Reason::PATH_NONEXISTENT => continue,
                placed => placed?,
            };
            if parts.iter().any(is_parent) {
                return Err(invalid("`..` can neither follow a wildcard nor end a glob"));
            }
            self.push(&base, parts, only_directories);
            if !base.starts_with(start.path) {
                self.other_starts.push(base);
            }
        }
        Ok(())
    }

    fn push(&mut self, base: &Path, below: Vec<Part>, only_directories: bool) {
        let names = base.iter().skip(1);
        let parts = names.map(|name| Part::Name(NamePattern::exactly(name)));
        self.alternatives.push(Alternative {
            parts: parts.chain(below).collect(),
            only_directories,
        });
    }
}

impl Start<'_> {
    fn place(&self, text: &str, parts: Vec<Part>) -> Result<Placed> {
        let directories = &parts[..parts.len() - 1];
        let literal: PathBuf = directories.iter().map_while(Part::literal).collect();
        let below = |typed: &Path| {
            let found = self.scope.resolve(typed, Final::Follow)?;
            found.existing()?;
            Ok(Placed {
                base: found.into_path(),
                parts: parts[literal.iter().count()..].to_vec(),
            })
        };
        let here = || Placed {
            base: self.path.to_owned(),
            parts: parts.clone(),
        };

        if text.starts_with('/') {
            // As in .gitignore, the slash may only tie the glob to the start of the walk.
            if literal.as_os_str().is_empty() {
                return Ok(here());
            }
            return match below(&Path::new("/").join(&literal)) {
                Err(_) if self.holds(&parts[0]) => Ok(here()),
                absolute => absolute,
            };
        }
        if text.starts_with("~/") {
            return below(&literal);
        }
        if literal.iter().any(|name| name == "..") {
            let start = self.path.strip_prefix(self.scope.project_root());
            return below(
                &Path::new(".")
                    .join(start.unwrap_or(self.path))
                    .join(&literal),
            );
        }
        Ok(here())
    }

    /// ripgrep matches a glob against the path from its working directory, whichever directory it
    /// searches. That reading is taken too, where the usual one could match nothing.
    fn may_be_from_project_root(&self, text: &str, parts: &[Part]) -> bool {
        let Ok(start) = self.path.strip_prefix(self.scope.project_root()) else {
            return false;
        };
        let first = start.iter().next().map(NamePattern::exactly);
        !text.starts_with("~/")
            && first.is_some_and(|first| first.literal() == parts[0].literal())
            && !self.holds(&parts[0])
    }

    /// Whether the start has an entry with the very name of `part`.
    fn holds(&self, part: &Part) -> bool {
        part.literal().is_some_and(|name| {
            let found = self
                .scope
                .resolve_real_path(&self.path.join(name), Final::Keep);
            found.is_ok_and(|found| found.kind().is_some())
        })
    }
}

fn is_parent(part: &Part) -> bool {
    part.literal() == Some("..")
}
