//! A team's list of plugins, each pinned to its SHA-256.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use paddock_common::{Digest, Limits, Reason, Result, TomlFile, store};
use paddock_package::Package;
use serde::Deserialize;
use ureq::tls::{RootCerts, TlsConfig};

const DOWNLOAD_TIME: Duration = Duration::from_secs(300);

/// One entry of a list.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Listed {
    name: Option<String>,
    /// An HTTPS URL, or a path from the list's own folder.
    source: String,
    sha256: Digest,
    #[serde(skip)]
    folder: PathBuf,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct List {
    #[serde(rename = "version")]
    _version: Option<i64>,
    #[serde(default)]
    plugin: Vec<Listed>,
}

/// Reads and checks a whole list.
pub(crate) fn read_list(path: &Path, limits: &Limits) -> Result<Vec<Listed>> {
    let file = TomlFile::read(path, limits)?;
    file.check_version(1)?;
    let mut entries = file.get::<List>(&[])?.plugin;
    for (index, entry) in entries.iter_mut().enumerate() {
        if entry.source.contains("://") && !entry.is_download() {
            return Err(file.invalid(
                &["plugin", &index.to_string(), "source"],
                "expected a path or an https:// URL",
            ));
        }
        entry.folder = path.parent().unwrap_or(path).to_owned();
    }
    Ok(entries)
}

impl Listed {
    /// What the plugin's file has to hash to.
    pub(crate) fn digest(&self) -> &Digest {
        &self.sha256
    }

    /// Reads or downloads the plugin. Bytes with another digest are refused before they are parsed.
    pub(crate) fn fetch(&self, limits: &Limits) -> Result<Package> {
        let source = if self.is_download() {
            paddock_url::redact(&self.source)
        } else {
            self.source.clone()
        };
        self.verified(limits).map_err(|error| error.context(source))
    }

    fn verified(&self, limits: &Limits) -> Result<Package> {
        let bytes = if self.is_download() {
            download(&self.source, limits.component())?
        } else {
            store::read(
                &self.folder.join(&self.source),
                limits.component(),
                Reason::PLUGIN_TOO_LARGE,
            )?
            .ok_or_else(|| Reason::IO_FAILED.error("there is no such file beside the list"))?
        };
        let found = Digest::of(&bytes);
        if found != self.sha256 {
            return Err(Reason::PLUGIN_DIGEST_MISMATCH.error(format!(
                "it has the digest {found}, and the list pins {}",
                self.sha256
            )));
        }
        let package = Package::parse(bytes, limits)?;
        match &self.name {
            Some(name) if *name != package.manifest().name => {
                Err(Reason::MANIFEST_INVALID.error(format!(
                    "it is the plugin {}, and the list calls it {name}",
                    package.manifest().name
                )))
            }
            _ => Ok(package),
        }
    }

    fn is_download(&self) -> bool {
        self.source.starts_with("https://")
    }
}

/// Trusts the system's certificates, so that a company's own authority works.
fn download(url: &str, limit: usize) -> Result<Vec<u8>> {
    #[allow(
        deprecated,
        reason = "the other provider is a large C build, and the digest is what vouches for the bytes"
    )]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let tls = TlsConfig::builder()
        .unversioned_rustls_crypto_provider(provider)
        .root_certs(RootCerts::PlatformVerifier)
        .build();
    let agent = ureq::Agent::config_builder()
        .https_only(true)
        .tls_config(tls)
        .timeout_global(Some(DOWNLOAD_TIME))
        .build()
        .new_agent();
    agent
        .get(url)
        .call()
        .and_then(|response| {
            response
                .into_body()
                .into_with_config()
                .limit(limit as u64 + 1)
                .read_to_vec()
        })
        .map_err(|error| match error {
            ureq::Error::BodyExceedsLimit(_) => {
                Reason::PLUGIN_TOO_LARGE.error(format!("it is over the limit of {limit} bytes"))
            }
            // These two quote a URL, which may hold a secret.
            ureq::Error::BadUri(_) | ureq::Error::RequireHttpsOnly(_) => Reason::DOWNLOAD_FAILED
                .error("it is malformed, or leads to a URL that is not HTTPS"),
            error => Reason::DOWNLOAD_FAILED.error(format!("cannot download it: {error}")),
        })
}
