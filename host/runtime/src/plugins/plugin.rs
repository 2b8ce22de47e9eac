use std::{
    borrow::Cow,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use paddock_common::{Deadline, Digest, Error, Limits, Reason, Result, TomlFile, store};
use paddock_fs::Caller;
use paddock_package::{Access, Kind, Manifest, Package};

use super::{Origin, Signer};

/// A plugin that the host knows. Cheap to clone; its code is not read until it is called.
#[derive(Clone, Debug)]
pub struct Plugin {
    pub(super) identity: Arc<Identity>,
    pub(super) enabled: bool,
    pub(super) origin: Option<Arc<Origin>>,
    /// Its place in the order of installation. The bundled plugins have 0.
    pub(crate) seniority: usize,
}

#[derive(Debug)]
pub(super) struct Identity {
    manifest: Manifest,
    digest: Digest,
    source: Source,
}

#[derive(Debug)]
pub(super) enum Source {
    Bundled(&'static Bundled),
    Installed {
        stored: PathBuf,
        follows: Option<PathBuf>,
    },
    /// Not stored anywhere: on its way to being installed, or under test.
    Loose(Package),
}

/// A plugin that is part of this program.
#[derive(Debug)]
pub(super) struct Bundled {
    /// As in its manifest, which need not be parsed for this or for `kind`.
    pub(super) name: &'static str,
    pub(super) kind: &'static str,
    pub(super) digest: &'static str,
    pub(super) component: &'static [u8],
    /// A copy of the manifest that the component carries.
    pub(super) manifest: &'static str,
    pub(super) tools: Option<&'static str>,
}

impl Bundled {
    pub(super) fn manifest(&self) -> Result<Manifest> {
        Manifest::from_file(TomlFile::parse(
            "a bundled manifest",
            self.manifest.as_bytes(),
        ))
    }
}

impl Plugin {
    pub(super) fn new(manifest: Manifest, digest: Digest, source: Source) -> Self {
        Self {
            identity: Arc::new(Identity {
                manifest,
                digest,
                source,
            }),
            enabled: true,
            origin: None,
            seniority: 0,
        }
    }

    /// What stands for a program that is run from the file at the absolute `path`. That path is its
    /// name, which no plugin can have, so it gets no plugin's settings or state.
    pub(crate) fn of_program(path: &Path, digest: Digest) -> Result<Self> {
        let text = b"name = 'program'\nversion = '0'\nkind = 'tool'";
        let mut manifest = Manifest::from_file(TomlFile::parse("a program's manifest", text))?;
        manifest.name = path.to_string_lossy().into_owned();
        let source = Source::Installed {
            stored: path.to_owned(),
            follows: None,
        };
        Ok(Self::new(manifest, digest, source))
    }

    /// The name from its manifest.
    pub fn name(&self) -> &str {
        &self.manifest().name
    }

    /// What it asked for, and was granted.
    pub fn manifest(&self) -> &Manifest {
        &self.identity.manifest
    }

    /// The SHA-256 of its file, manifest included.
    pub fn digest(&self) -> &Digest {
        &self.identity.digest
    }

    /// Whether it is part of Paddock itself.
    pub fn is_bundled(&self) -> bool {
        matches!(self.identity.source, Source::Bundled(_))
    }

    /// The file whose rebuilds it follows, if it was installed as a link.
    pub fn linked_file(&self) -> Option<&Path> {
        match &self.identity.source {
            Source::Installed { follows, .. } => follows.as_deref(),
            _ => None,
        }
    }

    /// Where its file came from, if that is on record.
    pub fn origin(&self) -> Option<&Origin> {
        self.origin.as_deref()
    }

    /// Who signed its file.
    pub fn signer(&self) -> Option<&Signer> {
        self.origin()?.signer.as_ref()
    }

    /// Whether it is asked.
    pub fn is_enabled(&self) -> bool {
        self.enabled
    }

    /// For a bundled tool plugin, what [`Runtime::describe_tools`](crate::Runtime::describe_tools) gave
    /// when it was bundled, with no settings.
    pub(crate) fn bundled_descriptions(&self) -> Option<&'static str> {
        match &self.identity.source {
            Source::Bundled(bundled) => bundled.tools,
            _ => None,
        }
    }

    pub(crate) fn has(&self, access: Access) -> bool {
        self.manifest().access.contains(&access)
    }

    /// The plugin as a user of a scope. It may read if it was granted that, and may not write.
    pub(crate) fn as_caller(&self, limits: &Limits, deadline: &Deadline) -> Caller {
        let caller = Caller::new(*limits, deadline.clone());
        if self.has(Access::Read) {
            caller.allow_reading()
        } else {
            caller
        }
    }

    /// Puts the plugin's name on an error of its making.
    pub fn name_in(&self, error: Error) -> Error {
        error.context(format_args!("plugin {}", self.name()))
    }

    /// The component, known to have the pinned digest.
    pub(crate) fn bytes(&self, limits: &Limits) -> Result<Cow<'_, [u8]>> {
        match &self.identity.source {
            Source::Bundled(bundled) => Ok(bundled.component.into()),
            Source::Loose(package) => Ok(package.bytes().into()),
            Source::Installed { stored: path, .. } => {
                match store::read(path, limits.component(), Reason::PLUGIN_TOO_LARGE)? {
                    Some(bytes) if Digest::of(&bytes) == *self.digest() => Ok(bytes.into()),
                    found => Err(Reason::PLUGIN_DIGEST_MISMATCH.error(format!(
                        "{} {} since you agreed to it; install the plugin again",
                        path.display(),
                        if found.is_some() {
                            "has changed"
                        } else {
                            "has gone"
                        },
                    ))),
                }
            }
        }
    }

    pub(crate) fn time_limit(&self, limits: &Limits) -> Duration {
        match self.manifest().kind {
            Kind::Tool => limits.tool_time(),
            Kind::Provision | Kind::Launch => limits.provision_time(),
            Kind::Discovery => limits.discovery_time(),
            _ => limits.forge_time(),
        }
    }
}
