//! Compares the names that a component imports and exports with its world.
//!
//! This needs no compiler, so it can run before consent, and it can say what a component is instead.
//! Types are checked when the plugin is linked.

use paddock_common::{Reason, Result};
use paddock_package::Kind;
use semver::Version;
use wasmparser::{Parser, Payload};

const PACKAGE: &str = "paddock:plugin/";
/// The version in `wit/plugin.wit`.
const VERSION: Version = Version::new(0, 1, 0);

/// The interface that a kind exports, and those that it may import beside `types` and `host`.
fn interfaces(kind: Kind) -> (&'static str, &'static [&'static str]) {
    match kind {
        Kind::Tool => ("tools", &["fs"]),
        Kind::Provision => ("provisioner", &["fs", "provision"]),
        Kind::Launch => ("launcher", &["fs", "launch"]),
        Kind::Discovery => ("discovery", &["fs"]),
        _ => ("forge", &[]),
    }
}

pub(super) fn check(component: &[u8], kind: Kind) -> Result<()> {
    let (imports, exports) = names(component).map_err(|error| {
        Reason::PLUGIN_INVALID.error(format!("the component is damaged: {error}"))
    })?;
    for (_, version) in imports
        .iter()
        .chain(&exports)
        .filter_map(|name| split(name))
    {
        if Version::parse(version).is_ok_and(|version| version.cmp_precedence(&VERSION).is_gt()) {
            return Err(Reason::PLUGIN_INTERFACE_NEWER.error(format!(
                "it was built for the newer interface paddock:plugin@{version}, and this paddock has {VERSION}; upgrade paddock"
            )));
        }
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
    let is_offered = |import: &str| match split(import) {
        Some((name, _)) => matches!(name, "types" | "host") || interfaces(kind).1.contains(&name),
        None => import.starts_with("wasi:") && !import.starts_with("wasi:http/"),
    };
    match imports.iter().find(|import| !is_offered(import)) {
        Some(import) => wrong_world(format!("it imports {import}")),
        None => Ok(()),
    }
}

/// The interface and version of one of our names.
fn split(name: &str) -> Option<(&str, &str)> {
    name.strip_prefix(PACKAGE)?.split_once('@')
}

/// The outermost component's imports and exports.
fn names(component: &[u8]) -> wasmparser::Result<(Vec<&str>, Vec<&str>)> {
    let mut imports = Vec::new();
    let mut exports = Vec::new();
    let mut depth = 0;
    for payload in Parser::new(0).parse_all(component) {
        match payload? {
            Payload::Version { .. } => depth += 1,
            Payload::End(_) => depth -= 1,
            Payload::ComponentImportSection(section) if depth == 1 => {
                for import in section {
                    imports.push(import?.name.name);
                }
            }
            Payload::ComponentExportSection(section) if depth == 1 => {
                for export in section {
                    exports.push(export?.name.name);
                }
            }
            _ => {}
        }
    }
    Ok((imports, exports))
}

#[test]
fn the_version_is_that_of_the_wit() {
    assert!(
        include_str!("../../wit/plugin.wit")
            .contains(&format!("package paddock:plugin@{VERSION};"))
    );
}
