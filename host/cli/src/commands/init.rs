use std::{env, path::Path};

use paddock_common::text;
use serde_json::json;

use super::RootArg;
use crate::{
    output::{Outcome, Output},
    terminal,
};

#[derive(clap::Args)]
#[command(mut_arg("root", |arg| arg.help("The top of the tree of checkouts [default: /workspace if you can write there, else ~/workspace]")))]
pub(crate) struct Args {
    #[command(flatten)]
    root: RootArg,
    /// The directory below the root; "" leaves that level out, as ghq does [default: $USER]
    #[arg(long, value_name = "NAME")]
    user: Option<String>,
}

impl Args {
    pub(crate) fn run(self, out: &mut Output) -> Outcome {
        let config = super::config()?;
        let mut overrides = self.root.overrides();
        overrides.user = self.user;
        if let Some(root) = paddock_repos::root_to_offer(&config, &overrides)?
            && offer(&root)
        {
            overrides.root = Some(root);
            overrides.user.get_or_insert_default();
        }
        let layout = paddock_repos::init(&config, &overrides)?;
        let file = &config.dirs().workspaces_file;
        terminal::say(&format!("Checkouts go under {}.", layout.base().display()));
        if env::var_os("SESAME_WORKSPACE_ROOT")
            .is_some_and(|root| !root.is_empty() && root != layout.root())
        {
            log::warn!(
                "SESAME_WORKSPACE_ROOT is set, and takes the place of that root until you unset it"
            );
        }
        out.result(
            &json!({ "file": file, "root": layout.root(), "user": layout.user().unwrap_or("") }),
            file.display(),
        )
    }
}

/// Asks whether to keep ghq's tree. With nobody to ask, it says how to.
fn offer(ghq_root: &Path) -> bool {
    let root = ghq_root.to_string_lossy();
    let root = text::printable(&root);
    let question = format!("ghq keeps your checkouts in {root}. Use that tree?");
    terminal::confirm(&question).unwrap_or_else(|| {
        let quoted = root.replace('\'', r"'\''");
        terminal::say(&format!("ghq keeps your checkouts in {root}. To use that tree, run: paddock init --root '{quoted}' --user ''"));
        false
    })
}
