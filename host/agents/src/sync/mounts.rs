//! What a command sees of git.

use std::{
    fs,
    path::{Path, PathBuf},
};

use paddock_common::{Digest, Result, nofollow, store};
use paddock_git::{Head, LFS_OBJECTS, ObjectFormat, object_stores, packed_refs};
use paddock_sandbox::{Access, Spec};

use super::{AgentGit, Role, Synced, lfs, naming::is_shared_kind};

/// In an agent's private directory: empty places on which outer stores are mounted.
pub(super) const BORROWED: &str = "borrowed";
/// In an agent's private directory: what a clone sees of its origin.
const ORIGIN: &str = "origin";

impl AgentGit {
    /// Puts the inner git directory in the outer one's place, with all that it borrows.
    pub(crate) fn grant(&self, spec: &mut Spec, synced: &Synced, access: Access) -> Result<()> {
        self.copy_generated_hooks(&synced.settings)
            .unwrap_or_else(|error| {
                log::warn!("some of the repository's hooks will not run: {error}")
            });
        spec.grant_at(&self.top.outer, &self.top.inner, access);
        for link in &synced.links {
            let stores = link.stores();
            for store in &stores {
                lend(spec, store, &self.place_inside(store))?;
            }
            let beside = self.place_inside(&stores[0]).with_file_name(LFS_OBJECTS);
            lend(spec, &link.outer_lfs(&synced.settings), &beside)?;
        }
        if self.top.role == Role::Clone && self.origin.git_dir.is_dir() {
            self.grant_origin(spec, synced)?;
        }
        Ok(())
    }

    /// Where a command finds an outer store. That is its real path, unless the inner directory covers it.
    pub(super) fn place_inside(&self, store: &Path) -> PathBuf {
        match store.strip_prefix(&self.top.outer) {
            Ok(rest) => {
                let name = Digest::of(rest.as_os_str().as_encoded_bytes());
                self.inspector
                    .private
                    .join(BORROWED)
                    .join(&name.hex()[..12])
                    .join("objects")
            }
            Err(_) => store.to_owned(),
        }
    }

    /// At the path of a clone's origin, shows a bare repository with the real one's branches, tags and
    /// objects. The real one's settings may hold credentials.
    fn grant_origin(&self, spec: &mut Spec, synced: &Synced) -> Result<()> {
        let real = &self.origin.git_dir;
        let view = self.inspector.private.join(ORIGIN);
        self.refresh_origin()?;
        spec.grant_at(real, &view, Access::Read);
        let stores = object_stores(real);
        spec.grant_at(real.join("objects"), &stores[0], Access::Read);
        for lender in &stores[1..] {
            spec.grant(lender, Access::Read);
        }
        let content = lfs::store_of(real, &synced.settings);
        if content.is_dir() {
            spec.grant_at(real.join(LFS_OBJECTS), content, Access::Read);
        }
        Ok(())
    }

    /// Brings what a clone sees of its origin up to date.
    pub(super) fn refresh_origin(&self) -> Result<()> {
        let real = &self.origin.git_dir;
        if self.top.role != Role::Clone || !real.is_dir() {
            return Ok(());
        }
        let view = self.inspector.private.join(ORIGIN);
        let mut refs = self.source().list()?.refs;
        refs.retain(|name, _| is_shared_kind(name));
        let head = match self.source().head()? {
            Head::Branch(name) => format!("ref: {name}\n"),
            Head::Detached(commit) => format!("{commit}\n"),
        };
        let config = format!(
            "{}[core]\n\tbare = true\n",
            ObjectFormat::of_repository(real).config()
        );
        let files = [
            ("HEAD", head),
            ("config", config),
            ("packed-refs", packed_refs(&refs)),
        ];
        for directory in ["refs", "objects", LFS_OBJECTS] {
            store::create_private_dir(&view.join(directory))?;
        }
        let shallow = fs::read_to_string(real.join("shallow")).ok();
        if shallow.is_none() {
            store::remove(&view.join("shallow"))?;
        }
        for (name, content) in files
            .into_iter()
            .chain(shallow.map(|commits| ("shallow", commits)))
        {
            if fs::read_to_string(view.join(name)).ok().as_ref() != Some(&content) {
                nofollow::replace(&view.join(name), 0o666, content.as_bytes())?;
            }
        }
        Ok(())
    }
}

/// Lets the command read `real` at `place`, if it exists.
fn lend(spec: &mut Spec, real: &Path, place: &Path) -> Result<()> {
    if !real.is_dir() {
        return Ok(());
    }
    if real == place {
        spec.grant(place, Access::Read);
    } else {
        nofollow::create_dir(place)?;
        spec.grant_at(place, real, Access::Read);
    }
    Ok(())
}
