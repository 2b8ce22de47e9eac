//! `paddock config` and `paddock env`.

use std::path::PathBuf;

use paddock_common::Result;
use paddock_repos::{Layered, Shell, Sourced};
use serde_json::{Map, Value, json};

use super::RootArg;
use crate::output::{Outcome, Output};

#[derive(clap::Args)]
pub(crate) struct ConfigArgs {
    /// Anywhere inside a repository
    #[arg(default_value = ".")]
    path: PathBuf,
    #[command(flatten)]
    root: RootArg,
}

#[derive(clap::Args)]
pub(crate) struct EnvArgs {
    #[command(flatten)]
    place: ConfigArgs,
    /// The syntax to print
    #[arg(long, default_value = "sh", value_parser = ["sh", "bash", "zsh", "fish"])]
    shell: String,
    /// Also export variables that can run commands, such as PATH and PROMPT_COMMAND
    #[arg(long)]
    trust: bool,
}

impl ConfigArgs {
    pub(crate) fn run(self, out: &mut Output) -> Outcome {
        let layered = self.read()?;
        if out.is_json() {
            return out.json(&to_json(&layered));
        }
        let row = |(field, set): (String, &Sourced)| {
            [
                field,
                set.value.clone(),
                set.layer.to_string(),
                set.file.display().to_string(),
            ]
        };
        out.table(
            ["SETTING", "VALUE", "LAYER", "FILE"],
            fields(&layered).map(row),
        )
    }

    fn read(&self) -> Result<Layered> {
        self.root.repos()?.settings_at(&self.path)
    }
}

impl EnvArgs {
    pub(crate) fn run(self, out: &mut Output) -> Outcome {
        let layered = self.place.read()?;
        let variables = if self.trust {
            layered.variables()
        } else {
            layered.shell_variables()
        }?;
        if out.is_json() {
            return out.json(&Value::from_iter(variables));
        }
        let shell = if self.shell == "fish" {
            Shell::Fish
        } else {
            Shell::Sh
        };
        variables
            .into_iter()
            .try_for_each(|(name, value)| out.verbatim(shell.export(name, value).as_bytes()))
    }
}

/// Each value under its field's name. Every tag is a value of `tags`.
fn fields(layered: &Layered) -> impl Iterator<Item = (String, &Sourced)> {
    let single = [
        ("profile", &layered.profile),
        ("secret_prefix", &layered.secret_prefix),
    ];
    let single = single
        .into_iter()
        .filter_map(|(field, set)| Some((field.to_owned(), set.as_ref()?)));
    let tags = layered.tags.iter().map(|tag| ("tags".to_owned(), tag));
    single.chain(tags).chain(
        layered
            .env
            .iter()
            .map(|(name, set)| (format!("env.{name}"), set)),
    )
}

/// For `tags` and `env` as a whole, the provenance is the innermost file that adds to them.
fn to_json(layered: &Layered) -> Value {
    let innermost = layered
        .env
        .values()
        .max_by_key(|set| set.file.as_os_str().len())
        .map(|set| ("env".to_owned(), set));
    let mut provenance = Map::new();
    let mut files = Map::new();
    for (field, set) in fields(layered).chain(innermost) {
        provenance.insert(field.clone(), json!(set.layer.to_string()));
        files.insert(field, json!(set.file.to_string_lossy()));
    }
    json!({
        "profile": layered.profile.as_ref().map(|set| &set.value),
        "secret_prefix": layered.secret_prefix.as_ref().map(|set| &set.value),
        "tags": layered.tags.iter().map(|set| &set.value).collect::<Vec<_>>(),
        "env": Value::from_iter(layered.env.iter().map(|(name, set)| (name, &*set.value))),
        "provenance": provenance,
        "files": files,
    })
}
