//! From a source to a proposal, and from a file to a registry.

use std::{fs, path::Path, time::UNIX_EPOCH};

use paddock_common::{Config, Digest, IoContext, Reason, Result};
use paddock_package::{Manifest, Package};
use paddock_runtime::{Origin, Plugin, Proposal, Runtime, Signer};
use ureq::http::{Method, StatusCode};
use url::Url;

use crate::{
    Progress, Reference, Source,
    oci::{Repository, Upload},
    signature::{LARGEST_SIGNATURE, SUFFIX, Signature},
    source::read_file,
    web::{Request, Web},
};

/// Fetches plugins for one runtime, and publishes them.
pub struct Client<'a> {
    pub(crate) runtime: &'a Runtime,
    progress: &'a dyn Progress,
}

/// What [`Client::push`] published.
#[derive(Debug)]
#[non_exhaustive]
pub struct Pushed {
    /// The plugin.
    pub plugin: Plugin,
    /// The reference that will always lead to it, wherever the tag moves.
    pub by_digest: Reference,
    /// Who signed it.
    pub signer: Option<Signer>,
}

/// A plugin's file as it arrived. Nothing in it has been parsed or checked.
pub(crate) struct Fetched {
    pub(crate) file: Vec<u8>,
    signature: Option<Signature>,
}

impl<'a> Client<'a> {
    /// A client that tells `progress` of its downloads and uploads.
    pub fn new(runtime: &'a Runtime, progress: &'a dyn Progress) -> Self {
        Self { runtime, progress }
    }

    /// Fetches a plugin and checks its signature. A `manifest` takes the place of any that it has.
    pub fn propose(&self, source: &Source, manifest: Option<Manifest>) -> Result<Proposal> {
        let fetched = self.fetch(source)?;
        self.propose_fetched(source, fetched, manifest)
    }

    /// Publishes the plugin in `path` under a tag, with the signature that is beside it.
    pub fn push(&self, path: &Path, reference: &Reference) -> Result<Pushed> {
        if reference.moving_tag().is_none() {
            return Err(Reason::USAGE.error("a plugin is pushed to a tag; leave out the @digest"));
        }
        let config = self.config();
        let Fetched { file, signature } = self.fetch(&Source::File(path.to_owned()))?;
        let check = || -> Result<_> {
            let signer = self.signer_of(&file, signature.as_ref())?;
            let package = Package::of_file(path, file.clone(), None, config.limits())?;
            Ok((Plugin::from_package(package.clone())?, package, signer))
        };
        let (plugin, package, signer) = check().map_err(|error| error.context(path.display()))?;
        // By the file's own time, so that pushing it again gives the same digest.
        let modified = fs::metadata(path).and_then(|found| found.modified());
        let upload = Upload {
            file: &file,
            package: &package,
            signature: signature.as_ref(),
            created: modified.cannot("read", path)?.max(UNIX_EPOCH),
        };
        let digest = upload
            .push(config, reference, self.progress)
            .map_err(|error| error.context(reference))?;
        Ok(Pushed {
            plugin,
            by_digest: reference.with_digest(digest),
            signer,
        })
    }

    pub(crate) fn config(&self) -> &Config {
        self.runtime.config()
    }

    pub(crate) fn fetch(&self, source: &Source) -> Result<Fetched> {
        let title = format!("Downloading {source}");
        let fetched = match source {
            Source::File(path) => {
                let file = read_file(path, self.config().limits())?;
                Signature::beside(path).map(|signature| Fetched { file, signature })
            }
            Source::Web(url) => self.download(url, &title),
            Source::Registry(reference) => self.pull(reference, &title),
        };
        fetched.map_err(|error| error.context(source))
    }

    pub(crate) fn propose_fetched(
        &self,
        source: &Source,
        Fetched { file, signature }: Fetched,
        manifest: Option<Manifest>,
    ) -> Result<Proposal> {
        let propose = || {
            let mut origin = Origin::new(source.to_stored(), Digest::of(&file));
            origin.signer = self.signer_of(&file, signature.as_ref())?;
            origin.has_local_manifest = manifest.is_some();
            let limits = self.config().limits();
            let package = Package::of_file(source.file_name(), file, manifest, limits)?;
            self.runtime.propose_from(package, origin)
        };
        propose().map_err(|error| error.context(source))
    }

    fn signer_of(&self, file: &[u8], signature: Option<&Signature>) -> Result<Option<Signer>> {
        signature
            .map(|signature| signature.verify(self.config(), file))
            .transpose()
    }

    fn pull(&self, reference: &Reference, title: &str) -> Result<Fetched> {
        let mut repository = Repository::open(self.config(), reference)?;
        let artifact = repository.artifact(reference)?;
        Ok(Fetched {
            file: repository.download(&artifact, self.progress, title)?,
            signature: artifact.signature,
        })
    }

    fn download(&self, url: &Url, title: &str) -> Result<Fetched> {
        let failed = |what: &str, status: StatusCode| {
            Reason::DOWNLOAD_FAILED.error(format!(
                "cannot download {what}: the server answered {status}"
            ))
        };
        let web = Web::new(Reason::DOWNLOAD_FAILED);
        let mut request = Request::new(Method::GET, url.clone());
        let response = web.send(&request)?;
        if !response.status().is_success() {
            return Err(failed("it", response.status()));
        }
        let file = response.download(self.config().limits().component(), self.progress, title)?;

        request.url.set_path(&format!("{}{SUFFIX}", url.path()));
        let response = web.send(&request)?;
        if response.status().is_server_error() {
            return Err(failed("its signature", response.status()));
        }
        // Servers say that a file is missing in many ways, some of them with a 200 and a page.
        let signature = Signature::parse(&response.read_up_to(LARGEST_SIGNATURE)?).ok();
        Ok(Fetched { file, signature })
    }
}
