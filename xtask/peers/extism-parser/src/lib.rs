#[path = "../../../../plugins/examples/acme-forge/src/lib.rs"]
mod parser;

use extism_pdk::{Error, FnResult, plugin_fn};
use paddock_sdk::forge::Url;

/// The location's fields, one a line, which is about the cheapest way to send them.
#[plugin_fn]
pub fn locate(text: String) -> FnResult<String> {
    let found = parser::parse(&Url::parse(&text)?)
        .ok()
        .flatten()
        .ok_or_else(|| Error::msg("no answer"))?;
    let urls = [found.https_url, found.ssh_url].map(Option::unwrap_or_default);
    Ok([found.repo, found.server]
        .into_iter()
        .chain(urls)
        .chain(found.namespace)
        .collect::<Vec<_>>()
        .join("\n"))
}
