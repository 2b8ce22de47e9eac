//! The plan of an agent that exists, when the policies have changed.
//!
//! What has been tightened binds the agent at once. What has been loosened waits for the user's word.

use std::collections::BTreeSet;

use paddock_runtime::Plan;

use super::{
    combine::add_restrictions,
    lists::{common_hosts, common_names, common_paths, is_below_any, matches_at_least, union},
};

/// `current`, with the parts of `granted` that have shaped the workspace and so cannot change.
pub fn renew(granted: &Plan, current: &Plan) -> Plan {
    let mut plan = current.clone();
    plan.mode = granted.mode.clone();
    plan.start_at = granted.start_at.clone();
    plan.branch = granted.branch.clone();
    plan.copy = granted.copy.clone();
    plan.copy_ignored = granted.copy_ignored.clone();
    plan.setup = granted.setup.clone();
    plan
}

/// The plan that allows only what both allow. Variables are no right, so they are those of `current`.
pub fn narrow(granted: &Plan, current: &Plan) -> Plan {
    let mut plan = renew(granted, current);
    add_restrictions(&mut plan, granted);
    plan.network = current.network && granted.network;
    plan.allow_hosts = common_hosts(&current.allow_hosts, &granted.allow_hosts);
    plan.publish = common_names(&current.publish, &granted.publish);
    plan.keys = common_names(&current.keys, &granted.keys);
    plan.overlay = common_names(&current.overlay, &granted.overlay);
    plan.write = common_paths(&current.write, &granted.write);
    // Whoever may write a directory may read it.
    plan.read = common_paths(&current.read, &union(&granted.read, &granted.write));
    let mut still_read = common_paths(&granted.read, &current.write);
    still_read.retain(|path| !is_below_any(path, &plan.write));
    plan.read = union(&plan.read, &still_read);
    plan
}

/// The keys, as a role has them, in which `current` allows more than the `narrowed` plan does.
pub fn loosened_in(narrowed: &Plan, current: &Plan) -> Vec<&'static str> {
    fn differ<T: Ord>(one: &[T], other: &[T]) -> bool {
        BTreeSet::from_iter(one) != BTreeSet::from_iter(other)
    }
    let (old, new) = (narrowed, current);
    let differences = [
        ("writable", old.writable != new.writable),
        ("protect", differ(&old.protect, &new.protect)),
        ("hide", !matches_at_least(&new.hide, &old.hide)),
        ("review", !matches_at_least(&new.review, &old.review)),
        ("check", differ(&old.check, &new.check)),
        (
            "network",
            (old.network, old.deny_network) != (new.network, new.deny_network),
        ),
        ("allow_hosts", differ(&old.allow_hosts, &new.allow_hosts)),
        ("publish", differ(&old.publish, &new.publish)),
        ("keys", differ(&old.keys, &new.keys)),
        ("read", differ(&old.read, &new.read)),
        ("write", differ(&old.write, &new.write)),
        ("overlay", differ(&old.overlay, &new.overlay)),
        ("memory", old.memory != new.memory),
        ("max_processes", old.max_processes != new.max_processes),
        ("timeout", old.timeout != new.timeout),
        ("expire_after", old.expire_after != new.expire_after),
    ];
    differences
        .into_iter()
        .filter_map(|(key, differs)| differs.then_some(key))
        .collect()
}
