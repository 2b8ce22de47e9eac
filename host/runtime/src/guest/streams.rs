//! WASI's blocking operations on streams, replaced by ones that keep the deadline.
//!
//! Only the body of a request or a response can keep a guest waiting, so only a guest that imports
//! `wasi:http` needs these.

use wasmtime::{
    StoreContextMut,
    component::{Linker, Resource, ResourceTable},
};
use wasmtime_wasi::p2::{
    DynInputStream, DynOutputStream, StreamResult,
    bindings::io::streams::{Host, HostInputStream, HostOutputStream, StreamError},
};

use super::{State, within};

/// The version must be the one that wasmtime-wasi defines; the test of a stalled server checks it.
const STREAMS: &str = "wasi:io/streams@0.2.12";

type Input = Resource<DynInputStream>;
type Output = Resource<DynOutputStream>;

pub(crate) fn replace_blocking_streams(linker: &mut Linker<State>) -> wasmtime::Result<()> {
    let mut streams = linker.instance(STREAMS)?;
    streams.func_wrap(
        "[method]input-stream.blocking-read",
        |store, (stream, length): (Input, u64)| {
            wait_for(store, async |table| {
                table.blocking_read(stream, length).await
            })
        },
    )?;
    streams.func_wrap(
        "[method]input-stream.blocking-skip",
        |store, (stream, length): (Input, u64)| {
            wait_for(store, async |table| {
                table.blocking_skip(stream, length).await
            })
        },
    )?;
    streams.func_wrap(
        "[method]output-stream.blocking-write-and-flush",
        |store, (stream, bytes): (Output, Vec<u8>)| {
            wait_for(store, async |table| {
                table.blocking_write_and_flush(stream, bytes).await
            })
        },
    )?;
    streams.func_wrap(
        "[method]output-stream.blocking-write-zeroes-and-flush",
        |store, (stream, length): (Output, u64)| {
            wait_for(store, async |table| {
                table.blocking_write_zeroes_and_flush(stream, length).await
            })
        },
    )?;
    streams.func_wrap(
        "[method]output-stream.blocking-flush",
        |store, (stream,): (Output,)| {
            wait_for(store, async |table| table.blocking_flush(stream).await)
        },
    )?;
    streams.func_wrap(
        "[method]output-stream.blocking-splice",
        |store, (to, from, length): (Output, Input, u64)| {
            wait_for(store, async |table| {
                table.blocking_splice(to, from, length).await
            })
        },
    )
}

fn wait_for<T>(
    mut store: StoreContextMut<State>,
    operation: impl AsyncFnOnce(&mut ResourceTable) -> StreamResult<T>,
) -> wasmtime::Result<(Result<T, StreamError>,)> {
    let State {
        table, deadline, ..
    } = store.data_mut();
    let outcome = match within(deadline, async { Ok(operation(table).await) })? {
        Ok(value) => Ok(value),
        Err(error) => Err(table.convert_stream_error(error)?),
    };
    Ok((outcome,))
}
