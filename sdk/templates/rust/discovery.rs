//! Says what a directory is.

use paddock_sdk::{
    Result,
    discovery::{Details, Verdict},
    fs::{Dir, Kind},
};

paddock_sdk::discovery!(detect: detect, describe: describe);

/// Called for every directory under the root, so keep it cheap.
fn detect(dir: Dir, _path: &[String]) -> Result<Verdict> {
    match dir.kind_of(".svn")? {
        Some(Kind::Directory) => Ok(Verdict::Repository("svn".into())),
        _ => Ok(Verdict::Pass),
    }
}

/// Called for repositories of every kind, when their labels are wanted.
fn describe(dir: Dir) -> Result<Details> {
    let has_docs = dir.kind_of("docs")?.is_some();
    Ok(Details::labelled(has_docs.then_some("documented")))
}
