//! Pulling from and pushing to a registry, by the OCI distribution specification.

mod artifact;
mod credentials;
mod login;
mod reference;
mod session;

use std::time::SystemTime;

use paddock_common::{Config, Digest, Reason, Result};
use paddock_package::Package;
use serde::Deserialize;
use ureq::http::{Method, header};

use crate::{Progress, signature::Signature, web::require_within};
use artifact::{Artifact, MANIFEST_TYPE};
pub use reference::Reference;
use session::Session;

/// The size up to which the specification has clients take a manifest. A page of tags is held to it too.
const LARGEST_DOCUMENT: usize = 4 << 20;
const MOST_TAG_PAGES: usize = 100;
/// Images and indexes are asked for too, so that the user can be told that one is not a plugin.
const ACCEPTED: &str = "application/vnd.oci.image.manifest.v1+json, \
    application/vnd.docker.distribution.manifest.v2+json, application/vnd.oci.image.index.v1+json";

/// A repository that is read.
pub(crate) struct Repository<'a> {
    config: &'a Config,
    session: Session<'a>,
}

#[derive(Deserialize)]
struct TagPage {
    tags: Option<Vec<String>>,
}

impl<'a> Repository<'a> {
    pub(crate) fn open(config: &'a Config, reference: &Reference) -> Result<Self> {
        let session = Session::open(config, reference, "pull")?;
        Ok(Self { config, session })
    }

    pub(crate) fn artifact(&mut self, reference: &Reference) -> Result<Artifact> {
        let path = format!("manifests/{}", reference.version());
        let mut request = self.session.request(Method::GET, &path)?;
        request.headers.push((header::ACCEPT, ACCEPTED));
        let manifest = self.session.send(request)?.read_up_to(LARGEST_DOCUMENT)?;
        if let Some(expected) = reference.digest() {
            require_digest("manifest", &manifest, expected)?;
        }
        Artifact::parse(&manifest)
    }

    /// The plugin's file, known to be the one that `artifact` names.
    pub(crate) fn download(
        &mut self,
        artifact: &Artifact,
        progress: &dyn Progress,
        title: &str,
    ) -> Result<Vec<u8>> {
        let limit = self.config.limits().component();
        let layer = &artifact.layer;
        require_within(layer.size, limit)?;
        let path = format!("blobs/{}", layer.digest);
        let request = self.session.request(Method::GET, &path)?;
        let file = self
            .session
            .send(request)?
            .download(limit, progress, title)?;
        if (file.len() as u64) < layer.size {
            return Err(Reason::REGISTRY_FAILED.error(format!(
                "the download broke off after {} of {} bytes; try again",
                file.len(),
                layer.size
            )));
        }
        require_digest("layer", &file, &layer.digest)?;
        Ok(file)
    }

    pub(crate) fn tags(&mut self) -> Result<Vec<String>> {
        let unfit = |why: &str| Reason::REGISTRY_FAILED.error(format!("its list of tags {why}"));
        let mut tags = Vec::new();
        let mut request = self.session.request(Method::GET, "tags/list")?;
        for _ in 0..MOST_TAG_PAGES {
            let response = self.session.send(request.clone())?;
            let next = response.headers(header::LINK).find_map(next_page);
            let next = next.and_then(|link| response.url.join(link).ok());
            let page: TagPage = serde_json::from_slice(&response.read_up_to(LARGEST_DOCUMENT)?)
                .map_err(|_| unfit("cannot be read"))?;
            tags.extend(
                page.tags
                    .into_iter()
                    .flatten()
                    .filter(|tag| reference::is_tag(tag)),
            );
            match next {
                Some(url) => request.url = url,
                None => return Ok(tags),
            }
        }
        Err(unfit(&format!("has more than {MOST_TAG_PAGES} pages")))
    }
}

/// The URL of the next page in a `Link` header.
fn next_page(links: &str) -> Option<&str> {
    links.split('<').find_map(|link| {
        let (url, parameters) = link.split_once('>')?;
        parameters.contains("next").then_some(url)
    })
}

fn require_digest(what: &str, bytes: &[u8], expected: &Digest) -> Result<()> {
    let found = Digest::of(bytes);
    if found != *expected {
        return Err(Reason::PLUGIN_DIGEST_MISMATCH.error(format!(
            "the registry sent a {what} with the digest {found} in place of {expected}"
        )));
    }
    Ok(())
}

/// A plugin's file on its way to a registry.
pub(crate) struct Upload<'a> {
    pub(crate) file: &'a [u8],
    pub(crate) package: &'a Package,
    pub(crate) signature: Option<&'a Signature>,
    pub(crate) created: SystemTime,
}

impl Upload<'_> {
    /// Returns the digest of the manifest. That goes last, so the tag never names a part that is missing.
    pub(crate) fn push(
        &self,
        config: &Config,
        reference: &Reference,
        progress: &dyn Progress,
    ) -> Result<Digest> {
        let (description, manifest) =
            artifact::describe(self.file, self.package, self.signature, self.created)?;
        let mut session = Session::open(config, reference, "pull,push")?;
        let title = format!("Uploading {reference}");
        push_blob(&mut session, self.file, Some((progress, &title)))?;
        push_blob(&mut session, description.as_bytes(), None)?;

        let path = format!("manifests/{}", reference.version());
        let mut request = session.request(Method::PUT, &path)?;
        request.headers.push((header::CONTENT_TYPE, MANIFEST_TYPE));
        request.body = manifest.as_bytes();
        session.send(request)?;
        Ok(Digest::of(manifest))
    }
}

fn push_blob(
    session: &mut Session,
    bytes: &[u8],
    progress: Option<(&dyn Progress, &str)>,
) -> Result<()> {
    let digest = Digest::of(bytes).to_string();
    let probe = session.request(Method::HEAD, &format!("blobs/{digest}"))?;
    if session.try_send(probe)?.status().is_success() {
        return Ok(());
    }
    let mut request = session.request(Method::POST, "blobs/uploads/")?;
    let opened = session.send(request.clone())?;
    request.url = opened
        .location()
        .ok_or_else(|| Reason::REGISTRY_FAILED.error("it did not say where to upload"))?;
    request.url.query_pairs_mut().append_pair("digest", &digest);
    request.method = Method::PUT;
    request.headers = vec![(header::CONTENT_TYPE, "application/octet-stream")];
    request.body = bytes;
    request.progress = progress;
    session.send(request).map(drop)
}
