//! Reads repositories' origins from their files. A git process for each would take a hundred times
//! as long.

use std::{
    env,
    path::{Path, PathBuf},
};

use gix_config::{
    File, Source,
    file::{Metadata, includes, init},
};
use paddock_common::{Reason, Result, store};

use crate::{BRANCHES, Checkout, Directories, command::Git};

/// Far more than any real configuration.
const LARGEST_FILE: usize = 16 << 20;

/// The remote that a repository came from. Either form of its URL may hold credentials.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Origin {
    /// The remote's name, which need not be `origin`.
    pub name: String,
    /// As it is in the configuration.
    pub stored: String,
    /// After `insteadOf`: what `git remote get-url` prints.
    pub effective: String,
}

/// The user's git configuration, read once for any number of repositories.
#[derive(Debug)]
pub struct Origins {
    home: PathBuf,
    files: Vec<(PathBuf, Vec<u8>)>,
    /// The `insteadOf` rules that apply outside any repository.
    rules: Vec<Rule>,
    /// No repository gets other rules, or a remote, from the user's files.
    are_rules_fixed: bool,
}

/// A prefix, and what replaces it.
type Rule = (String, String);

impl Origins {
    /// Reads the system's and the user's files.
    pub fn new(home: &Path) -> Result<Self> {
        let mut files = Vec::new();
        for path in user_files(home) {
            files.extend(
                store::read(&path, LARGEST_FILE, Reason::IO_FAILED)
                    .ok()
                    .flatten()
                    .map(|bytes| (path, bytes)),
            );
        }
        let mut origins = Self {
            home: home.to_owned(),
            files,
            rules: Vec::new(),
            are_rules_fixed: false,
        };
        let user = origins.combine(Vec::new(), None)?;
        origins.rules = rules(&user);
        origins.are_rules_fixed =
            !has(&user, "includeIf") && user.strings("remote.origin.url").is_none();
        Ok(origins)
    }

    /// What the user's `insteadOf` rules make of `url`, if any of them fits it.
    pub fn rewrite(&self, url: &str) -> Option<String> {
        rewrite(url, &self.rules)
    }

    /// The remotes that `checkout` may have come from, the likeliest first. That is `origin` alone if
    /// there is one, and otherwise each remote, with the one that the current branch follows first.
    pub fn of(&self, checkout: &Checkout) -> Result<Vec<Origin>> {
        self.read(&checkout.directories()?, candidates)
    }

    /// Every remote of a repository: the one that its current branch follows, `origin`, and the rest.
    pub fn all_in(&self, directories: &Directories) -> Result<Vec<Origin>> {
        self.read(directories, all_remotes)
    }

    fn read(
        &self,
        directories: &Directories,
        choose: fn(&[File], &[Rule], &Path) -> Vec<Origin>,
    ) -> Result<Vec<Origin>> {
        let read = |path: PathBuf| {
            store::read(&path, LARGEST_FILE, Reason::IO_FAILED)?
                .map(|bytes| parse(path, &bytes, Source::Local))
                .transpose()
        };
        let mut local = Vec::from_iter(read(directories.common.join("config"))?);
        if local
            .iter()
            .any(|file| matches!(file.boolean("extensions.worktreeConfig"), Ok(Some(true))))
        {
            local.extend(read(directories.own.join("config.worktree"))?);
        }

        let is_plain = |file: &File| {
            !["url", "include", "includeIf"]
                .iter()
                .any(|section| has(file, section))
        };
        if self.are_rules_fixed && local.iter().all(is_plain) {
            return Ok(choose(&local, &self.rules, &directories.own));
        }
        let whole = self.combine(local, Some(&directories.own))?;
        let rules = rules(&whole);
        Ok(choose(&[whole], &rules, &directories.own))
    }

    /// Everything that git would read in `git_dir`, in its order.
    fn combine(&self, local: Vec<File>, git_dir: Option<&Path>) -> Result<File> {
        let user = self
            .files
            .iter()
            .map(|(path, bytes)| parse(path.clone(), bytes, Source::User))
            .collect::<Result<Vec<_>>>()?;
        let from_environment = File::from_env(init::Options::default()).map_err(unreadable)?;
        let mut whole = File::new(Metadata::api());
        for file in user.into_iter().chain(local).chain(from_environment) {
            whole.append(file).map_err(unreadable)?;
        }

        let head = git_dir.and_then(current_branch);
        let branch_name = head.as_deref().and_then(|name| name.try_into().ok());
        let paths = gix_config::path::interpolate::Context {
            home_dir: Some(&self.home),
            ..Default::default()
        };
        let includes = match git_dir {
            Some(_) => includes::Options::follow(
                paths,
                includes::conditional::Context {
                    git_dir,
                    branch_name,
                },
            ),
            None => includes::Options::follow_without_conditional(Some(&self.home)),
        };
        whole
            .resolve_includes(init::Options {
                includes,
                ..Default::default()
            })
            .map_err(unreadable)?;
        Ok(whole)
    }
}

fn user_files(home: &Path) -> Vec<PathBuf> {
    // Only git knows where it was built to look, and it says so since 2.42.
    let system = match Git::new().args(["var", "GIT_CONFIG_SYSTEM"]).query() {
        Ok(answer) => answer.map(PathBuf::from),
        Err(_) => Source::System.storage_location(&mut |name| env::var_os(name)),
    };
    let xdg = env::var_os("XDG_CONFIG_HOME")
        .filter(|base| !base.is_empty())
        .map_or_else(|| home.join(".config"), PathBuf::from);
    let global = env::var_os("GIT_CONFIG_GLOBAL").map_or_else(
        || vec![xdg.join("git/config"), home.join(".gitconfig")],
        |only| vec![only.into()],
    );
    system.into_iter().chain(global).collect()
}

fn parse(path: PathBuf, bytes: &[u8], source: Source) -> Result<File> {
    // The parser's own message quotes the file, which may hold a token.
    File::from_bytes_no_includes(
        bytes,
        Metadata::from(source).at(&path),
        init::Options {
            lossy: true,
            ..Default::default()
        },
    )
    .map_err(|_| {
        Reason::GIT_FAILED.error(format!(
            "{} is not a valid git configuration",
            path.display()
        ))
    })
}

fn unreadable(_: impl std::fmt::Debug) -> paddock_common::Error {
    Reason::GIT_FAILED.error("git's configuration cannot be read; `git config --list` will say why")
}

fn has(file: &File, section: &str) -> bool {
    file.sections_by_name(section)
        .is_some_and(|mut sections| sections.next().is_some())
}

fn rules(file: &File) -> Vec<Rule> {
    let mut rules = Vec::new();
    for section in file.sections_by_name("url").into_iter().flatten() {
        let base = section
            .header()
            .subsection_name()
            .map(ToString::to_string)
            .unwrap_or_default();
        rules.extend(
            section
                .values("insteadOf")
                .iter()
                .map(|prefix| (prefix.to_string(), base.clone())),
        );
    }
    rules
}

/// The full name of the branch that is checked out.
fn current_branch(git_dir: &Path) -> Option<String> {
    let head = store::read(&git_dir.join("HEAD"), 4096, Reason::IO_FAILED).ok()??;
    let name = str::from_utf8(&head).ok()?.trim().strip_prefix("ref: ")?;
    Some(name.to_owned())
}

fn candidates(files: &[File], rules: &[Rule], git_dir: &Path) -> Vec<Origin> {
    match files.iter().find_map(|file| remote(file, "origin", rules)) {
        Some(origin) => vec![origin],
        None => all_remotes(files, rules, git_dir),
    }
}

fn all_remotes(files: &[File], rules: &[Rule], git_dir: &Path) -> Vec<Origin> {
    let named = |name: &str| files.iter().find_map(|file| remote(file, name, rules));
    let followed = current_branch(git_dir).and_then(|branch| {
        let key = format!("branch.{}.remote", branch.strip_prefix(BRANCHES)?);
        files
            .iter()
            .rev()
            .find_map(|file| file.string(key.as_str()))
    });
    let sections = files
        .iter()
        .filter_map(|file| file.sections_by_name("remote"))
        .flatten();
    let names =
        sections.filter_map(|section| Some(section.header().subsection_name()?.to_string()));
    let mut remotes: Vec<Origin> = Vec::new();
    let first = followed.iter().map(ToString::to_string);
    for name in first.chain(["origin".to_owned()]).chain(names) {
        if remotes.iter().all(|known| known.name != name) {
            remotes.extend(named(&name));
        }
    }
    remotes
}

/// The first URL counts.
fn remote(file: &File, name: &str, rules: &[Rule]) -> Option<Origin> {
    let key = format!("remote.{name}.url");
    let stored = file.strings(key.as_str())?.first()?.to_string();
    Some(Origin {
        name: name.to_owned(),
        effective: rewrite(&stored, rules).unwrap_or_else(|| stored.clone()),
        stored,
    })
}

/// The first of the longest rules that fit counts.
fn rewrite(url: &str, rules: &[Rule]) -> Option<String> {
    let (prefix, base) = rules
        .iter()
        .rev()
        .filter(|(prefix, _)| url.starts_with(prefix))
        .max_by_key(|(prefix, _)| prefix.len())?;
    Some([base, &url[prefix.len()..]].concat())
}
