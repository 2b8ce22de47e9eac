//! A worktree's commits as a bundle, and what was saved of a session's deleted worktrees.

use std::{collections::BTreeMap, io::Write};

use paddock_common::{IoContext, Reason, Result};
use paddock_git::{BRANCHES, CleanRepository, Head, Refs, Source, branch_ref};

use super::Session;
use crate::{
    Id,
    answers::{SavedItem, SavedKind},
    archive, layout, not_found,
};

/// How the name of a deleted worktree's directory starts, among the attachments.
pub(super) const SAVED_FILES: &str = "saved-";

impl Session {
    /// Writes a bundle of `branch`, and of whatever else is checked out, less the history of `known`.
    pub(crate) fn bundle(
        &self,
        id: &Id,
        branch: &str,
        known: Option<&str>,
        output: &mut dyn Write,
    ) -> Result<()> {
        let (mut refs, head) = self.refs_of(id)?;
        let own = branch_ref(branch);
        refs.retain(|name, _| *name == own || Some(name.as_str()) == head.branch());
        let mut tips = refs.values().chain(head.commit(&refs));
        if known.is_some() && tips.all(|tip| Some(tip.as_str()) == known) {
            return Err(Reason::REVISION_NOT_FOUND.error(
                "the worktree has no commit after its base, so a thin bundle would be empty",
            ));
        }
        self.write_bundle(refs, &head, known, output)
    }

    pub(crate) fn list_saved(&self) -> Result<Vec<SavedItem>> {
        let attachments = self.path.join(layout::ATTACHMENTS);
        let mut items = archive::list(&attachments, SAVED_FILES)?;
        items.extend(self.saved_refs()?.into_keys().map(|name| SavedItem {
            name,
            kind: SavedKind::Commits,
        }));
        Ok(items)
    }

    pub(crate) fn read_saved(&self, name: &str, output: &mut dyn Write) -> Result<()> {
        let items = self.list_saved()?;
        let item = items.iter().find(|item| item.name == name);
        if item.ok_or_else(not_found)?.kind == SavedKind::Files {
            return archive::write(&self.path.join(layout::ATTACHMENTS).join(name), output);
        }
        let refs = self.saved_refs()?.remove(name).ok_or_else(not_found)?;
        // The first is what the worktree had checked out.
        let first = refs.keys().find(|name| name.starts_with(BRANCHES));
        let head = Head::Branch(first.map_or("refs/heads/unborn", String::as_str).to_owned());
        self.write_bundle(refs, &head, None, output)
    }

    /// The branches and tags of each deleted worktree, by the name that they have in common.
    fn saved_refs(&self) -> Result<BTreeMap<String, Refs>> {
        let git_dir = layout::git_dir(&self.path);
        let directories = ["refs/heads/paddock-saved/", "refs/tags/paddock-saved/"];
        let mut groups: BTreeMap<String, Refs> = BTreeMap::new();
        for (name, id) in Source::new(&git_dir).list_under(&directories)?.refs {
            let label = name.split('/').nth(3).unwrap_or_default().to_owned();
            groups.entry(label).or_default().insert(name, id);
        }
        Ok(groups)
    }

    fn write_bundle(
        &self,
        refs: Refs,
        head: &Head,
        known: Option<&str>,
        output: &mut dyn Write,
    ) -> Result<()> {
        let top = tempfile::tempdir().cannot("create", "a git directory")?;
        CleanRepository::create(top.path(), &layout::git_dir(&self.path), refs, head)?
            .bundle(known, output)
    }
}
