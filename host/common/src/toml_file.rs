use std::{
    fmt::Display,
    path::{Path, PathBuf},
};

use serde::de::DeserializeOwned;
use serde_path_to_error::Segment;
use toml::{Table, Value, de::DeValue};

use crate::{Error, Limits, Reason, Result, layers, store, text};

/// A TOML file that a person wrote. Every complaint about it names the file, the line and the key.
///
/// A key is a path of table keys and list positions: `&["plugins", "roles", "role", "0"]`.
#[derive(Clone, Debug)]
pub struct TomlFile {
    path: PathBuf,
    text: String,
    root: Value,
    /// The files that it has been merged from, if there are several.
    layers: Vec<Self>,
}

impl TomlFile {
    /// Reads a file that has to exist.
    pub fn read(path: impl Into<PathBuf>, limits: &Limits) -> Result<Self> {
        let path = path.into();
        match store::read(&path, limits.settings(), Reason::SETTINGS_TOO_LARGE)? {
            Some(bytes) => Self::parse(path, &bytes),
            None => Err(Reason::IO_FAILED.error(format!(
                "cannot read {}: there is no such file",
                path.display()
            ))),
        }
    }

    /// Reads a file, and takes a missing one for an empty one.
    pub fn read_or_empty(path: impl Into<PathBuf>, limits: &Limits) -> Result<Self> {
        let path = path.into();
        let bytes = store::read(&path, limits.settings(), Reason::SETTINGS_TOO_LARGE)?;
        Self::parse(path, &bytes.unwrap_or_default())
    }

    /// Parses `bytes`, and calls them `path` in messages.
    pub fn parse(path: impl Into<PathBuf>, bytes: &[u8]) -> Result<Self> {
        let path = path.into();
        let invalid = |place: String, why: &str| {
            Reason::SETTINGS_INVALID.error(format!("{}{place}: {why}", path.display()))
        };
        let mut text = text::decode(bytes).map_err(|why| invalid(String::new(), &why))?;
        if !text.contains('\n') {
            text = text.replace('\r', "\n");
        }
        let table = text.parse::<Table>().map_err(|error| {
            let line = text::line_at(text.as_bytes(), error.span().map_or(0, |span| span.start));
            let hint = lookalike_hint(text.lines().nth(line - 1).unwrap_or_default());
            invalid(format!(":{line}"), &format!("{}{hint}", error.message()))
        })?;
        Ok(Self {
            path,
            text,
            root: Value::Table(table),
            layers: Vec::new(),
        })
    }

    /// Merges `files`, of which there is at least one, under the name of the first. A complaint still names
    /// the file that has the wrong value.
    pub(crate) fn stack(mut files: Vec<Self>) -> Self {
        if files.len() == 1 {
            return files.remove(0);
        }
        let mut merged = files[0].clone();
        for lower in &files[1..] {
            layers::merge(&mut merged.root, &lower.root, &[]);
        }
        merged.layers = files;
        merged
    }

    /// The files that it has been merged from, the uppermost first.
    pub fn layers(&self) -> &[Self] {
        match &self.layers[..] {
            [] => std::slice::from_ref(self),
            layers => layers,
        }
    }

    /// Where the file is.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The decoded source.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// The table at `key` as a `T`. A missing table counts as an empty one.
    pub fn get<T: DeserializeOwned>(&self, key: &[&str]) -> Result<T> {
        // A wrong value is an error even where an upper layer covers it.
        for layer in self.layers.iter().filter(|layer| layer.has(key)) {
            layer.get::<T>(key)?;
        }
        let value = self
            .value(key)
            .cloned()
            .unwrap_or_else(|| Table::new().into());
        serde_path_to_error::deserialize(value).map_err(|error| {
            let within = error.path().iter().filter_map(|segment| match segment {
                Segment::Map { key } | Segment::Enum { variant: key } => Some(key.clone()),
                Segment::Seq { index } => Some(index.to_string()),
                Segment::Unknown => None,
            });
            let key: Vec<String> = key
                .iter()
                .map(|&part| part.to_owned())
                .chain(within)
                .collect();
            let why = error.inner().message();
            match why.rsplit_once(", expected ") {
                // serde quotes the wrong value, and somebody will paste a key there.
                Some((_, wanted))
                    if why.starts_with("invalid") && key.iter().any(|part| part == "keys") =>
                {
                    self.invalid(&key, format_args!("expected {wanted}"))
                }
                _ => self.invalid(&key, why),
            }
        })
    }

    /// The list at `key`. A missing list counts as an empty one.
    pub fn get_list<T: DeserializeOwned>(&self, key: &[&str]) -> Result<Vec<T>> {
        if self.has(key) {
            self.get(key)
        } else {
            Ok(Vec::new())
        }
    }

    /// Whether anything is at `key`.
    pub fn has(&self, key: &[&str]) -> bool {
        self.value(key).is_some()
    }

    /// The error for a wrong value at `key`.
    pub fn invalid(&self, key: &[impl AsRef<str>], why: impl Display) -> Error {
        let why = why.to_string();
        let key: Vec<&str> = key.iter().map(AsRef::as_ref).collect();
        if let Some((layer, key)) = self.layer_with(&key) {
            return layer.invalid(&key, why);
        }
        let place = match key[..] {
            [] => String::new(),
            _ => format!(":{}: `{}`", self.line_of(&key), key.join(".")),
        };
        Reason::SETTINGS_INVALID.error(format!(
            "{}{place}: {}",
            self.path.display(),
            with_hint(&why)
        ))
    }

    /// One complaint for each key of the table at `key` that is not in `known`.
    pub fn unknown_keys(&self, key: &[&str], known: &[&str]) -> Vec<Error> {
        let present = self
            .value(key)
            .and_then(Value::as_table)
            .into_iter()
            .flat_map(Table::keys);
        present
            .filter(|name| !known.contains(&name.as_str()))
            .map(|name| {
                let hint = text::did_you_mean(name, known.iter().copied());
                self.invalid(&[key, &[name]].concat(), format!("unknown key{hint}"))
            })
            .collect()
    }

    /// Refuses a file whose `version` is above `newest`, before anything in it is misread.
    pub fn check_version(&self, newest: i64) -> Result<()> {
        match self.value(&["version"]) {
            None => Ok(()),
            Some(Value::Integer(version)) if (1..=newest).contains(version) => Ok(()),
            Some(Value::Integer(version)) if *version > newest => Err(Reason::FORMAT_NEWER.error(format!(
                "{} has format version {version}, and this paddock reads up to {newest}; upgrade paddock",
                self.path.display()
            ))),
            Some(_) => Err(self.invalid(&["version"], format!("expected {newest}"))),
        }
    }

    /// The layer that has the most of `key`, and what that key is there.
    fn layer_with(&self, key: &[&str]) -> Option<(&Self, Vec<String>)> {
        let mut own_key: Vec<String> = key.iter().map(|&part| part.to_owned()).collect();
        // A position in a joined list counts through the layers.
        let list =
            (0..key.len()).find(|&depth| self.value(&key[..depth]).is_some_and(Value::is_array));
        if let Some(depth) = list
            && let Ok(mut position) = key[depth].parse::<usize>()
        {
            for layer in &self.layers {
                let length = layer
                    .value(&key[..depth])
                    .and_then(Value::as_array)
                    .map_or(0, Vec::len);
                if position < length {
                    own_key[depth] = position.to_string();
                    return Some((layer, own_key));
                }
                position -= length;
            }
        }
        let mut deepest_first = (0..=key.len()).rev();
        let layer = deepest_first
            .find_map(|depth| self.layers.iter().find(|layer| layer.has(&key[..depth])))?;
        Some((layer, own_key))
    }

    fn value(&self, key: &[&str]) -> Option<&Value> {
        key.iter()
            .try_fold(&self.root, |value, part| value.get(part))
    }

    /// The line of the deepest part of `key` that exists. Only errors pay for this second parse.
    fn line_of(&self, key: &[&str]) -> usize {
        let Ok(table) = toml::de::DeTable::parse(&self.text) else {
            return 1;
        };
        let root = DeValue::Table(table.into_inner());
        let mut value = &root;
        let mut offset = 0;
        for part in key {
            let Some(inner) = value
                .get(*part)
                .or_else(|| value.get(part.parse::<usize>().ok()?))
            else {
                break;
            };
            value = inner.get_ref();
            offset = inner.span().start;
        }
        text::line_at(self.text.as_bytes(), offset)
    }
}

/// Shortens serde's "unknown field `x`, expected one of `a`, `b`" to the nearest of them.
fn with_hint(message: &str) -> String {
    let mut quoted = message.split('`').skip(1).step_by(2);
    match quoted.next() {
        Some(word) if message.starts_with("unknown field") => {
            format!("unknown key{}", text::did_you_mean(word, quoted))
        }
        _ => message.to_owned(),
    }
}

/// Word processors and web pages put these in, and they look right in an editor.
fn lookalike_hint(line: &str) -> &'static str {
    if line.contains(['“', '”', '‘', '’']) {
        "; the line has curly quotes, and TOML needs straight ones"
    } else if line.contains(['\u{a0}', '\u{200b}', '\u{feff}']) {
        "; the line has a no-break or zero-width space"
    } else {
        ""
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn complaint(text: &str) -> String {
        let read = TomlFile::parse("f.toml", text.as_bytes())
            .and_then(|file| file.get::<Limits>(&["limits"]));
        read.unwrap_err().to_string()
    }

    #[test]
    fn a_wrong_value_has_file_line_and_key() {
        let message = complaint("# note\n[limits]\nforge_ms = \"soon\"");
        assert!(
            message.starts_with("f.toml:3: `limits.forge_ms`: invalid type"),
            "{message}"
        );
    }

    #[test]
    fn an_unknown_key_suggests_the_nearest() {
        let expected = "f.toml:2: `limits.memry_mib`: unknown key; did you mean `memory_mib`?";
        assert_eq!(complaint("[limits]\r\nmemry_mib = 1"), expected);
    }

    #[test]
    fn curly_quotes_are_named() {
        let message = complaint("\na = “b”");
        assert!(
            message.starts_with("f.toml:2:") && message.contains("curly quotes"),
            "{message}"
        );
    }

    #[test]
    fn a_newer_format_is_refused() {
        let file = TomlFile::parse("f.toml", b"version = 2").unwrap();
        assert_eq!(
            file.check_version(1).unwrap_err().reason(),
            &Reason::FORMAT_NEWER
        );
    }
}
