//! From wasmtime's errors to reason codes.

use paddock_common::{Error, Limits, Reason};
use wasmtime::{Trap, component::ResourceTableError};
use wasmtime_wasi::I32Exit;

/// A panic's message or a traceback is in the last lines printed.
const LINES_SHOWN: usize = 24;

pub(crate) fn explain(error: &wasmtime::Error, printed: &str, limits: &Limits) -> Error {
    if let Some(limit) = error.downcast_ref::<Error>() {
        return limit.clone();
    }
    let cause = error.root_cause().to_string();
    let (reason, what) = if let Some(I32Exit(status)) = error.downcast_ref() {
        (Reason::PLUGIN_EXITED, format!("it called exit({status})"))
    } else if let Some(ResourceTableError::Full) = error.downcast_ref() {
        (
            Reason::PLUGIN_HANDLE_LIMIT,
            format!("it held more than {} handles open", limits.handles()),
        )
    } else if let Some(Trap::StackOverflow) = error.downcast_ref() {
        (
            Reason::PLUGIN_STACK_OVERFLOW,
            "it ran out of stack".to_owned(),
        )
    } else if cause.contains("fuel allocated for hostcalls") {
        // Wasmtime keeps this error's type private.
        (
            Reason::PLUGIN_RESULT_TOO_LARGE,
            format!("it sent more than {} MiB at once", limits.message() >> 20),
        )
    } else if let Some(Trap::UnreachableCodeReached) = error.downcast_ref() {
        (Reason::PLUGIN_TRAPPED, "it crashed".to_owned())
    } else {
        (Reason::PLUGIN_TRAPPED, format!("it crashed ({cause})"))
    };

    let lines: Vec<&str> = printed
        .lines()
        .filter(|line| !line.trim().is_empty() && !line.contains("RUST_BACKTRACE"))
        .collect();
    match &lines[lines.len().saturating_sub(LINES_SHOWN)..] {
        [] => reason.error(what),
        last => reason.error(format!("{what}, after printing:\n{}", last.join("\n"))),
    }
}
