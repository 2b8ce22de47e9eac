//! Protecting a path however it is spelt, and whether or not it exists.
//!
//! Only a file or a directory that exists can be made read-only. A link on the way could be pointed
//! elsewhere, and something missing could be made. Both are undone when the command ends.

use std::path::{Path, PathBuf};

use paddock_common::{
    Result,
    links::{MOST_LINKS, Way, trace},
    nofollow, store,
};
use paddock_sandbox::{Access, Spec};

/// Dropping this puts back what a command has changed.
#[derive(Debug, Default)]
pub(super) struct PinnedPaths(Vec<Pinned>);

#[derive(Debug)]
struct Pinned {
    spelt: PathBuf,
    way: Way,
    is_missing: bool,
}

impl PinnedPaths {
    /// Keeps the command from changing what is found at the absolute `path`.
    pub(super) fn protect(&mut self, spec: &mut Spec, path: &Path) {
        let way = trace(path);
        let is_writable = |path: &Path| spec.access_to(path) == Some(Access::Write);
        let has_loose_link = way.links.iter().any(|(link, _)| is_writable(link));
        let found = nofollow::metadata(&way.end);
        let is_missing = found.is_none() && is_writable(&way.end);
        if is_writable(&way.end)
            && found.is_some_and(|found| found.is_dir() || found.is_file())
            && way.end != spec.start_in
        {
            spec.grant(&way.end, Access::Read);
        }
        if (has_loose_link || is_missing) && self.0.iter().all(|pinned| pinned.spelt != path) {
            self.0.push(Pinned {
                spelt: path.to_owned(),
                way,
                is_missing,
            });
        }
    }
}

impl Drop for PinnedPaths {
    fn drop(&mut self) {
        for pinned in &self.0 {
            if let Err(error) = pinned.put_back() {
                log::warn!(
                    "{error}; LOOK AT {} before you run git there",
                    pinned.spelt.display()
                );
            }
        }
    }
}

impl Pinned {
    fn put_back(&self) -> Result<()> {
        let remove = |path: &Path| -> Result<()> {
            let kept = set_aside(path)?;
            log::warn!(
                "{} was made while the command ran, and git would have run or obeyed it; it has been removed to {}",
                path.display(),
                kept.display()
            );
            Ok(())
        };
        for _ in 0..MOST_LINKS {
            let now = trace(&self.spelt);
            let same = now
                .links
                .iter()
                .zip(&self.way.links)
                .take_while(|(now, then)| now == then)
                .count();
            match (now.links.get(same), self.way.links.get(same)) {
                (None, None) => break,
                (Some((link, _)), None) => remove(link)?,
                (Some((link, _)), Some((place, _))) if place.starts_with(link) => remove(link)?,
                (_, Some((place, target))) => {
                    if nofollow::metadata(place).is_some() {
                        remove(place)?;
                    }
                    nofollow::create_link(place, target)?;
                    log::warn!(
                        "the link {} was changed while the command ran, and has been put back",
                        place.display()
                    );
                }
            }
        }
        if self.is_missing && nofollow::metadata(&self.way.end).is_some() {
            remove(&self.way.end)?;
        }
        Ok(())
    }
}

/// Renames what is at the real path `path` to something that no program looks for, and returns that.
pub fn set_aside(path: &Path) -> Result<PathBuf> {
    let mut kept = path.with_added_extension("paddock-suspect");
    if nofollow::metadata(&kept).is_some() {
        kept.as_mut_os_string()
            .push(format!("-{}", store::random_hex(4)?));
    }
    nofollow::rename(path, &kept).map(|()| kept)
}
