//! A plugin in words and in JSON.

use paddock_common::text;
use paddock_runtime::{Access, Kind, Manifest, Plugin};
use serde_json::{Value, json};

pub(super) fn json(plugin: &Plugin) -> Value {
    let mut row = json!(plugin.manifest());
    row["digest"] = json!(plugin.digest());
    row["bundled"] = json!(plugin.is_bundled());
    row["link"] = json!(plugin.linked_file());
    row["enabled"] = json!(plugin.is_enabled());
    row["source"] = json!(plugin.origin().map(|origin| &origin.source));
    row["signer"] = json!(plugin.signer());
    row
}

pub(super) fn origin(plugin: &Plugin) -> &'static str {
    match plugin.linked_file() {
        Some(_) => "linked",
        None if plugin.is_bundled() => "bundled",
        None => "installed",
    }
}

pub(super) fn state(plugin: &Plugin) -> &'static str {
    if plugin.is_enabled() {
        "enabled"
    } else {
        "disabled"
    }
}

/// Who the plugin is and all that it may do, as printable lines.
pub(super) fn card(plugin: &Plugin) -> Vec<String> {
    let manifest = plugin.manifest();
    let mut lines = vec![format!(
        "{} {} ({} plugin)",
        manifest.name, manifest.version, manifest.kind
    )];
    lines.extend(
        (!manifest.description.is_empty()).then(|| format!("  about    {}", manifest.description)),
    );
    lines.push(format!("  digest   {}", plugin.digest()));
    if let Some(source) = plugin.origin().and_then(|origin| origin.source.as_ref()) {
        lines.push(format!("  from     {source}"));
    }
    if !plugin.is_bundled() {
        lines.push(format!("  signed   by {}", signer(plugin)));
    }
    lines.extend(
        powers(manifest)
            .iter()
            .map(|power| format!("  may      {power}")),
    );
    let reads_files = manifest.access.contains(&Access::Read);
    let reaches_hosts = !manifest.network.is_empty();
    let files = if reads_files { "" } else { "files, " };
    let network = if reaches_hosts { "" } else { "network, " };
    lines.push(format!(
        "  gets no  {files}{network}environment or terminal"
    ));
    if reads_files && reaches_hosts {
        lines.push(
            "  WARNING  it can both read your files and reach a host, so it could send them there"
                .to_owned(),
        );
    }
    lines
        .iter()
        .map(|line| text::printable(line).into_owned())
        .collect()
}

fn signer(plugin: &Plugin) -> String {
    let Some(signer) = plugin.signer() else {
        return "nobody".to_owned();
    };
    let mut text = signer.to_string();
    if signer.name.is_none() {
        text += ", which is not among your allowed signers";
    }
    if plugin
        .origin()
        .is_some_and(|origin| origin.has_local_manifest)
    {
        text += "; the manifest is your own";
    }
    text
}

/// The powers that `new` has and `old` has not, and then the reverse.
pub(super) fn change_of_powers(old: &Plugin, new: &Plugin) -> (Vec<String>, Vec<String>) {
    let only_in = |one: &Plugin, other: &Plugin| {
        let shared = powers(other.manifest());
        let mut own = powers(one.manifest());
        own.retain(|power| !shared.contains(power));
        own
    };
    (only_in(new, old), only_in(old, new))
}

/// What installing the plugin allows, one phrase each.
fn powers(manifest: &Manifest) -> Vec<String> {
    let (role, place) = match manifest.kind {
        Kind::Tool => (
            Some("offer tools to agents"),
            "the directories granted to each call",
        ),
        Kind::Provision => (
            Some("plan agents' workspaces, within your ceiling"),
            "the repository that an agent asks for",
        ),
        Kind::Launch => (
            Some(
                "see your commands and the names of your variables, and ask you for what a command needs",
            ),
            "the directory that a command runs in",
        ),
        Kind::Discovery => (
            Some("say which directories are repositories"),
            "the directories under your root",
        ),
        _ => (None, ""),
    };
    let hosts = manifest
        .hosts
        .iter()
        .map(|host| match host.to_string().as_str() {
            "*" => "place and redirect the clones of EVERY host".to_owned(),
            host => format!("place the clones of {host}"),
        });
    let access = manifest.access.iter().map(|access| match access {
        Access::WasiFilesystem => format!("use those files through WASI ({access})"),
        Access::State => "keep data of its own for each project".to_owned(),
        _ => format!("{access} files in {place}"),
    });
    let network = manifest
        .network
        .iter()
        .map(|host| match host.to_string().split_once(':') {
            None if host.to_string() == "*" => "send requests to EVERY public host".to_owned(),
            Some(("*", port)) => format!("send requests to EVERY public host, on the port {port}"),
            _ => format!("send requests to {host}"),
        });
    let keys = manifest.keys.iter().map(|(name, key)| {
        format!(
            "have your key {name} sent to {} in the header {}, without seeing it",
            key.host,
            key.header()
        )
    });
    role.map(str::to_owned)
        .into_iter()
        .chain(hosts)
        .chain(access)
        .chain(network)
        .chain(keys)
        .collect()
}
