//! From a spec's rules to the mounts that enforce them.
//!
//! While bubblewrap builds a sandbox it still sees the whole machine, and before 0.12 it follows any
//! symlink on the way to a mount point (CVE-2026-87766). Another command can put such a link into a
//! granted tree at any moment. So bubblewrap is never asked to mount inside a grant. It mounts those
//! in a staging directory, and Paddock moves them into place once the machine is out of reach.

use std::{
    collections::BTreeMap,
    fs::File,
    os::fd::OwnedFd,
    path::{Path, PathBuf},
};

use paddock_common::{IoContext, Result, nofollow};

use crate::{Access, Rule, Spec, descriptors::memory_file, overlay};

/// In `/dev`, since that is the one directory which every sandbox has to itself.
pub(crate) const STAGING: &str = "/dev/.paddock";
const TMP: &str = "/tmp";

/// What bubblewrap puts at a path.
pub(crate) enum Mount {
    /// An open file or directory. bubblewrap checks that what it has mounted is what was opened.
    Bind(OwnedFd, Access),
    /// A read-only directory that holds nothing but other mounts.
    EmptyDirectory,
    /// A file that cannot be opened.
    EmptyFile,
    Scratch,
    /// A writable file with the content of an open one.
    Copy(File),
    Link(PathBuf),
    /// A place for an overlay.
    Directory,
}

/// A mount that bubblewrap leaves at `staged`, and that belongs at `target`.
pub(crate) struct Move {
    pub(crate) staged: PathBuf,
    pub(crate) target: PathBuf,
    /// Where an overlay's layer is staged. `staged` is then the directory below it.
    pub(crate) layer: Option<PathBuf>,
    /// An overlay may lack a path that its source has. There is then nothing to cover.
    pub(crate) is_in_overlay: bool,
}

/// In both lists, a directory comes before what is in it.
#[derive(Default)]
pub(crate) struct Layout {
    pub(crate) mounts: Vec<(PathBuf, Mount)>,
    pub(crate) moves: Vec<Move>,
}

impl Layout {
    pub(crate) fn of(spec: &Spec) -> Result<Self> {
        let mut rules = spec.rules.clone();
        rules.entry(TMP.into()).or_insert(Rule::Scratch);
        make_room_in_tmp(&mut rules)?;
        pin_parents(&mut rules);

        let mut layout = Self::default();
        let mut locations: BTreeMap<&Path, PathBuf> = BTreeMap::new();
        for (path, rule) in &rules {
            let outer = enclosing(&rules, path);
            let is_in_overlay = matches!(outer, Some((_, Rule::Overlay { .. })));
            let place = match outer {
                None => Some(path.clone()),
                Some((_, Rule::Grant { .. } | Rule::Overlay { .. })) => None,
                Some((outer, _)) => Some(rebase(path, outer, &locations[outer])),
            };
            if let Rule::Overlay { .. } = rule {
                layout
                    .mounts
                    .extend(place.clone().map(|place| (place, Mount::Directory)));
            }
            let location = match (rule, place) {
                (Rule::Overlay { layer, .. }, _) => {
                    let layer = layout.stage_layer(layer)?;
                    layout.stage(path, Some(layer), is_in_overlay)
                }
                (_, None) => layout.stage(path, None, is_in_overlay),
                (_, Some(place)) => place,
            };
            let mount = Mount::for_rule(&real_place(&rules, path), rule)?;
            layout.mounts.push((location.clone(), mount));
            locations.insert(path, location);
        }
        Ok(layout)
    }

    /// Where the next mount can be staged.
    fn free_place(&self) -> PathBuf {
        Path::new(STAGING).join(self.mounts.len().to_string())
    }

    fn stage(&mut self, target: &Path, layer: Option<PathBuf>, is_in_overlay: bool) -> PathBuf {
        let staged = self.free_place();
        self.moves.push(Move {
            staged: staged.clone(),
            target: target.to_owned(),
            layer,
            is_in_overlay,
        });
        staged
    }

    fn stage_layer(&mut self, layer: &Path) -> Result<PathBuf> {
        overlay::prepare_layer(layer)?;
        let staged = self.free_place();
        self.mounts.push((
            staged.clone(),
            Mount::Bind(nofollow::locate(layer)?, Access::Write),
        ));
        Ok(staged)
    }
}

impl Mount {
    fn for_rule(path: &Path, rule: &Rule) -> Result<Self> {
        Ok(match rule {
            Rule::Grant { access, source } => Self::Bind(
                nofollow::locate(source.as_deref().unwrap_or(path))?,
                *access,
            ),
            Rule::Hide if path.symlink_metadata().is_ok_and(|found| !found.is_dir()) => {
                Self::EmptyFile
            }
            Rule::Hide => Self::EmptyDirectory,
            Rule::Scratch => Self::Scratch,
            Rule::Link(target) => Self::Link(target.clone()),
            Rule::Overlay { source, .. } => Self::Bind(nofollow::locate(source)?, Access::Read),
            Rule::File(content) => Self::Copy(memory_file(content).cannot("provide", path)?),
        })
    }
}

/// The innermost rule above `path`. A grant of `/` does not reach into the sandbox's own `/dev`.
fn enclosing<'a>(rules: &'a BTreeMap<PathBuf, Rule>, path: &Path) -> Option<(&'a Path, &'a Rule)> {
    let mut parents = path
        .ancestors()
        .skip(1)
        .take_while(|parent| *parent != "/dev");
    let (outer, rule) = parents.find_map(|parent| rules.get_key_value(parent))?;
    Some((outer, rule))
}

/// Where this process finds what a rule hides. For any other rule, `path` itself.
fn real_place(rules: &BTreeMap<PathBuf, Rule>, path: &Path) -> PathBuf {
    match (&rules[path], enclosing(rules, path)) {
        (
            Rule::Hide,
            Some((
                outer,
                Rule::Grant {
                    source: Some(source),
                    ..
                }
                | Rule::Overlay { source, .. },
            )),
        ) => rebase(path, outer, source),
        _ => path.to_owned(),
    }
}

/// Where `path`, which is below `old`, is if `old` is moved to `new`.
fn rebase(path: &Path, old: &Path, new: &Path) -> PathBuf {
    new.iter()
        .chain(path.iter().skip(old.iter().count()))
        .collect()
}

/// If another directory stands in for `/tmp`, a grant that is itself under `/tmp` needs a place there
/// to be mounted on. Only the top of its path is made in that directory, and is covered.
fn make_room_in_tmp(rules: &mut BTreeMap<PathBuf, Rule>) -> Result<()> {
    let Rule::Grant {
        source: Some(stand_in),
        ..
    } = rules[Path::new(TMP)].clone()
    else {
        return Ok(());
    };
    let top_of = |path: &PathBuf| Some(path.strip_prefix(TMP).ok()?.iter().next()?.to_owned());
    let mut tops: Vec<_> = rules.keys().filter_map(top_of).collect();
    tops.dedup();
    for top in tops {
        nofollow::create_dir(&stand_in.join(&top))?;
        rules.entry(Path::new(TMP).join(top)).or_insert(Rule::Hide);
    }
    Ok(())
}

/// A mount point cannot be renamed, but a directory above it can, which would free its path. So
/// each directory between a writable grant and a rule inside it is made a mount point too.
fn pin_parents(rules: &mut BTreeMap<PathBuf, Rule>) {
    let mut pins = Vec::new();
    for path in rules.keys() {
        let Some((
            outer,
            Rule::Grant {
                access: Access::Write,
                source,
            },
        )) = enclosing(rules, path)
        else {
            continue;
        };
        for parent in path
            .ancestors()
            .skip(1)
            .take_while(|parent| *parent != outer)
        {
            let source = source.as_ref().map(|source| rebase(parent, outer, source));
            pins.push((
                parent.to_owned(),
                Rule::Grant {
                    access: Access::Write,
                    source,
                },
            ));
        }
    }
    rules.extend(pins);
}
