//! What a provisioning policy learns of a repository.

use std::path::Path;

use paddock_common::Result;
use paddock_fs::Scope;
use paddock_git::Checkout;
use paddock_runtime::{PlanRequest, Remote};

use crate::{Layered, Repos, discover::HookSet};

impl Repos {
    /// Fills in who the user is, and what is known of the repository at `top`. This is plumbing.
    pub fn add_facts(&self, request: &mut PlanRequest, top: Option<&Path>) -> Result<()> {
        request.user = login_name().or_else(|| self.layout.user().map(str::to_owned));
        let Some(top) = top else {
            return Ok(());
        };
        // Only commands depend on the rest of those settings, and they report what is wrong with them.
        let layered = self.settings_at(top).unwrap_or_else(|error| {
            log::warn!("the plugins are told no profile and no tags: {error}");
            Layered::default()
        });
        request.profile = layered.profile.map(|profile| profile.value);
        request.tags = layered.tags.into_iter().map(|tag| tag.value).collect();
        request.origin = self.forge_place_of(top)?;

        let hook_set = HookSet::new(&self.runtime)?;
        let discovered = hook_set
            .hooks()
            .describe(&Scope::open_ambient_read_only(top)?);
        let (labels, attributes): (Vec<_>, _) =
            discovered.into_iter().partition(|(key, _)| key == "label");
        request.labels = labels.into_iter().map(|(_, label)| label).collect();
        request.attributes = attributes;
        Ok(())
    }

    /// `None` if it has no remote that names a repository on a forge.
    fn forge_place_of(&self, top: &Path) -> Result<Option<Remote>> {
        let Some(checkout) = Checkout::at(top) else {
            return Ok(None);
        };
        let mut origins = self.origins(&checkout)?;
        // To git, an address without a colon is a local path.
        origins.retain(|origin| origin.stored.contains(':'));
        if origins.is_empty() {
            return Ok(None);
        }
        let below = top.strip_prefix(self.layout.base()).unwrap_or(top);
        let repository = match self.resolver()?.identify(&origins, below) {
            Ok(repository) => repository,
            Err(error) => {
                if !origins[0].stored.starts_with("file:") {
                    log::warn!("the plugins are not told which repository this is: {error}");
                }
                return Ok(None);
            }
        };
        let mut remote = Remote::default();
        remote.server = repository.server().to_owned();
        remote.namespace = repository.namespace().map(str::to_owned).collect();
        remote.name = repository.repo().to_owned();
        Ok(Some(remote))
    }
}

fn login_name() -> Option<String> {
    let mut names = ["USER", "LOGNAME"]
        .into_iter()
        .filter_map(|name| std::env::var(name).ok());
    names.find(|name| !name.is_empty())
}
