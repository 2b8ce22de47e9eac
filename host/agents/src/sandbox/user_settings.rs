//! The user's own git settings, ignore rules and attributes, as files in a command's `HOME`.

use std::path::Path;

use paddock_common::{Reason, Result, store};
use paddock_git::{Level, Setting, Settings, render};
use paddock_sandbox::{Rule, Spec};

const LARGEST_FILE: usize = 16 << 20;

/// Whether a command learns the user's name and address.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Identity {
    Passed,
    Withheld,
}

/// It comes after the command's variables are set.
pub(super) fn grant(
    spec: &mut Spec,
    settings: &Settings,
    home: &Path,
    identity: Identity,
) -> Result<()> {
    // The command has the real home.
    if spec.rules.contains_key(Path::new("/")) {
        return Ok(());
    }
    let directory = Path::new(Spec::HOME).join(".config/git");
    let mut lines = settings.portable(Level::User);
    if identity == Identity::Withheld {
        lines.retain(|setting| !matches!(setting.section(), "user" | "author" | "committer"));
    }
    // git reads the system's own file inside too.
    lines.extend(settings.without_signing());
    for (key, name, path) in settings.user_files(home) {
        if path.is_file()
            && let Some(content) = store::read(&path, LARGEST_FILE, Reason::SETTINGS_TOO_LARGE)?
        {
            spec.set_rule(directory.join(name), Rule::File(content));
            lines.push(Setting::new(key, directory.join(name).to_string_lossy()));
        }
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
            .or_insert(directory.join("config").into());
    }
    Ok(())
}
