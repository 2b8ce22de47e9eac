//! A command's `HOME`. An agent's lasts as long as the agent, and all that is in it is the agent's.

use std::{
    io::Write,
    path::{Path, PathBuf},
};

use paddock_common::{IoContext, Result, nofollow, store};
use paddock_sandbox::{Access, Rule, Spec};

pub(super) enum Home {
    /// It ends with the command.
    Scratch,
    /// The real path of an agent's.
    Lasting(PathBuf),
    /// The user's own, since everything is granted.
    Real,
}

impl Home {
    /// `private` is the directory that Paddock keeps for an agent.
    pub(super) fn grant(spec: &mut Spec, private: Option<&Path>) -> Result<Self> {
        if spec.rules.contains_key(Path::new("/")) {
            return Ok(Self::Real);
        }
        let Some(private) = private else {
            return Ok(Self::Scratch);
        };
        let home = private.join(super::HOME);
        store::create_private_dir(&home)?;
        spec.grant_at(Spec::HOME, &home, Access::Write);
        Ok(Self::Lasting(home))
    }

    /// Puts a file at the relative `path`, unless something is there.
    pub(super) fn provide(&self, spec: &mut Spec, path: &str, content: &[u8]) {
        match self {
            Self::Scratch => spec.set_rule(
                Path::new(Spec::HOME).join(path),
                Rule::File(content.to_vec()),
            ),
            // An agent that has put a link on the way goes without the file, and can still be started.
            Self::Lasting(home) => {
                if let Err(error) = write_if_missing(&home.join(path), content) {
                    log::warn!("the agent's home lacks {path}: {error}");
                }
            }
            Self::Real => {}
        }
    }
}

fn write_if_missing(path: &Path, content: &[u8]) -> Result<()> {
    match nofollow::create_file(path, 0o600)? {
        Some(mut file) => file.write_all(content).cannot("write", path),
        None => Ok(()),
    }
}
