//! Compares the names that a component imports and exports with its world.
//!
//! This needs no compiler, so it can run before consent, and it can say what a component is instead.
//! Types are checked when the plugin is linked.

use paddock_common::{Reason, Result};
use paddock_package::{Kind, Names, Package};
use semver::Version;

use super::plain;
use crate::guest::{is_config, preview1};

/// Those of WASI 0.2 that every plugin may import.
const WASI_PACKAGES: [&str; 6] = [
    "wasi:cli",
    "wasi:clocks",
    "wasi:filesystem",
    "wasi:io",
    "wasi:random",
    "wasi:sockets",
];
/// A module for a browser imports hundreds of functions.
const MOST_NAMED: usize = 8;
const PACKAGE: &str = "paddock:plugin/";
/// The version in `wit/plugin.wit`.
const VERSION: Version = Version::new(0, 1, 0);

/// The interface that a kind exports, and those that it may import beside `types` and `host`.
fn interfaces(kind: Kind) -> (&'static str, &'static [&'static str]) {
    match kind {
        Kind::Tool => ("tools", &["fs", "http", "state"]),
        Kind::Provision => ("provisioner", &["fs", "http", "provision", "state"]),
        Kind::Launch => ("launcher", &["fs", "launch"]),
        Kind::Discovery => ("discovery", &["fs"]),
        _ => ("forge", &[]),
    }
}

pub(super) fn check(package: &Package) -> Result<()> {
    let kind = package.manifest().kind;
    let names = package.names()?;
    refuse_wasi_0_3(&names)?;
    if names.core_imports.is_some() && !(kind == Kind::Tool && names.is_program()) {
        return Err(Reason::PLUGIN_CORE_MODULE.error(
            "it is a core WebAssembly module, and only a program with a `_start` can be a tool like that; build a component, for wasm32-wasip2",
        ));
    }
    let Names {
        imports, exports, ..
    } = &names;
    for (_, version) in imports.iter().chain(exports).filter_map(|name| split(name)) {
        if Version::parse(version).is_ok_and(|version| version.cmp_precedence(&VERSION).is_gt()) {
            return Err(Reason::PLUGIN_INTERFACE_NEWER.error(format!(
                "it was built for the newer interface paddock:plugin@{version}, and this paddock has {VERSION}; upgrade paddock"
            )));
        }
    }

    if kind == Kind::Tool && names.is_plain() {
        plain::check_access(package.manifest())?;
        return check_plain_imports(&names, package.bytes());
    }
    let unknown = unknown_imports(&names, kind);

    let wrong_world = |why| {
        Err(Reason::PLUGIN_WRONG_WORLD
            .error(format!("it does not fit the world {kind}-plugin: {why}")))
    };
    let implements = |kind| {
        exports
            .iter()
            .filter_map(|name| split(name))
            .any(|(name, _)| name == interfaces(kind).0)
    };
    if !implements(kind) {
        return wrong_world(match Kind::ALL.iter().find(|&&other| implements(other)) {
            Some(other) => format!("it is a {other} plugin; correct `kind` in its manifest"),
            None => format!(
                "it exports [{}] and not {PACKAGE}{}",
                exports.join(", "),
                interfaces(kind).0
            ),
        });
    }
    if !unknown.is_empty() {
        return wrong_world(format!("it imports {}", unknown.join(", ")));
    }
    Ok(())
}

/// Fails unless `file` is a program that can be run.
pub(crate) fn check_program(file: &[u8]) -> Result<()> {
    let names = Names::of(file)?;
    refuse_wasi_0_3(&names)?;
    if !names.is_program() {
        return Err(Reason::PLUGIN_WRONG_WORLD.error(match names.core_imports {
            Some(_) => "it exports no `_start`, so it is a library and not a program",
            None => "it does not export wasi:cli/run, so it is not a program; `paddock plugin install` makes tools of a component's functions",
        }));
    }
    check_plain_imports(&names, file)
}

fn refuse_wasi_0_3(names: &Names) -> Result<()> {
    let mut all = names.imports.iter().chain(&names.exports);
    match all.find(|name| name.starts_with("wasi:") && name.contains("@0.3.")) {
        Some(name) => Err(Reason::PLUGIN_WRONG_WORLD.error(format!(
            "it needs WASI 0.3 ({name}), and Paddock has preview 1 and 0.2; build it for one of those"
        ))),
        None => Ok(()),
    }
}

fn check_plain_imports(names: &Names, file: &[u8]) -> Result<()> {
    let Some(imports) = &names.core_imports else {
        return plain::check_imports(file, unknown_imports(names, Kind::Tool));
    };
    let unknown: Vec<_> = imports
        .iter()
        .filter(|(module, name)| !preview1::is_offered(module, name))
        .map(|(module, name)| format!("{module}.{name}"))
        .collect();
    let (named, others) = unknown.split_at(unknown.len().min(MOST_NAMED));
    let others = match others.len() {
        0 if named.is_empty() => return Ok(()),
        0 => String::new(),
        count => format!(" and {count} more"),
    };
    Err(Reason::PLUGIN_WRONG_WORLD.error(format!(
        "it imports {}{others}, which WASI preview 1 does not have; it was built for another host, such as a browser, or for threads",
        named.join(", ")
    )))
}

fn unknown_imports<'a>(names: &Names<'a>, kind: Kind) -> Vec<&'a str> {
    let imports = names.imports.iter().copied();
    imports.filter(|import| !is_offered(import, kind)).collect()
}

fn is_offered(import: &str, kind: Kind) -> bool {
    if let Some((name, _)) = split(import) {
        return matches!(name, "types" | "host") || interfaces(kind).1.contains(&name);
    }
    let package = import
        .split_once('/')
        .map_or(import, |(package, _)| package);
    let is_served =
        WASI_PACKAGES.contains(&package) || (package == "wasi:http" && kind.has_services());
    (is_served && import.contains("@0.2.")) || is_config(import)
}

/// The interface and version of one of our names.
fn split(name: &str) -> Option<(&str, &str)> {
    name.strip_prefix(PACKAGE)?.split_once('@')
}

#[test]
fn the_version_is_that_of_the_wit() {
    assert!(
        include_str!("../../wit/plugin.wit")
            .contains(&format!("package paddock:plugin@{VERSION};"))
    );
}
