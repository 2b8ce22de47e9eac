//! Asking the provision plugins, and remembering what they said.

use std::{collections::BTreeMap, mem, path::Path};

use paddock_common::{Digest, Reason, Result};
use paddock_fs::{HidePatterns, Scope};
use paddock_runtime::{Kind, Plan, PlanRequest, Plugin, Runtime};
use serde::{Deserialize, Serialize};

use super::{
    check_plan,
    combine::{Answer, combine},
};

/// The bundled plugin, whose plans are the user's roles.
const ROLES: &str = "roles";

/// What the provision plugins have been asked about one agent, and what each has said.
///
/// A plugin is asked again only when it or its settings have changed. So one that counts its agents, or
/// hands out ports, is asked once for each.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Policies {
    request: PlanRequest,
    /// By the plugin's name.
    answers: BTreeMap<String, Remembered>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Remembered {
    /// The digest of the plugin and its settings.
    asked_under: Digest,
    /// `None` if the plugin has passed.
    plan: Option<Plan>,
}

/// What the plugins' plans come to.
#[derive(Debug)]
pub struct Decision {
    /// The plugins whose plans count, in their order.
    pub plugins: Vec<String>,
    /// Those plans as one. It is sound, but has not been held to the ceiling.
    pub plan: Plan,
    /// Says which roles fit and do not count, if there are any.
    pub warning: Option<String>,
}

impl Policies {
    /// Nobody has been asked yet.
    pub fn new(request: PlanRequest) -> Self {
        Self {
            request,
            answers: BTreeMap::new(),
        }
    }

    /// What the plugins are asked.
    pub fn request(&self) -> &PlanRequest {
        &self.request
    }

    /// For an agent whose record has only its plan: takes `plan` for what the installed `plugin` says today.
    pub fn assume(&mut self, runtime: &Runtime, plugin: &str, plan: &Plan) -> Result<()> {
        if let Some(plugin) = runtime
            .plugin(plugin)
            .ok()
            .filter(|plugin| !plugin.is_bundled())
        {
            let remembered = Remembered {
                asked_under: fingerprint(runtime, &plugin)?,
                plan: Some(plan.clone()),
            };
            self.answers.insert(plugin.name().to_owned(), remembered);
        }
        Ok(())
    }

    /// Goes through the plugins, the installed ones by name and then the bundled one, until a plan is no
    /// addition. A required plugin counts even after that. `None` if no plugin has a plan.
    pub fn decide(
        &mut self,
        runtime: &Runtime,
        repository: Option<&Path>,
    ) -> Result<Option<Decision>> {
        runtime.check_required()?;
        let required = &runtime.config().required().plugins;
        let mut plugins = Vec::new();
        let mut counting: Vec<Answer> = Vec::new();
        let mut passed_over = Vec::new();
        // The first plan that is no addition.
        let mut last: Option<String> = None;
        for plugin in runtime.enabled(Kind::Provision)? {
            let name = plugin.name();
            let mut counts = last.is_none() || required.iter().any(|required| required == name);
            if !counts && name != ROLES {
                continue;
            }
            for plan in self.plans_of(runtime, &plugin, repository)? {
                let from = plan
                    .label
                    .clone()
                    .unwrap_or_else(|| format!("plugin {name}"));
                if !counts {
                    passed_over.extend(plan.label);
                    continue;
                }
                let sound = check_plan(&plan).and_then(|_| HidePatterns::default().and(&plan.hide));
                sound.map_err(|error| error.context(format_args!("plugin {name}")))?;
                counts = plan.combine;
                last = last.or_else(|| (!counts).then(|| from.clone()));
                plugins.push(name.to_owned());
                counting.push(Answer { from, plan });
            }
        }
        if counting.is_empty() {
            return Ok(None);
        }
        plugins.dedup();
        let warning = last.filter(|_| !passed_over.is_empty()).map(|last| {
            format!(
                "the plan of {last} is no addition, so {} does not count for {:?} although it fits; mark the first with `combine` to have both",
                passed_over.join(", and "),
                self.request.agent
            )
        });
        Ok(Some(Decision {
            plugins,
            plan: combine(&counting)?,
            warning,
        }))
    }

    fn plans_of(
        &mut self,
        runtime: &Runtime,
        plugin: &Plugin,
        repository: Option<&Path>,
    ) -> Result<Vec<Plan>> {
        let asked_under = fingerprint(runtime, plugin)?;
        let known = self.answers.get(plugin.name());
        if known.is_none_or(|known| known.asked_under != asked_under) {
            let plan = self.ask(runtime, plugin, repository)?;
            self.answers
                .insert(plugin.name().to_owned(), Remembered { asked_under, plan });
        }
        let Some(mut first) = self.answers[plugin.name()].plan.clone() else {
            return Ok(Vec::new());
        };
        let mut plans = mem::take(&mut first.then);
        plans.insert(0, first);
        Ok(plans)
    }

    fn ask(
        &self,
        runtime: &Runtime,
        plugin: &Plugin,
        repository: Option<&Path>,
    ) -> Result<Option<Plan>> {
        let repository = repository.map(Scope::open_ambient_read_only).transpose()?;
        match runtime.ask_for_plan(plugin, &self.request, repository.as_ref()) {
            Err(error) if !error.reason().is_builtin() => {
                Err(Reason::AGENT_REFUSED.error(format!("{error} ({})", error.reason())))
            }
            answer => answer,
        }
    }
}

fn fingerprint(runtime: &Runtime, plugin: &Plugin) -> Result<Digest> {
    let settings: toml::Table = runtime.config().file().get(&["plugins", plugin.name()])?;
    Ok(Digest::of(format!("{} {settings}", plugin.digest())))
}
