//! Which settings may go into a sandbox.
//!
//! A credential can stand under any key, such as `github.token`, so only known sections go in.

use std::{
    env,
    path::{Path, PathBuf},
};

use super::{Level, Setting, Settings};

const SECTIONS: &[&str] = &[
    "add",
    "advice",
    "alias",
    "am",
    "apply",
    "author",
    "blame",
    "branch",
    "checkout",
    "clean",
    "color",
    "column",
    "commit",
    "committer",
    "core",
    "diff",
    "fetch",
    "filter",
    "format",
    "gc",
    "gitflow",
    "grep",
    "hooks",
    "i18n",
    "init",
    "lfs",
    "log",
    "merge",
    "notes",
    "pretty",
    "protocol",
    "pull",
    "push",
    "rebase",
    "remote",
    "rerere",
    "stash",
    "status",
    "submodule",
    "tag",
    "url",
    "user",
    "versionsort",
];

/// These describe one git directory, name a file or a program that is not in the sandbox, or sign.
const LEFT_OUT: &[&str] = &[
    "blame.ignorerevsfile",
    "commit.gpgsign",
    "commit.template",
    "core.alternaterefscommand",
    "core.askpass",
    "core.attributesfile",
    "core.bare",
    "core.editor",
    "core.excludesfile",
    "core.fsmonitor",
    "core.gitproxy",
    "core.hookspath",
    "core.pager",
    "core.prefersymlinkrefs",
    "core.repositoryformatversion",
    "core.sparsecheckout",
    "core.sparsecheckoutcone",
    "core.splitindex",
    "core.sshcommand",
    "core.worktree",
    "diff.external",
    "init.defaultrefformat",
    "init.templatedir",
    "lfs.storage",
    "log.showsignature",
    "push.gpgsign",
    "tag.forcesignannotated",
    "tag.gpgsign",
    "user.signingkey",
];

const SIGNING: [&str; 4] = [
    "commit.gpgsign",
    "push.gpgsign",
    "tag.forcesignannotated",
    "tag.gpgsign",
];

impl Settings {
    /// The settings of one level that make sense in a sandbox, less any credentials.
    pub fn portable(&self, level: Level) -> Vec<Setting> {
        let mut settings: Vec<_> = self.at(level).filter_map(Setting::portable).collect();
        // The older way to name the remote that has a partial clone's missing objects.
        if let Some(remote) = self.get_at(level, "extensions.partialclone") {
            settings.push(Setting::new(format!("remote.{remote}.promisor"), "true"));
        }
        settings
    }

    /// For a clone of this repository: the remotes that have the objects which a partial clone lacks.
    /// Each is named `promisor-NAME` there.
    pub fn promisors(&self) -> Vec<Setting> {
        let settings = self.portable(Level::Repository);
        let is_promisor = |remote: &str| {
            settings.contains(&Setting::new(format!("remote.{remote}.promisor"), "true"))
        };
        let rename = |setting: &Setting| match setting.parts() {
            ("remote", Some(remote), name @ ("url" | "promisor" | "partialclonefilter"))
                if is_promisor(remote) =>
            {
                Some(Setting::new(
                    format!("remote.promisor-{remote}.{name}"),
                    &setting.value,
                ))
            }
            _ => None,
        };
        settings.iter().filter_map(rename).collect()
    }

    /// Settings that turn off each kind of signing that is on.
    pub fn without_signing(&self) -> Vec<Setting> {
        let on = SIGNING.into_iter().filter(|key| self.is_on(key));
        on.map(|key| Setting::new(key, "false")).collect()
    }

    /// The keys of the kinds of signing that the repository itself turns on.
    pub fn repository_signing(&self) -> impl Iterator<Item = &'static str> {
        SIGNING
            .into_iter()
            .filter(|key| self.is_on(key) && self.get_at(Level::Repository, key).is_some())
    }

    /// The files of ignore rules and of attributes that apply to every tree: the key that names each,
    /// git's usual name for it, and where it is. A relative path is in the tree, and is left out.
    pub fn user_files(&self, home: &Path) -> Vec<(&'static str, &'static str, PathBuf)> {
        let xdg = env::var_os("XDG_CONFIG_HOME").filter(|base| !base.is_empty());
        let usual = xdg
            .map_or_else(|| home.join(".config"), PathBuf::from)
            .join("git");
        let locate = |(key, name)| {
            let path = self
                .get(key)
                .map_or_else(|| usual.join(name), |value| expand(value, home));
            path.is_absolute().then_some((key, name, path))
        };
        [
            ("core.excludesfile", "ignore"),
            ("core.attributesfile", "attributes"),
        ]
        .into_iter()
        .filter_map(locate)
        .collect()
    }

    /// The value of `key` as git takes a path, with `~` expanded.
    pub fn path(&self, key: &str, home: &Path) -> Option<PathBuf> {
        self.get(key).map(|value| expand(value, home))
    }

    /// Only the settings of [`Level::User`].
    #[must_use]
    pub fn of_user_alone(&self) -> Self {
        Self(
            self.0
                .iter()
                .filter(|found| found.level == Level::User)
                .cloned()
                .collect(),
        )
    }
}

impl Setting {
    fn portable(&self) -> Option<Self> {
        let (section, _, name) = self.parts();
        // These are kept if they name a file of the tree.
        let is_in_tree = matches!(name, "excludesfile" | "attributesfile" | "ignorerevsfile")
            && !self.value.starts_with(['/', '~']);
        let is_fit = SECTIONS.contains(&section)
            && !self.is_of_local_filter()
            && (is_in_tree || !LEFT_OUT.contains(&self.key.as_str()))
            && !["password", "secret", "token", "proxy"]
                .iter()
                .any(|word| section != "alias" && name.contains(word));
        is_fit.then(|| {
            Self::new(
                without_credentials(&self.key),
                without_credentials(&self.value),
            )
        })
    }
}

pub(super) fn expand(value: &str, home: &Path) -> PathBuf {
    match Path::new(value).strip_prefix("~") {
        Ok(rest) => home.join(rest),
        Err(_) => value.into(),
    }
}

/// `text` less the passwords of its URLs. For HTTP the user goes too, since it is often a token.
fn without_credentials(text: &str) -> String {
    let mut pieces = text.split("://");
    let mut clean = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let is_ssh = clean.ends_with("ssh");
        clean.push_str("://");
        let end = piece
            .find(|c: char| c == '/' || c.is_whitespace())
            .unwrap_or(piece.len());
        match piece[..end].rfind('@') {
            Some(at) if is_ssh => {
                clean.extend(piece[..at].split(':').next());
                clean.push_str(&piece[at..]);
            }
            Some(at) => clean.push_str(&piece[at + 1..]),
            None => clean.push_str(piece),
        }
    }
    clean
}

#[test]
fn credentials_stay_out_wherever_they_stand() {
    let text = r#"
        [remote "a"]
        url = https://u:s3cret@h.test/x@y
        pushurl = ssh://git:s3cret@h.test/x
        proxy = u:s3cret@proxy.test
        [url "https://s3cret@h.test/"]
        insteadOf = h:
        [alias]
        up = !git push https://u:s3cret@x@h.test/x && echo a@b
        [http]
        extraHeader = s3cret
        [github]
        token = s3cret
        [credential]
        helper = !echo s3cret"#;
    let kept = Settings::in_text(text.as_bytes())
        .unwrap()
        .portable(Level::Repository);
    let expected = [
        ("remote.a.url", "https://h.test/x@y"),
        ("remote.a.pushurl", "ssh://git@h.test/x"),
        ("url.https://h.test/.insteadof", "h:"),
        ("alias.up", "!git push https://h.test/x && echo a@b"),
    ];
    assert_eq!(kept, expected.map(|(key, value)| Setting::new(key, value)));
}
