//! The tools that walk a whole tree.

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
        let globs: Vec<_> = self
            .exclude_patterns
            .into_iter()
            .map(|glob| {
                if glob.contains('*') {
                    glob
                } else {
                    format!("**/{glob}")
                }
            })
            .collect();
        let mut top = Vec::new();
        for entry in dir.walk(&self.path)?.exclude(&globs)?.entries() {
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
        let walk = dir
            .walk(&self.path)?
            .exclude(&self.exclude_patterns)?
            .only(&[self.pattern])?;
        let top = dir.locate(&self.path)?;
        let mut found = String::new();
        for entry in walk.entries() {
            found.extend([top.trim_end_matches('/'), "/", &entry?.path, "\n"]);
        }
        Ok(if found.pop().is_some() {
            found
        } else {
            "No matches found".to_owned()
        }
        .into())
    }
}
