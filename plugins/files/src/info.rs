use std::time::{Duration, UNIX_EPOCH};

use crate::prelude::*;

/// Returns the size, times, type and permissions of a file or a directory, without reading it.
#[derive(Deserialize, JsonSchema)]
pub(crate) struct GetFileInfo {
    path: String,
}

impl Tool for GetFileInfo {
    const NAME: &str = "get_file_info";
    const EFFECT: Effect = Effect::Reads;
    const MIRROR: Mirror = Mirror::Text;

    fn run(self, dir: Dir) -> Result<Output> {
        let found = dir.stat(&self.path)?;
        let [created, modified, accessed] =
            [found.created_ms, found.modified_ms, found.accessed_ms].map(time);
        Ok(format!(
            "size: {}\ncreated: {created}\nmodified: {modified}\naccessed: {accessed}\nisDirectory: {}\nisFile: {}\npermissions: {:03o}",
            found.size,
            found.kind == Kind::Directory,
            found.kind == Kind::File,
            found.mode & 0o777,
        )
        .into())
    }
}

/// RFC 3339, which covers the years from 1970 to 9999.
fn time(milliseconds: Option<i64>) -> String {
    match milliseconds {
        Some(known @ 0..253_402_300_800_000) => {
            humantime::format_rfc3339_seconds(UNIX_EPOCH + Duration::from_millis(known as u64))
                .to_string()
        }
        _ => "unknown".to_owned(),
    }
}

/// Lists the directories that these tools can reach. Relative paths start at the first.
#[derive(Deserialize, JsonSchema)]
pub(crate) struct ListAllowedDirectories {}

impl Tool for ListAllowedDirectories {
    const NAME: &str = "list_allowed_directories";
    const EFFECT: Effect = Effect::Reads;
    const MIRROR: Mirror = Mirror::Text;

    fn run(self, dir: Dir) -> Result<Output> {
        let roots: Vec<_> = dir.roots().into_iter().map(|root| root.path).collect();
        Ok(format!("Allowed directories:\n{}", roots.join("\n")).into())
    }
}
