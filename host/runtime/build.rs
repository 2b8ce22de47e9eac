//! Embeds `bundled/*.wasm` with their digests, their manifests and their tools' descriptions, so that no
//! run has to hash a plugin, search it, or compile it only to ask what it offers.

use std::{env, fmt::Write, fs, path::PathBuf};

use sha2::{Digest, Sha256};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=bundled");
    let mut files = fs::read_dir("bundled")?
        .map(|entry| entry?.path().canonicalize())
        .collect::<Result<Vec<_>, _>>()?;
    files.retain(|file| {
        file.extension()
            .is_some_and(|extension| extension == "wasm")
    });
    files.sort();

    let mut table = String::new();
    for file in files {
        let digest: String = Sha256::digest(fs::read(&file)?)
            .iter()
            .map(|byte| format!("{byte:02x}"))
            .collect();
        let manifest = fs::read_to_string(file.with_extension("toml"))?;
        let name = file.file_stem().unwrap_or_default();
        let kind = manifest
            .lines()
            .find_map(|line| line.strip_prefix("kind = "));
        let kind = kind.ok_or("a bundled manifest has no kind")?;
        let tools = fs::read_to_string(file.with_extension("tools.json")).ok();
        writeln!(
            table,
            "Bundled {{ name: {name:?}, kind: {kind}, digest: {digest:?}, component: include_bytes!({file:?}), manifest: {manifest:?}, tools: {tools:?} }},"
        )?;
    }
    Ok(fs::write(
        PathBuf::from(env::var("OUT_DIR")?).join("bundled.rs"),
        format!("&[{table}]"),
    )?)
}
