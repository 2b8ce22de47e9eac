use paddock_common::{Reason, Result};
use paddock_fs::Scope;
use wasmparser::{Parser, Payload};
use wasmtime::{
    Store,
    component::{HasSelf, Instance, Linker, Resource},
};

use super::plan::{Plan, PlanRequest, Remote};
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
            "paddock:plugin/provision.plan": crate::kinds::plan::Plan,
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
