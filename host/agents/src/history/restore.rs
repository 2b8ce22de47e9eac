//! Returning to a checkpoint. Each step can be repeated.

use std::{
    fs,
    path::{Path, PathBuf},
};

use paddock_common::{Result, nofollow};
use paddock_git::{Inspection, WorkTree, copy_index};

use super::{
    record::GIT_OBJECTS,
    shelf::{Part, Stored, place_of_part},
};
use crate::{
    sync::{Link, WRITE, copy_unfinished},
    work::Store,
    workspace::Workspace,
};

impl Workspace<'_> {
    /// `place` is the checkpoint's directory.
    pub(super) fn return_to(&self, wanted: &Stored, place: &Path) -> Result<()> {
        let store = self.store()?;
        for (position, part) in wanted.parts.iter().enumerate() {
            self.restore_part(part, &place_of_part(place, position), &store)?;
        }
        if let Some((git, _)) = &self.git {
            git.unsettle_landings()?;
            git.sync()?.warn();
        }
        Ok(())
    }

    fn restore_part(&self, part: &Part, place: &Path, store: &Store) -> Result<()> {
        let top = self.top_of(part);
        let link = self.link_at(&top);
        if link.is_none() && part.commit.is_some() {
            log::warn!(
                "{} is no longer a submodule, so it stays as it is",
                top.display()
            );
            return Ok(());
        }
        if self.hidden.hides(Path::new(&part.path), true) {
            return Ok(());
        }
        nofollow::create_dir(&top)?;
        let mut subject = self.subject_at(&top, store);
        // A checkpoint of release 0.2.0 has its objects with it.
        subject
            .stores
            .extend(Some(place.join("objects")).filter(|objects| objects.is_dir()));
        let inspection = self.inspect_with(subject, WRITE)?;
        store.snapshot(&inspection, &inspection.changes()?)?;
        // The run may have made git stop ignoring a file, which the checkpoint then lacks.
        let ignored: Vec<_> = part.ignored.iter().map(PathBuf::from).collect();
        inspection.restore(&part.tree, &ignored)?;
        link.map_or(Ok(()), |link| restore_git(link, part, place, &inspection))
    }
}

fn restore_git(link: &Link, wanted: &Part, place: &Path, inspection: &Inspection) -> Result<()> {
    let mut packs = vec![place.join("objects/pack")];
    if let Ok(list) = fs::read_to_string(place.join(GIT_OBJECTS)) {
        let pack = inspection.pack_objects(&list.lines().map(str::to_owned).collect::<Vec<_>>())?;
        packs.extend(pack.parent().map(Path::to_owned));
    }
    for directory in packs {
        // git sees a pack once it has an index, so that comes last.
        for entry in nofollow::entries(&directory)?.into_iter().rev() {
            let original = nofollow::open_file(&directory.join(&entry.name))?;
            nofollow::replace(
                &link.inner.join("objects/pack").join(entry.name),
                0o444,
                original,
            )?;
        }
    }
    copy_unfinished(place, &link.inner)?;
    if copy_index(place, &link.inner)?.is_none() {
        nofollow::remove_file(&link.inner.join("index"))?;
    }
    wanted
        .head
        .as_ref()
        .map_or(Ok(()), |head| link.set_head(head, wanted.commit.as_deref()))
}
