use std::{
    fmt,
    path::{self, Path, PathBuf},
    str::FromStr,
};

use paddock_common::{IoContext, Limits, Reason, Result, store};
use url::Url;

use crate::Reference;

/// Where a plugin's file can be had. It is displayed without any secret that its URL holds.
#[derive(Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Source {
    /// A file on this machine.
    File(PathBuf),
    /// An `https://` URL.
    Web(Url),
    /// An `oci://` reference.
    Registry(Reference),
}

impl Source {
    /// The same source, with a relative path taken to start at `folder`.
    pub(crate) fn seen_from(self, folder: &Path) -> Self {
        match self {
            Self::File(path) => Self::File(folder.join(path)),
            remote => remote,
        }
    }

    /// The text that leads here from anywhere. A source with a secret has none, since no secret is stored.
    pub(crate) fn to_stored(&self) -> Option<String> {
        match self {
            Self::File(path) => Some(in_real_folder(path).ok()?.to_str()?.to_owned()),
            Self::Web(url) => (!has_secret(url)).then(|| url.to_string()),
            Self::Registry(reference) => Some(reference.to_string()),
        }
    }

    /// The last part of its path, after which a component without a manifest is named.
    pub(crate) fn file_name(&self) -> &Path {
        match self {
            Self::File(path) => path,
            Self::Web(url) => Path::new(url.path()),
            Self::Registry(reference) => Path::new(reference.repository()),
        }
    }
}

pub(crate) fn read_file(path: &Path, limits: &Limits) -> Result<Vec<u8>> {
    store::read(path, limits.component(), Reason::PLUGIN_TOO_LARGE)?.ok_or_else(|| {
        Reason::IO_FAILED.error(format!(
            "cannot read {}: there is no such file",
            path.display()
        ))
    })
}

/// The absolute path of `file`. A link at its end is kept, since its signature is beside the link.
pub(crate) fn in_real_folder(file: &Path) -> Result<PathBuf> {
    let file = path::absolute(file).cannot("find", file)?;
    let folder = store::real_path(file.parent().unwrap_or(&file));
    Ok(folder.join(file.file_name().unwrap_or_default()))
}

fn has_secret(url: &Url) -> bool {
    // The splitter leaves out the parameters that look like secrets.
    let has_public_query = || {
        paddock_url::Url::parse(url.as_str())
            .is_ok_and(|split| split.query.as_deref() == url.query())
    };
    let has_login = !url.username().is_empty() || url.password().is_some();
    has_login || (url.query().is_some() && !has_public_query())
}

impl FromStr for Source {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.split_once("://") {
            None => Ok(Self::File(text.into())),
            Some(("oci", _)) => text.parse().map(Self::Registry),
            Some(("https", _)) => Url::parse(text)
                .map(Self::Web)
                .map_err(|why| format!("the URL is malformed: {why}")),
            Some(_) => Err("expected a path, an https:// URL or an oci:// reference".to_owned()),
        }
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(path) => path.display().fmt(f),
            Self::Web(url) if has_secret(url) => f.write_str(&paddock_url::redact(url.as_str())),
            Self::Web(url) => url.fmt(f),
            Self::Registry(reference) => reference.fmt(f),
        }
    }
}

impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[test]
fn a_secret_in_a_url_is_neither_shown_nor_stored() {
    for text in [
        "https://dev:hunter2@a.test/p.wasm",
        "https://hunter2@a.test/p.wasm",
        "https://a.test/p.wasm?ref=main&private_token=hunter2",
    ] {
        let source: Source = text.parse().unwrap();
        assert_eq!(source.to_stored(), None);
        assert!(!format!("{source} {source:?}").contains("hunter2"));
    }
    let public = "https://a.test/notes@1/p.wasm?ref=main";
    let stored = public.parse::<Source>().unwrap().to_stored();
    assert_eq!(stored.as_deref(), Some(public));
}
