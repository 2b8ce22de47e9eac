//! The files that git runs, or reads as settings.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
};

use paddock_common::text::shell_word;

use super::{Found, Setting, Settings, portable::expand};

/// The hooks that git runs in a checkout.
const HOOKS: &[&str] = &[
    "applypatch-msg",
    "commit-msg",
    "post-applypatch",
    "post-checkout",
    "post-commit",
    "post-index-change",
    "post-merge",
    "post-rewrite",
    "pre-applypatch",
    "pre-auto-gc",
    "pre-commit",
    "pre-merge-commit",
    "pre-push",
    "pre-rebase",
    "prepare-commit-msg",
    "reference-transaction",
    "sendemail-validate",
];

impl Settings {
    /// The absolute paths, spelt as git would use them, of all that git runs or obeys in the checkout at
    /// `top`, whose common git directory is `git_dir`. Some of them may not exist.
    pub fn trusted_paths(&self, top: &Path, git_dir: &Path, home: &Path) -> Vec<PathBuf> {
        let mut paths = hooks_in(&git_dir.join("hooks"), top);
        for Found { setting, file, .. } in &self.0 {
            paths.extend(file.clone());
            match (setting.parts(), file) {
                (("core", None, "hookspath"), _) => {
                    paths.extend(hooks_in(&top.join(expand(&setting.value, home)), top))
                }
                // Whether or not its condition holds just now.
                (("include" | "includeif", _, "path"), Some(file)) => {
                    paths.extend(
                        file.parent()
                            .map(|beside| beside.join(expand(&setting.value, home))),
                    );
                }
                _ if is_command(setting) => {
                    let words = setting.value.split(ends_a_word);
                    paths.extend(
                        words
                            .map(|word| top.join(expand(word, home)))
                            .filter(|path| path.is_file()),
                    );
                }
                _ => {}
            }
        }
        paths.sort();
        paths.dedup();
        paths
    }

    /// The settings that run a script of the checkout at `top` by a relative path, with its absolute one.
    pub fn with_absolute_scripts(&self, top: &Path) -> Vec<Setting> {
        // The last value of a key is the one that counts.
        let commands: BTreeMap<&str, &str> = self
            .0
            .iter()
            .map(|found| &found.setting)
            .filter(|setting| is_command(setting))
            .map(|setting| (setting.key.as_str(), setting.value.as_str()))
            .collect();
        let mut changed = Vec::new();
        for (key, command) in commands {
            let absolute: String = command
                .split_inclusive(ends_a_word)
                .map(|piece| make_absolute(piece, top))
                .collect();
            if absolute != command {
                changed.push(Setting::new(key, absolute));
            }
        }
        changed
    }
}

fn ends_a_word(character: char) -> bool {
    character.is_whitespace() || "!\"';&|()".contains(character)
}

/// `piece` is a word of a shell command, and the character after it.
fn make_absolute(piece: &str, top: &Path) -> String {
    let word = piece.trim_end_matches(ends_a_word);
    // A bare word, such as the `clean` of `git-lfs clean`, is no path even if a file has that name.
    let is_script =
        word.starts_with("./") || (word.contains(['/', '.']) && top.join(word).is_file());
    if !is_script || word.starts_with('/') {
        return piece.to_owned();
    }
    format!("{}/{piece}", shell_word(&top.to_string_lossy()))
}

/// Whether git runs this setting's value without being asked for it by name, as it is for an alias.
fn is_command(setting: &Setting) -> bool {
    matches!(
        setting.parts(),
        (
            "core",
            None,
            "fsmonitor" | "editor" | "pager" | "sshcommand" | "askpass"
        ) | ("credential", _, "helper")
            | ("diff", _, "external" | "textconv" | "command")
            | ("filter", _, "clean" | "smudge" | "process")
            | ("hook", _, "command")
            | ("merge", _, "driver")
    )
}

fn hooks_in(directory: &Path, top: &Path) -> Vec<PathBuf> {
    let each_hook = HOOKS.iter().map(|name| directory.join(name));
    let is_top = |directory: &Path| directory.canonicalize().is_ok_and(|real| real == top);
    if is_top(directory) {
        return each_hook.collect();
    }
    let mut paths: Vec<_> = each_hook.filter(|hook| hook.is_symlink()).collect();
    paths.push(directory.to_owned());
    // husky's stubs are in `.husky/_`, and each runs its namesake in `.husky`.
    if let Some(parent) = directory.parent().filter(|_| directory.ends_with("_")) {
        paths.extend(hooks_in(parent, top));
    }
    paths
}
