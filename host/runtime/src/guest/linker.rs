//! What a guest can import.
//!
//! All of WASI is there, so that any language's runtime links, but it leads nowhere: see [`State::new`].
//! Defining every function would be a sixth of a short run, so the larger interfaces are defined only for a
//! component that imports them.

use wasmtime::{
    Engine, Result,
    component::{Component, Linker},
};
use wasmtime_wasi::{
    cli::{WasiCli, WasiCliView},
    p2::bindings::{cli, random},
    random::{WasiRandom, WasiRandomView},
};

use super::{State, config, filesystem, fs, host, wait};
use crate::{
    kinds::{launch, provision},
    services::network::add_wasi_http_to_linker,
};

/// A linker that has all that the host offers of `component`'s imports.
pub(super) fn for_component(engine: &Engine, component: &Component) -> Result<Linker<State>> {
    let world = component.component_type();
    let imports = |prefix| {
        world
            .imports(engine)
            .any(|(name, _)| name.starts_with(prefix))
    };

    let mut linker = Linker::new(engine);
    if imports("wasi:sockets/") {
        wasmtime_wasi::p2::add_to_linker_sync(&mut linker)?;
    } else {
        add_wasi_without_sockets(&mut linker)?;
    }
    host::add_to_linker(&mut linker)?;
    if imports("paddock:plugin/fs@") {
        fs::add_to_linker(&mut linker)?;
    }
    if imports("paddock:plugin/provision@") {
        provision::add_to_linker(&mut linker)?;
    }
    if imports("paddock:plugin/launch@") {
        launch::add_to_linker(&mut linker)?;
    }

    linker.allow_shadowing(true);
    wait::replace_in_linker(&mut linker)?;
    if imports("wasi:filesystem/") {
        filesystem::add_to_linker(&mut linker)?;
    }
    for (name, _) in world
        .imports(engine)
        .filter(|(name, _)| config::is_config(name))
    {
        config::add_to_linker(&mut linker, name)?;
    }
    if imports("wasi:http/") {
        add_wasi_http_to_linker(&mut linker)?;
    }
    Ok(linker)
}

fn add_wasi_without_sockets(linker: &mut Linker<State>) -> Result<()> {
    // These are the streams, the clocks, secure randomness, and stdin, stdout and stderr.
    wasmtime_wasi::p2::add_to_linker_proxy_interfaces_sync(linker)?;
    cli::environment::add_to_linker::<_, WasiCli>(linker, State::cli)?;
    cli::exit::add_to_linker::<_, WasiCli>(linker, State::cli)?;
    cli::terminal_input::add_to_linker::<_, WasiCli>(linker, State::cli)?;
    cli::terminal_output::add_to_linker::<_, WasiCli>(linker, State::cli)?;
    cli::terminal_stdin::add_to_linker::<_, WasiCli>(linker, State::cli)?;
    cli::terminal_stdout::add_to_linker::<_, WasiCli>(linker, State::cli)?;
    cli::terminal_stderr::add_to_linker::<_, WasiCli>(linker, State::cli)?;
    random::insecure::add_to_linker::<_, WasiRandom>(linker, State::random)?;
    random::insecure_seed::add_to_linker::<_, WasiRandom>(linker, State::random)
}
