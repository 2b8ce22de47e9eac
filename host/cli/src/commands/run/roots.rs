//! The scope's options, as wasmtime's users write them: `--dir` may be repeated, and a root may be `DIR::GUEST`.

use std::{
    ffi::OsStr,
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
};

use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches};
use paddock_common::{Dirs, Reason, Result};
use paddock_fs::posix::Rename;

use crate::commands::scope::ScopeArgs;

const SEPARATOR: &[u8] = b"::";
const DIR_HELP: &str = "A directory to read and write, which the program may know as GUEST; the first is the project root [default: the current directory]";

pub(super) struct RootArgs(ScopeArgs);

impl RootArgs {
    /// The options with plain directories, and the other names that they gave those.
    pub(super) fn split(self, dirs: &Dirs) -> Result<(ScopeArgs, Vec<Rename>)> {
        let Self(mut scope) = self;
        let mut renames = Vec::new();
        let roots = scope.dir.iter_mut().chain(&mut scope.write);
        for given in roots.chain(&mut scope.read) {
            let Some((root, name)) = split_name(given, dirs) else {
                continue;
            };
            if root == *"" || name == *"" || name.iter().any(|part| part == "..") {
                return Err(Reason::USAGE.error(format!(
                    "cannot use {}: expected DIR::GUEST, such as data::/data, with no `..` in GUEST",
                    given.display()
                )));
            }
            if renames.iter().any(|other: &Rename| other.name == name) {
                let message = format!("two directories cannot both be {}", name.display());
                return Err(Reason::USAGE.error(message));
            }
            // If it does not exist, the scope says so.
            let real = dirs.expand(&root).canonicalize();
            renames.extend(real.map(|root| Rename { root, name }));
            *given = root;
        }
        Ok((scope, renames))
    }
}

/// A directory that really has `::` in its name is taken as it is.
fn split_name(given: &Path, dirs: &Dirs) -> Option<(PathBuf, PathBuf)> {
    let bytes = given.as_os_str().as_bytes();
    let mut pairs = bytes.windows(SEPARATOR.len());
    let at = pairs.rposition(|pair| pair == SEPARATOR)?;
    let root = Path::new(OsStr::from_bytes(&bytes[..at]));
    let name = Path::new(OsStr::from_bytes(&bytes[at + SEPARATOR.len()..]));
    (!dirs.expand(given).is_dir()).then(|| (root.to_owned(), name.components().collect()))
}

impl Args for RootArgs {
    fn augment_args(command: Command) -> Command {
        let with_name = |arg: Arg| arg.value_name("DIR[::GUEST]");
        ScopeArgs::augment_args(command).mut_args(|arg| match arg.get_id().as_str() {
            "dir" => with_name(arg).action(ArgAction::Append).help(DIR_HELP),
            "read" | "write" => with_name(arg),
            _ => arg,
        })
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for RootArgs {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let mut scope = ScopeArgs::from_arg_matches(matches)?;
        let mut directories = matches.get_many("dir").into_iter().flatten().cloned();
        scope.dir = directories.next();
        scope.write.splice(..0, directories);
        Ok(Self(scope))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        *self = Self::from_arg_matches(matches)?;
        Ok(())
    }
}
