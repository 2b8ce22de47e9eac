//! Provision plugins: what workspace does this agent get?

use std::{collections::BTreeMap, fmt, time::Duration};

use serde::Deserialize;

use crate::{
    Result,
    bindings::{provision::paddock::plugin::provision as wit, shared::paddock::plugin::fs},
    fs::Dir,
};

/// The kind of a workspace.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Mode {
    /// An empty directory.
    Directory,
    /// A linked worktree, which shares the repository's objects.
    GitWorktree,
    /// A clone that shares nothing with the repository.
    Clone,
}

const MODES: [(Mode, &str); 3] = [
    (Mode::Directory, "directory"),
    (Mode::GitWorktree, "git-worktree"),
    (Mode::Clone, "clone"),
];

/// What an agent asks for.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Request {
    /// The agent's name.
    pub agent: String,
    /// The mode that the caller asked for. A plan with another mode is refused.
    pub mode: Option<Mode>,
    /// How many agents the user already has.
    pub live_agents: u32,
    /// The caller's `--meta` pairs.
    pub metadata: BTreeMap<String, String>,
    /// The profile of the repository's directory. It may come from the repository's own `.sesame.toml`.
    pub profile: Option<String>,
    /// The tags of that directory, from the same files.
    pub tags: Vec<String>,
    /// Which repository this is, by the remote of the user's checkout.
    pub origin: Option<Origin>,
    /// The user's name on this machine.
    pub user: Option<String>,
    /// The revision that the caller asked for, or else the branch or the commit that is checked out.
    pub revision: Option<String>,
    /// The labels that the discovery plugins give the repository, such as `rust`.
    pub labels: Vec<String>,
    /// All else that they say of it.
    pub attributes: Vec<(String, String)>,
}

/// A repository by its place on a forge. It is displayed as `SERVER/NAMESPACE/NAME`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Origin {
    /// Such as `github.com`.
    pub server: String,
    /// The owner, or the groups from the outermost on.
    pub namespace: Vec<String>,
    /// The repository's own name.
    pub name: String,
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.server)?;
        let mut below = self.namespace.iter().chain([&self.name]);
        below.try_for_each(|part| write!(f, "/{part}"))
    }
}

/// Whether `text` fits `glob`, which is written as for the tools. Here a `*` also matches `/`.
///
/// The error says what is wrong with the glob.
pub fn matches(glob: &str, text: &str) -> Result<bool, String> {
    wit::matches(glob, text)
}

/// What an agent is to get. The host checks all of it against the operator's ceiling.
///
/// A path is relative to the workspace. A pattern has the syntax of a `.gitignore` line.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Plan {
    /// The kind of workspace.
    pub mode: Mode,
    /// The revision to start at, instead of `HEAD`.
    pub start_at: Option<String>,
    /// The last part of the branch `paddock/AGENT/NAME`. `None` detaches.
    pub branch: Option<String>,
    /// Patterns for the repository's files to copy, where the workspace lacks them.
    pub copy: Vec<String>,
    /// Like `copy`, for only the files that git ignores.
    pub copy_ignored: Vec<String>,
    /// Paths that may not be written.
    pub protect: Vec<String>,
    /// If set, only these paths may be written.
    pub writable: Option<Vec<String>>,
    /// Variables for the agent's commands.
    pub env: BTreeMap<String, String>,
    /// Commands to run in the new workspace, confined like any other.
    pub setup: Vec<Vec<String>>,
    /// Whether commands get the network.
    pub network: bool,
    /// Keeps the network from the commands even on a server that gives it to all. It overrides
    /// [`Self::network`].
    pub deny_network: bool,
    /// When `paddock agent gc` may remove the workspace.
    pub expire_after: Option<Duration>,
    /// What commands may reach: `HOST[:PORT]`, where the host may be `*.example.com` or `*`, or `@GROUP`
    /// of the user's settings.
    pub allow_hosts: Vec<String>,
    /// `PORT` or `OUTER:INNER`: ports of the commands that are opened on the user's loopback.
    pub publish: Vec<String>,
    /// The names of keys that the user's settings have bound to a host.
    pub keys: Vec<String>,
    /// Patterns for files that the agent's tools and commands cannot read.
    pub hide: Vec<String>,
    /// The most memory for one command, such as `512M`.
    pub memory: Option<String>,
    /// The most processes and threads for one command.
    pub max_processes: Option<u32>,
    /// The longest that one command may run. It is rounded up to whole seconds.
    pub timeout: Option<Duration>,
    /// Further directories to read: absolute paths, or ones that start with `~`.
    pub read: Vec<String>,
    /// The same, to read and to write.
    pub write: Vec<String>,
    /// Directories of the repository that git ignores, such as `node_modules`. Commands see them, and
    /// write to a layer of the agent's own.
    pub overlay: Vec<String>,
    /// Commands that have to pass on the result before `agent merge` lands it. They need no ceiling.
    pub check: Vec<Vec<String>>,
    /// Patterns for files whose changes make `agent merge` ask first.
    pub review: Vec<String>,
    /// Makes the plan an addition, so that the later plugins are asked too. Restrictions then add up, and
    /// grants add up within the ceiling. Two plans that cannot both hold are an error.
    pub combine: bool,
    /// Leaves the mode to the other plans. [`Self::mode`] counts only if none of them has a wish.
    pub any_mode: bool,
    /// What a message calls the plan.
    pub label: Option<String>,
    /// Further plans of this plugin, which count as if the next plugins had made them.
    pub then: Vec<Plan>,
}

impl Plan {
    /// A writable workspace at `HEAD`, on its own branch, with no network.
    pub fn new(mode: Mode) -> Self {
        Self {
            mode,
            start_at: None,
            branch: Some("work".into()),
            copy: Vec::new(),
            copy_ignored: Vec::new(),
            protect: Vec::new(),
            writable: None,
            env: BTreeMap::new(),
            setup: Vec::new(),
            network: false,
            deny_network: false,
            expire_after: None,
            allow_hosts: Vec::new(),
            publish: Vec::new(),
            keys: Vec::new(),
            hide: Vec::new(),
            memory: None,
            max_processes: None,
            timeout: None,
            read: Vec::new(),
            write: Vec::new(),
            overlay: Vec::new(),
            check: Vec::new(),
            review: Vec::new(),
            combine: false,
            any_mode: false,
            label: None,
            then: Vec::new(),
        }
    }

    /// A plan that adds to those of the user's roles and the other plugins, whatever their mode.
    pub fn addition(request: &Request) -> Self {
        let usual = if request.revision.is_some() {
            Mode::GitWorktree
        } else {
            Mode::Directory
        };
        Self {
            combine: true,
            any_mode: true,
            ..Self::new(request.mode.unwrap_or(usual))
        }
    }

    fn send(self) -> wit::Plan {
        let plan = wit::Plan::new(
            MODES
                .iter()
                .find(|(mode, _)| *mode == self.mode)
                .map_or("", |(_, name)| name),
        );
        if let Some(revision) = &self.start_at {
            plan.start_at(revision);
        }
        plan.branch(self.branch.as_deref());
        for pattern in &self.copy {
            plan.copy(pattern);
        }
        for pattern in &self.copy_ignored {
            plan.copy_ignored(pattern);
        }
        for path in &self.protect {
            plan.protect(path);
        }
        if let Some(paths) = &self.writable {
            plan.read_only();
            for path in paths {
                plan.allow_write(path);
            }
        }
        for (name, value) in &self.env {
            plan.env(name, value);
        }
        for argv in &self.setup {
            plan.setup(argv);
        }
        if self.deny_network {
            plan.deny_network();
        } else if self.network {
            plan.network(true);
        }
        if let Some(time) = self.expire_after {
            plan.expire_after(time.as_secs());
        }
        self.send_boundary(&plan);
        self.check.iter().for_each(|argv| plan.check(argv));
        self.review.iter().for_each(|pattern| plan.review(pattern));
        if self.combine {
            plan.combine();
        }
        if self.any_mode {
            plan.any_mode();
        }
        if let Some(label) = &self.label {
            plan.label(label);
        }
        for later in self.then {
            plan.then(later.send());
        }
        plan
    }

    fn send_boundary(&self, plan: &wit::Plan) {
        self.allow_hosts
            .iter()
            .for_each(|host| plan.allow_host(host));
        self.publish.iter().for_each(|ports| plan.publish(ports));
        self.keys.iter().for_each(|name| plan.key(name));
        self.hide.iter().for_each(|pattern| plan.hide(pattern));
        self.read.iter().for_each(|path| plan.read_directory(path));
        self.write
            .iter()
            .for_each(|path| plan.write_directory(path));
        self.overlay.iter().for_each(|path| plan.overlay(path));
        if let Some(size) = &self.memory {
            plan.memory(size);
        }
        if let Some(count) = self.max_processes {
            plan.max_processes(count);
        }
        if let Some(time) = self.timeout {
            plan.timeout(
                time.as_secs()
                    .saturating_add(u64::from(time.subsec_nanos() > 0)),
            );
        }
    }
}

/// Exports `fn(&Request, Option<Dir>) -> Result<Option<Plan>>` as a provision plugin.
///
/// The directory is the repository, read-only. `Ok(None)` passes the request to the next plugin,
/// and an error refuses it.
#[macro_export]
macro_rules! provision {
    ($decide:path) => {
        const _: () = {
            use $crate::bindings::provision::exports::paddock::plugin::provisioner as wit;

            // Keeps the function in use on targets where nothing is exported.
            const _: $crate::provision::Decide = $decide;

            #[allow(dead_code)]
            struct Plugin;

            impl wit::Guest for Plugin {
                fn decide(
                    request: wit::Request,
                    repository: Option<&wit::Dir>,
                ) -> ::core::result::Result<Option<wit::Plan>, wit::Failure> {
                    Ok($crate::provision::answer(request, repository, $decide)?)
                }
            }

            #[cfg(target_family = "wasm")]
    $crate::bindings::provision::export_provision!(Plugin with_types_in $crate::bindings::provision);
        };
    };
}

#[doc(hidden)]
pub type Decide = fn(&Request, Option<Dir>) -> Result<Option<Plan>>;

#[doc(hidden)]
pub fn answer(
    request: wit::Request,
    repository: Option<&fs::Dir>,
    decide: Decide,
) -> Result<Option<wit::Plan>> {
    let wit::Request {
        agent,
        mode,
        live_agents,
        metadata,
    } = request;
    let mode = MODES
        .iter()
        .find(|(_, name)| Some(*name) == mode.as_deref())
        .map(|(mode, _)| *mode);
    let (labels, attributes): (Vec<_>, _) = wit::discovered()
        .into_iter()
        .partition(|(key, _)| key == "label");
    let request = Request {
        agent,
        mode,
        live_agents,
        metadata: metadata.into_iter().collect(),
        profile: wit::profile(),
        tags: wit::tags(),
        origin: wit::origin().map(
            |wit::Remote {
                 server,
                 namespace,
                 name,
             }| Origin {
                server,
                namespace,
                name,
            },
        ),
        user: wit::user(),
        revision: wit::revision(),
        labels: labels.into_iter().map(|(_, label)| label).collect(),
        attributes,
    };
    Ok(decide(&request, repository.map(Dir))?.map(Plan::send))
}
