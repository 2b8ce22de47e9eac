//! Keeping the two indexes in step.
//!
//! The outer one is copied inside as it is. The inner one comes out only as a list of checked entries.

use std::{ffi::OsString, path::PathBuf};

use paddock_common::{Digest, Result};
use paddock_git::{IndexEntry, copy_index, is_partial};

use super::{
    Pass, Stamp, free_name,
    state::{Index, Known},
    submodules,
};

pub(super) fn sync(pass: Pass, known: &mut Known) -> Result<()> {
    let link = pass.link;
    let inner_file = link.inner.join("index");
    let inner_stamp = Stamp::of(&inner_file);
    let outer_stamp = Stamp::of(&link.outer.join("index"));
    let last = &known.index;
    if (inner_stamp, outer_stamp) == (last.inner, last.outer) {
        return Ok(());
    }
    let outer = link.outside().index()?;
    let outer_digest = digest(&outer);
    let mut agreed = Index {
        digest: Some(outer_digest.clone()),
        inner: inner_stamp,
        outer: outer_stamp,
        gitlinks: gitlinks(&outer),
    };
    // Whatever follows, git outside goes into these.
    known.index.gitlinks = agreed.gitlinks.clone();

    let last = &known.index;
    let has_outer_moved = last.digest.as_ref() != Some(&outer_digest);
    // git writes an index again whenever it notes the time of a file, so the entries have to decide.
    let inner = match inner_stamp {
        Some(_) if inner_stamp != last.inner => Some(pass.inspect()?.index()?),
        _ => None,
    };
    match inner {
        Some(inner) if inner == outer => {}
        Some(inner) if last.digest != Some(digest(&inner)) => {
            if has_outer_moved && outer_stamp.is_some() {
                keep_staged_outside(pass)?;
            }
            export(pass, &outer, &inner)?;
            agreed.digest = Some(digest(&inner));
            agreed.gitlinks = gitlinks(&inner);
            agreed.outer = None;
        }
        _ if has_outer_moved || inner_stamp.is_none() => {
            if Stamp::of(&inner_file) != inner_stamp {
                // The agent has just changed it, which brings on another sync.
                return Ok(());
            }
            agreed.inner = copy_index(&link.outer, &link.inner)?
                .as_ref()
                .map(Stamp::from);
        }
        _ => {}
    }
    known.index = agreed;
    Ok(())
}

fn export(pass: Pass, old: &[IndexEntry], new: &[IndexEntry]) -> Result<()> {
    let link = pass.link;
    // A partial clone has the content only of the files that are checked out.
    let is_partial = is_partial(&link.common.join("objects"));
    let is_needed = |entry: &&IndexEntry| {
        let is_elsewhere = entry.is_submodule() || (is_partial && entry.is_skipped);
        !is_elsewhere && old.binary_search(entry).is_err()
    };
    let blobs: Vec<String> = new
        .iter()
        .filter(is_needed)
        .map(|entry| entry.id.clone())
        .collect();
    let missing = link.outside().missing_blobs(&blobs)?;
    if !missing.is_empty() {
        pass.take_objects(&missing, &[])?;
        link.outside().require_blobs(&missing)?;
    }
    // git outside goes into a submodule as soon as the index has it.
    let paths: Vec<PathBuf> = gitlinks(new).iter().map(PathBuf::from).collect();
    let mut problems = Vec::new();
    submodules::find(link, &paths, &mut problems);
    problems.pop().map_or(Ok(()), Err)?;
    link.outside().update_index(old, new)
}

fn keep_staged_outside(pass: Pass) -> Result<()> {
    let outside = pass.link.outside();
    let Some(commit) =
        outside.commit_staged("What was staged from outside while the agent staged too")?
    else {
        return Ok(());
    };
    let directory = pass.git.agent.branch_directory();
    let taken = outside
        .list_under(&[&directory])?
        .refs
        .into_keys()
        .collect();
    let branch = free_name(&directory, "staged-outside", &taken);
    outside.create_ref(&branch, &commit)?;
    log::warn!(
        "files were staged from inside and outside at once; the outside version is kept as {branch}"
    );
    Ok(())
}

fn digest(entries: &[IndexEntry]) -> Digest {
    let mut bytes = Vec::new();
    for entry in entries {
        bytes.extend([
            entry.stage,
            entry.is_skipped.into(),
            entry.is_assumed_unchanged.into(),
        ]);
        bytes.extend(entry.mode.bytes().chain(entry.id.bytes()));
        bytes.extend(entry.path.as_os_str().as_encoded_bytes());
        bytes.push(0);
    }
    Digest::of(bytes)
}

fn gitlinks(entries: &[IndexEntry]) -> Vec<OsString> {
    entries
        .iter()
        .filter(|entry| entry.is_submodule())
        .map(|entry| entry.path.clone().into())
        .collect()
}
