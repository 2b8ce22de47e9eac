//! `plugin sign`, `push` and `add`.

use std::path::PathBuf;

use paddock_common::{Reason, text};
use paddock_registry::{Client, Reference};
use paddock_runtime::Runtime;
use serde_json::json;

use super::{
    describe,
    install::{built_file, source_of},
    transfer::Transfers,
};
use crate::{
    output::{Outcome, Output},
    terminal,
};

#[derive(clap::Args)]
pub(crate) struct SignArgs {
    /// A plugin's folder, once it is built, or a built file
    path: PathBuf,
    /// A private SSH key, or a public one whose other half is in your SSH agent
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
}

#[derive(clap::Args)]
pub(crate) struct PushArgs {
    /// A plugin's folder, once it is built, or a built file
    path: PathBuf,
    /// oci://HOST/NAME:TAG
    reference: String,
}

#[derive(clap::Args)]
pub(crate) struct AddArgs {
    /// A built folder or file, an https:// URL or an oci:// reference
    source: PathBuf,
    /// The list for `plugin sync`, which is made if need be
    #[arg(long, value_name = "FILE")]
    to: PathBuf,
}

impl SignArgs {
    pub(super) fn run(self, runtime: &Runtime, out: &mut Output) -> Outcome {
        let file = built_file(&self.path)?;
        let signer = paddock_registry::sign(runtime.config(), &file, &self.key)?;
        terminal::say(&format!("Signed {} with {}", file.display(), signer.key));
        let signature = paddock_registry::signature_path(&file)
            .display()
            .to_string();
        out.result(
            &json!({ "path": signature, "signer": signer }),
            text::printable(&signature),
        )
    }
}

impl PushArgs {
    pub(super) fn run(self, runtime: &Runtime, out: &mut Output) -> Outcome {
        // clap's own message would quote the text, with any password in it.
        let reference: Reference = self
            .reference
            .parse()
            .map_err(|why| Reason::USAGE.error(format!("cannot push there: {why}")))?;
        let pushed = Client::new(runtime, &Transfers::default())
            .push(&built_file(&self.path)?, &reference)?;
        let signed = match &pushed.signer {
            Some(signer) => format!("signed with {}", signer.key),
            None => "not signed".to_owned(),
        };
        let manifest = pushed.plugin.manifest();
        terminal::say(&format!(
            "Pushed {} {} to {reference}, {signed}",
            manifest.name, manifest.version
        ));
        let mut row = describe::json(&pushed.plugin);
        row["source"] = json!(pushed.by_digest.to_string());
        row["signer"] = json!(pushed.signer);
        out.result(&row, pushed.by_digest)
    }
}

impl AddArgs {
    pub(super) fn run(self, runtime: &Runtime, out: &mut Output) -> Outcome {
        let source = source_of(&self.source)?;
        let plugin = Client::new(runtime, &Transfers::default()).add_to_list(&source, &self.to)?;
        describe::card(&plugin)
            .iter()
            .for_each(|line| terminal::say(line));
        super::done("Listed", &plugin, out)
    }
}
