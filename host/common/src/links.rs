//! Following a path through its symlinks, one at a time.

use std::path::{Component, Path, PathBuf};

/// As many as Linux follows.
pub const MOST_LINKS: usize = 40;

/// How a path is resolved.
#[derive(Debug, PartialEq)]
pub struct Way {
    /// The real place of each link on the way, and what it says.
    pub links: Vec<(PathBuf, PathBuf)>,
    /// The real path that it leads to, which may not exist.
    pub end: PathBuf,
}

impl Way {
    /// Each place that decides where the path leads: the links, and then the end.
    pub fn places(&self) -> impl Iterator<Item = &Path> {
        let links = self.links.iter().map(|(link, _)| link.as_path());
        links.chain([self.end.as_path()])
    }
}

/// Follows the absolute `path` as the kernel would.
pub fn trace(path: &Path) -> Way {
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
