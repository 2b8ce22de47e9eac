//! The bundled launch plugin. What it knows is data: the files in `entries`, and the user's own entries.

mod entry;
mod installation;

use paddock_sdk::{
    Failure, Result,
    fs::Dir,
    launch::{Need, Request},
};
use serde::Deserialize;

use entry::Entry;

paddock_sdk::launch!(needs);

const BUNDLED: &str = include_str!(concat!(env!("OUT_DIR"), "/entries.json"));

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Settings {
    /// The user's own entries. One replaces the bundled entry of its name.
    entry: Vec<Entry>,
    /// The names of bundled entries to leave out.
    skip: Vec<String>,
}

fn needs(request: &Request, _workspace: Dir) -> Result<Vec<Need>> {
    let Settings { entry: own, skip } = paddock_sdk::settings()?;
    let mut entries: Vec<Entry> = serde_json::from_str(BUNDLED)
        .map_err(|error| Failure::new("plugin_failed", error.to_string()))?;
    let is_bundled = |name: &&String| entries.iter().any(|entry| entry.name == **name);
    if let Some(unknown) = skip.iter().find(|name| !is_bundled(name)) {
        let names: Vec<_> = entries.iter().map(|entry| entry.name.as_str()).collect();
        let message = format!(
            "`plugins.launch.skip` names {unknown:?}, and the entries are: {}",
            names.join(", ")
        );
        return Err(Failure::new("settings_invalid", message));
    }
    entries.retain(|entry| {
        !skip.contains(&entry.name) && own.iter().all(|other| other.name != entry.name)
    });
    entries.extend(own);
    Ok(entries
        .into_iter()
        .filter_map(|entry| entry.need_for(request))
        .collect())
}
