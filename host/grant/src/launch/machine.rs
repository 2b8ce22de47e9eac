//! The user's variables and programs, as far as they can be trusted.

use std::{
    collections::BTreeMap,
    env, fs,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
};

use paddock_common::{
    Dirs,
    links::{Way, trace},
    store,
};
use paddock_runtime::{Program, Programs};

const LONGEST_PATH: usize = 4096;

#[derive(Clone)]
pub(super) struct Machine {
    pub(super) dirs: Dirs,
    pub(super) variables: BTreeMap<String, String>,
    /// Variables that a repository or a plan has supplied. They are not among the user's.
    pub(super) foreign: BTreeMap<String, String>,
    /// The real paths of the directories that the command, or another agent, can write.
    pub(super) untrusted: Vec<PathBuf>,
}

impl Machine {
    /// Takes the variables for which `is_foreign` holds out of the user's.
    pub(super) fn mark_foreign(&mut self, is_foreign: impl Fn(&str, &str) -> bool) {
        let foreign = self
            .variables
            .extract_if(.., |name, value| is_foreign(name, value));
        self.foreign.extend(foreign);
    }

    /// An empty variable counts as none, as it does for `${NAME:-OTHER}` in a shell.
    pub(super) fn variable(&self, name: &str) -> Option<&str> {
        self.variables
            .get(name)
            .map(String::as_str)
            .filter(|value| !value.is_empty())
    }

    /// The absolute path that `text` stands for. `None` if a variable in it is not set, or is relative.
    pub(super) fn expand(&self, text: &str) -> Option<PathBuf> {
        // Each level of `${` is a call, and a plugin must not choose how deep the stack gets.
        if text.len() > LONGEST_PATH {
            return None;
        }
        let Some(after_brace) = text.strip_prefix("${") else {
            return Some(self.dirs.expand(text)).filter(|path| path.is_absolute());
        };
        let (inner, rest) = split_at_closing_brace(after_brace)?;
        let (name, other) = inner.split_once(":-").unwrap_or((inner, ""));
        let start = match self.variable(name) {
            Some(value) => Some(self.dirs.expand(value)).filter(|path| path.is_absolute()),
            None => self.expand(other),
        }?;
        Some(
            start
                .join(rest.trim_start_matches('/'))
                .components()
                .collect(),
        )
    }

    /// How the absolute `path` is resolved. `None` if a command could have chosen where it leads.
    pub(super) fn follow(&self, path: &Path) -> Option<Way> {
        let way = trace(path);
        let is_trusted = |place: &PathBuf| !self.untrusted.iter().any(|top| place.starts_with(top));
        (is_trusted(&way.end) && way.links.iter().all(|(link, _)| is_trusted(link))).then_some(way)
    }

    /// The absolute directories of the user's `PATH`.
    pub(super) fn search_path(&self) -> impl Iterator<Item = PathBuf> {
        env::split_paths(self.variable("PATH").unwrap_or_default())
            .filter(|directory| directory.is_absolute())
    }

    fn program_at(&self, path: &Path) -> Option<Program> {
        if !is_program(path) {
            return None;
        }
        let real_path = self.follow(path)?.end;
        Some(Program::new(path.to_str()?, real_path.to_str()?))
    }
}

impl Programs for Machine {
    fn find(&self, name: &str) -> Option<Program> {
        if name.starts_with('/') {
            return self.program_at(Path::new(name));
        }
        if name.contains('/') {
            return None;
        }
        self.search_path()
            .find_map(|directory| self.program_at(&directory.join(name)))
    }

    fn list(&self, directory: &str) -> Vec<Program> {
        let Some(directory) = self
            .expand(directory)
            .filter(|directory| directory.is_dir())
        else {
            return Vec::new();
        };
        // uv's installer puts it on the PATH as ~/.local/share/../bin.
        let real = store::real_path(&directory);
        let is_it = |entry: PathBuf| {
            entry.file_name() == directory.file_name() && store::real_path(&entry) == real
        };
        if !self.search_path().any(is_it) {
            return Vec::new();
        }
        let entries = fs::read_dir(&directory).into_iter().flatten().flatten();
        let mut programs: Vec<_> = entries
            .filter_map(|entry| self.program_at(&entry.path()))
            .collect();
        programs.sort_by(|one, other| one.path.cmp(&other.path));
        programs
    }
}

pub(super) fn is_program(path: &Path) -> bool {
    path.metadata()
        .is_ok_and(|found| found.is_file() && found.permissions().mode() & 0o111 != 0)
}

/// What is before and after the `}` that closes a `${` which has been read.
fn split_at_closing_brace(text: &str) -> Option<(&str, &str)> {
    let mut depth = 0;
    for (index, c) in text.char_indices() {
        match c {
            '{' => depth += 1,
            '}' if depth == 0 => return Some((&text[..index], &text[index + 1..])),
            '}' => depth -= 1,
            _ => {}
        }
    }
    None
}

#[test]
fn a_path_is_expanded_as_a_shell_would() {
    let variables = [
        ("SET", "/set"),
        ("EMPTY", ""),
        ("RELATIVE", "a/b"),
        ("TILDE", "~/t"),
    ];
    let machine = Machine {
        dirs: Dirs::under("/home/me"),
        variables: variables
            .map(|(name, value)| (name.to_owned(), value.to_owned()))
            .into(),
        foreign: BTreeMap::new(),
        untrusted: Vec::new(),
    };
    for (text, expected) in [
        ("~/.cargo", Some("/home/me/.cargo")),
        ("${SET:-~/a}/bin", Some("/set/bin")),
        ("${EMPTY:-~/a}/bin", Some("/home/me/a/bin")),
        ("${NO:-${SET:-~/a}/uv}/python", Some("/set/uv/python")),
        ("${TILDE}", Some("/home/me/t")),
        ("${NO}/bin", None),
        ("${RELATIVE:-~/a}", None),
        ("${SET", None),
    ] {
        assert_eq!(
            machine.expand(text).as_deref(),
            expected.map(Path::new),
            "{text}"
        );
    }
}
