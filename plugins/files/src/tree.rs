//! The tools that walk a whole tree.

use finding::{NO_MATCHES, Skipped};
use serde::Serialize;

use crate::prelude::*;

/// Returns everything below a directory as JSON. Each entry has a name and a type (file or
/// directory), and a directory has children.
#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct DirectoryTree {
    path: String,
    /// Globs to leave out, relative to path. One without a `*` is left out at any depth.
    #[serde(default)]
    exclude_patterns: Vec<String>,
}

#[derive(Serialize)]
struct Node {
    name: String,
    r#type: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    children: Option<Vec<Node>>,
}

impl Tool for DirectoryTree {
    const NAME: &str = "directory_tree";
    const EFFECT: Effect = Effect::Reads;
    const MIRROR: Mirror = Mirror::Text;

    fn run(self, dir: Dir) -> Result<Output> {
        let at_any_depth = |glob: &str| {
            let is_placed = ["/", "./", "../", "~/"]
                .iter()
                .any(|start| glob.starts_with(start));
            if is_placed || glob.contains('*') || glob.is_empty() {
                glob.to_owned()
            } else {
                format!("**/{glob}")
            }
        };
        let mut walk = dir.walk(&self.path)?;
        for glob in &self.exclude_patterns {
            walk = finding::exclude(walk, glob, at_any_depth)?;
        }
        let mut top = Vec::new();
        for entry in walk.entries() {
            let entry = entry?;
            let mut names = entry.path.rsplit('/');
            let name = names.next().unwrap_or_default().to_owned();
            // The walk is depth first, so each parent is the last node on its level.
            let siblings = names.try_fold(&mut top, |level: &mut Vec<Node>, _| {
                level.last_mut()?.children.as_mut()
            });
            let children = (entry.kind == Kind::Directory).then(Vec::new);
            let node = Node {
                name,
                r#type: if children.is_some() {
                    "directory"
                } else {
                    "file"
                },
                children,
            };
            siblings
                .expect("a directory comes before what is in it")
                .push(node);
        }
        Ok(serde_json::to_string_pretty(&top)
            .expect("names are text")
            .into())
    }
}

/// Finds files and directories whose path below a directory matches a glob, and returns their
/// absolute paths. `*.rs` matches at the top only, and `**/*.rs` at any depth. Ignored files are
/// included; the glob tool leaves them out.
#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct SearchFiles {
    path: String,
    pattern: String,
    /// Globs to leave out, relative to path.
    #[serde(default)]
    exclude_patterns: Vec<String>,
}

impl Tool for SearchFiles {
    const NAME: &str = "search_files";
    const EFFECT: Effect = Effect::Reads;
    const MIRROR: Mirror = Mirror::Text;

    fn run(self, dir: Dir) -> Result<Output> {
        let mut walk = finding::filter(dir.walk(&self.path)?, &self.pattern, str::to_owned)?;
        for glob in &self.exclude_patterns {
            walk = finding::exclude(walk, glob, str::to_owned)?;
        }
        let top = dir.locate(&self.path)?;
        let absolute = |found: &str| finding::path_from(&top, found);
        let paths = walk.iter_entries().map(|entry| Ok(absolute(&entry?.path)));
        let mut text = paths.collect::<Result<Vec<_>>>()?.join("\n");
        if text.is_empty() {
            text += NO_MATCHES;
        }
        let mut skipped = Skipped::default();
        skipped.add_from(&walk, absolute);
        Ok((text + &skipped.into_notes()).into())
    }
}
