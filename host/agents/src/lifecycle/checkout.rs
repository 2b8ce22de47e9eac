//! Making the worktree or the clone of a new agent.

use std::{
    fs::{self, File},
    path::Path,
};

use paddock_common::{IoContext, Reason, Result, store};
use paddock_git::{Checkout, Level, Repository, Setting, Settings, Source, render};

use super::propose::origin_of;
use crate::{Agent, Mode, sync::pin_programs};

/// The keys that decide which files are checked out, and with what content.
const CHECKOUT_KEYS: [&str; 9] = [
    "core.attributesfile",
    "core.autocrlf",
    "core.eol",
    "core.excludesfile",
    "core.safecrlf",
    "core.sparsecheckout",
    "core.sparsecheckoutcone",
    "core.symlinks",
    "index.sparse",
];

/// Checks out `commit` at the agent's path, and records the git directory.
pub(super) fn check_out(
    agent: &mut Agent,
    repository: &Repository,
    commit: &str,
    home: &Path,
    lock: &File,
) -> Result<()> {
    let origin = origin_of(repository)?;
    let settings = Settings::in_directory(repository.path())?;
    // Through the checkout's own git directory, a worktree gets its sparse patterns.
    let of_checkout = repository.directories()?.own;
    if agent.mode == Mode::Clone {
        Source::new(&origin.git_dir)
            .holding(lock)
            .clone_into(&agent.path)?;
    } else {
        let _repository = store::lock(&origin.git_dir)?;
        Source::new(&of_checkout).holding(lock).add_worktree(
            &agent.path,
            agent.branch(),
            commit,
        )?;
    }
    let made = Checkout::at(&agent.path)
        .ok_or_else(|| Reason::GIT_FAILED.error("git made no checkout"))?;
    let git_dir = made.directories()?.own;
    agent.git_dir = Some(git_dir.clone());

    let own = Source::new(&git_dir).holding(lock);
    if agent.mode == Mode::Clone {
        pass_on_to_clone(&git_dir, &origin.git_dir, &of_checkout, &settings)?;
        own.start_at(agent.branch(), commit)?;
    } else if settings.is_on("extensions.worktreeconfig")
        && (settings.get("core.worktree").is_some() || settings.is_on("core.bare"))
    {
        // With that extension, git may apply the main worktree's values here too.
        let overrides = [
            Setting::new("core.bare", "false"),
            Setting::new("core.worktree", agent.path.to_string_lossy()),
        ];
        Source::new(&origin.git_dir).set_for_worktree(&git_dir, &overrides)?;
    }
    pin_programs(agent, &settings, home)?;
    own.check_out(&agent.path)
}

/// `git clone` leaves a repository's settings behind, and then checks out other files than it has.
fn pass_on_to_clone(
    clone: &Path,
    common: &Path,
    of_checkout: &Path,
    settings: &Settings,
) -> Result<()> {
    let mut lines: Vec<Setting> = CHECKOUT_KEYS
        .iter()
        .filter_map(|key| Some(Setting::new(*key, settings.get(key)?)))
        .collect();
    lines.extend(
        settings
            .portable(Level::Repository)
            .into_iter()
            .filter(|setting| setting.section() == "filter"),
    );
    lines.extend(settings.promisors());
    let config = clone.join("config");
    let text = fs::read_to_string(&config).cannot("read", &config)?;
    fs::write(&config, text + &render(&lines)).cannot("write", &config)?;

    for (git_dir, name) in [
        (common, "info/attributes"),
        (common, "info/exclude"),
        (of_checkout, "info/sparse-checkout"),
    ] {
        if let Ok(content) = fs::read(git_dir.join(name)) {
            store::write_shared(&clone.join(name), &content)?;
        }
    }
    Ok(())
}
