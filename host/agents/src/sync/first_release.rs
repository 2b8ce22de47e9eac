//! Agents that release 0.1.0 made. Their commands wrote the outer git directory itself.
//!
//! Their branches, `HEAD` and index come inside with the first sync, as any agent's do.

use std::path::Path;

use paddock_common::{Result, nofollow};
use paddock_git::RefUpdate;

use super::{
    Link, Role, copy_unfinished,
    unfinished::{has_unfinished, remove_unfinished},
};

const STASH: &str = "refs/stash";

/// Makes the outer directory fit to be trusted, and moves inside what only the agent uses.
pub(super) fn carry_over(link: &Link) -> Result<()> {
    remove_what_was_planted(link)?;
    nofollow::create_dir(&link.inner)?;
    if link.inside().head().is_none() && has_unfinished(&link.outer) {
        copy_unfinished(&link.outer, &link.inner)?;
        remove_unfinished(&link.outer)?;
    }
    if link.role == Role::Clone {
        move_stash(link)?;
    }
    Ok(())
}

/// git outside would write through a link, and obey a clone's pointers to other repositories.
fn remove_what_was_planted(link: &Link) -> Result<()> {
    for path in nofollow::files_below(&link.outer)? {
        let is_pointer = ["commondir", "config.worktree", "objects/info/alternates"]
            .iter()
            .any(|name| path == Path::new(name));
        let is_link = link.outer.join(&path).is_symlink() && !path.starts_with("hooks");
        if is_link || (is_pointer && link.role == Role::Clone) {
            nofollow::remove_file(&link.outer.join(path))?;
        }
    }
    Ok(())
}

fn move_stash(link: &Link) -> Result<()> {
    let Some(newest) = link.outside().list_under(&[STASH])?.refs.remove(STASH) else {
        return Ok(());
    };
    if let Some(log) = nofollow::open_if_there(&link.outer.join("logs").join(STASH))? {
        nofollow::replace(&link.inner.join("logs").join(STASH), 0o666, log)?;
    }
    nofollow::replace(
        &link.inner.join(STASH),
        0o666,
        format!("{newest}\n").as_bytes(),
    )?;
    link.outside().update_refs(&[RefUpdate {
        name: STASH.to_owned(),
        old: Some(newest),
        new: None,
    }])
}
