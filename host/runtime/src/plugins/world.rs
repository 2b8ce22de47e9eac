//! Compares the names that a component imports and exports with its world.
//!
//! This needs no compiler, so it can run before consent, and it can say what a component is instead.
//! Types are checked when the plugin is linked.

use paddock_common::{Reason, Result};
use paddock_package::{Kind, Names, Package};
use semver::Version;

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
    let Names {
        imports, exports, ..
    } = package.names()?;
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
        None if import.starts_with("wasi:http/") => kind.has_services(),
        None => import.starts_with("wasi:"),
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

#[test]
fn the_version_is_that_of_the_wit() {
    assert!(
        include_str!("../../wit/plugin.wit")
            .contains(&format!("package paddock:plugin@{VERSION};"))
    );
}
