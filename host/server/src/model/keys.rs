//! The providers' keys, which a workspace's record has in encrypted form.

use std::{collections::BTreeMap, sync::Arc};

use paddock_common::{Reason, Result};
use paddock_worker::jobs::{self, Disposal};
use serde::{Deserialize, Serialize};

use super::{Entity, Workspace, workspace::Shown};
use crate::{
    Provider,
    app::App,
    locks::Lock,
    providers::{PROVIDERS, Settings},
    sealing::Sealed,
};

/// Set in the table `meta`, once the archives of release 0.1.0 have lost their keys.
const ARCHIVES_ARE_CLEAN: &str = "archives-have-no-keys";

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct ProviderKeys {
    #[serde(default)]
    sealed_keys: BTreeMap<Provider, Sealed>,
    /// False while its home may have the plain files of release 0.1.0.
    #[serde(default)]
    has_no_plain_keys: bool,
}

/// Encrypts the keys that release 0.1.0 kept in homes, and removes them there and from its archives.
/// What fails is tried again when the key is needed, or at the next start.
pub(crate) fn migrate_keys(app: &Arc<App>) -> Result<()> {
    for workspace in Workspace::all(app)? {
        if let Err(error) = workspace.migrate_keys() {
            log::warn!(
                "the keys of {} are still in plain files: {error}",
                workspace.id
            );
        }
    }
    clean_archives(app).or_else(|error| {
        log::warn!("some archived workspaces still have their keys: {error}");
        Ok(())
    })
}

fn clean_archives(app: &App) -> Result<()> {
    if app.records.get("meta", ARCHIVES_ARE_CLEAN)? == Some(true) {
        return Ok(());
    }
    let living = app.records.ids(super::workspace::TABLE)?;
    for id in Lock::new(app.data.join("archive")).children() {
        // An operator may have put one back by hand.
        if !living.contains(&id) && !app.isolator.has_home(&id) {
            app.isolator.remove_home(&id, Disposal::Save)?;
        }
    }
    app.records.put("meta", ARCHIVES_ARE_CLEAN, &true)
}

impl ProviderKeys {
    pub(super) fn providers(&self) -> Vec<Provider> {
        self.sealed_keys.keys().copied().collect()
    }
}

impl Workspace {
    pub(crate) fn set_providers(&self, settings: &Settings) -> Result<Shown> {
        let keys = self.seal_keys(settings)?;
        self.migrate_keys()?;
        let record = self.change(|record| {
            record.shown.providers = keys.providers();
            record.keys = keys;
        })?;
        Ok(record.shown)
    }

    pub(super) fn seal_keys(&self, settings: &Settings) -> Result<ProviderKeys> {
        let seal = |(provider, key)| {
            Ok((
                provider,
                self.app.sealer.seal(&self.purpose(provider), key)?,
            ))
        };
        Ok(ProviderKeys {
            sealed_keys: settings
                .keys()?
                .into_iter()
                .map(seal)
                .collect::<Result<_>>()?,
            has_no_plain_keys: true,
        })
    }

    pub(super) fn key_of(&self, provider: Provider) -> Result<String> {
        self.migrate_keys()?;
        let record = self.record()?;
        if !record.shown.providers.contains(&provider) {
            return Err(Reason::PROVIDER_DISABLED
                .error(format!("this workspace has not enabled {provider}")));
        }
        let sealed = record.keys.sealed_keys.get(&provider);
        let key = sealed.and_then(|sealed| self.app.sealer.open(&self.purpose(provider), sealed));
        key.ok_or_else(|| {
            Reason::PROVIDER_UNAVAILABLE.error(format!(
                "the key for {provider} cannot be read; set it again with PUT /api/workspaces/{}/providers",
                self.id
            ))
        })
    }

    /// The keys are stored before their files go, so this can be cut short and repeated.
    fn migrate_keys(&self) -> Result<()> {
        if self.record()?.keys.has_no_plain_keys {
            return Ok(());
        }
        let guard = self.enter()?;
        let _turn = self.lock().turn()?;
        let worker = self.worker(&guard);
        let mut record = self.record()?;
        for provider in record.shown.providers.clone() {
            let name = provider.plain_key_file();
            let content = worker.ask(jobs::ReadText { name })?;
            if let Some(key) = content.and_then(|content| provider.plain_key_in(&content)) {
                let sealed = self.app.sealer.seal(&self.purpose(provider), &key)?;
                record.keys.sealed_keys.entry(provider).or_insert(sealed);
            }
        }
        self.store(&record)?;
        let names = PROVIDERS.map(Provider::plain_key_file).into();
        worker.ask(jobs::RemoveFiles { names })?;
        record.keys.has_no_plain_keys = true;
        self.store(&record)
    }

    fn purpose(&self, provider: Provider) -> String {
        self.name(&format!("keys/{provider}"))
    }
}
