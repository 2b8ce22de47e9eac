use std::cmp::Reverse;

use paddock_sdk::fs::Entry;

use crate::prelude::*;

/// Lists a directory, sorted by name. Each line starts with [DIR] or [FILE].
#[derive(Deserialize, JsonSchema)]
pub(crate) struct ListDirectory {
    path: String,
}

impl Tool for ListDirectory {
    const NAME: &str = "list_directory";
    const EFFECT: Effect = Effect::Reads;
    const MIRROR: Mirror = Mirror::Text;

    fn run(self, dir: Dir) -> Result<Output> {
        let lines: Vec<_> = dir
            .list(&self.path)?
            .iter()
            .map(|entry| format!("{} {}", label(entry), entry.path))
            .collect();
        Ok(lines.join("\n").into())
    }
}

/// Lists a directory with the size of each file, and the totals.
#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct ListDirectoryWithSizes {
    path: String,
    /// By name, which is the default, or with the largest first.
    #[serde(default)]
    sort_by: SortBy,
}

#[derive(Default, Deserialize, JsonSchema, PartialEq)]
#[serde(rename_all = "lowercase")]
enum SortBy {
    #[default]
    Name,
    Size,
}

impl Tool for ListDirectoryWithSizes {
    const NAME: &str = "list_directory_with_sizes";
    const EFFECT: Effect = Effect::Reads;
    const MIRROR: Mirror = Mirror::Text;

    fn run(self, dir: Dir) -> Result<Output> {
        let parent = if self.path.is_empty() {
            "."
        } else {
            &self.path
        };
        // A link is not followed: one that leads out would turn a listing into a violation.
        let size = |entry: &Entry| match entry.kind {
            Kind::Directory => None,
            Kind::File => Some(
                dir.stat(&format!("{parent}/{}", entry.path))
                    .map_or(0, |found| found.size),
            ),
            _ => Some(0),
        };
        let mut rows: Vec<_> = dir
            .list(parent)?
            .into_iter()
            .map(|entry| (size(&entry), entry))
            .collect();
        if self.sort_by == SortBy::Size {
            rows.sort_by_key(|(size, _)| Reverse(*size));
        }
        let sizes = || rows.iter().filter_map(|(size, _)| *size);
        let mut lines: Vec<_> = (rows.iter())
            .map(|(size, entry)| {
                format!(
                    "{} {:30} {}",
                    label(entry),
                    entry.path,
                    size.map_or_else(String::new, |size| format!("{:>10}", in_units(size)))
                )
            })
            .collect();
        lines.push(format!(
            "\nTotal: {} files, {} directories",
            sizes().count(),
            rows.len() - sizes().count()
        ));
        lines.push(format!("Combined size: {}", in_units(sizes().sum())));
        Ok(lines.join("\n").into())
    }
}

fn label(entry: &Entry) -> &'static str {
    if entry.kind == Kind::Directory {
        "[DIR]"
    } else {
        "[FILE]"
    }
}

fn in_units(bytes: u64) -> String {
    match (bytes.max(1).ilog2() / 10).min(4) {
        0 => format!("{bytes} B"),
        power => {
            let hundredths = ((u128::from(bytes) * 200) >> (10 * power)).div_ceil(2);
            format!(
                "{}.{:02} {}",
                hundredths / 100,
                hundredths % 100,
                ["KB", "MB", "GB", "TB"][power as usize - 1]
            )
        }
    }
}

#[test]
fn sizes_are_rounded_to_two_places() {
    assert_eq!(
        [0, 1023, 1024, 1540, 5 << 30].map(in_units),
        ["0 B", "1023 B", "1.00 KB", "1.50 KB", "5.00 GB"]
    );
}
