//! git's configuration, as git itself reads it. Reading it runs nothing.

mod filters;
mod portable;
mod programs;

use std::{
    collections::{BTreeMap, BTreeSet},
    path::{Path, PathBuf},
};

use paddock_common::Result;

use crate::{
    Repository,
    command::{Git, input, to_path},
};
pub use filters::encrypting_tool;

const LIST: [&str; 5] = ["config", "--list", "-z", "--show-scope", "--show-origin"];

/// Whose a setting is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    /// The system's, the user's or the environment's.
    User,
    /// One repository's or one worktree's.
    Repository,
}

/// One line of the configuration.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Setting {
    /// Such as `remote.Origin.url`. Only the middle part can have capitals.
    pub key: String,
    /// A key that stands alone is `true`.
    pub value: String,
}

#[derive(Clone, Debug)]
struct Found {
    setting: Setting,
    level: Level,
    file: Option<PathBuf>,
}

/// The settings that apply in one place, in git's order: the last one counts.
#[derive(Clone, Debug, Default)]
pub struct Settings(Vec<Found>);

impl Setting {
    /// A key and its value.
    pub fn new(key: impl Into<String>, value: impl Into<String>) -> Self {
        Self {
            key: key.into(),
            value: value.into(),
        }
    }

    /// Whether it is of the kinds that a new repository has, none of which names a program or a file.
    pub fn is_plain(&self) -> bool {
        match self.parts() {
            ("core", None, name) => [
                "autocrlf",
                "bare",
                "filemode",
                "ignorecase",
                "logallrefupdates",
                "precomposeunicode",
                "repositoryformatversion",
                "sparsecheckout",
                "sparsecheckoutcone",
                "symlinks",
            ]
            .contains(&name),
            ("advice", None, _)
            | ("branch", Some(_), "merge" | "rebase" | "remote")
            | ("extensions", None, "objectformat" | "refstorage")
            | ("lfs", None, "repositoryformatversion")
            | ("remote", Some(_), "fetch" | "partialclonefilter" | "promisor" | "tagopt" | "url")
            | ("submodule", _, "active" | "url")
            | ("user", None, "email" | "name") => true,
            _ => false,
        }
    }

    /// The first part of the key.
    pub fn section(&self) -> &str {
        self.parts().0
    }

    /// The section, the subsection and the name.
    fn parts(&self) -> (&str, Option<&str>, &str) {
        let (section, rest) = self.key.split_once('.').unwrap_or(("", &self.key));
        match rest.rsplit_once('.') {
            Some((subsection, name)) => (section, Some(subsection), name),
            None => (section, None, rest),
        }
    }
}

impl Settings {
    /// What applies in `directory`, which is the top of a checkout or a git directory.
    pub fn in_directory(directory: &Path) -> Result<Self> {
        let git = Git::new()
            .config("safe.bareRepository", "all")
            .arg("-C")
            .arg(directory);
        Ok(Self::parse(&git.args(LIST).bytes()?, directory))
    }

    /// What applies in the repository that `directory` is in. Without git, or if git cannot read them,
    /// there are none.
    pub fn around(directory: &Path) -> Self {
        let repository = Repository::around(directory);
        let top = repository.as_ref().map_or(directory, Repository::path);
        Self::in_directory(top)
            .inspect_err(|error| log::debug!("{error}"))
            .unwrap_or_default()
    }

    /// What applies to the git directory at the absolute path `git_dir`, whoever owns it.
    pub fn in_git_dir(git_dir: &Path) -> Result<Self> {
        let git = Git::new()
            .arg("--git-dir")
            .arg(git_dir)
            .arg("--work-tree")
            .arg(git_dir);
        Ok(Self::parse(&git.args(LIST).bytes()?, git_dir))
    }

    /// What applies outside any repository.
    pub fn of_user() -> Result<Self> {
        let mut settings = Self::in_directory(Path::new("/"))?;
        settings.0.retain(|found| found.level == Level::User);
        Ok(settings)
    }

    /// What `text` says, as a repository's own file. Its includes are not followed.
    pub fn in_text(text: &[u8]) -> Result<Self> {
        let git = Git::new()
            .args(["-C", "/"])
            .args(LIST)
            .args(["--no-includes", "--file", "-"]);
        let mut settings = Self::parse(&git.reading(input(text)?).bytes()?, Path::new("/"));
        for found in &mut settings.0 {
            found.level = Level::Repository;
        }
        Ok(settings)
    }

    fn parse(listing: &[u8], directory: &Path) -> Self {
        let fields: Vec<&[u8]> = listing.split(|&byte| byte == 0).collect();
        let parse = |[scope, origin, entry]: &[&[u8]; 3]| {
            let entry = String::from_utf8_lossy(entry);
            let (key, value) = entry.split_once('\n').unwrap_or((&entry, "true"));
            Found {
                setting: Setting::new(key, value),
                level: match *scope {
                    b"local" | b"worktree" => Level::Repository,
                    _ => Level::User,
                },
                file: origin
                    .strip_prefix(b"file:")
                    .map(|path| directory.join(to_path(path))),
            }
        };
        Self(fields.as_chunks().0.iter().map(parse).collect())
    }

    /// The value that counts.
    pub fn get(&self, key: &str) -> Option<&str> {
        Some(&self.last(key)?.setting.value)
    }

    /// The value that counts among the settings of one level.
    pub fn get_at(&self, level: Level, key: &str) -> Option<&str> {
        let setting = self.at(level).rfind(|setting| setting.key == key)?;
        Some(&setting.value)
    }

    /// The value that counts, if it stands in the file at the real path `file`.
    pub fn get_in_file(&self, key: &str, file: &Path) -> Option<&str> {
        let found = self.last(key)?;
        (found.file.as_ref()?.canonicalize().ok()? == file).then_some(&found.setting.value)
    }

    /// Whether a key is set to something that git takes as true.
    pub fn is_on(&self, key: &str) -> bool {
        let is_off =
            |value: &str| ["", "0", "false", "no", "off"].contains(&&*value.to_ascii_lowercase());
        self.get(key).is_some_and(|value| !is_off(value))
    }

    /// The settings of one level.
    pub fn at(&self, level: Level) -> impl DoubleEndedIterator<Item = &Setting> {
        self.0
            .iter()
            .filter(move |found| found.level == level)
            .map(|found| &found.setting)
    }

    /// `GIT_AUTHOR_NAME` and its three relatives, or nothing if any is unknown.
    pub fn identity(&self) -> Vec<(&'static str, String)> {
        let get = |key: &str| self.get(key).filter(|value| !value.is_empty());
        let variables = [
            ("GIT_AUTHOR_NAME", "author.name", "user.name"),
            ("GIT_AUTHOR_EMAIL", "author.email", "user.email"),
            ("GIT_COMMITTER_NAME", "committer.name", "user.name"),
            ("GIT_COMMITTER_EMAIL", "committer.email", "user.email"),
        ];
        let pairs = variables.into_iter().map(|(variable, own, shared)| {
            let value = get(own).or_else(|| get(shared))?;
            Some((variable, value.to_owned()))
        });
        pairs.collect::<Option<_>>().unwrap_or_default()
    }

    fn last(&self, key: &str) -> Option<&Found> {
        self.0.iter().rfind(|found| found.setting.key == key)
    }

    fn by_key(&self) -> BTreeMap<&str, Vec<&Setting>> {
        let mut keys: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for Found { setting, .. } in &self.0 {
            keys.entry(setting.key.as_str()).or_default().push(setting);
        }
        keys
    }
}

/// The text of a file with these settings.
pub fn render<'a>(settings: impl IntoIterator<Item = &'a Setting>) -> String {
    let quote = |text: &str| {
        format!(
            "\"{}\"",
            text.replace('\\', r"\\")
                .replace('"', "\\\"")
                .replace('\n', r"\n")
        )
    };
    let mut text = String::new();
    let mut last_heading = String::new();
    for setting in settings {
        let (section, subsection, name) = setting.parts();
        let heading = match subsection {
            Some(subsection) => format!("[{section} {}]\n", quote(subsection)),
            None => format!("[{section}]\n"),
        };
        if heading != last_heading {
            text.push_str(&heading);
            last_heading = heading;
        }
        text.push_str(&format!("\t{name} = {}\n", quote(&setting.value)));
    }
    text
}

/// Gives `key` exactly these values in `file`. git takes the file as text, and obeys nothing in it.
pub fn set_in_file(file: &Path, key: &str, values: &[String]) -> Result<()> {
    let git = || Git::new().args(["-C", "/", "config", "--file"]).arg(file);
    let Some((first, others)) = values.split_first() else {
        if git().args(["--get", "--", key]).query()?.is_some() {
            git().args(["--unset-all", "--", key]).run()?;
        }
        return Ok(());
    };
    git().args(["--replace-all", "--", key, first]).run()?;
    for value in others {
        git().args(["--add", "--", key, value]).run()?;
    }
    Ok(())
}

/// Whether two versions of a repository's `config` differ, and only as `git branch`, `git push -u` and
/// `git remote add` make them differ. Those save the file several times in a row.
pub fn is_routine_change(old: &[u8], new: &[u8]) -> bool {
    let (Ok(old), Ok(new)) = (Settings::in_text(old), Settings::in_text(new)) else {
        return false;
    };
    let old_keys = old.by_key();
    let new_keys = new.by_key();
    let all: BTreeSet<_> = old_keys.keys().chain(new_keys.keys()).collect();
    let changed: Vec<_> = all
        .into_iter()
        .filter(|key| old_keys.get(*key) != new_keys.get(*key))
        .collect();
    let is_remote =
        |settings: &Settings, name: &str| settings.get(&format!("remote.{name}.url")).is_some();
    let is_routine = |setting: &&Setting| match setting.parts() {
        ("branch", Some(_), "remote") => setting.value == "." || is_remote(&new, &setting.value),
        ("branch", Some(_), name) => name != "pushremote" && name != "mergeoptions",
        // The older version may be from between the two saves of `git remote add`.
        ("remote", Some(_), "url" | "fetch") => old.get(&setting.key).is_none(),
        _ => false,
    };
    let is_routine_key = |key: &&&str| match new_keys.get(*key) {
        Some(settings) => settings.iter().all(is_routine),
        None => key.starts_with("branch.") || key.starts_with("remote."),
    };
    !changed.is_empty() && changed.iter().all(is_routine_key)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn git_reads_back_what_was_rendered() {
        let settings = [
            Setting::new(
                "alias.odd",
                "!f() { echo \"a\\b\" # ;\n[core]\n\tpager = x; } ",
            ),
            Setting::new("url.a \"b\" \\c.d.insteadof", ""),
        ];
        let read = Settings::in_text(render(&settings).as_bytes()).unwrap();
        assert_eq!(
            read.at(Level::Repository).cloned().collect::<Vec<_>>(),
            settings
        );
    }

    #[test]
    fn only_tracking_and_new_remotes_are_routine() {
        let old = "[remote \"origin\"]\nurl = a\n";
        let is_routine =
            |more: &str| is_routine_change(old.as_bytes(), format!("{old}{more}").as_bytes());
        assert!(is_routine(
            "[branch \"b\"]\nremote = origin\nmerge = refs/heads/b"
        ));
        assert!(is_routine("[remote \"fork\"]\nurl = b"));
        assert!(is_routine("fetch = +refs/heads/*:refs/remotes/origin/*"));
        for more in [
            "# a comment",
            "url = b",
            "uploadpack = x",
            "[core]\npager = x",
            "[branch \"b\"]\nremote = ssh://x",
            "[[[",
        ] {
            assert!(!is_routine(more), "{more}");
        }
    }
}
