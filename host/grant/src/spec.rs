//! Writing a grant into a sandbox's spec.

use std::path::{Path, PathBuf};

use paddock_common::{Reason, Result, store, text};
use paddock_sandbox::{Access, Rule, Spec, is_always_visible};

use crate::{Asker, Grant, Overlay, Right, launch::settings_copy};

const LARGEST_SETTINGS: usize = 1 << 20;

impl Grant {
    /// Carries the grant out on `spec`, which has the roots of the scope already.
    ///
    /// It returns the overlays, for which the caller has to find layers. Hosts and keys need a proxy, and the
    /// files for the home need a home, so those are the caller's too.
    pub fn apply_to(&self, spec: &mut Spec) -> Result<Vec<Overlay>> {
        spec.network = self.network();
        spec.limits = self.limits(spec.limits);
        spec.filters_system_calls = !self
            .rights()
            .any(|right| matches!(right, Right::AllSystemCalls));
        self.add_files_and_variables(spec)
    }

    pub(crate) fn add_files_and_variables(&self, spec: &mut Spec) -> Result<Vec<Overlay>> {
        for (name, value) in self.variables() {
            spec.set_env(&name, value);
        }
        self.add_directories(spec);
        let overlays = self.overlays(spec);
        let is_vacant = |spec: &Spec, path: &Path| {
            is_free(spec, path)
                && !overlays
                    .iter()
                    .any(|overlay| path.starts_with(&overlay.target))
        };
        for right in self.rights() {
            match right {
                Right::File(path, content) => {
                    spec.set_rule(path, Rule::File(content.clone().into()))
                }
                Right::Copy(path, keys) if is_vacant(spec, path) && path.is_file() => {
                    spec.set_rule(path, Rule::File(copy_of(path, keys)?.into()));
                }
                _ => {}
            }
        }
        for right in self.rights() {
            if let Right::Link(link, target) = right
                && is_vacant(spec, link)
                && !is_sandboxs_own(link)
            {
                spec.set_rule(link, Rule::Link(target.clone()));
            }
        }
        Ok(overlays)
    }

    /// What the command has been granted otherwise stays as it is.
    fn add_directories(&self, spec: &mut Spec) {
        let (mut scratch, mut read): (Vec<&PathBuf>, Vec<&PathBuf>) = Default::default();
        for right in self.rights() {
            match right {
                Right::Scratch(path) => scratch.push(path),
                Right::Read(path) => read.push(path),
                Right::Write(path) => spec.grant(path, Access::Write),
                _ => {}
            }
        }
        // A directory comes before what is in it.
        scratch.sort();
        read.sort();
        for path in scratch {
            if spec.access_to(path).is_none() && (path.is_dir() || !is_always_visible(path)) {
                spec.set_rule(path, Rule::Scratch);
            }
        }
        for path in read {
            if is_free(spec, path) && (path.is_dir() || path.is_file()) {
                spec.grant(path, Access::Read);
            }
        }
    }

    /// Those that can be mounted. The user's own come last, so that they count over a plugin's.
    fn overlays(&self, spec: &Spec) -> Vec<Overlay> {
        let mut overlays = Vec::new();
        for entry in self.granted() {
            if let Right::Overlay(overlay) = &entry.right
                && (overlay.source.exists() || is_free(spec, &overlay.target))
            {
                let is_users = !matches!(entry.asker, Asker::Launch { .. });
                overlays.push((is_users, overlay));
            }
        }
        overlays.sort_by_key(|(is_users, overlay)| (*is_users, &overlay.target));
        overlays
            .into_iter()
            .map(|(_, overlay)| overlay.clone())
            .collect()
    }
}

fn is_sandboxs_own(path: &Path) -> bool {
    path == "/tmp"
        || ["/dev", "/proc", Spec::HOME]
            .iter()
            .any(|own| path.starts_with(own))
}

/// Whether the command has nothing at `path` so far.
fn is_free(spec: &Spec, path: &Path) -> bool {
    match path
        .ancestors()
        .find_map(|place| spec.rules.get_key_value(place))
    {
        Some((_, Rule::Scratch)) => true,
        // The playground stands in for /tmp, and makes room for what really is there.
        Some((
            place,
            Rule::Grant {
                source: Some(_), ..
            },
        )) => place == "/tmp",
        Some(_) => false,
        None => !is_always_visible(path),
    }
}

fn copy_of(path: &Path, keys: &[String]) -> Result<String> {
    let bytes =
        store::read(path, LARGEST_SETTINGS, Reason::SETTINGS_TOO_LARGE)?.unwrap_or_default();
    let text =
        text::decode(&bytes).unwrap_or_else(|_| String::from_utf8_lossy(&bytes).into_owned());
    Ok(settings_copy::copy(&text, keys))
}
