//! The check of a clone URL that a plugin gave. git and this code must agree on its host, so nothing
//! unusual is let through.

use paddock_common::{Reason, Result};
use paddock_runtime::Manifest;
use paddock_url::Url;

/// A plain HTTPS or SSH URL, on a host that its plugin declared.
pub(super) struct CloneUrl {
    text: String,
    path: Segments,
}

enum Segments {
    /// They start at this byte of the text, and need no decoding.
    From(usize),
    Decoded(Vec<String>),
}

impl CloneUrl {
    /// `scheme` is `https` or `ssh`.
    pub(super) fn check(text: String, scheme: &str, manifest: &Manifest) -> Result<Self> {
        if let Some((host, path)) = split_usual(&text, scheme) {
            require_declared(host, manifest)?;
            let path = Segments::From(text.len() - path.len());
            return Ok(Self { text, path });
        }
        let url = parse_plain(&text, scheme)?;
        require_declared(&url.host, manifest)?;
        let path = Segments::Decoded(url.segments);
        Ok(Self { text, path })
    }

    pub(super) fn into_text(self) -> String {
        self.text
    }

    /// Whether `url` has the same path, but for letter case and `.git`.
    pub(super) fn has_path_of(&self, url: &Url) -> bool {
        match &self.path {
            Segments::From(start) => is_path_of(self.text[*start..].split('/'), url),
            Segments::Decoded(segments) => is_path_of(segments.iter().map(String::as_str), url),
        }
    }
}

fn is_path_of<'a>(mut names: impl Iterator<Item = &'a str>, url: &Url) -> bool {
    let is_next = |segment: &String| {
        let name = names.next().map(without_git);
        name.is_some_and(|name| name.eq_ignore_ascii_case(without_git(segment)))
    };
    url.segments.iter().all(is_next) && names.next().is_none()
}

fn without_git(name: &str) -> &str {
    name.strip_suffix(".git").unwrap_or(name)
}

/// The host and the path of `https://host/path` or `git@host:path`, if no character in them has a
/// meaning to git or to a URL. Nearly every clone URL is like that, and parsing two for each answer
/// would be a quarter of the time that a long list takes.
fn split_usual<'a>(text: &'a str, scheme: &str) -> Option<(&'a str, &'a str)> {
    let (start, divider) = match scheme {
        "https" => ("https://", '/'),
        _ => ("git@", ':'),
    };
    let rest = text.strip_prefix(start)?;
    let host_length = rest
        .bytes()
        .position(|byte| !matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-' | b'.'))?;
    let (host, rest) = rest.split_at(host_length);
    let path = rest.strip_prefix(divider)?;

    let is_usual_host = !host.is_empty() && !host.starts_with('-') && !host.ends_with('.');
    let is_usual_byte =
        |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_' | b'.' | b'/');
    let is_usual_path = !path.is_empty()
        && path.bytes().all(is_usual_byte)
        && !path.starts_with(['/', '.'])
        && !path.ends_with('/')
        && !path.ends_with("/.git");
    (is_usual_host && is_usual_path).then_some((host, path))
}

fn parse_plain(text: &str, scheme: &str) -> Result<Url> {
    let refuse = |why: &str| {
        Reason::CLONE_URL_REFUSED.error(format!(
            "its {scheme} clone URL {:?} is refused: {why}",
            paddock_url::redact(text)
        ))
    };
    let url = Url::parse(text).map_err(|error| refuse(&error.to_string()))?;

    let spells_its_scheme = text
        .split_once("://")
        .is_none_or(|(typed, _)| typed == scheme);
    let mut user = url.user.iter().flat_map(|user| user.bytes());
    let has_plain_user = user.all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte));
    // git decodes an SSH URL and then looks for `@[host]` anywhere in it, even in the path.
    let could_name_a_host =
        |segment: &String| segment.contains("@[") || segment.to_ascii_lowercase().contains("%5b");
    let is_plain = url.scheme == scheme
        && url.text == text
        && spells_its_scheme
        && has_plain_user
        && url.query.is_none()
        && url.fragment.is_none()
        && !url.segments.iter().any(could_name_a_host);
    if !is_plain {
        return Err(refuse(&format!("it is not a plain {scheme} URL")));
    }
    Ok(url)
}

pub(crate) fn require_declared(host: &str, manifest: &Manifest) -> Result<()> {
    match manifest.serves(host) {
        Some(_) => Ok(()),
        None => Err(Reason::PLUGIN_HOST_UNDECLARED.error(format!(
            "it answered with the host {host:?}, which is not among the `hosts` of its manifest"
        ))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PIECES: [&str; 14] = [
        "a", "B", "7", "-", ".", "_", "/", ":", "@", ".git", "%41", "?", "[", "é",
    ];

    /// Every text of up to `length` pieces.
    fn texts(length: usize) -> Vec<String> {
        let mut texts = vec![String::new()];
        if length > 0 {
            for shorter in self::texts(length - 1) {
                texts.extend(PIECES.map(|piece| format!("{shorter}{piece}")));
            }
        }
        texts
    }

    #[test]
    fn the_parser_agrees_on_every_url_that_is_taken_without_it() {
        let mut taken = 0;
        for rest in texts(5) {
            for (scheme, start) in [("https", "https://"), ("ssh", "git@")] {
                let text = format!("{start}{rest}");
                let Some((host, path)) = split_usual(&text, scheme) else {
                    continue;
                };
                let url = parse_plain(&text, scheme).unwrap();
                assert_eq!((&*url.host, url.port), (host, None), "{text}");
                assert_eq!(url.path(), Vec::from_iter(path.split('/')), "{text}");
                taken += 1;
            }
        }
        assert!(taken > 1000, "only {taken} were taken");
    }
}
