//! From a scope to the rules that hold a process to it.

use paddock_common::{Dirs, Result, store};
use paddock_fs::{Root, Scope};
use paddock_sandbox::{Access, Rule, Spec};

/// Grants the scope's roots, less what is protected in them.
pub(super) fn grant_roots(spec: &mut Spec, scope: &Scope, dirs: &Dirs) -> Result<()> {
    // Only what exists can be protected, so Paddock's own directories are made first.
    let roots = scope.roots();
    for own in dirs.own() {
        let real = store::real_path(own);
        if roots
            .iter()
            .any(|root| root.writable && real.starts_with(&root.path))
        {
            store::create_private_dir(own)?;
        }
    }
    for Root { path, writable, .. } in scope.areas()? {
        if path == *"/" {
            spec.set_env("HOME", &dirs.home);
        }
        spec.grant(
            path,
            if writable {
                Access::Write
            } else {
                Access::Read
            },
        );
    }
    if let Some(playground) = scope.playground()
        && !spec.rules.contains_key(std::path::Path::new("/tmp"))
    {
        spec.grant_at("/tmp", playground, Access::Write);
    }
    Ok(())
}

/// Hides what may not even be read. It comes last, so that no other rule takes its place.
pub(super) fn hide_secrets(spec: &mut Spec, scope: &Scope) {
    for path in scope.hidden_paths() {
        if store::real_path(path) == *path && path.exists() {
            spec.set_rule(path, Rule::Hide);
        }
    }
}
