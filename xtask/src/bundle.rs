//! The bundled components are committed, so that installing paddock needs no Wasm target. A record
//! of what they were built from lets a test see when they fall behind.

use std::{
    collections::BTreeSet,
    fmt::Write,
    fs,
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

use anyhow::{Context, Result, ensure};
use paddock_common::{Digest, Limits};
use paddock_package::{Kind, Manifest, Package};
use paddock_toolchain::RustToolchain;
use toml::{Table, Value};

use crate::{copies::texts_below, root};

const BUNDLED: &str = "host/runtime/bundled";
const RECORD: &str = "host/runtime/bundled/built-from.txt";

pub(crate) fn rebuild() -> Result<()> {
    let toolchain = RustToolchain::find()?;
    let limits = Limits::default();
    let mut files = Vec::new();
    for name in plugins()? {
        // One at a time, so that no plugin gets the features that another asks of a shared crate.
        let built = toolchain.build(root(), &["--profile=guest", "--package", &name])?;
        let manifest = Manifest::read(
            &root().join("plugins").join(&name).join("plugin.toml"),
            &limits,
        )?;
        let package = Package::read(
            built.first().context("cargo made no component")?,
            Some(manifest),
            &limits,
        )?;
        files.push((component(&name), package.bytes().to_vec()));
        let manifest = toml::to_string(package.manifest())?;
        files.push((
            component(&name).with_extension("toml"),
            manifest.into_bytes(),
        ));
        if package.manifest().kind == Kind::Tool {
            files.push((descriptions(&name), describe_tools(&package)?));
        }
        println!("{name}: {} KiB", package.bytes().len() / 1024);
    }
    // Only now, or the host that describes the tools would be built again for each plugin.
    for (path, bytes) in files {
        if fs::read(&path).ok().as_ref() != Some(&bytes) {
            fs::write(path, bytes)?;
        }
    }
    Ok(fs::write(root().join(RECORD), record()?)?)
}

/// Has the host ask a tool plugin what it offers, under no settings.
fn describe_tools(package: &Package) -> Result<Vec<u8>> {
    let home = tempfile::tempdir()?;
    let file = home.path().join("plugin.wasm");
    fs::write(&file, package.bytes())?;
    let output = Command::new("cargo")
        .args(["run", "--quiet", "--", "plugin", "describe-tools"])
        .arg(file)
        .env("XDG_CONFIG_HOME", home.path())
        .env("XDG_CACHE_HOME", root().join("target/bundle-cache"))
        .current_dir(root())
        .stderr(Stdio::inherit())
        .output()?;
    ensure!(
        output.status.success(),
        "{} cannot describe its tools",
        package.manifest().name
    );
    Ok(output.stdout)
}

fn descriptions(name: &str) -> PathBuf {
    component(name).with_extension("tools.json")
}

fn component(name: &str) -> PathBuf {
    root().join(BUNDLED).join(format!("{name}.wasm"))
}

fn plugins() -> Result<Vec<String>> {
    let folders = entries(&root().join("plugins"))?
        .into_iter()
        .filter(|folder| folder.join("plugin.toml").exists());
    Ok(folders
        .filter_map(|folder| Some(folder.file_name()?.to_str()?.to_owned()))
        .collect())
}

/// For each plugin, a digest of all that goes into it and a digest of what came out.
fn record() -> Result<String> {
    let lock: Table = fs::read_to_string(root().join("Cargo.lock"))?.parse()?;
    let workspace: Table = fs::read_to_string(root().join("Cargo.toml"))?.parse()?;
    let mut record =
        String::from("# Written by `cargo xtask bundle`: plugin, its sources, its component.\n");
    for name in plugins()? {
        let mut inputs = format!(
            "{:?}\n{:?}\n",
            workspace["profile"]["guest"],
            locked_crates(&lock, &name)
        );
        let own = ["src", "Cargo.toml", "plugin.toml"].map(|part| format!("plugins/{name}/{part}"));
        for part in [
            "wit",
            "sdk/src",
            "sdk/Cargo.toml",
            "sdk/url/src",
            "plugins/finding/src",
            "plugins/text/src",
        ]
        .into_iter()
        .chain(own.iter().map(String::as_str))
        {
            for (path, text) in texts_below(Path::new(part))? {
                writeln!(inputs, "{} {}", path.display(), Digest::of(text))?;
            }
        }
        writeln!(
            record,
            "{name} {} {}",
            Digest::of(inputs).hex(),
            Digest::of(fs::read(component(&name))?).hex()
        )?;
    }
    Ok(record)
}

fn entries(directory: &Path) -> Result<Vec<PathBuf>> {
    let mut entries = fs::read_dir(directory)?
        .map(|entry| Ok(entry?.path()))
        .collect::<Result<Vec<_>>>()?;
    entries.sort();
    Ok(entries)
}

/// The name and version of every crate that `name` depends on, however indirectly.
fn locked_crates(lock: &Table, name: &str) -> BTreeSet<String> {
    let packages = lock["package"].as_array().map_or(&[][..], Vec::as_slice);
    let id = |package: &Value| {
        [&package["name"], &package["version"]]
            .map(|part| part.as_str().unwrap_or(""))
            .join(" ")
    };
    let mut found = BTreeSet::new();
    let mut wanted = vec![name];
    while let Some(next) = wanted.pop() {
        for package in packages
            .iter()
            .filter(|package| id(package) == next || package["name"].as_str() == Some(next))
        {
            if found.insert(id(package)) {
                wanted.extend(
                    package
                        .get("dependencies")
                        .and_then(Value::as_array)
                        .into_iter()
                        .flatten()
                        .filter_map(Value::as_str),
                );
            }
        }
    }
    found
}

#[test]
fn the_bundled_plugins_are_as_new_as_their_sources() {
    let recorded = fs::read_to_string(root().join(RECORD)).unwrap();
    assert_eq!(
        recorded,
        record().unwrap(),
        "run `cargo xtask bundle`, and commit the result"
    );
}
