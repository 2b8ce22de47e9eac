//! Looking for a newer version of a plugin where it came from.

use paddock_common::{Digest, Reason, Result};
use paddock_runtime::{Origin, Plugin, Proposal};
use semver::Version;

use crate::{Client, Reference, Source, oci::Repository};

/// What an installed plugin's source has now.
#[derive(Debug)]
pub enum Update {
    /// The same file as before.
    Current,
    /// Nothing that could replace the plugin. The text says why.
    Skipped(String),
    /// Another file, which waits for the user's consent.
    Newer(Box<Proposal>),
}

impl Client<'_> {
    /// Looks where `plugin` came from. A tag that is a version, such as `1.2.0`, leads on to the highest
    /// release among the tags. Any other tag is followed to wherever it has moved.
    pub fn find_update(&self, plugin: &Plugin) -> Result<Update> {
        self.look_for_update(plugin)
            .map_err(|error| plugin.name_in(error))
    }

    fn look_for_update(&self, plugin: &Plugin) -> Result<Update> {
        let skipped = |why: &str| Ok(Update::Skipped(why.to_owned()));
        if plugin.is_bundled() {
            return skipped("it is part of paddock");
        }
        if plugin.linked_file().is_some() {
            return skipped("it follows its linked file");
        }
        let Some((origin, source)) = plugin.origin().and_then(with_source) else {
            return skipped("its source is not on record");
        };
        let source = match source {
            Source::File(path) if !path.exists() => return skipped("its file has gone"),
            Source::Registry(reference) if reference.moving_tag().is_none() => {
                return skipped("it is pinned to a digest");
            }
            Source::Registry(reference) => {
                let newest = self.newer_artifact(&reference, origin);
                match newest.map_err(|error| error.context(&reference))? {
                    Some(newest) => Source::Registry(newest),
                    None => return Ok(Update::Current),
                }
            }
            other => other,
        };
        let fetched = self.fetch(&source)?;
        if Digest::of(&fetched.file) == origin.sha256 {
            return Ok(Update::Current);
        }
        let old = plugin.manifest();
        let manifest = origin.has_local_manifest.then(|| old.clone());
        let proposal = self.propose_fetched(&source, fetched, manifest)?;
        let new = proposal.plugin.manifest();
        if new.name != old.name {
            return Err(Reason::MANIFEST_INVALID.error(format!(
                "{source} is now the plugin {}; install that by itself if you want it",
                new.name
            )));
        }
        // An old release still has a good signature, so whoever can move a tag could bring back its flaws.
        if let (Some(offered), Some(installed)) = (
            version_of_manifest(&new.version),
            version_of_manifest(&old.version),
        ) && offered.cmp_precedence(&installed).is_lt()
        {
            return skipped(&format!("its source has the older version {offered}"));
        }
        Ok(Update::Newer(Box::new(proposal)))
    }

    /// Where the newest file is, unless it is the installed one. Nothing but manifests is downloaded.
    fn newer_artifact(&self, reference: &Reference, origin: &Origin) -> Result<Option<Reference>> {
        let mut repository = Repository::open(self.config(), reference)?;
        let mut newest = reference.clone();
        if let Some(installed) = reference.moving_tag().and_then(version_in)
            && let Some(tag) = highest_release(&repository.tags()?, &installed)
        {
            newest = reference.with_tag(tag);
        }
        let has_changed = repository.artifact(&newest)?.layer.digest != origin.sha256;
        Ok(has_changed.then_some(newest))
    }
}

fn with_source(origin: &Origin) -> Option<(&Origin, Source)> {
    Some((origin, origin.source.as_ref()?.parse().ok()?))
}

fn version_in(text: &str) -> Option<Version> {
    text.strip_prefix('v').unwrap_or(text).parse().ok()
}

/// Authors also write `2` and `2.0`. As tags, those would be ones that move.
fn version_of_manifest(text: &str) -> Option<Version> {
    ["", ".0", ".0.0"]
        .iter()
        .find_map(|end| version_in(&format!("{text}{end}")))
}

/// The tag of the highest version above `installed` that is no pre-release.
fn highest_release<'a>(tags: &'a [String], installed: &Version) -> Option<&'a str> {
    tags.iter()
        .filter_map(|tag| Some((version_in(tag)?, tag.as_str())))
        .filter(|(version, _)| version.pre.is_empty() && version > installed)
        .max()
        .map(|(_, tag)| tag)
}

#[test]
fn versions_are_compared_as_numbers_and_pre_releases_are_passed_over() {
    let tags = ["1.9.0", "v1.10.0", "2.0.0-rc.1", "latest", "3"].map(str::to_owned);
    assert_eq!(
        highest_release(&tags, &Version::new(1, 2, 0)),
        Some("v1.10.0")
    );
    assert_eq!(highest_release(&tags, &Version::new(1, 10, 0)), None);
}

#[test]
fn a_manifests_version_may_be_short() {
    assert!(version_of_manifest("1.9") < version_of_manifest("2"));
    assert_eq!(version_of_manifest("2.1"), Some(Version::new(2, 1, 0)));
    assert_eq!(version_of_manifest("nightly"), None);
}
