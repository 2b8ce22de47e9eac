//! WASI preview 1, for core modules.
//!
//! wasmtime's own preview 1 calls its own file system, and would go around the scope. The adapter that
//! makes a module into a component loses the exit status. So the calls are served here, by the same
//! `paddock_fs` as WASI 0.2's.

mod abi;
mod descriptors;
mod files;
mod paths;
mod poll;
mod system;

use std::time::Instant;

use paddock_common::Deadline;
use paddock_fs::posix::{Errno, FileSystem};
use wasmtime::{Caller, Extern, Linker, format_err};
use wasmtime_wasi::I32Exit;

use super::{Fault, Process, State};
use abi::Memory;
use descriptors::Descriptors;

const MODULE: &str = "wasi_snapshot_preview1";

type Result<T = ()> = std::result::Result<T, Fault>;

/// The host's side of a module's instance.
pub(super) struct Context {
    /// Each with its NUL.
    args: Vec<Vec<u8>>,
    variables: Vec<Vec<u8>>,
    descriptors: Descriptors,
    /// The zero of the monotonic clock.
    start: Instant,
    /// Looked up at the first call.
    memory: Option<wasmtime::Memory>,
}

/// One call from the module.
struct HostCall<'a> {
    memory: Memory<'a>,
    context: &'a mut Context,
    deadline: &'a Deadline,
}

impl Context {
    pub(super) fn new(process: Process, files: Option<&FileSystem>, most_open: usize) -> Self {
        let with_nul = |text: &[u8]| [text, b"\0"].concat();
        let args = process.args.iter();
        let variables = process.variables.iter();
        Self {
            args: args.map(|arg| with_nul(arg.as_encoded_bytes())).collect(),
            variables: variables
                .map(|(name, value)| with_nul(format!("{name}={value}").as_bytes()))
                .collect(),
            descriptors: Descriptors::new(process, files, most_open),
            start: Instant::now(),
            memory: None,
        }
    }
}

/// Runs `serve`, and returns the number that the module gets.
fn enter(
    mut caller: Caller<State>,
    serve: impl FnOnce(&mut HostCall) -> Result,
) -> wasmtime::Result<u32> {
    let known = caller
        .data()
        .preview1
        .as_ref()
        .and_then(|context| context.memory);
    let exported = known
        .or_else(|| caller.get_export("memory").and_then(Extern::into_memory))
        .ok_or_else(|| format_err!("it calls WASI, and exports no `memory`"))?;
    let (bytes, state) = exported.data_and_store_mut(&mut caller);
    let Some(context) = &mut state.preview1 else {
        unreachable!("a module is only run as a program")
    };
    context.memory = Some(exported);
    let mut call = HostCall {
        memory: Memory(bytes),
        context,
        deadline: &state.deadline,
    };
    match serve(&mut call) {
        Ok(()) => Ok(0),
        Err(Fault::Trap(error)) => Err(error),
        Err(Fault::Failed(errno)) => {
            // A guest cannot catch the end of its time.
            state.deadline.check()?;
            Ok(abi::number_of(errno).into())
        }
    }
}

/// Declares each function once. It is served by the method of [`HostCall`] that has its name.
macro_rules! functions {
    ($($name:ident($($parameter:ident: $type:ty),*);)*) => {
        pub(crate) fn is_offered(module: &str, name: &str) -> bool {
            module == MODULE && matches!(name, "proc_exit" $(| stringify!($name))*)
        }

        pub(super) fn linker(engine: &wasmtime::Engine) -> wasmtime::Result<Linker<State>> {
            let mut linker = Linker::new(engine);
            linker.func_wrap(MODULE, "proc_exit", |status: i32| -> wasmtime::Result<()> {
                Err(I32Exit(status).into())
            })?;
            $(linker.func_wrap(
                MODULE,
                stringify!($name),
                |caller: Caller<State>, $($parameter: $type),*| {
                    enter(caller, |call| call.$name($($parameter),*))
                },
            )?;)*
            Ok(linker)
        }
    };
}

functions! {
    args_get(pointers: u32, buffer: u32);
    args_sizes_get(count: u32, size: u32);
    environ_get(pointers: u32, buffer: u32);
    environ_sizes_get(count: u32, size: u32);
    clock_res_get(clock: u32, out: u32);
    clock_time_get(clock: u32, precision: u64, out: u32);
    fd_advise(fd: u32, offset: u64, length: u64, advice: u32);
    fd_allocate(fd: u32, offset: u64, length: u64);
    fd_close(fd: u32);
    fd_datasync(fd: u32);
    fd_fdstat_get(fd: u32, out: u32);
    fd_fdstat_set_flags(fd: u32, flags: u32);
    fd_fdstat_set_rights(fd: u32, base: u64, inheriting: u64);
    fd_filestat_get(fd: u32, out: u32);
    fd_filestat_set_size(fd: u32, size: u64);
    fd_filestat_set_times(fd: u32, accessed: u64, modified: u64, which: u32);
    fd_pread(fd: u32, parts: u32, count: u32, offset: u64, out: u32);
    fd_prestat_get(fd: u32, out: u32);
    fd_prestat_dir_name(fd: u32, buffer: u32, size: u32);
    fd_pwrite(fd: u32, parts: u32, count: u32, offset: u64, out: u32);
    fd_read(fd: u32, parts: u32, count: u32, out: u32);
    fd_readdir(fd: u32, buffer: u32, size: u32, cookie: u64, out: u32);
    fd_renumber(from: u32, to: u32);
    fd_seek(fd: u32, offset: i64, whence: u32, out: u32);
    fd_sync(fd: u32);
    fd_tell(fd: u32, out: u32);
    fd_write(fd: u32, parts: u32, count: u32, out: u32);
    path_create_directory(fd: u32, path: u32, length: u32);
    path_filestat_get(fd: u32, lookup: u32, path: u32, length: u32, out: u32);
    path_filestat_set_times(fd: u32, lookup: u32, path: u32, length: u32, accessed: u64, modified: u64, which: u32);
    path_link(fd: u32, lookup: u32, path: u32, length: u32, new_fd: u32, new_path: u32, new_length: u32);
    path_open(fd: u32, lookup: u32, path: u32, length: u32, open: u32, rights: u64, inheriting: u64, flags: u32, out: u32);
    path_readlink(fd: u32, path: u32, length: u32, buffer: u32, size: u32, out: u32);
    path_remove_directory(fd: u32, path: u32, length: u32);
    path_rename(fd: u32, path: u32, length: u32, new_fd: u32, new_path: u32, new_length: u32);
    path_symlink(target: u32, target_length: u32, fd: u32, path: u32, length: u32);
    path_unlink_file(fd: u32, path: u32, length: u32);
    poll_oneoff(subscriptions: u32, events: u32, count: u32, out: u32);
    proc_raise(signal: u32);
    random_get(buffer: u32, size: u32);
    sched_yield();
    sock_accept(fd: u32, flags: u32, out: u32);
    sock_recv(fd: u32, parts: u32, count: u32, flags: u32, out: u32, out_flags: u32);
    sock_send(fd: u32, parts: u32, count: u32, flags: u32, out: u32);
    sock_shutdown(fd: u32, how: u32);
}

fn fail<T>(errno: Errno) -> Result<T> {
    Err(errno.into())
}
