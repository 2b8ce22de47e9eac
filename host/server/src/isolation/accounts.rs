//! An `/etc` that names no other tenant, for when each is a Linux user.
//!
//! Covering `/etc/passwd` would not do: `useradd` renames a new file over it, and the cover falls off in
//! every sandbox that is running. So tenants get a copy of `/etc`, whose lists of accounts are links to
//! files that each sandbox has to itself.

use std::{
    fs::{self, DirEntry},
    os::unix::fs::{MetadataExt, symlink},
    path::Path,
};

use paddock_common::{IoContext, Result};
use paddock_sandbox::{Access, Rule, Spec};
use paddock_worker::Id;

use crate::data::set_mode;

const ETC: &str = "/etc";
/// Each sandbox gets its own version of these.
const LISTS: [&str; 2] = ["passwd", "group"];
/// How the names of the files start that list accounts, with their backups.
const LEFT_OUT: [&str; 6] = ["passwd", "group", "shadow", "gshadow", "subuid", "subgid"];

/// Copies what any user can read of `/etc` to the new directory `copy`.
pub(super) fn copy_etc(copy: &Path) -> Result<()> {
    let lists_accounts = |entry: &DirEntry| {
        let name = entry.file_name();
        LEFT_OUT
            .iter()
            .any(|start| name.to_string_lossy().starts_with(start))
    };
    copy_directory(Path::new(ETC), copy, &lists_accounts)?;
    for name in LISTS {
        symlink(Path::new(Spec::OWN_FILES).join(name), copy.join(name)).cannot("write in", copy)?;
    }
    Ok(())
}

/// Gives `spec` the `copy` as its `/etc`, with the system's accounts and that of `workspace`.
pub(super) fn show_only(workspace: &Id, copy: &Path, spec: &mut Spec) -> Result<()> {
    let is_anothers = |line: &[u8]| {
        let name = line.split(|&byte| byte == b':').next().unwrap_or_default();
        Id::try_from(String::from_utf8_lossy(name).into_owned()).is_ok_and(|id| id != *workspace)
    };
    spec.grant_at(ETC, copy, Access::Read);
    for name in LISTS {
        let real = Path::new(ETC).join(name);
        let list = fs::read(&real).cannot("read", &real)?;
        let lines = list.split_inclusive(|&byte| byte == b'\n');
        let kept = lines.filter(|line| !is_anothers(line)).flatten().copied();
        spec.set_rule(
            Path::new(Spec::OWN_FILES).join(name),
            Rule::File(kept.collect()),
        );
    }
    Ok(())
}

fn copy_directory(from: &Path, to: &Path, is_left_out: &dyn Fn(&DirEntry) -> bool) -> Result<()> {
    fs::create_dir(to).cannot("create", to)?;
    set_mode(to, 0o755)?;
    for entry in fs::read_dir(from).cannot("read", from)?.flatten() {
        let Some(found) = entry.metadata().ok().filter(|_| !is_left_out(&entry)) else {
            continue;
        };
        let source = entry.path();
        let target = to.join(entry.file_name());
        let others_may = |bits: u32| found.mode() & bits == bits;
        if found.is_symlink() {
            let link = fs::read_link(&source).cannot("read", &source)?;
            symlink(link, &target).cannot("create", &target)?;
        } else if found.is_dir() && others_may(0o005) {
            copy_directory(&source, &target, &|_| false)?;
        } else if found.is_file() && others_may(0o004) {
            fs::copy(&source, &target).cannot("copy", &source)?;
            // The copy belongs to the server's user, so it must not be set-user-ID.
            set_mode(&target, found.mode() & 0o755)?;
        }
    }
    Ok(())
}
