//! Mounting a command's overlays, and where their changes are kept.

use std::{
    fs::File,
    path::{Path, PathBuf},
};

use paddock_common::{Digest, Dirs, IoContext, Reason, Result, nofollow, store};
use paddock_fs::{Scope, credential_stores};
use paddock_grant::Overlay;
use paddock_sandbox::{Access, Rule, Spec};

/// One command's hold on a directory of layers.
///
/// The kernel lets only one overlay use a layer. So an agent's second command at the same time gets a
/// second directory, and does not see what the first writes.
#[derive(Debug)]
pub(super) struct Layers {
    directory: PathBuf,
    is_lasting: bool,
    _lock: File,
}

/// Grants `overlays`, less what is hidden in them. `private` is the directory that Paddock keeps for an agent.
pub(super) fn grant(
    spec: &mut Spec,
    overlays: &[Overlay],
    scope: &Scope,
    private: Option<&Path>,
    dirs: &Dirs,
) -> Result<Option<Layers>> {
    if overlays.is_empty() {
        return Ok(None);
    }
    let layers = Layers::take(private, dirs)?;
    let stores = credential_stores(dirs);
    for Overlay { source, target } in overlays {
        if scope.project_root().starts_with(target) {
            return Err(Reason::USAGE.error(format!(
                "cannot use {} as an overlay: it holds the project, whose changes would be lost",
                source.display()
            )));
        }
        if scope.hides(target, true) {
            continue;
        }
        let layer = layers
            .directory
            .join(&Digest::of(target.as_os_str().as_encoded_bytes()).hex()[..16]);
        // A cache that the user has not begun yet.
        if !source.exists() {
            let plain = layer.join("plain");
            store::create_private_dir(&plain)?;
            spec.grant_at(target, plain, Access::Write);
            continue;
        }
        if target != source {
            nofollow::create_dir(target)?;
        }
        spec.set_rule(
            target,
            Rule::Overlay {
                source: source.clone(),
                layer,
            },
        );

        for place in hidden_in(source, target, scope, &stores)? {
            spec.set_rule(place, Rule::Hide);
        }
    }
    Ok(Some(layers))
}

/// What is hidden in the overlay of `source`, by its paths below `target`. In a root, patterns count from
/// the top of that root. Anywhere else, the overlay is a top of its own.
fn hidden_in(
    source: &Path,
    target: &Path,
    scope: &Scope,
    stores: &[PathBuf],
) -> Result<Vec<PathBuf>> {
    let mut hidden = Vec::new();
    if let Some(patterns) = scope.hide_patterns() {
        let roots = scope.roots();
        let mut places: Vec<_> = roots
            .iter()
            .filter_map(|root| target.strip_prefix(&root.path).ok())
            .collect();
        if places.is_empty() {
            places.push(Path::new(""));
        }
        for place in places {
            hidden.extend(patterns.find_ambient_as(source, place)?);
        }
    }
    let by_path = stores.iter().chain(scope.hidden_paths());
    hidden.extend(
        by_path
            .filter(|path| path.starts_with(source) && *path != source)
            .cloned(),
    );
    let real = hidden
        .iter()
        .map(|place| store::real_path(place))
        .filter(|place| place.exists());
    Ok(real
        .filter_map(|place| Some(target.join(place.strip_prefix(source).ok()?)))
        .collect())
}

impl Layers {
    /// The first directory that no other command holds.
    fn take(private: Option<&Path>, dirs: &Dirs) -> Result<Self> {
        let parent = store::real_path(&private.unwrap_or(&dirs.cache).join(super::LAYERS));
        let mut number = 0;
        loop {
            let slot = parent.join(number.to_string());
            store::create_private_dir(&slot)?;
            let lock = File::open(&slot).cannot("open", &slot)?;
            match lock.try_lock() {
                Ok(()) => {
                    let layers = Self {
                        directory: slot.join("layers"),
                        is_lasting: private.is_some(),
                        _lock: lock,
                    };
                    // A command that was killed has left its changes.
                    layers.clear()?;
                    return Ok(layers);
                }
                Err(std::fs::TryLockError::WouldBlock) => number += 1,
                Err(std::fs::TryLockError::Error(error)) => {
                    return Err(error).cannot("lock", &slot);
                }
            }
        }
    }

    fn clear(&self) -> Result<()> {
        if self.is_lasting {
            return Ok(());
        }
        store::remove_tree(&self.directory)
    }
}

impl Drop for Layers {
    fn drop(&mut self) {
        if let Err(error) = self.clear() {
            log::debug!("{error}");
        }
    }
}
