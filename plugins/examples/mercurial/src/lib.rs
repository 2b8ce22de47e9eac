//! Teaches `paddock list` another version control system, with no change to the host.

use paddock_sdk::{
    Result,
    discovery::{Details, Verdict},
    fs::{Dir, Kind},
};

paddock_sdk::discovery!(detect: detect, describe: describe);

fn detect(dir: Dir, _: &[String]) -> Result<Verdict> {
    Ok(if is_mercurial(dir)? {
        Verdict::Repository("mercurial".into())
    } else {
        Verdict::Pass
    })
}

/// This is called for repositories of every kind.
fn describe(dir: Dir) -> Result<Details> {
    if !is_mercurial(dir)? {
        return Ok(Details::default());
    }
    let branch = dir
        .read_to_string(".hg/branch")
        .unwrap_or_else(|_| "default".into());
    Ok(Details::labelled([
        "mercurial".into(),
        format!("branch:{}", branch.trim()),
    ]))
}

fn is_mercurial(dir: Dir) -> Result<bool> {
    Ok(dir.kind_of(".hg")? == Some(Kind::Directory))
}
