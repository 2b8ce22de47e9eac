//! The bundled file tools. Their names, arguments and results are those of the npm package
//! `@modelcontextprotocol/server-filesystem`, so that it can be swapped for this.

mod change;
mod edit;
mod guessed;
mod info;
mod lines;
mod list;
mod media;
mod read;
mod splice;
mod tree;
mod write;

paddock_sdk::tools!(
    change::CreateDirectory,
    change::DeletePath,
    change::MoveFile,
    edit::EditFile,
    info::GetFileInfo,
    info::ListAllowedDirectories,
    list::ListDirectory,
    list::ListDirectoryWithSizes,
    media::ReadMediaFile,
    read::ReadFile,
    read::ReadMultipleFiles,
    read::ReadTextFile,
    tree::DirectoryTree,
    tree::SearchFiles,
    write::WriteFile,
);

/// What every tool's module needs.
mod prelude {
    pub(crate) use paddock_sdk::{
        Failure, Result,
        fs::{Dir, Kind},
        tool::{Effect, Mirror, Output, Tool},
    };
    pub(crate) use schemars::JsonSchema;
    pub(crate) use serde::Deserialize;

    /// The most that is read into one result: the host's default limit for one, less a margin.
    pub(crate) const LARGEST_RESULT: usize = 15 << 20;

    pub(crate) fn too_large(path: &str, way_out: &str) -> Failure {
        Failure::new(
            "file_too_large",
            format!("cannot read {path}: the result would be over 15 MiB; {way_out}"),
        )
    }

    pub(crate) fn not_text(path: &str) -> Failure {
        Failure::new(
            "file_not_text",
            format!("{path} is a binary file; read it with read_media_file"),
        )
    }
}
