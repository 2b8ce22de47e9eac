//! The list of a command's rights.

use std::{
    collections::BTreeMap,
    fmt, mem,
    path::{Path, PathBuf},
};

use paddock_common::Result;
use paddock_net::{Network, Policy};
use paddock_repos::check_variable;
use paddock_runtime::Plan;
use paddock_sandbox::Limits;
use serde::{Serialize, Serializer};

use crate::{Asker, Launch, Part, Right, right::Entry};

/// All that a command may do, with who asked for each part. An empty one grants nothing.
///
/// It is serialised as its [`Part`]s, which hold no secret.
#[derive(Clone, Default)]
pub struct Grant {
    pub(crate) entries: Vec<Entry>,
    pub(crate) agent: Option<Grantee>,
    /// The real paths of keys' files, which no command may read.
    pub(crate) key_files: Vec<PathBuf>,
    /// What goes before the name of a secret's variable.
    pub(crate) secret_prefix: Option<String>,
    /// Whether the command goes without the user's name and address.
    pub withholds_identity: bool,
    /// Where the command starts, relative to the project root.
    pub start_in: Option<PathBuf>,
}

/// The agent that a grant is for.
#[derive(Clone, Debug)]
pub struct Grantee {
    /// Its name.
    pub name: String,
    /// Its workspace.
    pub workspace: PathBuf,
    /// The repository that it was made from.
    pub repository: Option<PathBuf>,
    /// What the policies give it.
    pub plan: Plan,
    /// A server's tenant gets none of the operator's hosts, keys, ports or directories.
    pub is_tenant: bool,
}

impl Grant {
    /// Adds `right`. It takes the place of a limit of its kind, or of a variable of its name. Any other
    /// right that is there already stays with whoever asked first.
    pub fn add(&mut self, asker: &Asker, right: Right) {
        self.entries.retain(|entry| !replaces(&right, &entry.right));
        let is_known = |known: &Right| match (&right, known) {
            // The same name may reach private addresses for one asker, and not for another.
            (Right::Host(host), Right::Host(known)) => host == known,
            // With these, the later one counts.
            (Right::Hide(_) | Right::Key(_) | Right::Link(..) | Right::Variable(..), _) => false,
            _ => right.describe() == known.describe(),
        };
        if !self.rights().any(is_known) {
            self.entries.push(Entry {
                right,
                asker: asker.clone(),
                is_granted: true,
            });
        }
    }

    /// Adds the limit `right`, unless there is a lower one of its kind.
    pub(crate) fn lower(&mut self, asker: &Asker, right: Right) {
        let is_lower = |known: &Right| replaces(&right, known) && known.amount() <= right.amount();
        if !self.rights().any(is_lower) {
            self.add(asker, right);
        }
    }

    /// Sets a variable, if a command can have one with this name and value.
    pub fn set_variable(&mut self, asker: &Asker, name: &str, value: &str) -> Result<()> {
        check_variable(name, value)?;
        self.add(
            asker,
            Right::Variable(name.to_owned(), Some(value.to_owned())),
        );
        Ok(())
    }

    /// Adds all that the launch plugins ask for. What lacks the user's consent is listed, and not granted.
    pub fn add_launch(&mut self, launch: &Launch) {
        self.entries.extend(launch.entries());
    }

    /// Takes away each right for which `keeps` does not hold.
    pub fn narrow(&mut self, keeps: impl Fn(&Right, &Asker) -> bool) {
        self.entries
            .retain(|entry| keeps(&entry.right, &entry.asker));
    }

    /// What is granted.
    pub fn rights(&self) -> impl Iterator<Item = &Right> {
        self.granted().map(|entry| &entry.right)
    }

    pub(crate) fn granted(&self) -> impl Iterator<Item = &Entry> {
        self.entries.iter().filter(|entry| entry.is_granted)
    }

    /// All that is granted or asked for, for the user to read.
    pub fn parts(&self) -> Vec<Part> {
        self.entries.iter().filter_map(Entry::part).collect()
    }

    /// The agent that it is for, if there is one.
    pub fn agent(&self) -> Option<&Grantee> {
        self.agent.as_ref()
    }

    pub(crate) fn repository_of_agent(&self) -> Option<&Path> {
        self.agent.as_ref()?.repository.as_deref()
    }

    /// The real paths of keys' files, which no command may read.
    pub fn key_files(&self) -> &[PathBuf] {
        &self.key_files
    }

    /// Whether the command shares this machine's network. Without that, [`Self::policy`] says what it reaches.
    pub fn network(&self) -> Network {
        Network::shared_if(self.rights().any(|right| matches!(right, Right::Network)))
    }

    /// The hosts, keys and ports, for a proxy. This reads the keys that the launch plugins ask for.
    pub fn policy(&self) -> Result<Policy> {
        let mut policy = Policy::default();
        self.add_to_policy(&mut policy)?;
        Ok(policy)
    }

    pub(crate) fn add_to_policy(&self, policy: &mut Policy) -> Result<()> {
        for right in self.rights() {
            match right {
                Right::Host(host) => policy.hosts.push(host.clone()),
                Right::Key(key) => policy.add_key(key.open()?),
                Right::Publish(ports) => policy.publish.push(*ports),
                _ => {}
            }
        }
        Ok(())
    }

    /// The limits that it has, and for each other kind the one of `otherwise`.
    pub fn limits(&self, otherwise: Limits) -> Limits {
        let mut limits = otherwise;
        for right in self.rights() {
            match *right {
                Right::Memory(bytes) => limits.memory = Some(bytes),
                Right::Processes(count) => limits.processes = Some(count),
                Right::Timeout(time) => limits.time = Some(time),
                Right::TempSize(bytes) => limits.temp_size = Some(bytes),
                _ => {}
            }
        }
        limits
    }

    /// The command's variables. A launch plugin's counts over a repository's, and under everybody else's.
    pub fn variables(&self) -> BTreeMap<String, String> {
        let mut entries: Vec<&Entry> = self.granted().collect();
        entries.sort_by_key(|entry| match entry.asker {
            Asker::Repository => 0,
            Asker::Launch { .. } => 1,
            _ => 2,
        });
        let variables = entries.iter().filter_map(|entry| entry.right.variable());
        variables
            .map(|(name, value)| (name.to_owned(), value.to_owned()))
            .collect()
    }
}

/// Whether `new` takes the place of `old`.
fn replaces(new: &Right, old: &Right) -> bool {
    match (new.variable(), old.variable()) {
        (Some((name, _)), Some((old_name, _))) => name == old_name,
        _ => new.amount().is_some() && mem::discriminant(new) == mem::discriminant(old),
    }
}

impl Serialize for Grant {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.parts())
    }
}

impl fmt::Debug for Grant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.parts()).finish()
    }
}

#[test]
fn a_host_that_a_wildcard_has_narrowed_does_not_stand_in_for_the_users_own() {
    let named: paddock_net::HostGrant = "git.acme.test".parse().unwrap();
    let narrowed = named.under(&["*.acme.test".parse().unwrap()]).unwrap();
    let mut grant = Grant::default();
    grant.add(&Asker::Plan, Right::Host(narrowed.clone()));
    grant.add(&Asker::Flags, Right::Host(named.clone()));
    grant.add(&Asker::Flags, Right::Host(named.clone()));
    assert_eq!(grant.policy().unwrap().hosts, [narrowed, named]);
}
