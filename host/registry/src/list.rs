//! A team's list of plugins, each pinned to its SHA-256.

use std::{
    iter,
    path::{self, Path, PathBuf},
};

use paddock_common::{Digest, IoContext, Reason, Result, TomlFile, store};
use paddock_runtime::{Plugin, Proposal};
use serde::Deserialize;
use toml_edit::{ArrayOfTables, DocumentMut, Item, Table, Value};

use crate::{Client, Source, source::in_real_folder};

/// One entry of a list.
#[derive(Debug)]
pub(crate) struct Listed {
    name: Option<String>,
    source: Source,
    /// What the plugin's file has to hash to.
    pub(crate) sha256: Digest,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct List {
    #[serde(rename = "version")]
    _version: Option<i64>,
    #[serde(default)]
    plugin: Vec<Entry>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Entry {
    name: Option<String>,
    /// An HTTPS URL, an OCI reference, or a path from the list's own folder.
    source: String,
    sha256: Digest,
}

/// Checks a whole list.
pub(crate) fn entries_of(file: &TomlFile) -> Result<Vec<Listed>> {
    file.check_version(1)?;
    let folder = file.path().parent().unwrap_or(file.path());
    let mut entries = Vec::new();
    for (index, entry) in file.get::<List>(&[])?.plugin.into_iter().enumerate() {
        let source: Source = entry
            .source
            .parse()
            .map_err(|why| file.invalid(&["plugin", &index.to_string(), "source"], why))?;
        entries.push(Listed {
            name: entry.name,
            source: source.seen_from(folder),
            sha256: entry.sha256,
        });
    }
    Ok(entries)
}

impl Client<'_> {
    /// Fetches a plugin, and pins its present bytes in the list at `path`, which is made if need be. An
    /// entry of the same name or source is replaced. Nothing is installed.
    pub fn add_to_list(&self, source: &Source, path: &Path) -> Result<Plugin> {
        let path = path::absolute(path).cannot("find", path)?;
        let file = TomlFile::read_or_empty(&path, self.config().limits())?;
        let entries = entries_of(&file)?;
        let folder = path.parent().unwrap_or(&path);
        let written = text_for_list(source, folder)?;
        let fetched = self.fetch(source)?;
        let sha256 = Digest::of(&fetched.file);
        let plugin = self.propose_fetched(source, fetched, None)?.plugin;

        let as_listed = written
            .parse()
            .map(|source: Source| source.seen_from(folder));
        let position = entries.iter().position(|entry| {
            entry.name.as_deref() == Some(plugin.name()) || Ok(&entry.source) == as_listed.as_ref()
        });
        let fields = [
            ("name", plugin.name()),
            ("source", &written),
            ("sha256", sha256.hex()),
        ];
        store::write_shared(&path, with_entry(&file, position, &fields)?.as_bytes())?;
        Ok(plugin)
    }

    /// Fetches a listed plugin. Bytes with another digest are refused before they are parsed.
    pub(crate) fn propose_listed(&self, entry: &Listed) -> Result<Proposal> {
        let source = &entry.source;
        let fetched = self.fetch(source)?;
        let found = Digest::of(&fetched.file);
        if found != entry.sha256 {
            return Err(Reason::PLUGIN_DIGEST_MISMATCH.error(format!(
                "{source}: it has the digest {found}, and the list pins {}",
                entry.sha256
            )));
        }
        let proposal = self.propose_fetched(source, fetched, None)?;
        match &entry.name {
            Some(name) if name != proposal.plugin.name() => {
                Err(Reason::MANIFEST_INVALID.error(format!(
                    "{source}: it is the plugin {}, and the list calls it {name}",
                    proposal.plugin.name()
                )))
            }
            _ => Ok(proposal),
        }
    }
}

/// `source` as a list in `folder` has to spell it.
fn text_for_list(source: &Source, folder: &Path) -> Result<String> {
    let unfit = |why| Reason::USAGE.error(format!("cannot list {source}: {why}"));
    let Source::File(file) = source else {
        return source
            .to_stored()
            .ok_or_else(|| unfit("a list is for sharing, and the URL holds a secret"));
    };
    relative_path(&store::real_path(folder), &in_real_folder(file)?)
        .into_os_string()
        .into_string()
        .map_err(|_| unfit("its path is not UTF-8"))
}

/// The way from the directory `from` to `to`. Both are real paths.
fn relative_path(from: &Path, to: &Path) -> PathBuf {
    let shared = iter::zip(from, to)
        .take_while(|(one, other)| one == other)
        .count();
    let up = from.iter().skip(shared).map(|_| "..".as_ref());
    up.chain(to.iter().skip(shared)).collect()
}

/// The list's text with `fields` in the entry at `position`, or in a new one. Its comments stay.
fn with_entry(file: &TomlFile, position: Option<usize>, fields: &[(&str, &str)]) -> Result<String> {
    let mut document: DocumentMut = file
        .text()
        .parse()
        .map_err(|error| file.invalid(&[""; 0], error))?;
    // The comments at the end of a file would otherwise move below the new entry.
    let mut new_table = Table::new();
    let trailing = document.trailing().as_str().unwrap_or_default().to_owned();
    if position.is_none() && !trailing.trim().is_empty() {
        new_table
            .decor_mut()
            .set_prefix(format!("{}\n\n", trailing.trim_end()));
        document.set_trailing("");
    }
    let item = document.entry("plugin").or_insert(Item::None);
    let mut tables = std::mem::take(item)
        .into_array_of_tables()
        .unwrap_or_else(|_| ArrayOfTables::new());
    if position.is_none() {
        tables.push(new_table);
    }
    if let Some(table) = tables.get_mut(position.unwrap_or(tables.len() - 1)) {
        for (key, text) in fields {
            let mut value = Value::from(*text);
            if let Some(old) = table.get(key).and_then(Item::as_value) {
                value.decor_mut().clone_from(old.decor());
            }
            table[key] = value.into();
        }
    }
    *item = tables.into();
    let text = document.to_string();
    if file.text().contains("\r\n") {
        return Ok(text.replace("\r\n", "\n").replace('\n', "\r\n"));
    }
    Ok(text)
}
