//! What two of a plan's lists have together, and what they have in common.

use std::path::{Component, Path, PathBuf};

use paddock_net::HostGrant;

/// `one`, and then what is new in `other`.
pub(super) fn union<T: Clone + PartialEq>(one: &[T], other: &[T]) -> Vec<T> {
    let new = other.iter().filter(|item| !one.contains(item));
    one.iter().chain(new).cloned().collect()
}

/// What both lists allow, where an entry allows all that `is_within` it. If `other` allows all that `one`
/// does, that is `one` itself.
fn common(
    one: &[String],
    other: &[String],
    is_within: impl Fn(&str, &[String]) -> bool,
) -> Vec<String> {
    let mut both: Vec<String> = one
        .iter()
        .filter(|item| is_within(item, other))
        .cloned()
        .collect();
    for item in other {
        if is_within(item, one) && !is_within(item, &both) {
            both.push(item.clone());
        }
    }
    both
}

pub(super) fn common_names(one: &[String], other: &[String]) -> Vec<String> {
    common(one, other, |item, list| {
        list.iter().any(|known| known == item)
    })
}

pub(super) fn common_paths(one: &[String], other: &[String]) -> Vec<String> {
    common(one, other, is_below_any)
}

/// A group is compared by its name.
pub(super) fn common_hosts(one: &[String], other: &[String]) -> Vec<String> {
    common(one, other, |item, list| {
        let wider: Vec<HostGrant> = list.iter().filter_map(|host| host.parse().ok()).collect();
        let is_within = |host: HostGrant| host.under(&wider).is_some();
        list.iter().any(|known| known == item)
            || (!item.starts_with('@') && item.parse().is_ok_and(is_within))
    })
}

pub(super) fn is_below_any(path: &str, tops: &[String]) -> bool {
    let plain = |text: &str| -> PathBuf {
        Path::new(text)
            .components()
            .filter(|part| *part != Component::CurDir)
            .collect()
    };
    let is_below = |top: &String| {
        let path = plain(path);
        let rest = path.strip_prefix(plain(top));
        rest.is_ok_and(|rest| rest.components().all(|part| part != Component::ParentDir))
    };
    tops.iter().any(is_below)
}

/// What may be written under both. `None` is the whole workspace.
pub(super) fn common_writable(
    one: &Option<Vec<String>>,
    other: &Option<Vec<String>>,
) -> Option<Vec<String>> {
    match (one, other) {
        (Some(one), Some(other)) => Some(common_paths(one, other)),
        _ => one.clone().or_else(|| other.clone()),
    }
}

/// One list of `.gitignore` patterns that matches all that either list does.
///
/// The last pattern that fits a file decides, so a `!` would take back what the other list has before it.
/// Only one of the lists can therefore keep its exceptions.
pub(super) fn all_patterns(one: &[String], other: &[String]) -> Vec<String> {
    if !one.is_empty() && matches_at_least(one, other) {
        return one.to_vec();
    }
    if one.is_empty() || matches_at_least(other, one) {
        return other.to_vec();
    }
    let (first, second) = match one.iter().any(|line| is_exception(line))
        || !other.iter().any(|line| is_exception(line))
    {
        true => (one, other),
        false => (other, one),
    };
    let after_exceptions = first
        .rsplit(|line| is_exception(line))
        .next()
        .unwrap_or_default();
    let new = second
        .iter()
        .filter(|line| !is_exception(line) && !after_exceptions.contains(line));
    first.iter().chain(new).cloned().collect()
}

/// Whether `wide` is `narrow` with more patterns and fewer exceptions.
pub(super) fn matches_at_least(mut wide: &[String], narrow: &[String]) -> bool {
    for line in narrow {
        if is_exception(line) && !wide.contains(line) {
            continue;
        }
        match wide
            .iter()
            .position(|known| known == line || is_exception(known))
        {
            Some(position) if wide[position] == *line => wide = &wide[position + 1..],
            _ => return false,
        }
    }
    !wide.iter().any(|line| is_exception(line))
}

fn is_exception(line: &str) -> bool {
    line.starts_with('!')
}
