//! Extism's own release build, through its C interface. Its crate needs a newer wasmtime than
//! Paddock's, and building a second one would take longer than all of the benchmarks.
#![allow(unsafe_code)]

use std::{
    ffi::{c_char, c_void},
    ptr::null_mut,
    slice,
};

use anyhow::{Context, Result, ensure};
use libloading::Library;

type Pointer = *mut c_void;
type New = unsafe extern "C" fn(*const u8, u64, Pointer, u64, bool, Pointer) -> Pointer;

pub(crate) struct Extism {
    new: New,
    compile: New,
    new_from_compiled: unsafe extern "C" fn(Pointer, Pointer) -> Pointer,
    call: unsafe extern "C" fn(Pointer, *const c_char, *const u8, u64) -> i32,
    output: unsafe extern "C" fn(Pointer) -> *const u8,
    output_length: unsafe extern "C" fn(Pointer) -> u64,
    free: unsafe extern "C" fn(Pointer),
    _library: Library,
}

/// It is never freed.
pub(crate) struct Compiled<'a>(&'a Extism, Pointer);
pub(crate) struct Plugin<'a>(&'a Extism, Pointer);

impl Extism {
    pub(crate) fn load(file: &str) -> Result<Self> {
        // SAFETY: the types are those of extism.h in the pinned version, and the library is kept
        // for as long as its functions.
        unsafe {
            let library = Library::new(file)?;
            Ok(Self {
                new: *library.get("extism_plugin_new")?,
                compile: *library.get("extism_compiled_plugin_new")?,
                new_from_compiled: *library.get("extism_plugin_new_from_compiled")?,
                call: *library.get("extism_plugin_call")?,
                output: *library.get("extism_plugin_output_data")?,
                output_length: *library.get("extism_plugin_output_length")?,
                free: *library.get("extism_plugin_free")?,
                _library: library,
            })
        }
    }

    /// Its cache of compiled code is on by default.
    pub(crate) fn plugin(&self, module: &[u8]) -> Result<Plugin<'_>> {
        Ok(Plugin(self, make(self.new, module)?))
    }

    pub(crate) fn compile(&self, module: &[u8]) -> Result<Compiled<'_>> {
        Ok(Compiled(self, make(self.compile, module)?))
    }
}

fn make(new: New, module: &[u8]) -> Result<Pointer> {
    // SAFETY: the module is a live slice, and the other two pointers may be null.
    not_null(unsafe {
        new(
            module.as_ptr(),
            module.len() as u64,
            null_mut(),
            0,
            false,
            null_mut(),
        )
    })
}

fn not_null(made: Pointer) -> Result<Pointer> {
    Some(made)
        .filter(|made| !made.is_null())
        .context("Extism did not take the module")
}

impl Compiled<'_> {
    pub(crate) fn plugin(&self) -> Result<Plugin<'_>> {
        // SAFETY: the pointer came from `compile`.
        Ok(Plugin(
            self.0,
            not_null(unsafe { (self.0.new_from_compiled)(self.1, null_mut()) })?,
        ))
    }
}

impl Plugin<'_> {
    pub(crate) fn ask(&mut self, text: &str) -> Result<String> {
        let Self(extism, plugin) = *self;
        // SAFETY: the plugin is live, and its output stays valid until the next call.
        let output = unsafe {
            ensure!(
                (extism.call)(plugin, c"locate".as_ptr(), text.as_ptr(), text.len() as u64) == 0,
                "the call failed"
            );
            slice::from_raw_parts(
                (extism.output)(plugin),
                (extism.output_length)(plugin) as usize,
            )
        };
        Ok(str::from_utf8(output)?
            .lines()
            .next()
            .unwrap_or_default()
            .to_owned())
    }
}

impl Drop for Plugin<'_> {
    fn drop(&mut self) {
        // SAFETY: nothing else has this pointer.
        unsafe { (self.0.free)(self.1) }
    }
}
