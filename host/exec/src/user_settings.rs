//! The user's own git settings, ignore rules and attributes, as files in a command's `HOME`.

use std::{collections::BTreeMap, path::Path};

use paddock_common::{Reason, Result, store};
use paddock_git::{Level, Setting, Settings, render};
use paddock_sandbox::{Rule, Spec};

use super::home::Home;

const LARGEST_FILE: usize = 16 << 20;
/// The key that names the user's ignore file, and that file's usual name.
const IGNORE: (&str, &str) = ("core.excludesfile", "ignore");
/// `/dev` is the one directory that every sandbox has to itself.
const IGNORE_BESIDE_REAL_HOME: &str = "/dev/.paddock-ignore";

/// Whether a command learns the user's name and address.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Identity {
    Passed,
    Withheld,
}

/// It comes after the command's variables are set. `add_hidden` extends the user's ignore file.
pub(super) fn grant(
    spec: &mut Spec,
    settings: &Settings,
    home: &Path,
    own_home: &Home,
    identity: Identity,
    add_hidden: impl Fn(&[u8]) -> Option<Vec<u8>>,
) -> Result<()> {
    let mut files = BTreeMap::new();
    for (key, name, path) in settings.user_files(home) {
        if path.is_file()
            && let Some(content) = store::read(&path, LARGEST_FILE, Reason::SETTINGS_TOO_LARGE)?
        {
            files.insert((key, name), content);
        }
    }
    let with_hidden = add_hidden(files.get(&IGNORE).map_or(&[], Vec::as_slice));
    if let Home::Real = own_home {
        if let Some(rules) = with_hidden {
            spec.set_rule(IGNORE_BESIDE_REAL_HOME, Rule::File(rules));
            override_setting(spec, IGNORE.0, IGNORE_BESIDE_REAL_HOME);
        }
        return Ok(());
    }
    files.extend(with_hidden.map(|rules| (IGNORE, rules)));
    let usual = Path::new(Spec::HOME).join(".config/git");
    let directory = match own_home {
        // The settings are made anew for each command, and what `git config --global` adds is to last.
        Home::Lasting(_) => {
            let directory = Path::new(Spec::OWN_FILES).join("git");
            let include = Setting::new("include.path", directory.join("config").to_string_lossy());
            own_home.provide(spec, ".config/git/config", render(&[include]).as_bytes());
            directory
        }
        _ => usual.clone(),
    };
    let mut lines = settings.portable(Level::User);
    if identity == Identity::Withheld {
        lines.retain(|setting| !matches!(setting.section(), "user" | "author" | "committer"));
    }
    // git reads the system's own file inside too.
    lines.extend(settings.without_signing());
    for ((key, name), content) in files {
        spec.set_rule(directory.join(name), Rule::File(content));
        lines.push(Setting::new(key, directory.join(name).to_string_lossy()));
    }
    if lines.is_empty() {
        return Ok(());
    }
    spec.set_rule(directory.join("config"), Rule::File(render(&lines).into()));
    // git would not find the file by itself.
    if spec.env.get("HOME").is_none_or(|home| home != Spec::HOME)
        || spec.env.contains_key("XDG_CONFIG_HOME")
    {
        spec.env
            .entry("GIT_CONFIG_GLOBAL".to_owned())
            .or_insert(usual.join("config").into());
    }
    Ok(())
}

/// Gives git a setting that no file can change. Neither part may hold a quote.
pub(super) fn override_setting(spec: &mut Spec, key: &str, value: &str) {
    let settings = spec
        .env
        .entry("GIT_CONFIG_PARAMETERS".to_owned())
        .or_default();
    if !settings.is_empty() {
        settings.push(" ");
    }
    settings.push(format!("'{key}={value}'"));
}
