use std::{fmt, str::FromStr};

use paddock_common::Digest;
use url::Url;

const FORM: &str = "expected oci://HOST/NAME:TAG or oci://HOST/NAME@sha256:DIGEST";

/// Docker Hub's names. The first is the one that people write, and the last that of its server.
pub(super) const DOCKER_HUB: [&str; 3] = ["docker.io", "index.docker.io", "registry-1.docker.io"];

/// `oci://HOST/NAME`, with a `:TAG`, an `@DIGEST` or both. With neither, the tag is `latest`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reference {
    /// With its port, if it has one.
    host: String,
    repository: String,
    tag: Option<String>,
    /// That of the artifact's manifest.
    digest: Option<Digest>,
}

impl Reference {
    pub(crate) fn host(&self) -> &str {
        &self.host
    }

    pub(crate) fn repository(&self) -> &str {
        &self.repository
    }

    pub(crate) fn digest(&self) -> Option<&Digest> {
        self.digest.as_ref()
    }

    /// The tag, unless a digest overrides it.
    pub(crate) fn moving_tag(&self) -> Option<&str> {
        self.tag.as_deref().filter(|_| self.digest.is_none())
    }

    /// The same repository, at `tag`.
    pub(crate) fn with_tag(&self, tag: &str) -> Self {
        Self {
            tag: Some(tag.to_owned()),
            digest: None,
            ..self.clone()
        }
    }

    /// The same repository, at `digest`.
    pub(crate) fn with_digest(&self, digest: Digest) -> Self {
        Self {
            tag: None,
            digest: Some(digest),
            ..self.clone()
        }
    }

    /// What the registry is asked for: the digest if there is one, and otherwise the tag.
    pub(super) fn version(&self) -> String {
        match &self.digest {
            Some(digest) => digest.to_string(),
            None => self.tag.clone().unwrap_or_default(),
        }
    }
}

impl FromStr for Reference {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (host, rest) = text
            .strip_prefix("oci://")
            .and_then(|rest| rest.split_once('/'))
            .ok_or(FORM)?;
        if host.contains('@') {
            return Err("a reference holds no credentials; store them with `docker login`".into());
        }
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "-._:[]".contains(c);
        if !host.chars().all(is_plain) || Url::parse(&format!("https://{host}")).is_err() {
            return Err(format!("its host is malformed; {FORM}"));
        }
        let (rest, digest) = match rest.split_once('@') {
            Some((rest, digest)) => (rest, Some(digest.parse()?)),
            None => (rest, None),
        };
        let (repository, tag) = match rest.split_once(':') {
            Some((repository, tag)) => (repository, Some(tag)),
            None => (rest, digest.is_none().then_some("latest")),
        };
        if !repository.split('/').all(is_name_part) {
            return Err("a repository's name is lower-case letters and digits, joined by `/`, `.`, `_` or `-`".into());
        }
        if !tag.is_none_or(is_tag) {
            return Err("a tag is up to 128 letters, digits, `_`, `.` and `-`, and starts with neither of the last two".into());
        }
        Ok(Self {
            host: host.to_ascii_lowercase(),
            repository: repository.to_owned(),
            tag: tag.map(str::to_owned),
            digest,
        })
    }
}

fn is_name_part(part: &str) -> bool {
    let is_letter = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit();
    part.starts_with(is_letter)
        && part.ends_with(is_letter)
        && part.chars().all(|c| is_letter(c) || "._-".contains(c))
}

pub(super) fn is_tag(tag: &str) -> bool {
    let is_word = |c: char| c.is_ascii_alphanumeric() || c == '_';
    tag.len() <= 128
        && tag.starts_with(is_word)
        && tag.chars().all(|c| is_word(c) || ".-".contains(c))
}

impl fmt::Display for Reference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "oci://{}/{}", self.host, self.repository)?;
        if let Some(tag) = &self.tag {
            write!(f, ":{tag}")?;
        }
        if let Some(digest) = &self.digest {
            write!(f, "@{digest}")?;
        }
        Ok(())
    }
}

#[test]
fn a_reference_cannot_reach_outside_its_repository() {
    let digest = Digest::of("");
    for text in [
        "oci://localhost:5000/a/b-c:v1.0".to_owned(),
        format!("oci://[::1]:5000/a@{digest}"),
        format!("oci://a.test/a:1@{digest}"),
    ] {
        assert_eq!(text.parse::<Reference>().unwrap().to_string(), text);
    }
    for rest in [
        "a.test",
        "a.test/",
        "/a",
        "a.test/../b",
        "a.test/a//b",
        "a.test/A",
        "a.test/a:",
        "a.test/a:../b",
        "a.test/a:1?x",
        "a.test/a@sha256:1",
        "u:p@a.test/a",
        "a.test#/a",
        "a.test:port/a",
    ] {
        assert!(
            format!("oci://{rest}").parse::<Reference>().is_err(),
            "{rest}"
        );
    }
}
