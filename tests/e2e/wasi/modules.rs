//! What a program may be made of. These are too small or too odd for a compiler to produce.

use std::{fs::File, thread, time::Duration};

use serde_json::json;
use wasm_encoder::{
    BlockType, Catch, CodeSection, Component, ComponentImportSection, ComponentTypeRef,
    ComponentTypeSection, EntityType, ExportKind, ExportSection, FieldType, Function,
    FunctionSection, ImportSection, InstanceType, InstructionSink, MemorySection, MemoryType,
    Module, StorageType, TagKind, TagSection, TagType, TypeSection, ValType,
};

use super::module;
use crate::support::{Home, Run, RunExt, guest, wait_until};

const TAKES_NUMBER: u32 = 1;
const BOX: u32 = 2;
const EXIT: (&str, &str) = ("wasi_snapshot_preview1", "proc_exit");

/// A module whose export `name` hands `import` the number that `body` leaves.
fn tiny(import: (&str, &str), name: &str, body: fn(&mut InstructionSink)) -> Vec<u8> {
    let mut types = TypeSection::new();
    types.ty().function([], []);
    types.ty().function([ValType::I32], []);
    types.ty().struct_([FieldType {
        element_type: StorageType::Val(ValType::I32),
        mutable: false,
    }]);
    let mut function = Function::new([]);
    body(&mut function.instructions());
    function.instructions().call(0).end();
    let memory = MemoryType {
        minimum: 1,
        maximum: Some(2),
        memory64: false,
        shared: false,
        page_size_log2: None,
    };
    let exception = TagType {
        kind: TagKind::Exception,
        func_type_idx: TAKES_NUMBER,
    };
    let mut module = Module::new();
    module
        .section(&types)
        .section(ImportSection::new().import(
            import.0,
            import.1,
            EntityType::Function(TAKES_NUMBER),
        ))
        .section(FunctionSection::new().function(0))
        .section(MemorySection::new().memory(memory))
        .section(TagSection::new().tag(exception))
        .section(ExportSection::new().export(name, ExportKind::Func, 1))
        .section(CodeSection::new().function(&function));
    module.finish()
}

fn run(home: &Home, file: &[u8], options: &[&str]) -> Run {
    home.write("app/tiny.wasm", file);
    home.wasm(&[options, &["tiny.wasm"]].concat()).run()
}

#[test]
fn exceptions_and_garbage_collection_work() {
    let home = Home::with_project();
    let catches = tiny(EXIT, "_start", |code| {
        code.block(BlockType::Result(ValType::I32))
            .try_table(BlockType::Empty, [Catch::One { tag: 0, label: 0 }])
            .i32_const(42)
            .throw(0)
            .end()
            .i32_const(1)
            .end();
    });
    assert_eq!(run(&home, &catches, &[]).status, 42);
    let allocates = tiny(EXIT, "_start", |code| {
        code.i32_const(43).struct_new(BOX).struct_get(BOX, 0);
    });
    assert_eq!(run(&home, &allocates, &[]).status, 43);
    let throws = tiny(EXIT, "_start", |code| _ = code.i32_const(1).throw(0));
    let uncaught = run(&home, &throws, &[]);
    assert_eq!(uncaught.status, 134);
    assert_has!(uncaught.stderr, "exception");
}

#[test]
fn code_is_cached_until_the_file_changes() {
    let home = Home::with_empty_cache();
    let one = tiny(EXIT, "_start", |code| _ = code.i32_const(1));
    let two = tiny(EXIT, "_start", |code| _ = code.i32_const(2));
    let entries = || home.names(".cache/paddock/compiled/programs");
    let again = || home.wasm(&["tiny.wasm"]).run().status;
    assert_eq!(run(&home, &one, &[]).status, 1);
    // Once the file has been there for a while, its digest is remembered too.
    wait_until(|| {
        thread::sleep(Duration::from_millis(500));
        again() == 1 && entries().len() == 2
    });
    let file = home.path("app/tiny.wasm");
    let modified = file.metadata().unwrap().modified().unwrap();
    home.write(&file, two);
    File::open(&file).unwrap().set_modified(modified).unwrap();
    assert_eq!(again(), 2);
}

#[test]
fn growth_that_the_modules_own_maximum_refuses_is_not_charged() {
    let home = Home::with_project();
    // 512 MiB, for which it gets -1.
    let grows = tiny(EXIT, "_start", |code| {
        _ = code.i32_const(8192).memory_grow(0)
    });
    assert_eq!(run(&home, &grows, &["--memory", "8M"]).status, 255);
    home.run(&["plugin", "install", "--yes", "app/tiny.wasm"])
        .ok();
    let result = home.call("tiny", json!({}), &[]).json();
    assert_eq!(result["structuredContent"]["status"], 255);
}

#[test]
fn a_file_that_cannot_run_gets_a_message_that_says_why() {
    let home = Home::with_project();
    let whole = std::fs::read(module()).unwrap();
    let zero = |code: &mut InstructionSink| _ = code.i32_const(0);
    let importing = |name: &str| {
        let mut types = ComponentTypeSection::new();
        types.instance(&InstanceType::new());
        let mut imports = ComponentImportSection::new();
        imports.import(name, ComponentTypeRef::Instance(0));
        let mut component = Component::new();
        component.section(&types).section(&imports);
        component.finish()
    };
    let functions = std::fs::read(guest("plain-component")).unwrap();
    for (file, reason, says) in [
        (b"#!/bin/sh\n".to_vec(), "plugin_invalid", "not WebAssembly"),
        (Vec::new(), "plugin_invalid", "empty"),
        (whole[..6].to_vec(), "plugin_invalid", "cut short"),
        (
            whole[..whole.len() / 2].to_vec(),
            "plugin_invalid",
            "cut short",
        ),
        (
            tiny(("env", "abort"), "_start", zero),
            "plugin_wrong_world",
            "imports env.abort",
        ),
        (
            tiny((EXIT.0, "fd_write"), "_start", zero),
            "plugin_wrong_world",
            "fd_write",
        ),
        (tiny(EXIT, "add", zero), "plugin_wrong_world", "no `_start`"),
        (
            tiny(EXIT, "_start", |_| ()),
            "plugin_invalid",
            "does not compile",
        ),
        (
            importing("wasi:cli/stdout@0.3.0"),
            "plugin_wrong_world",
            "needs WASI 0.3",
        ),
        (functions, "plugin_wrong_world", "not a program"),
    ] {
        assert_has!(
            run(&home, &file, &["--json"]).fails(1, reason),
            "tiny.wasm",
            says
        );
    }
    home.wasm(&["--json", "missing"])
        .run()
        .fails(1, "plugin_not_found");
}
