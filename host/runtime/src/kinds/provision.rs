use std::collections::BTreeMap;

use paddock_common::{Reason, Result};
use paddock_fs::Scope;
use serde::{Deserialize, Serialize};
use wasmparser::{Parser, Payload};
use wasmtime::{
    Store,
    component::{HasSelf, Instance, Linker, Resource},
};

use crate::{
    Plugin, Runtime,
    guest::{Guest, State, World},
    services::Call,
};
pub(super) use bindings::ProvisionPlugin;
use bindings::paddock::plugin::provision as wit;

mod bindings {
    wasmtime::component::bindgen!({
        path: "wit",
        world: "provision-plugin",
        imports: { default: trappable },
        with: {
            "paddock:plugin/types": crate::guest::bindings::types,
            "paddock:plugin/host": crate::guest::bindings::host,
            "paddock:plugin/fs": crate::guest::bindings::fs,
            "paddock:plugin/http": crate::guest::bindings::http,
            "paddock:plugin/state": crate::guest::bindings::state,
            "paddock:plugin/provision.plan": super::Plan,
        },
    });
}

/// A plan lives in the host's memory, where the guest's own limit does not reach.
const MOST_PLAN_BYTES: usize = 256 << 10;

impl World for ProvisionPlugin {
    fn bind(store: &mut Store<State>, instance: &Instance) -> wasmtime::Result<Self> {
        Self::new(store, instance)
    }
}

/// What a provision plugin is asked.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct PlanRequest {
    /// The agent's name.
    pub agent: String,
    /// The mode that the caller asked for.
    pub mode: Option<String>,
    /// How many agents the user already has.
    pub live_agents: u32,
    /// The caller's own pairs.
    pub metadata: BTreeMap<String, String>,
    /// The profile of the repository's directory.
    pub profile: Option<String>,
    /// The tags of that directory.
    pub tags: Vec<String>,
    /// Which repository this is, by the remote of the user's checkout.
    pub origin: Option<Remote>,
    /// The user's name on this machine.
    pub user: Option<String>,
    /// The revision that the caller asked for, or else the branch or the commit that is checked out.
    pub revision: Option<String>,
    /// The labels that the discovery plugins give the repository.
    pub labels: Vec<String>,
    /// All else that they say of it.
    pub attributes: Vec<(String, String)>,
}

/// A repository by its place on a forge.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Remote {
    /// Such as `github.com`.
    pub server: String,
    /// The owner, or the groups from the outermost on.
    pub namespace: Vec<String>,
    /// The repository's own name.
    pub name: String,
}

/// A provision plugin's answer. Nothing in it has been checked. `wit/provision.wit` describes it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Plan {
    /// `directory`, `git-worktree` or `clone`.
    pub mode: String,
    /// The revision to start at, instead of `HEAD`.
    pub start_at: Option<String>,
    /// The last part of the branch's name. `None` detaches.
    pub branch: Option<String>,
    /// Patterns for files to copy.
    pub copy: Vec<String>,
    /// Patterns for files to copy if git ignores them.
    pub copy_ignored: Vec<String>,
    /// Paths that may not be written.
    pub protect: Vec<String>,
    /// If set, only these paths may be written.
    pub writable: Option<Vec<String>>,
    /// Variables for the agent's commands.
    pub env: BTreeMap<String, String>,
    /// Commands to run in the new workspace.
    pub setup: Vec<Vec<String>>,
    /// Whether commands get the network.
    pub network: bool,
    /// Whether commands go without the network even on a server that gives it to all.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub deny_network: bool,
    /// Seconds until the workspace may be collected.
    pub expire_after: Option<u64>,
    /// What commands may reach.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub allow_hosts: Vec<String>,
    /// Ports of the commands that are opened on the user's loopback.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub publish: Vec<String>,
    /// The names of the user's keys that commands may use.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub keys: Vec<String>,
    /// Patterns for files that may not be read.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub hide: Vec<String>,
    /// The most memory for one command, such as `512M`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub memory: Option<String>,
    /// The most processes for one command.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_processes: Option<u32>,
    /// Seconds that one command may run.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub timeout: Option<u64>,
    /// Further directories to read.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub read: Vec<String>,
    /// Further directories to read and write.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub write: Vec<String>,
    /// Ignored directories of the repository that commands see, and write to a layer above.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub overlay: Vec<String>,
    /// Commands that have to pass before a merge.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub check: Vec<Vec<String>>,
    /// Patterns for files whose changes make a merge ask first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub review: Vec<String>,
    /// Whether the later plans count too.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub combine: bool,
    /// Whether it leaves the mode to the other plans.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub any_mode: bool,
    /// What a message calls it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub label: Option<String>,
    /// The further plans of the same plugin.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub then: Vec<Plan>,
}

impl Runtime {
    /// Asks one provision plugin, in an instance of its own. `None` means that it passes.
    pub fn ask_for_plan(
        &self,
        plugin: &Plugin,
        request: &PlanRequest,
        repository: Option<&Scope>,
    ) -> Result<Option<Plan>> {
        let question = wit::Request {
            agent: request.agent.clone(),
            mode: request.mode.clone(),
            live_agents: request.live_agents,
            metadata: request.metadata.clone().into_iter().collect(),
        };
        let has_rust_bindings = has_rust_bindings(&plugin.bytes(self.config().limits())?);
        let decide = |world: &ProvisionPlugin, store: &mut Store<State>, dir| {
            store.data_mut().plan = PlanInProgress {
                has_rust_bindings,
                request: request.clone(),
                ..PlanInProgress::default()
            };
            let call = Call::new(self, plugin, repository);
            store.data_mut().services.begin(call);
            let provisioner = world.paddock_plugin_provisioner();
            let plan = match provisioner.call_decide(&mut *store, &question, dir)? {
                Ok(plan) => plan,
                Err(failure) => return Ok(Err(plugin.name_in(failure.into()))),
            };
            let state = store.data_mut();
            let plan = plan.map(|plan| state.table.delete(plan)).transpose()?;
            Ok(state.services.end().keep().map(|()| plan))
        };
        let mut guest = Guest::new(self, plugin.clone());
        match repository {
            Some(scope) => {
                guest.call_reading(scope, |world, store, dir| decide(world, store, Some(dir)))
            }
            None => guest.call(|world, store| decide(world, store, None)),
        }?
    }
}

/// What the host knows of a plan that is being sent.
#[derive(Default)]
pub(crate) struct PlanInProgress {
    bytes: usize,
    has_rust_bindings: bool,
    has_set_branch: bool,
    request: PlanRequest,
}

impl PlanInProgress {
    /// Version 0.1 of the Rust SDK sends every field of a plan, so its `network(false)` is a default
    /// and no denial. It shows by its bindings, and by always naming the branch first.
    fn states_every_default(&self) -> bool {
        self.has_rust_bindings && self.has_set_branch
    }
}

/// Whether the component lists wit-bindgen's Rust generator among the tools that made it.
fn has_rust_bindings(component: &[u8]) -> bool {
    const GENERATOR: &[u8] = b"wit-bindgen-rust";
    let mut payloads = Parser::new(0).parse_all(component).map_while(Result::ok);
    payloads.any(|payload| {
        matches!(payload, Payload::CustomSection(section) if section.name() == "producers"
            && section.data().windows(GENERATOR.len()).any(|name| name == GENERATOR))
    })
}

pub(crate) fn add_to_linker(linker: &mut Linker<State>) -> wasmtime::Result<()> {
    wit::add_to_linker::<_, HasSelf<_>>(linker, |state| state)
}

pub(super) type Done = wasmtime::Result<()>;

impl State {
    pub(super) fn count_plan_text<'a>(
        &mut self,
        texts: impl IntoIterator<Item = &'a String>,
    ) -> Done {
        self.plan.bytes += texts
            .into_iter()
            .map(|text| text.len() + size_of::<String>())
            .sum::<usize>()
            + size_of::<String>();
        if self.plan.bytes > MOST_PLAN_BYTES {
            return Err(Reason::PLUGIN_RESULT_TOO_LARGE
                .error(format!("its plan is over {} KiB", MOST_PLAN_BYTES >> 10))
                .into());
        }
        Ok(())
    }

    fn add_to_plan(
        &mut self,
        plan: &Resource<Plan>,
        text: String,
        list: fn(&mut Plan) -> &mut Vec<String>,
    ) -> Done {
        self.count_plan_text([&text])?;
        self.change_plan(plan, |plan| list(plan).push(text))
    }

    fn change_plan(&mut self, plan: &Resource<Plan>, change: impl FnOnce(&mut Plan)) -> Done {
        change(self.table.get_mut(plan)?);
        Ok(())
    }
}

impl wit::Host for State {
    fn profile(&mut self) -> wasmtime::Result<Option<String>> {
        Ok(self.plan.request.profile.clone())
    }

    fn tags(&mut self) -> wasmtime::Result<Vec<String>> {
        Ok(self.plan.request.tags.clone())
    }

    fn origin(&mut self) -> wasmtime::Result<Option<wit::Remote>> {
        let origin = self.plan.request.origin.clone();
        Ok(origin.map(
            |Remote {
                 server,
                 namespace,
                 name,
             }| wit::Remote {
                server,
                namespace,
                name,
            },
        ))
    }

    fn user(&mut self) -> wasmtime::Result<Option<String>> {
        Ok(self.plan.request.user.clone())
    }

    fn revision(&mut self) -> wasmtime::Result<Option<String>> {
        Ok(self.plan.request.revision.clone())
    }

    fn discovered(&mut self) -> wasmtime::Result<Vec<(String, String)>> {
        let PlanRequest {
            labels, attributes, ..
        } = self.plan.request.clone();
        let labels = labels.into_iter().map(|label| ("label".to_owned(), label));
        Ok(labels.chain(attributes).collect())
    }

    fn matches(&mut self, glob: String, text: String) -> wasmtime::Result<Result<bool, String>> {
        Ok(paddock_fs::matches_text(&glob, &text).map_err(|error| error.to_string()))
    }
}

impl wit::HostPlan for State {
    fn new(&mut self, mode: String) -> wasmtime::Result<Resource<Plan>> {
        self.count_plan_text([&mode])?;
        Ok(self.table.push(Plan {
            mode,
            branch: Some("work".into()),
            ..Plan::default()
        })?)
    }

    fn start_at(&mut self, plan: Resource<Plan>, revision: String) -> Done {
        self.count_plan_text([&revision])?;
        self.change_plan(&plan, |plan| plan.start_at = Some(revision))
    }

    fn branch(&mut self, plan: Resource<Plan>, name: Option<String>) -> Done {
        self.count_plan_text(&name)?;
        self.plan.has_set_branch = true;
        self.change_plan(&plan, |plan| plan.branch = name)
    }

    fn copy(&mut self, plan: Resource<Plan>, pattern: String) -> Done {
        self.add_to_plan(&plan, pattern, |plan| &mut plan.copy)
    }

    fn copy_ignored(&mut self, plan: Resource<Plan>, pattern: String) -> Done {
        self.add_to_plan(&plan, pattern, |plan| &mut plan.copy_ignored)
    }

    fn protect(&mut self, plan: Resource<Plan>, path: String) -> Done {
        self.add_to_plan(&plan, path, |plan| &mut plan.protect)
    }

    fn read_only(&mut self, plan: Resource<Plan>) -> Done {
        self.change_plan(&plan, |plan| _ = plan.writable.get_or_insert_default())
    }

    fn allow_write(&mut self, plan: Resource<Plan>, path: String) -> Done {
        self.add_to_plan(&plan, path, |plan| plan.writable.get_or_insert_default())
    }

    fn env(&mut self, plan: Resource<Plan>, name: String, value: String) -> Done {
        self.count_plan_text([&name, &value])?;
        self.change_plan(&plan, |plan| _ = plan.env.insert(name, value))
    }

    fn setup(&mut self, plan: Resource<Plan>, argv: Vec<String>) -> Done {
        self.count_plan_text(&argv)?;
        self.change_plan(&plan, |plan| plan.setup.push(argv))
    }

    fn network(&mut self, plan: Resource<Plan>, allowed: bool) -> Done {
        let is_denial = !allowed && !self.plan.states_every_default();
        self.change_plan(&plan, |plan| {
            plan.network = allowed;
            plan.deny_network = is_denial;
        })
    }

    fn deny_network(&mut self, plan: Resource<Plan>) -> Done {
        self.change_plan(&plan, |plan| {
            plan.network = false;
            plan.deny_network = true;
        })
    }

    fn expire_after(&mut self, plan: Resource<Plan>, seconds: u64) -> Done {
        self.change_plan(&plan, |plan| plan.expire_after = Some(seconds))
    }

    fn allow_host(&mut self, plan: Resource<Plan>, host: String) -> Done {
        self.add_to_plan(&plan, host, |plan| &mut plan.allow_hosts)
    }

    fn publish(&mut self, plan: Resource<Plan>, ports: String) -> Done {
        self.add_to_plan(&plan, ports, |plan| &mut plan.publish)
    }

    fn key(&mut self, plan: Resource<Plan>, name: String) -> Done {
        self.add_to_plan(&plan, name, |plan| &mut plan.keys)
    }

    fn hide(&mut self, plan: Resource<Plan>, pattern: String) -> Done {
        self.add_to_plan(&plan, pattern, |plan| &mut plan.hide)
    }

    fn memory(&mut self, plan: Resource<Plan>, size: String) -> Done {
        self.count_plan_text([&size])?;
        self.change_plan(&plan, |plan| plan.memory = Some(size))
    }

    fn max_processes(&mut self, plan: Resource<Plan>, count: u32) -> Done {
        self.change_plan(&plan, |plan| plan.max_processes = Some(count))
    }

    fn timeout(&mut self, plan: Resource<Plan>, seconds: u64) -> Done {
        self.change_plan(&plan, |plan| plan.timeout = Some(seconds))
    }

    fn read_directory(&mut self, plan: Resource<Plan>, path: String) -> Done {
        self.add_to_plan(&plan, path, |plan| &mut plan.read)
    }

    fn write_directory(&mut self, plan: Resource<Plan>, path: String) -> Done {
        self.add_to_plan(&plan, path, |plan| &mut plan.write)
    }

    fn overlay(&mut self, plan: Resource<Plan>, path: String) -> Done {
        self.add_to_plan(&plan, path, |plan| &mut plan.overlay)
    }

    fn check(&mut self, plan: Resource<Plan>, argv: Vec<String>) -> Done {
        self.count_plan_text(&argv)?;
        self.change_plan(&plan, |plan| plan.check.push(argv))
    }

    fn review(&mut self, plan: Resource<Plan>, pattern: String) -> Done {
        self.add_to_plan(&plan, pattern, |plan| &mut plan.review)
    }

    fn combine(&mut self, plan: Resource<Plan>) -> Done {
        self.change_plan(&plan, |plan| plan.combine = true)
    }

    fn any_mode(&mut self, plan: Resource<Plan>) -> Done {
        self.change_plan(&plan, |plan| plan.any_mode = true)
    }

    fn label(&mut self, plan: Resource<Plan>, text: String) -> Done {
        self.count_plan_text([&text])?;
        self.change_plan(&plan, |plan| plan.label = Some(text))
    }

    fn then(&mut self, plan: Resource<Plan>, later: Resource<Plan>) -> Done {
        let mut later = self.table.delete(later)?;
        // The list is kept flat, so that a plugin cannot choose how deep the host's stack gets.
        let further = std::mem::take(&mut later.then);
        self.change_plan(&plan, |plan| {
            plan.then.push(later);
            plan.then.extend(further);
        })
    }

    fn drop(&mut self, plan: Resource<Plan>) -> Done {
        Ok(self.table.delete(plan).map(drop)?)
    }
}
