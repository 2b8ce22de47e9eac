//! What the user has agreed to: one file for each repository, and one for the hosts of all keys.
//!
//! They lie among Paddock's own files, which no command can write.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::{Path, PathBuf},
};

use paddock_common::{Digest, Dirs, Reason, Result, store, versioned};
use paddock_git::Checkout;
use serde::{Deserialize, Serialize};

use super::{Agreement, ask::Ask};
use crate::Right;

const ADVICE: &str = "delete it, and Paddock will ask again";

pub(super) struct Consent {
    directory: PathBuf,
    file: PathBuf,
    agreed: Agreed,
    of_worktree: Option<Agreed>,
}

#[derive(Default, Serialize, Deserialize)]
struct Agreed {
    /// For whoever reads the file. Its name is the digest of this.
    repository: String,
    /// By plugin, and then by the kind of part.
    plugins: BTreeMap<String, BTreeMap<String, BTreeSet<String>>>,
}

/// Where each key has been allowed to go, in any repository.
#[derive(Default, Serialize, Deserialize)]
struct KeyHosts {
    keys: BTreeMap<String, BTreeSet<String>>,
}

impl Consent {
    /// A linked worktree has the consent of its repository. Agents without a repository have one in common.
    pub(super) fn read(dirs: &Dirs, checkout: Option<&Path>) -> Result<Self> {
        let checkout = checkout.unwrap_or(Path::new(""));
        let repository = repository_of(checkout).unwrap_or_else(|| checkout.to_owned());
        let directory = dirs.data.join("consent");
        let file_for = |place: &Path| {
            let name = Digest::of(place.as_os_str().as_encoded_bytes());
            directory.join(format!("{}.json", &name.hex()[..32]))
        };
        let file = file_for(&repository);
        let mut agreed: Agreed = versioned::read(&file, ADVICE)?.unwrap_or_default();
        agreed.repository = repository.to_string_lossy().into_owned();
        // Release 0.2.0 kept a file for each worktree.
        let of_worktree = match repository == checkout {
            true => None,
            false => versioned::read(&file_for(checkout), ADVICE)?,
        };
        Ok(Self {
            directory,
            file,
            agreed,
            of_worktree,
        })
    }

    fn covers(&self, plugin: &str, right: &Right) -> bool {
        let Some((kind, asked)) = right.describe() else {
            return true;
        };
        let all = [Some(&self.agreed), self.of_worktree.as_ref()]
            .into_iter()
            .flatten();
        let mut agreed = all
            .filter_map(|agreed| agreed.plugins.get(plugin)?.get(kind))
            .flatten();
        let takes_in = |value: &String| match right {
            Right::Read(path) => *value == asked || path.starts_with(value),
            _ => *value == asked,
        };
        agreed.any(takes_in)
    }

    /// What can be granted of `ask`. If only its directories have grown, as when the user has installed
    /// another tool, that is all of it but the new ones.
    pub(super) fn agreed_part_of(&self, ask: &Ask) -> Option<Ask> {
        let is_covered = |path: &PathBuf| self.covers(&ask.plugin, &Right::Read(path.clone()));
        let mut agreed = ask.clone();
        agreed.read.retain(is_covered);
        let has_lost_all = agreed.read.is_empty() && !ask.read.is_empty();
        (!has_lost_all && self.covers_all(&agreed)).then_some(agreed)
    }

    pub(super) fn covers_all(&self, ask: &Ask) -> bool {
        ask.rights()
            .iter()
            .all(|right| self.covers(&ask.plugin, right))
    }

    pub(super) fn add(&mut self, asks: &[Ask], agreement: Agreement) -> Result<()> {
        let _lock = store::lock(&self.directory)?;
        self.bind_keys(asks, agreement)?;
        // Another command may have been agreed to meanwhile.
        if let Some(now) = versioned::read::<Agreed>(&self.file, ADVICE)? {
            self.agreed.plugins = now.plugins;
        }
        for ask in asks {
            let kinds = self.agreed.plugins.entry(ask.plugin.clone()).or_default();
            for (kind, value) in ask.rights().iter().filter_map(Right::describe) {
                kinds.entry(kind.to_owned()).or_default().insert(value);
            }
        }
        versioned::write(&self.file, &self.agreed)
    }

    fn bind_keys(&self, asks: &[Ask], agreement: Agreement) -> Result<()> {
        let uses: Vec<_> = asks.iter().flat_map(|ask| &ask.keys).collect();
        if uses.is_empty() {
            return Ok(());
        }
        let file = self.directory.join("keys.json");
        let mut known: KeyHosts = versioned::read(&file, ADVICE)?.unwrap_or_default();
        for key in uses {
            let name = &key.name;
            let host = key.host.to_string();
            let hosts = known.keys.entry(name.clone()).or_default();
            let is_move = !hosts.is_empty() && !hosts.contains(&host) && !key.is_bound_by_user;
            if is_move && agreement == Agreement::Unseen {
                let earlier = Vec::from_iter(hosts.iter().map(String::as_str)).join(", ");
                return Err(Reason::LAUNCH_CONSENT_REQUIRED.error(format!(
                    "you have allowed the key {name} for {earlier}, and --yes does not move it to {host}; \
                     agree on a terminal without --yes, or set `keys.{name}.host` in config.toml"
                )));
            }
            hosts.insert(host);
        }
        versioned::write(&file, &known)
    }
}

/// The main checkout, if `top` is a linked worktree. A command may have written its `.git`, so that counts
/// only if the repository names this worktree in return.
fn repository_of(top: &Path) -> Option<PathBuf> {
    let found = Checkout::at(top)
        .filter(|_| top.is_absolute())?
        .directories()
        .ok()?;
    let own = found.own.canonicalize().ok()?;
    let common = found.common.canonicalize().ok()?;
    let is_registered = own.parent() == Some(&common.join("worktrees"))
        && Checkout::of_registration(&own).as_deref() == Some(top);
    let main = common.parent().filter(|_| common.ends_with(".git"));
    is_registered.then(|| main.unwrap_or(&common).to_owned())
}
