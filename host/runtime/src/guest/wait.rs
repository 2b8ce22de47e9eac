//! WASI's two blocking waits, replaced by ones that keep the deadline.
//!
//! Epoch interruption stops only running code, so without this a guest could sleep for ever.

use std::pin::pin;

use paddock_common::Deadline;
use wasmtime::{
    StoreContextMut,
    component::{Linker, Resource},
};
use wasmtime_wasi::{
    p2::{
        DynPollable,
        bindings::io::poll::{Host, HostPollable},
    },
    runtime::in_tokio,
};

use super::State;
use crate::engine::TICK;

/// The version must be the one that wasmtime-wasi defines; the test of a sleeping guest checks it.
const POLL: &str = "wasi:io/poll@0.2.12";

type Pollable = Resource<DynPollable>;

pub(super) fn replace_in_linker(linker: &mut Linker<State>) -> wasmtime::Result<()> {
    let mut poll = linker.instance(POLL)?;
    poll.func_wrap(
        "poll",
        |mut store: StoreContextMut<State>, (pollables,): (Vec<Pollable>,)| {
            let State {
                table, deadline, ..
            } = store.data_mut();
            Ok((within(deadline, Host::poll(table, pollables))?,))
        },
    )?;
    poll.func_wrap(
        "[method]pollable.block",
        |mut store: StoreContextMut<State>, (pollable,): (Pollable,)| {
            let State {
                table, deadline, ..
            } = store.data_mut();
            within(deadline, HostPollable::block(table, pollable))
        },
    )
}

pub(crate) fn within<T>(
    deadline: &Deadline,
    wait: impl Future<Output = wasmtime::Result<T>>,
) -> wasmtime::Result<T> {
    in_tokio(async {
        let mut wait = pin!(wait);
        loop {
            deadline.check()?;
            if let Ok(done) = tokio::time::timeout(TICK, &mut wait).await {
                return done;
            }
        }
    })
}
