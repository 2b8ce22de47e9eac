//! Several plans as one. Restrictions add up and the strictest wins. Grants add up.

use std::collections::BTreeMap;

use paddock_common::{Reason, Result};
use paddock_net::Publish;
use paddock_runtime::Plan;

use super::lists::{all_patterns, common_hosts, common_names, common_writable, union};
use crate::parse_memory;

/// The branch of a plan that names none.
const USUAL_BRANCH: &str = "work";

/// A plan, and what a message calls it.
pub(super) struct Answer {
    pub(super) from: String,
    pub(super) plan: Plan,
}

/// The plan under which all of `answers` hold. Of a single plan, that is the plan itself.
pub(super) fn combine(answers: &[Answer]) -> Result<Plan> {
    let mut whole = Plan::default();
    let wished_mode = agreed(answers, "the mode", |plan| {
        (!plan.any_mode).then_some(&plan.mode)
    })?;
    let last_mode = answers.last().map(|answer| &answer.plan.mode);
    whole.mode = wished_mode.or(last_mode).cloned().unwrap_or_default();
    whole.start_at = agreed(answers, "the revision", |plan| plan.start_at.clone())?;
    let wished_branch = agreed(answers, "the branch", |plan| {
        (plan.branch.as_deref() != Some(USUAL_BRANCH)).then(|| plan.branch.clone())
    })?;
    whole.branch = wished_branch.unwrap_or_else(|| Some(USUAL_BRANCH.to_owned()));
    whole.env = variables(answers)?;

    for Answer { plan, .. } in answers {
        add_restrictions(&mut whole, plan);
        add_grants(&mut whole, plan);
    }
    // A plan that denies the network has only its own hosts, ports and keys, and nobody adds to those.
    for Answer { plan, .. } in answers.iter().filter(|answer| answer.plan.deny_network) {
        whole.network = false;
        whole.allow_hosts = common_hosts(&whole.allow_hosts, &plan.allow_hosts);
        whole.publish = common_names(&whole.publish, &plan.publish);
        whole.keys = common_names(&whole.keys, &plan.keys);
    }
    require_one_use_of_each_port(answers, &whole)?;
    Ok(whole)
}

/// Makes `whole` at least as strict as `plan` in all that is no grant.
pub(super) fn add_restrictions(whole: &mut Plan, plan: &Plan) {
    whole.writable = common_writable(&whole.writable, &plan.writable);
    whole.protect = union(&whole.protect, &plan.protect);
    whole.hide = all_patterns(&whole.hide, &plan.hide);
    whole.review = all_patterns(&whole.review, &plan.review);
    whole.check = union(&whole.check, &plan.check);
    whole.deny_network |= plan.deny_network;
    let sizes = whole.memory.iter().chain(&plan.memory);
    whole.memory = sizes.min_by_key(|size| parse_memory(size).ok()).cloned();
    whole.max_processes = whole
        .max_processes
        .into_iter()
        .chain(plan.max_processes)
        .min();
    whole.timeout = whole.timeout.into_iter().chain(plan.timeout).min();
    whole.expire_after = whole
        .expire_after
        .into_iter()
        .chain(plan.expire_after)
        .min();
}

fn add_grants(whole: &mut Plan, plan: &Plan) {
    whole.network |= plan.network;
    whole.allow_hosts = union(&whole.allow_hosts, &plan.allow_hosts);
    whole.publish = union(&whole.publish, &plan.publish);
    whole.keys = union(&whole.keys, &plan.keys);
    whole.read = union(&whole.read, &plan.read);
    whole.write = union(&whole.write, &plan.write);
    whole.overlay = union(&whole.overlay, &plan.overlay);
    whole.setup = union(&whole.setup, &plan.setup);
    whole.copy = union(&whole.copy, &plan.copy);
    // A plan that counted on a checkout is not to put ignored files into a plain directory.
    if whole.mode != "directory" || plan.mode == whole.mode {
        whole.copy_ignored = union(&whole.copy_ignored, &plan.copy_ignored);
    }
}

/// The one value that the plans with a wish have for `what`.
fn agreed<'a, T: PartialEq>(
    answers: &'a [Answer],
    what: &str,
    wish: impl Fn(&'a Plan) -> Option<T>,
) -> Result<Option<T>> {
    let mut wishes = answers
        .iter()
        .filter_map(|answer| Some((&answer.from, wish(&answer.plan)?)));
    let Some((first, value)) = wishes.next() else {
        return Ok(None);
    };
    match wishes.find(|(_, other)| *other != value) {
        // A variable's value may be a secret, so no value is quoted.
        Some((second, _)) => Err(Reason::AGENT_REFUSED.error(format!(
            "{first} and {second} disagree on {what}, so they cannot both hold"
        ))),
        None => Ok(Some(value)),
    }
}

fn variables(answers: &[Answer]) -> Result<BTreeMap<String, String>> {
    let mut variables = BTreeMap::new();
    for name in answers.iter().flat_map(|answer| answer.plan.env.keys()) {
        let value = agreed(answers, &format!("the variable {name}"), |plan| {
            plan.env.get(name)
        })?;
        variables.extend(value.map(|value| (name.clone(), value.clone())));
    }
    Ok(variables)
}

fn require_one_use_of_each_port(answers: &[Answer], whole: &Plan) -> Result<()> {
    let ports = |plan: &Plan| -> Vec<Publish> {
        let granted = plan
            .publish
            .iter()
            .filter(|ports| whole.publish.contains(ports));
        granted.filter_map(|ports| ports.parse().ok()).collect()
    };
    for Publish { outer, .. } in ports(whole) {
        let inner = |plan| {
            Some(
                ports(plan)
                    .into_iter()
                    .find(|ports| ports.outer == outer)?
                    .inner,
            )
        };
        agreed(answers, &format!("where the port {outer} leads"), inner)?;
    }
    Ok(())
}
