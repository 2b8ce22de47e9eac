//! A store and a data directory belong together, and say so with an id that both have.
//!
//! With the wrong store, tenants would seem to have gone, and the sweep would take their half-made
//! things for abandoned.

use paddock_common::{Error, Reason, Result, store};

use crate::{data::DataDir, isolation::Isolator, model::workspace, store::Records};

/// Returns the id, which is made if neither side has one yet.
pub(crate) fn check(data: &DataDir, records: &Records, isolator: &Isolator) -> Result<String> {
    let _lock = data.lock()?;
    let mut format = data.format()?;
    let in_store = id_in(records)?;
    if let Some(id) = format.id {
        return match in_store {
            Some(found) if found == id => Ok(id),
            Some(_) => Err(mismatch(
                data,
                "the store belongs to another data directory",
            )),
            None => Err(mismatch(data, "the store is new, and the directory is not")),
        };
    }
    if in_store.is_some() && in_store != format.offered_id {
        return Err(mismatch(
            data,
            "the store belongs to another data directory",
        ));
    }
    require_same_workspaces(data, records, isolator)?;

    // The directory hears of the id first, so that a crash at any point leaves a pair that is accepted.
    let id = match format.offered_id.clone() {
        Some(id) => id,
        None => store::random_hex(16)?,
    };
    format.offered_id = Some(id.clone());
    data.set_format(&format)?;
    records.put_if_absent("meta", "id", &id)?;
    if id_in(records)?.as_ref() != Some(&id) {
        return Err(mismatch(
            data,
            "another data directory has just taken the store",
        ));
    }
    format.id = format.offered_id.take();
    data.set_format(&format)?;
    Ok(id)
}

/// Fails if the store is away, or has been emptied or exchanged since the start.
pub(crate) fn require_same_store(records: &Records, id: &str) -> Result<()> {
    if id_in(records)?.as_deref() == Some(id) {
        return Ok(());
    }
    Err(Reason::STORAGE_UNAVAILABLE
        .error("the store has been emptied or exchanged since this server started"))
}

fn id_in(records: &Records) -> Result<Option<String>> {
    records.get("meta", "id")
}

/// Release 0.1.0 wrote no id, so its pairs are known by their tenants.
fn require_same_workspaces(data: &DataDir, records: &Records, isolator: &Isolator) -> Result<()> {
    let in_store = records.ids(workspace::TABLE)?;
    let locks = data.locks();
    let mut in_directory = locks.children();
    in_directory.retain(|id| isolator.has_home(id) && !locks.child(id).has_pending());
    let are_both_empty = in_store.is_empty() && in_directory.is_empty();
    let is_here =
        |id| isolator.has_home(id) && (in_directory.is_empty() || in_directory.contains(id));
    if are_both_empty || in_store.iter().any(is_here) {
        Ok(())
    } else {
        Err(mismatch(data, "they have no workspace in common"))
    }
}

fn mismatch(data: &DataDir, why: &str) -> Error {
    Reason::STORE_MISMATCH.error(format!(
        "the store does not go with the data directory {}: {why}; \
         check --data, STORAGE_BACKEND, SQLITE_PATH, REDIS_URL and REDIS_KEY_PREFIX, or start with a new directory and an empty store",
        data.path().display()
    ))
}
