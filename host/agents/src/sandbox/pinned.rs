//! Protecting a path however it is spelt, and whether or not it exists.
//!
//! Only a file or a directory that exists can be made read-only. A link on the way could be pointed
//! elsewhere, and something missing could be made. Both are undone when the command ends.

use std::path::{Component, Path, PathBuf};

use paddock_common::{Result, nofollow, store};
use paddock_sandbox::{Access, Spec};

/// As many as Linux follows.
const MOST_LINKS: usize = 40;

/// Dropping this puts back what a command has changed.
#[derive(Debug, Default)]
pub(super) struct PinnedPaths(Vec<Pinned>);

#[derive(Debug)]
struct Pinned {
    spelt: PathBuf,
    way: Way,
    is_missing: bool,
}

/// How a path is resolved.
#[derive(Debug, PartialEq)]
pub(crate) struct Way {
    /// The real place of each link on the way, and what it says.
    pub(crate) links: Vec<(PathBuf, PathBuf)>,
    /// The real path that it leads to, which may not exist.
    pub(crate) end: PathBuf,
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

/// Follows the absolute `path` as the kernel would.
pub(crate) fn trace(path: &Path) -> Way {
    let mut way = Way {
        links: Vec::new(),
        end: PathBuf::new(),
    };
    let mut rest = path.to_owned();
    loop {
        let mut parts = rest.components();
        let Some(part) = parts.next() else {
            return way;
        };
        let mut after = parts.as_path().to_owned();
        match part {
            Component::CurDir => {}
            Component::ParentDir => _ = way.end.pop(),
            _ => way.end.push(part),
        }
        if way.links.len() < MOST_LINKS
            && let Ok(target) = way.end.read_link()
        {
            after = target.join(after);
            way.links.push((way.end.clone(), target));
            way.end.pop();
        }
        rest = after;
    }
}

/// Renames what is at the real path `path` to something that no program looks for, and returns that.
pub(crate) fn set_aside(path: &Path) -> Result<PathBuf> {
    let mut kept = path.with_added_extension("paddock-suspect");
    if nofollow::metadata(&kept).is_some() {
        kept.as_mut_os_string()
            .push(format!("-{}", store::random_hex(4)?));
    }
    nofollow::rename(path, &kept).map(|()| kept)
}
