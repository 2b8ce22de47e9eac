//! `[links]` in `workspaces.toml`: from a directory to a profile.

use std::{
    collections::BTreeMap,
    path::{self, Path, PathBuf},
    sync::OnceLock,
};

use paddock_common::{Dirs, IoContext, Reason, Result, store};
use toml_edit::{Document, DocumentMut};

use crate::{
    Repos,
    workspaces::{self, Workspaces},
};

pub(crate) struct Links {
    written: Vec<(PathBuf, String)>,
    /// The same, by their real paths. Only a look-up touches the disk.
    real: OnceLock<Vec<(PathBuf, String)>>,
}

impl Links {
    pub(crate) fn new(dirs: &Dirs, table: BTreeMap<String, String>) -> Self {
        let written = table
            .into_iter()
            .map(|(path, profile)| (dirs.expand(path), profile));
        Self {
            written: written.filter(|(path, _)| path.is_absolute()).collect(),
            real: OnceLock::new(),
        }
    }

    /// The profile of the longest link that the real path `path` lies in. Whole names are compared,
    /// so `/org` does not hold `/organic`.
    pub(crate) fn profile_of(&self, path: &Path) -> Option<&str> {
        let links = self.real.get_or_init(|| {
            self.written
                .iter()
                .map(|(path, profile)| (store::real_path(path), profile.clone()))
                .collect()
        });
        let holding = links.iter().filter(|(linked, _)| path.starts_with(linked));
        holding
            .max_by_key(|(linked, _)| linked.as_os_str().len())
            .map(|(_, profile)| profile.as_str())
    }
}

impl Repos {
    /// Links `path`, which need not exist yet, to `profile`. Returns the path as it was recorded.
    pub fn link(&self, path: &Path, profile: &str) -> Result<PathBuf> {
        if profile.trim().is_empty() || profile.contains(char::is_control) {
            return Err(
                Reason::USAGE.error("a profile's name cannot be blank or hold control characters")
            );
        }
        let path = self.real_path(path)?;
        let text = path
            .to_str()
            .ok_or_else(|| Reason::USAGE.error("a linked path has to be UTF-8"))?;
        Workspaces::edit(self.config(), |current, document| {
            let known = self.keys_for(current, &path);
            known
                .iter()
                .copied()
                .chain(known.is_empty().then_some(text))
                .for_each(|key| workspaces::set(document, "links", key, profile));
            Ok(path.clone())
        })
    }

    /// Removes the link of exactly `path`, and returns that path.
    pub fn unlink(&self, path: &Path) -> Result<PathBuf> {
        let path = self.real_path(path)?;
        Workspaces::edit(self.config(), |current, document| {
            let known = self.keys_for(current, &path);
            if known.is_empty() {
                return Err(Reason::LINK_NOT_FOUND.error(format!(
                    "{} has no link of its own in {}",
                    path.display(),
                    current.file.path().display()
                )));
            }
            known.into_iter().for_each(|key| remove(document, key));
            Ok(path.clone())
        })
    }

    pub(crate) fn real_path(&self, given: &Path) -> Result<PathBuf> {
        Ok(store::real_path(
            &path::absolute(self.config().dirs().expand(given)).cannot("find", given)?,
        ))
    }

    /// The links that name `path`, however they spell it.
    fn keys_for<'a>(&self, workspaces: &'a Workspaces, path: &Path) -> Vec<&'a str> {
        workspaces
            .links
            .keys()
            .map(String::as_str)
            .filter(|key| store::real_path(&self.config().dirs().expand(key)) == path)
            .collect()
    }
}

/// toml_edit would take the comments around the entry with it, so it is cut from the text instead.
fn remove(document: &mut DocumentMut, key: &str) {
    let text = document.to_string();
    let without_line = || {
        let parsed = Document::parse(&text).ok()?;
        let (key, value) = parsed.get("links")?.as_table()?.get_key_value(key)?;
        let start = text[..key.span()?.start]
            .rfind('\n')
            .map_or(0, |newline| newline + 1);
        let rest = text[value.span()?.end..].trim_start_matches([' ', '\t', '\r']);
        [&text[..start], rest.strip_prefix('\n').unwrap_or(rest)]
            .concat()
            .parse()
            .ok()
    };
    match without_line() {
        Some(edited) => *document = edited,
        None => drop(
            document["links"]
                .as_table_like_mut()
                .map(|inline| inline.remove(key)),
        ),
    }
}
