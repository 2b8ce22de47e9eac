//! A component that knows nothing of Paddock, installed as a tool plugin.

use std::fs;

use paddock_common::{Cancel, Digest};
use paddock_fs::Scope;
use proptest::{collection::vec, num, option, prelude::*, result, sample::select};
use serde_json::{Value, json};
use wasm_encoder::{CustomSection, Section};
use wit_parser::{PackageMetadata, Resolve};

use crate::support::{Home, Mcp, Run, guest, repository, seeded};

fn install(home: &Home, file: &str) -> Run {
    home.run(&["plugin", "install", "--json", "--yes", file])
}

fn home_with_component() -> Home {
    let home = Home::with_project();
    install(&home, &guest("plain-component")).ok();
    home
}

fn tool(home: &Home, name: &str) -> Value {
    let tools = home.run(&["tool", "list", "--json"]).rows();
    tools.into_iter().find(|tool| tool["name"] == name).unwrap()
}

#[test]
fn each_function_is_a_tool_and_what_cannot_be_one_is_named() {
    let home = Home::with_project();
    home.write(
        "Plain Tools.wasm",
        fs::read(guest("plain-component")).unwrap(),
    );
    let run = install(&home, "Plain Tools.wasm");
    assert_eq!(run.json()["name"], "plain-tools");
    assert_has!(
        run.stderr,
        "gets no  files, network",
        "test:plain/counters@1.0.0#peek: it takes or returns a resource",
        "[constructor]counter"
    );
    let mut tools = home.run(&["tool", "list", "--json"]).rows();
    tools.retain(|tool| tool["plugin"] == "plain-tools");
    assert_eq!(
        Value::from_iter(tools.iter().map(|tool| tool["name"].clone())),
        json!([
            "counters_name",
            "divide",
            "echo",
            "place",
            "ratio",
            "read-file",
            "setting",
            "show",
            "spin",
            "values_name",
            "variables",
            "zeros"
        ])
    );

    let call = |name, arguments| home.call(name, arguments, &[]);
    assert_eq!(call("values.name", json!({})).text(), "values");
    assert_eq!(call("counters.name", json!({})).text(), "counters");
    assert_eq!(call("place", json!({ "at": { "x": 1 } })).text(), "done");
    let half = call("divide", json!({ "dividend": u64::MAX })).json();
    assert_eq!(half["structuredContent"], json!({ "result": u64::MAX / 2 }));
    for (a, b, text) in [
        (1, 10, "0.1"),
        (1, 0, "Infinity"),
        (-1, 0, "-Infinity"),
        (0, 0, "NaN"),
    ] {
        assert_eq!(call("ratio", json!({ "a": a, "b": b })).text(), text);
    }
    for (name, arguments) in [
        ("divide", json!({})),
        ("divide", json!({ "dividend": -1 })),
        ("divide", json!({ "dividend": 1.5 })),
        ("divide", json!({ "dividend": 1e19 })),
        ("divide", json!({ "dividend": 1, "divsor": 1 })),
        ("place", json!({ "at": { "x": 1_u64 << 31 } })),
        ("ratio", json!({ "a": 1e39, "b": 1 })),
    ] {
        call(name, arguments).fails(1, "tool_arguments_invalid");
    }
}

#[test]
fn the_error_of_a_result_is_a_tool_error() {
    let home = home_with_component();
    let divide =
        |divisor: u64| home.call("divide", json!({ "dividend": 6, "divisor": divisor }), &[]);
    assert_eq!(divide(0).fails(1, "plugin_failed"), "by-zero");
    assert_eq!(divide(7).fails(1, "plugin_failed"), r#"{"too-large":7}"#);
    let mut mcp = Mcp::start(&home, &["app"]);
    assert_eq!(
        mcp.call("divide", json!({ "dividend": "6", "divisor": 3 })),
        "2"
    );
    assert_has!(
        mcp.ask("divide", json!({ "dividend": 6, "divisor": 0 })),
        "\"isError\":true",
        "by-zero"
    );
}

#[test]
fn it_gets_only_what_a_manifest_asks_for() {
    let home = home_with_component();
    let read = |path: &str| home.call("read-file", json!({ "path": path }), &[]);
    read("a.txt").fails(1, "plugin_failed");
    assert_eq!(home.call("variables", json!({}), &[]).text(), "0");

    let with_access = |access: &str| {
        let manifest =
            format!("name = 'plain_component'\nversion = '1'\nkind = 'tool'\naccess = [{access}]");
        home.write("plugin.toml", manifest);
        home.run(&[
            "plugin",
            "install",
            "--json",
            "--yes",
            &guest("plain-component"),
            "--manifest",
            "plugin.toml",
        ])
    };
    for access in ["'read'", "'read', 'write'"] {
        assert_has!(
            with_access(access).fails(1, "manifest_invalid"),
            "wasi-filesystem"
        );
    }
    with_access("'read', 'wasi-filesystem'").ok();
    assert_eq!(read("a.txt").text(), "one\ntwo\nthree\n");
    read("../outside/secret").fails(1, "plugin_failed");

    home.configure("[limits]\ntool_ms = 200");
    home.call("spin", json!({}), &[]).fails(1, "plugin_timeout");
}

#[test]
fn what_cannot_be_served_is_named_and_nothing_is_installed() {
    let home = Home::new();
    // Without --yes, since this is known before consent.
    let run = home.run(&["plugin", "install", "--json", &guest("needy-component")]);
    assert_has!(
        run.fails(1, "plugin_wrong_world"),
        "wasi:vault/secrets@0.2.0, today"
    );
    home.write("empty.wasm", b"\0asm\x0d\0\x01\0");
    assert_has!(
        install(&home, "empty.wasm").fails(1, "plugin_wrong_world"),
        "no function"
    );
    home.write("1.wasm", fs::read(guest("plain-component")).unwrap());
    assert_has!(
        install(&home, "1.wasm").fails(1, "manifest_invalid"),
        "--manifest"
    );
    assert!(home.names(".local/share/paddock/plugins").is_empty());
}

#[test]
fn descriptions_come_from_the_wit_and_an_update_keeps_the_manifest() {
    let home = Home::with_project();
    let mut component = fs::read(guest("plain-component")).unwrap();
    home.write("plain.wasm", &component);
    home.run(&["plugin", "add", "plain.wasm", "--to", "list.toml"])
        .ok();
    assert_has!(home.read("list.toml"), Digest::of(&component).hex());
    for outcome in ["Installed plain", "Kept plain"] {
        assert_has!(
            home.run(&["plugin", "sync", "--yes", "--prune", "list.toml"])
                .ok(),
            outcome
        );
    }
    assert_eq!(
        tool(&home, "divide")["description"],
        "Calls the function divide."
    );
    home.write(
        "plugin.toml",
        "name = 'plain'\nversion = '1'\nkind = 'tool'\nnetwork = ['a.test']",
    );
    home.run(&[
        "plugin",
        "install",
        "--yes",
        "plain.wasm",
        "--manifest",
        "plugin.toml",
    ])
    .ok();

    // The section is written by the library that the component toolchains use for it.
    let mut resolve = Resolve::new();
    let (package, _) = resolve
        .push_dir(repository().join("tests/guests/plain-component/wit"))
        .unwrap();
    let section = CustomSection {
        name: PackageMetadata::SECTION_NAME.into(),
        data: PackageMetadata::extract(&resolve, package)
            .encode()
            .unwrap()
            .into(),
    };
    section.append_to(&mut component);
    home.write("plain.wasm", component);
    assert_eq!(
        home.run(&["plugin", "update", "--json", "--yes"]).json()["network"],
        json!(["a.test"])
    );

    assert_eq!(
        tool(&home, "divide")["description"],
        "Divides one number by another."
    );
    assert_eq!(
        tool(&home, "echo")["description"],
        "Returns the value that it is given."
    );
    assert_eq!(
        tool(&home, "place")["inputSchema"]["properties"]["at"],
        json!({
            "type": "object",
            "description": "A place on the plane.",
            "properties": {
                "x": { "type": "integer", "minimum": i32::MIN, "maximum": i32::MAX, "description": "How far to the right." },
                "label": { "anyOf": [{ "type": "string" }, { "type": "null" }] },
            },
            "required": ["x"],
            "additionalProperties": false,
        })
    );
}

/// A value as JSON, and as the guest's `show` writes it.
type Pair = (Value, String);

fn simple<T: serde::Serialize + std::fmt::Debug>(value: T) -> Pair {
    (json!(value), format!("{value:?}"))
}

fn list(pairs: Vec<Pair>) -> Pair {
    let (values, texts): (Vec<_>, Vec<_>) = pairs.into_iter().unzip();
    (json!(values), format!("{texts:?}"))
}

/// `Debug` escapes the rest of Unicode differently from one compiler to the next.
fn labels() -> impl Strategy<Value = Option<String>> {
    option::of(select(&["", "null", "1", "[]", "é\"\n"][..]).prop_map(str::to_owned))
}

fn points() -> impl Strategy<Value = Pair> {
    (any::<i32>(), labels())
        .prop_map(|(x, label)| (json!({ "x": x, "label": label }), format!("{x} {label:?}")))
}

fn colours() -> impl Strategy<Value = (Value, usize)> {
    (0..2_usize).prop_map(|index| (json!(["red", "light-green"][index]), index))
}

fn shapes() -> impl Strategy<Value = Pair> {
    let case = |name: &'static str| move |(value, text): Pair| (json!({ name: value }), text);
    prop_oneof![
        Just((json!("nothing"), "nothing".to_owned())),
        points().prop_map(case("dot")),
        any::<Option<u8>>().prop_map(simple).prop_map(case("maybe")),
        vec(points(), 0..3).prop_map(list).prop_map(case("line")),
    ]
}

/// The fields of `everything` that are not made of other types, in order.
fn scalars() -> impl Strategy<Value = Vec<(&'static str, Pair)>> {
    let unsigned = prop_oneof![
        any::<(u8, u16, u32, u64)>(),
        Just((u8::MAX, u16::MAX, u32::MAX, u64::MAX))
    ];
    let signed = prop_oneof![
        any::<(i8, i16, i32, i64)>(),
        Just((i8::MIN, i16::MIN, i32::MIN, i64::MIN))
    ];
    let single = num::f32::ANY.prop_filter("JSON has it", |float| float.is_finite());
    let double = num::f64::ANY.prop_filter("JSON has it", |float| float.is_finite());
    let text = vec(any::<char>(), 0..8).prop_map(String::from_iter);
    (
        any::<bool>(),
        unsigned,
        signed,
        single,
        double,
        any::<char>(),
        text,
        any::<Vec<u8>>(),
    )
        .prop_map(
            |(yes, unsigned, signed, single, double, letter, text, bytes)| {
                let digits = format!("{single:?}");
                vec![
                    ("yes", simple(yes)),
                    ("unsigned", simple(unsigned)),
                    ("signed", simple(signed)),
                    ("single", (digits.parse().unwrap(), digits)),
                    ("double", simple(double)),
                    ("letter", (json!(letter), u32::from(letter).to_string())),
                    ("text", (json!(text), format!("{:?}", text.as_bytes()))),
                    ("bytes", simple(bytes)),
                ]
            },
        )
}

/// The rest of its fields.
fn compounds() -> impl Strategy<Value = Vec<(&'static str, Pair)>> {
    let outcome = result::maybe_ok(points(), colours()).prop_map(|outcome| match outcome {
        Ok((point, text)) => (json!({ "ok": point }), format!("Ok({text:?})")),
        Err((colour, index)) => (json!({ "err": colour }), format!("Err({index})")),
    });
    let bare = select(&[("ok", "Ok(())"), ("err", "Err(())")][..]);
    (
        colours(),
        0..8_u8,
        vec(shapes(), 0..4),
        option::of(labels()),
        outcome,
        bare,
    )
        .prop_map(|(colour, bits, shapes, nested, outcome, bare)| {
            let rights = ["read", "write", "run-it"].into_iter().enumerate();
            let rights = rights
                .filter(|(bit, _)| bits >> bit & 1 == 1)
                .map(|(_, name)| name);
            let some = nested.as_ref().map(|inner| json!({ "some": inner }));
            vec![
                ("colour", (colour.0, colour.1.to_string())),
                ("rights", (rights.collect(), bits.to_string())),
                ("shapes", list(shapes)),
                ("nested", (json!(some), format!("{nested:?}"))),
                ("outcome", outcome),
                ("bare", (json!(bare.0), bare.1.to_owned())),
            ]
        })
}

/// `show` proves what the guest was given, and `echo` then what comes back from it.
#[test]
fn every_value_type_goes_both_ways() {
    let home = home_with_component();
    let runtime = home.runtime();
    let toolbox = runtime.toolbox().unwrap();
    let scope = Scope::builder(home.path("app"))
        .open_ambient(runtime.config())
        .unwrap();
    let outcome = seeded(400).run(&(scalars(), compounds()), |(scalars, compounds)| {
        let fields = [scalars, compounds].concat();
        let value = Value::from_iter(
            fields
                .iter()
                .map(|(name, (value, _))| (*name, value.clone())),
        );
        let texts = Vec::from_iter(fields.iter().map(|(_, (_, text))| text.as_str()));
        let call = |name| {
            toolbox
                .call(name, json!({ "value": value }), &scope, &Cancel::default())
                .unwrap()
        };
        prop_assert_eq!(call("show").text(), texts.join(" "));
        prop_assert_eq!(
            call("echo").structured_content,
            Some(json!({ "result": value }))
        );
        Ok(())
    });
    outcome.unwrap();
}
