//! Things that a command tries. A refusal proves something only if the same thing can succeed.

use super::{Home, Run, RunExt};

/// A script that prints each of `attempts` that succeeds.
pub(crate) fn which_succeed(attempts: &[&str]) -> String {
    let report = |attempt: &&str| {
        let quoted = attempt.replace('\'', r"'\''");
        format!("if ({attempt}) >/dev/null 2>&1; then printf '%s\\n' '{quoted}'; fi\n")
    };
    attempts.iter().map(report).collect()
}

/// Asserts that `confined` lets none of `attempts` succeed, and that without a sandbox each does.
///
/// Each unconfined attempt gets a new home from `prepare`, and starts in `directory` of it. It runs as
/// root of a user namespace, so it must change nothing outside that home.
#[track_caller]
pub(crate) fn assert_refused(
    prepare: impl Fn() -> Home,
    directory: &str,
    confined: impl Fn(&Home, &str) -> Run,
    attempts: &[&str],
) {
    assert_eq!(confined(&prepare(), &which_succeed(attempts)).ok(), "");
    for attempt in attempts {
        let home = prepare();
        let mut unconfined = home.program("unshare", &["--map-root-user", "sh", "-c", attempt]);
        let run = unconfined.current_dir(home.path(directory)).run();
        assert_eq!(
            run.status, 0,
            "`{attempt}` fails even without a sandbox: {run:#?}"
        );
    }
}
