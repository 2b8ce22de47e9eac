//! What the server tells the model at the start, so that it need not learn it from refusals.

use std::path::Path;

use paddock_common::text;
use paddock_fs::{Root, Scope};

pub(crate) fn for_scope(scope: &Scope) -> String {
    let project = shown(scope.project_root());
    let mut lines = vec![format!(
        "Relative paths start at {project}. These tools reach only these directories:"
    )];
    lines.extend(roots_of(scope).map(|root| listed(scope, &root)));
    lines.extend(general_rules(scope));
    lines.join("\n")
}

/// `template` has a stand-in for the client's roots as its project root.
pub(crate) fn for_client_roots(template: &Scope) -> String {
    let mut lines = vec!["Relative paths start at the client's first root. These tools reach only these directories:".to_owned()];
    lines.extend(roots_of(template).map(|root| {
        if root.path != template.project_root() {
            listed(template, &root)
        } else if root.writable {
            "- the client's roots (writable)".to_owned()
        } else {
            "- the client's roots (read-only)".to_owned()
        }
    }));
    lines.extend(general_rules(template));
    lines.join("\n")
}

fn roots_of(scope: &Scope) -> impl Iterator<Item = Root> {
    let roots = scope.roots().into_iter();
    roots.filter(|root| scope.playground() != Some(&root.path))
}

fn listed(scope: &Scope, root: &Root) -> String {
    let access = if root.writable {
        "writable"
    } else if scope.allows_writing_in(&root.path) {
        "read-only, but for some paths in it"
    } else {
        "read-only"
    };
    format!("- {} ({access})", shown(&root.path))
}

fn general_rules(scope: &Scope) -> Vec<String> {
    let scratch = match scope.playground() {
        Some(_) if scope.aliases_tmp() => {
            "Put scratch files in /tmp, which is private to these tools.".to_owned()
        }
        Some(playground) => format!("Put scratch files in {}.", shown(playground)),
        None => "There is no separate place for scratch files.".to_owned(),
    };
    let mut rules = vec![scratch, "Every .git is read-only.".to_owned()];
    if scope.run_id().is_some() {
        rules.push(
            "Every path has to be relative, without `..`, and its parent has to exist.".to_owned(),
        );
    }
    rules
}

fn shown(path: &Path) -> String {
    text::printable(&path.to_string_lossy()).into_owned()
}
