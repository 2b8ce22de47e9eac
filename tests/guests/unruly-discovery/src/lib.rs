//! A discovery plugin that does what the start of a directory's name says.

use paddock_sdk::{
    Result,
    discovery::{Details, Verdict},
    fs::Dir,
};

paddock_sdk::discovery!(detect: detect, describe: describe);

fn detect(_: Dir, segments: &[String]) -> Result<Verdict> {
    match segments.last().and_then(|name| name.split('-').next()) {
        Some("panic") => panic!("the hook gave up"),
        Some("skip") => Ok(Verdict::Skip),
        _ => Ok(Verdict::Pass),
    }
}

/// Labels a repository with the reasons for which the host refuses it things.
fn describe(dir: Dir) -> Result<Details> {
    let attempts = [dir.list("..").map(drop), dir.write("planted", "")];
    Ok(Details::labelled(attempts.map(|attempt| {
        attempt.map_or_else(|failure| failure.reason, |()| "allowed".into())
    })))
}
