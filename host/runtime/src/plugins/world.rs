//! Compares the names that a component imports and exports with its world.
//!
//! This needs no compiler, so it can run before consent, and it can say what a component is instead.
//! Types are checked when the plugin is linked.

use paddock_common::{Reason, Result};
use paddock_package::{Kind, Names, Package};
use semver::Version;

use super::plain;

/// Those of WASI 0.2 that every plugin may import.
const WASI_PACKAGES: [&str; 6] = [
    "wasi:cli",
    "wasi:clocks",
    "wasi:filesystem",
    "wasi:io",
    "wasi:random",
    "wasi:sockets",
];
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

    let mut unknown = imports.clone();
    unknown.retain(|import| !is_offered(import, kind));
    if kind == Kind::Tool && names.is_plain() {
        return plain::check(package, unknown);
    }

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

fn is_offered(import: &str, kind: Kind) -> bool {
    if let Some((name, _)) = split(import) {
        return matches!(name, "types" | "host") || interfaces(kind).1.contains(&name);
    }
    let package = import
        .split_once('/')
        .map_or(import, |(package, _)| package);
    let is_served =
        WASI_PACKAGES.contains(&package) || (package == "wasi:http" && kind.has_services());
    is_served && import.contains("@0.2.")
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
