//! What git's configuration says about ignoring.

use std::{
    env,
    fs::File,
    path::{Path, PathBuf},
};

use gix_config::{
    Source,
    file::{Metadata, includes, init},
    path::interpolate,
};
use gix_ignore::glob::pattern::Case;
use paddock_common::Dirs;

const IGNORE_FILE: &str = "core.excludesFile";

/// From a repository's own `config`. Its includes are not followed, since they could name any file.
#[derive(Debug)]
pub(super) struct Settings {
    pub(super) ignore_file: Option<PathBuf>,
    pub(super) case: Case,
    /// The bytes in an object's name.
    pub(super) hash_length: usize,
}

impl Settings {
    pub(super) fn parse(bytes: &[u8], user: Option<&UserFiles>) -> Self {
        let origin = Metadata::from(Source::Local);
        let file = gix_config::File::from_bytes_no_includes(bytes, origin, Default::default())
            .unwrap_or_default();
        let format = file.string("extensions.objectFormat");
        Self {
            ignore_file: user.and_then(|user| user.ignore_file_named_in(&file)),
            case: match file.boolean("core.ignoreCase") {
                Ok(Some(true)) => Case::Fold,
                _ => Case::Sensitive,
            },
            hash_length: if format.is_some_and(|format| format == "sha256") {
                32
            } else {
                20
            },
        }
    }
}

/// Where the user keeps what git reads for every repository.
#[derive(Debug)]
pub(crate) struct UserFiles {
    home: PathBuf,
    /// `~/.config/git`, unless XDG moves it.
    directory: PathBuf,
}

impl UserFiles {
    pub(crate) fn new(dirs: &Dirs) -> Self {
        Self {
            home: dirs.home.clone(),
            directory: dirs.config.with_file_name("git"),
        }
    }

    /// The user's ignore file for the repository at `git_directory`, on which an include may depend.
    pub(super) fn open_ambient_ignore_file(&self, git_directory: &Path) -> Option<File> {
        let condition = includes::conditional::Context {
            git_dir: Some(git_directory),
            branch_name: None,
        };
        let options = init::Options {
            includes: includes::Options::follow(self.for_expanding(), condition),
            ..Default::default()
        };
        let files = self.configuration_files();
        let origins = files.map(|path| Metadata::from(Source::User).at(path));
        let configuration = gix_config::File::from_paths_metadata(origins, options);
        let path = configuration
            .ok()
            .flatten()
            .and_then(|file| self.ignore_file_named_in(&file))
            .unwrap_or_else(|| self.directory.join("ignore"));
        path.is_file().then(|| File::open(path).ok())?
    }

    /// Those that exist, the weakest first.
    fn configuration_files(&self) -> impl Iterator<Item = PathBuf> {
        let system = Source::System.storage_location(&mut |name| env::var_os(name));
        let own = match env::var_os("GIT_CONFIG_GLOBAL") {
            Some(only) => vec![only.into()],
            None => vec![self.directory.join("config"), self.home.join(".gitconfig")],
        };
        system.into_iter().chain(own).filter(|path| path.is_file())
    }

    fn ignore_file_named_in(&self, file: &gix_config::File) -> Option<PathBuf> {
        // An empty value names no file, and still takes the place of the default.
        let named = file.path(IGNORE_FILE)?.interpolate(self.for_expanding());
        Some(named.unwrap_or_default())
    }

    fn for_expanding(&self) -> interpolate::Context<'_> {
        interpolate::Context {
            home_dir: Some(&self.home),
            ..Default::default()
        }
    }
}
