//! What has to hold for any input to Paddock's own parsers. `scripts/fuzz` searches for an input
//! that breaks it. The test here tries the seeds, past findings among them, and changes to them.

mod network;

use std::fs;

use paddock_common::{Config, Dirs, Limits, TomlFile};
use paddock_fs::{AuditLog, Scope};
use paddock_package::{Manifest, Package};
use paddock_url::{Url, redact};
use tempfile::TempDir;

/// Panics if a rule is broken. Otherwise it says whether the parser took the input.
pub type Check = fn(&[u8]) -> bool;

/// By the name of their folder of seeds.
pub const PARSERS: [(&str, Check); 6] = [
    ("url", url),
    ("manifest", manifest),
    ("policy", policy),
    ("audit", audit),
    ("host", network::host),
    ("proxy", network::proxy),
];

/// What is passed on has no secret left in it, and means the same when it is read again.
fn url(input: &[u8]) -> bool {
    let text = String::from_utf8_lossy(input);
    redact(&text);
    let Ok(url) = Url::parse(&text) else {
        return false;
    };
    assert!(
        !url.text.contains(char::is_control) && !url.host.starts_with('-'),
        "{url:?}"
    );
    assert_eq!(Url::parse_with_credentials(&url.text), Ok((url, None)));
    true
}

/// What the user agrees to is what is read back from the plugin's file.
fn manifest(input: &[u8]) -> bool {
    const EMPTY_COMPONENT: &[u8] = b"\0asm\x0d\0\x01\0";
    let limits = Limits::default();
    let _ = Package::parse([EMPTY_COMPONENT, input].concat(), &limits);
    let Ok(manifest) = Manifest::from_file(TomlFile::parse("plugin.toml", input)) else {
        return false;
    };
    assert!(!manifest.name.contains(['/', '.']), "{manifest:?}");
    let packed = Package::assemble(EMPTY_COMPONENT, manifest.clone()).unwrap();
    assert_eq!(
        Package::parse(packed.bytes().to_vec(), &limits)
            .unwrap()
            .manifest(),
        &manifest
    );
    true
}

/// No policy puts a run outside its runtime directory.
fn policy(input: &[u8]) -> bool {
    let home = TempDir::new().unwrap();
    let config = Config::load(Dirs::under(home.path())).unwrap();
    let runtime = home.path().join("runtime");
    fs::create_dir_all(runtime.join("workspace")).unwrap();
    fs::write(runtime.join("workspace/policy.json"), input).unwrap();
    let opened = Scope::builder_for_run(&runtime, "run", &config)
        .and_then(|builder| builder.open_ambient(&config));
    opened
        .inspect(|scope| {
            assert!(
                scope
                    .project_root()
                    .starts_with(runtime.canonicalize().unwrap())
            )
        })
        .is_ok()
}

/// A log that verifies can be read, and still verifies after the next event. One that does not
/// verify is not made good by adding to it.
fn audit(input: &[u8]) -> bool {
    let home = TempDir::new().unwrap();
    let log = AuditLog::new(&Dirs::under(home.path()));
    fs::create_dir_all(log.path().parent().unwrap()).unwrap();
    fs::write(log.path(), input).unwrap();
    let before = log.verify();
    let events = log.events().unwrap().flatten().count();
    log.append("tested", serde_json::json!({})).unwrap();
    match (before, log.verify()) {
        (Ok(before), Ok(after)) => assert!(events == before.entries && after.entries > events),
        (Err(_), Err(_)) => return false,
        other => panic!("{other:?}"),
    }
    true
}

#[test]
fn the_rules_hold_for_the_seeds_and_for_changes_to_them() {
    use proptest::{
        collection::vec,
        prelude::*,
        sample::{Index, select},
        test_runner::{Config, RngSeed, TestRunner},
    };
    for (name, check) in PARSERS {
        let folder = fs::read_dir(format!("{}/seeds/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap();
        let mut seeds: Vec<Vec<u8>> = folder
            .map(|seed| fs::read(seed.unwrap().path()).unwrap())
            .collect();
        seeds.sort();
        assert!(
            seeds.iter().filter(|seed| check(seed)).count() > 0,
            "no seed of {name} is good"
        );

        let byte = prop_oneof![any::<u8>(), select(&b"/:@?#[]%.\"\\\n{},= "[..])];
        let changes = vec((any::<Index>(), 0..4_usize, vec(byte, 0..3)), 1..4);
        let cases = if matches!(name, "url" | "host") {
            50_000
        } else {
            1000
        };
        let config = Config {
            cases,
            rng_seed: RngSeed::Fixed(8),
            failure_persistence: None,
            ..Config::default()
        };
        let outcome =
            TestRunner::new(config).run(&(select(seeds), changes), |(mut input, changes)| {
                for (at, removed, added) in changes {
                    let at = at.index(input.len() + 1);
                    input.splice(at..input.len().min(at + removed), added);
                }
                check(&input);
                Ok(())
            });
        outcome.unwrap();
    }
}
