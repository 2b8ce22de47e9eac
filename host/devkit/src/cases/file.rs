//! The format of `cases.toml`.

use std::{
    collections::BTreeMap,
    path::{Component, Path},
};

use paddock_common::{Result, TomlFile};
use paddock_runtime::{CannedAnswer, Kind, PlanRequest};
use serde::Deserialize;
use serde_json::{Map, Value};

use super::forge::WrittenPage;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Case {
    name: Option<String>,

    pub(super) url: Option<String>,
    /// For a forge: the page to link to, in place of the one that `url` shows.
    pub(super) page: Option<WrittenPage>,
    /// For discovery: the directory's path from the top of the tree.
    pub(super) path: Option<String>,
    pub(super) request: Option<PlanRequest>,
    pub(super) tool: Option<String>,
    #[serde(default)]
    pub(super) arguments: Map<String, Value>,
    /// For a launch plugin, as are the next four.
    #[serde(default)]
    pub(super) command: Vec<String>,
    #[serde(default)]
    pub(super) variables: Vec<String>,
    /// From each program on the user's `PATH` to the file that it leads to.
    #[serde(default)]
    pub(super) programs: BTreeMap<String, String>,
    pub(super) profile: Option<String>,
    #[serde(default)]
    pub(super) tags: Vec<String>,
    /// From a path to its content. A path that ends in `/` is a directory.
    pub(super) files: Option<BTreeMap<String, String>>,
    /// What the plugin's requests are answered with.
    #[serde(default)]
    pub(super) http: Vec<CannedAnswer>,

    pub(super) expect: Option<Map<String, Value>>,
    pub(super) error: Option<String>,
    #[serde(default)]
    pub(super) pass: bool,
}

#[derive(Deserialize)]
struct Cases {
    #[serde(default)]
    case: Vec<Case>,
}

/// A file with no case, or a case that expects nothing, could never fail, and is refused.
pub(super) fn read(file: &TomlFile, kind: Kind) -> Result<Vec<Case>> {
    file.check_version(1)?;
    file.unknown_keys(&[], &["version", "case", "plugins", "repos"])
        .into_iter()
        .next()
        .map_or(Ok(()), Err)?;
    let cases = file.get::<Cases>(&[])?.case;
    match cases
        .iter()
        .enumerate()
        .find_map(|(index, case)| Some((index, case.fault(kind)?)))
    {
        Some((index, why)) => Err(file.invalid(&["case", &index.to_string()], why)),
        None if cases.is_empty() => Err(file.invalid(&[""; 0], "it has no [[case]]")),
        None => Ok(cases),
    }
}

impl Case {
    pub(super) fn title(&self, index: usize) -> String {
        let call = || {
            self.tool
                .as_ref()
                .map(|tool| format!("{tool} {}", Value::Object(self.arguments.clone())))
        };
        let request = || {
            self.request
                .as_ref()
                .map(|request| format!("agent {}", request.agent))
        };
        self.name
            .clone()
            .or(self.url.clone())
            .or_else(call)
            .or_else(request)
            .or_else(|| (!self.command.is_empty()).then(|| self.command.join(" ")))
            .unwrap_or_else(|| format!("case {}", index + 1))
    }

    fn fault(&self, kind: Kind) -> Option<&'static str> {
        let expectations = [
            self.expect
                .as_ref()
                .is_some_and(|fields| !fields.is_empty()),
            self.error.is_some(),
            self.pass,
        ];
        let stays_inside = |path: &String| {
            Path::new(path)
                .components()
                .all(|part| matches!(part, Component::Normal(_)))
        };
        Some(match kind {
            _ if expectations.into_iter().filter(|&given| given).count() != 1 => {
                "give exactly one of `expect`, `error` and `pass = true`"
            }
            _ if !self.files.iter().flat_map(BTreeMap::keys).all(stays_inside) => {
                "the paths in `files` must be relative, without `..`"
            }
            Kind::Forge if self.url.is_none() => "a forge's case needs a `url`",
            Kind::Provision if self.request.is_none() => {
                "a provision plugin's case needs a `request`"
            }
            Kind::Launch if self.command.is_empty() => "a launch plugin's case needs a `command`",
            Kind::Tool if self.tool.is_none() => "a tool's case needs a `tool`",
            _ => return None,
        })
    }
}
