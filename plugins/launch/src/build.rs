//! Turns the entries into JSON. The plugin runs before every command, and so does without a TOML parser.

use std::{env, error::Error, fs, path::PathBuf};

fn main() -> Result<(), Box<dyn Error>> {
    let mut entries = Vec::new();
    for name in ["agents", "toolchains", "caches"] {
        let path = format!("src/entries/{name}.toml");
        println!("cargo::rerun-if-changed={path}");
        let file: toml::Table = fs::read_to_string(&path)?.parse()?;
        let list = file.get("entry").and_then(toml::Value::as_array);
        entries.extend_from_slice(list.ok_or("a file has no [[entry]]")?);
    }
    let output = PathBuf::from(env::var("OUT_DIR")?).join("entries.json");
    Ok(fs::write(output, serde_json::to_string(&entries)?)?)
}
