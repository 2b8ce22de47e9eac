use super::{Home, RunExt};

/// The system calls at which something is made durable, renamed or deleted, or a program has ended. A tree
/// is deleted in many steps that are all alike, and most programs only read, so those are sampled.
const STEPS: [(&str, usize); 7] = [
    ("fdatasync", 1),
    ("?rename", 1),
    ("renameat", 1),
    ("renameat2", 1),
    ("linkat", 1),
    ("unlinkat", 17),
    ("wait4", 3),
];

/// Runs paddock with `args` again and again, each time in a fresh home from `prepare`, and has strace
/// kill it at one step after another. `check` then looks at what is left. Returns how often it died.
pub(crate) fn kill_at_each_step(
    prepare: impl Fn() -> Home,
    args: &[&str],
    check: impl Fn(&Home),
) -> usize {
    kill_at_each_of(&STEPS, prepare, args, check)
}

/// Like [`kill_at_each_step`], for only `steps`: each is a system call, and every how many it is tried.
pub(crate) fn kill_at_each_of(
    steps: &[(&str, usize)],
    prepare: impl Fn() -> Home,
    args: &[&str],
    check: impl Fn(&Home),
) -> usize {
    let dies_at = |call: &str, count: usize| {
        let home = prepare();
        let options = [
            "-o",
            "/dev/null",
            "-e",
            &format!("trace={call}"),
            "-e",
            &format!("inject={call}:signal=KILL:when={count}"),
        ];
        let run = home
            .program(
                "strace",
                &[&options, &[env!("CARGO_BIN_EXE_paddock")][..], args].concat(),
            )
            .run();
        assert!(matches!(run.status, 0 | -1), "{run:#?}");
        if run.status != 0 {
            println!("killed at {call} number {count}");
            check(&home);
        }
        run.status != 0
    };
    let count_kills = |(call, stride): &(&str, usize)| {
        (1..)
            .step_by(*stride)
            .take_while(|&count| dies_at(call, count))
            .count()
    };
    steps.iter().map(count_kills).sum()
}
