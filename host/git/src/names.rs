//! The names of refs and objects, and the checks that make untrusted ones safe to pass to git.

use std::{collections::BTreeMap, fs, path::Path};

use serde::{Deserialize, Serialize};

use crate::Settings;

/// The object of each ref, by the ref's full name.
pub type Refs = BTreeMap<String, String>;

/// What the full name of every branch starts with.
pub const BRANCHES: &str = "refs/heads/";

/// What is checked out.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Head {
    /// The full name of a branch, which may have no commit yet.
    Branch(String),
    /// A commit.
    Detached(String),
}

/// The hash function that names a repository's objects.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ObjectFormat {
    /// Names of 40 digits.
    #[default]
    Sha1,
    /// Names of 64 digits.
    Sha256,
}

impl Head {
    /// Reads the content of a `HEAD` file.
    pub(crate) fn parse(bytes: &[u8]) -> Option<Self> {
        let text = str::from_utf8(bytes).ok()?.trim_end();
        match text.strip_prefix("ref: ") {
            Some(name) if name.starts_with(BRANCHES) && is_ref_name(name) => {
                Some(Self::Branch(name.to_owned()))
            }
            None if is_id(text) => Some(Self::Detached(text.to_owned())),
            _ => None,
        }
    }

    /// The commit, unless the branch has none in `refs`.
    pub fn commit<'a>(&'a self, refs: &'a Refs) -> Option<&'a String> {
        match self {
            Self::Branch(name) => refs.get(name),
            Self::Detached(commit) => Some(commit),
        }
    }

    /// What is checked out once this has been moved to `commit`. A branch keeps its name.
    #[must_use]
    pub fn moved_to(self, commit: &str) -> Self {
        match self {
            Self::Branch(_) => self,
            Self::Detached(_) => Self::Detached(commit.to_owned()),
        }
    }

    /// The full name of the branch, if there is one.
    pub fn branch(&self) -> Option<&str> {
        match self {
            Self::Branch(name) => Some(name),
            Self::Detached(_) => None,
        }
    }

    /// The name of the branch as people write it, without `refs/heads/`.
    pub fn branch_name(&self) -> Option<&str> {
        self.branch()?.strip_prefix(BRANCHES)
    }
}

impl ObjectFormat {
    /// The format of a repository that has the object `id`.
    pub fn of(id: &str) -> Self {
        if id.len() == 64 {
            Self::Sha256
        } else {
            Self::Sha1
        }
    }

    /// The format of the repository whose common git directory is `git_dir`.
    pub fn of_repository(git_dir: &Path) -> Self {
        let text = fs::read(git_dir.join("config")).unwrap_or_default();
        // Asking git takes a process, and few files have this word at all.
        let may_be_sha256 = text.windows(6).any(|word| word == b"sha256");
        let is_sha256 = || {
            Settings::in_text(&text)
                .is_ok_and(|settings| settings.get("extensions.objectformat") == Some("sha256"))
        };
        if may_be_sha256 && is_sha256() {
            Self::Sha256
        } else {
            Self::Sha1
        }
    }

    /// The start of the `config` of a new repository with a work tree.
    pub fn config(self) -> &'static str {
        match self {
            Self::Sha1 => "[core]\n\trepositoryformatversion = 0\n\tbare = false\n",
            Self::Sha256 => {
                "[core]\n\trepositoryformatversion = 1\n\tbare = false\n[extensions]\n\tobjectformat = sha256\n"
            }
        }
    }
}

/// Whether `text` is an object's full name. All zeros would ask git to delete a ref.
pub fn is_id(text: &str) -> bool {
    matches!(text.len(), 40 | 64)
        && text
            .bytes()
            .all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'))
        && text.bytes().any(|byte| byte != b'0')
}

/// Whether git takes `name` as the full name of a ref.
pub fn is_ref_name(name: &str) -> bool {
    let is_part =
        |part: &str| !part.is_empty() && !part.starts_with('.') && !part.ends_with(".lock");
    name.starts_with("refs/")
        && name.split('/').all(is_part)
        && !name.ends_with('.')
        && !name.contains("..")
        && !name.contains("@{")
        && !name.contains(|c: char| c.is_ascii_control() || " ~^:?*[\\".contains(c))
}

/// The full name of the branch `name`.
pub fn branch_ref(name: &str) -> String {
    format!("{BRANCHES}{name}")
}

/// Whether `git branch` would make a branch of this name.
pub fn is_branch_name(name: &str) -> bool {
    is_ref_name(&branch_ref(name)) && !name.starts_with('-') && !matches!(name, "HEAD" | "@")
}

/// The command that puts a work tree on the branch `name`, which is made or moved to where it is now.
pub fn switch_command(name: &str) -> Vec<String> {
    [
        "git",
        "switch",
        "--quiet",
        "--no-track",
        "--force-create",
        name,
    ]
    .map(str::to_owned)
    .into()
}

#[test]
fn ref_names_are_judged_as_git_judges_them() {
    let endings = [
        "a", "a/b", "é", "-x", "@", "a@b", "a.b", "a/", "/a", ".a", "a.", "a..b", "a.lock",
        "a.lock/b", "a b", "a\n", "a@{1}", "a:b", "a*", "a\\b", "a\x7f",
    ];
    for name in endings.map(branch_ref) {
        let verdict = crate::command::Git::new()
            .args(["check-ref-format", &name])
            .query();
        assert_eq!(is_ref_name(&name), verdict.unwrap().is_some(), "{name:?}");
    }
}
