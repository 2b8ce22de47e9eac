//! The files that the settings come from: the user's, the machine's, and those that they include.

use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
};

use toml::{Table, Value};

use crate::{Dirs, IoContext, Limits, Result, TomlFile, store};

/// The top-level keys of a settings file. Each table is read by the crate that it concerns.
const SECTIONS: &[&str] = &[
    "version",
    "include",
    "agents",
    "keys",
    "limits",
    "plugins",
    "repos",
    "required",
    "sandbox",
    "scope",
    "signatures",
];

struct Reader<'a> {
    dirs: &'a Dirs,
    /// The real paths of the files that have a place already. One that is included twice counts once.
    seen: BTreeSet<PathBuf>,
    /// The real paths of the files whose includes are being read.
    open: Vec<PathBuf>,
}

/// The user's file and its includes, and then the machine's file and its includes.
pub(crate) fn read(dirs: &Dirs) -> Result<Vec<TomlFile>> {
    let limits = Limits::default();
    let users = TomlFile::read_or_empty(dirs.config.join("config.toml"), &limits)?;
    let machines = TomlFile::read_or_empty(&dirs.machine_file, &limits)?;
    let mut reader = Reader {
        dirs,
        seen: [users.path(), machines.path()].map(store::real_path).into(),
        open: Vec::new(),
    };
    let mut layers = reader.with_includes(users)?;
    if !machines.text().is_empty() {
        layers.extend(reader.with_includes(machines)?);
    }
    Ok(layers)
}

impl Reader<'_> {
    fn with_includes(&mut self, file: TomlFile) -> Result<Vec<TomlFile>> {
        self.check_sections(&file)?;
        let includes: Vec<PathBuf> = file.get_list(&["include"])?;
        self.open.push(store::real_path(file.path()));
        let mut included = Vec::new();
        for (number, given) in includes.iter().enumerate() {
            let wrong = |why: String| file.invalid(&["include", &number.to_string()], why);
            let path = file.path().with_file_name("").join(self.dirs.expand(given));
            let real = store::real_path(&path);
            if self.open.contains(&real) {
                return Err(wrong(format!(
                    "this is a loop, since {} leads to this very line",
                    path.display()
                )));
            }
            if !self.seen.insert(real) {
                continue;
            }
            // A missing file may hold a restriction, so it is not passed over.
            if !path.is_file() {
                return Err(wrong(format!("there is no file {}", path.display())));
            }
            included.extend(self.with_includes(TomlFile::read(path, &Limits::default())?)?);
        }
        self.open.pop();
        included.insert(0, file);
        Ok(included)
    }

    fn check_sections(&self, file: &TomlFile) -> Result<()> {
        file.check_version(1)?;
        let Dirs {
            workspaces_file,
            machine_file,
            ..
        } = self.dirs;
        let elsewhere = [
            ("settings", workspaces_file),
            ("links", workspaces_file),
            ("required", machine_file),
        ];
        for (table, place) in elsewhere {
            if file.has(&[table]) && file.path() != place {
                return Err(file.invalid(
                    &[table],
                    format_args!("this table belongs in {}", place.display()),
                ));
            }
        }
        match file.unknown_keys(&[], SECTIONS).into_iter().next() {
            Some(unknown) => Err(unknown),
            None => Ok(()),
        }
    }
}

/// Writes `layers`, which were read in `from`, so that reading them in `to` needs no file outside it.
pub(crate) fn copy(layers: &[TomlFile], from: &Dirs, to: &Dirs) -> Result<()> {
    let machines = layers
        .iter()
        .position(|layer| layer.path() == from.machine_file);
    let (of_user, of_machine) = layers.split_at(machines.unwrap_or(layers.len()));
    copy_with_includes(of_user, &to.config.join("config.toml"))?;
    copy_with_includes(of_machine, &to.machine_file)
}

/// The first of `layers` goes to `place`, and includes the others.
fn copy_with_includes(layers: &[TomlFile], place: &Path) -> Result<()> {
    if let [only] = layers
        && !only.has(&["include"])
    {
        return store::write(place, only.text().as_bytes());
    }
    let mut includes: Vec<Value> = Vec::new();
    for (number, layer) in layers.iter().enumerate().rev() {
        let mut table: Table = layer.get(&[])?;
        table.remove("include");
        let mut path = place.to_owned();
        if number == 0 {
            table.insert("include".to_owned(), includes.clone().into());
        } else {
            path.set_extension(format!("{number}.toml"));
            includes.insert(
                0,
                path.file_name()
                    .unwrap_or_default()
                    .to_string_lossy()
                    .into_owned()
                    .into(),
            );
        }
        let text = toml::to_string(&table)
            .map_err(std::io::Error::other)
            .cannot("write", &path)?;
        store::write(&path, text.as_bytes())?;
    }
    Ok(())
}

/// Puts `lower` beneath `upper`, which is at `key`. Tables are merged and lists are joined. Any other value
/// of the upper layer stays.
pub(crate) fn merge(upper: &mut Value, lower: &Value, key: &[&str]) {
    match (upper, lower) {
        // One file's key must not go to another file's host.
        _ if matches!(key, ["keys", _]) => {}
        (Value::Table(upper), Value::Table(lower)) => {
            for (name, value) in lower {
                match upper.get_mut(name) {
                    Some(known) => merge(known, value, &[key, &[name]].concat()),
                    None => _ = upper.insert(name.clone(), value.clone()),
                }
            }
        }
        // A plugin's plain list may be one value, such as the words of a command.
        (Value::Array(upper), Value::Array(lower))
            if key[0] != "plugins" || lower.iter().all(Value::is_table) =>
        {
            upper.extend_from_slice(lower);
        }
        _ => {}
    }
}
