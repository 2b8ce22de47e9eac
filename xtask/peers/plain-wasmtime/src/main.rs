//! For `cargo xtask bench programs`. It runs a preview 1 module on the current directory as `wasmtime run`
//! does: with the default settings, wasmtime's own WASI, and file calls that block the calling thread.
//!
//! Like wasmtime's own cache, it finds the code by the module's SHA-256. It is quicker than that one,
//! which also has to decompress the code.
//!
//! Arguments: the module, and then its own. The code is kept in `HOME`.

use std::{env, fs, process};

use sha2::{Digest, Sha256};
use wasmtime::{Engine, Linker, Module, Result, Store};
use wasmtime_wasi::{FsPerms, I32Exit, WasiCtx, p1};

fn main() -> Result<()> {
    let args: Vec<String> = env::args().skip(1).collect();
    let engine = Engine::default();
    let module = load(&engine, &fs::read(&args[0])?)?;
    let mut linker = Linker::new(&engine);
    p1::add_to_linker_sync(&mut linker, |context| context)?;
    let context = WasiCtx::builder()
        .allow_blocking_current_thread(true)
        .inherit_stdio()
        .args(&args)
        .preopened_dir(".", "/", FsPerms::ReadWrite)?
        .build_p1();
    let mut store = Store::new(&engine, context);
    let instance = linker.instantiate(&mut store, &module)?;
    let start = instance.get_typed_func::<(), ()>(&mut store, "_start")?;
    process::exit(match start.call(&mut store, ()) {
        Ok(()) => 0,
        Err(error) => error.downcast::<I32Exit>()?.0,
    })
}

fn load(engine: &Engine, bytes: &[u8]) -> Result<Module> {
    let digest = Sha256::digest(bytes);
    let name: String = digest.iter().map(|byte| format!("{byte:02x}")).collect();
    let code = env::home_dir().unwrap_or_default().join(name);
    if !code.exists() {
        fs::write(&code, engine.precompile_module(bytes)?)?;
    }
    // SAFETY: this program wrote the file, in the benchmark's own directory.
    unsafe { Module::deserialize_file(engine, code) }
}
