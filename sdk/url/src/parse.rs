//! Git's URL syntax: `scheme://`, the scp form, and the CodeCommit remote helper.

use std::net::Ipv6Addr;

use percent_encoding::percent_decode_str;

use crate::{Credentials, ParseError, Url, secret::public_parameters};

const LOCAL: ParseError = ParseError("it is a local path, not the URL of a remote repository");
const BAD_PORT: ParseError = ParseError("its port is not a number from 1 to 65535");
const BAD_HOST: ParseError = ParseError("its host name is malformed");

pub(crate) fn parse(text: &str) -> Result<(Url, Option<Credentials>), ParseError> {
    if text.is_empty() {
        return Err(ParseError("it is empty"));
    }
    if !text.bytes().all(|byte| matches!(byte, b' '..=b'~')) && text.contains(char::is_control) {
        return Err(ParseError("it holds a control character"));
    }
    let (text, fragment) = split_off(text, '#');
    let (text, query) = split_off(text, '?');
    if query.iter().chain(&fragment).any(|rest| rest.contains('@')) && text.matches('/').count() < 3
    {
        return Err(ParseError(
            "a `?` or `#` in its password must be percent-encoded",
        ));
    }
    let (mut url, credentials) = match text.split_once("://") {
        Some((scheme, rest)) => with_scheme(scheme, rest)?,
        None => (scp(text)?, None),
    };
    url.query = query.and_then(public_parameters);
    url.fragment = fragment.and_then(public_parameters);
    for (mark, part) in [("?", &url.query), ("#", &url.fragment)] {
        url.text.extend(part.iter().flat_map(|part| [mark, part]));
    }
    Ok((url, credentials))
}

fn with_scheme(typed: &str, rest: &str) -> Result<(Url, Option<Credentials>), ParseError> {
    let typed = typed.to_ascii_lowercase();
    let plain = typed.strip_prefix("codecommit::").unwrap_or(&typed);
    if plain.is_empty()
        || !plain
            .bytes()
            .all(|b| b.is_ascii_alphanumeric() || b"+-.".contains(&b))
    {
        return Err(ParseError("its scheme is malformed"));
    }
    let scheme = typed
        .strip_prefix("git+")
        .or_else(|| typed.strip_suffix("+git"))
        .unwrap_or(&typed);
    if scheme == "file" {
        return Err(LOCAL);
    }

    let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
    let (userinfo, address) = split_user(authority);
    let (name, password) = userinfo.map(|userinfo| split_off(userinfo, ':')).unzip();
    let is_helper = scheme == "codecommit" || scheme.starts_with("codecommit::");
    // Elsewhere a lone name may be a token, so only these two keep theirs.
    let user = name.filter(|name| !name.is_empty() && (scheme == "ssh" || is_helper));
    let text = match user {
        Some(user) => [&*typed, "://", user, "@", address, path].concat(),
        None => [&*typed, "://", address, path].concat(),
    };
    let url = if is_helper {
        assemble(
            text,
            scheme,
            user,
            (String::new(), None),
            &[address, path].concat(),
        )?
    } else {
        assemble(text, scheme, user, host_and_port(address)?, path)?
    };

    let credentials = userinfo
        .filter(|userinfo| url.is_web() && !userinfo.is_empty())
        .map(|_| Credentials {
            user: decode(name.unwrap_or("")),
            password: password.flatten().map(decode),
        });
    // A line break would add a line to git's credential protocol.
    let parts = credentials
        .iter()
        .flat_map(|found| found.password.iter().chain([&found.user]));
    if parts
        .into_iter()
        .any(|part| part.contains(char::is_control))
    {
        return Err(ParseError(
            "its user name or password holds a control character",
        ));
    }
    Ok((url, credentials))
}

/// `[user@]host:path`, where brackets may enclose an IPv6 address, or `[user@]host:port`.
fn scp(text: &str) -> Result<Url, ParseError> {
    let head = &text[..text.find('/').unwrap_or(text.len())];
    let bracket = head.find('[').filter(|&open| !head[..open].contains(':'));
    let after = bracket.and_then(|_| head.find(']')).unwrap_or(0);
    let colon = after + head[after..].find(':').ok_or(LOCAL)?;
    let authority = &text[..colon];
    let path = &text[colon + 1..];
    if path.starts_with(':') && !authority.is_empty() {
        return Err(ParseError(
            "it names a git remote helper, and only `codecommit::` is allowed",
        ));
    }
    // git would read `me:token@host/repo` as a path on the host `me`, and the token would show.
    if head[colon..]
        .split_once('@')
        .is_some_and(|(_, rest)| rest.contains(':') || head.len() < text.len())
    {
        return Err(ParseError(
            "it has a password but no scheme; start it with https://",
        ));
    }

    let (user, address) = match authority
        .strip_prefix('[')
        .and_then(|inner| inner.strip_suffix(']'))
    {
        Some(inner) if inner.contains('@') => split_user(inner),
        _ => split_user(authority),
    };
    if user.is_some_and(|user| user.contains(':')) {
        return Err(ParseError("the scp form cannot hold a password"));
    }
    assemble(text.to_owned(), "ssh", user, host_and_port(address)?, path)
}

fn assemble(
    text: String,
    scheme: &str,
    user: Option<&str>,
    (host, port): (String, Option<u16>),
    path: &str,
) -> Result<Url, ParseError> {
    // ssh would take it for an option.
    if user.is_some_and(|user| decode(user).starts_with('-')) {
        return Err(ParseError("its user name starts with `-`"));
    }
    let path = path.trim_end_matches('/');
    let path = path.strip_suffix("/.git").unwrap_or(path);
    let path = path.strip_prefix('/').unwrap_or(path);
    let segments = if path.is_empty() {
        Vec::new()
    } else {
        path.split('/').map(decode).collect()
    };
    let scheme = scheme.to_owned();
    let user = user.map(str::to_owned);
    Ok(Url {
        text,
        scheme,
        user,
        host,
        port,
        segments,
        query: None,
        fragment: None,
    })
}

fn host_and_port(address: &str) -> Result<(String, Option<u16>), ParseError> {
    let (host, port) = match address.strip_prefix('[') {
        None => split_off(address, ':'),
        Some(bracketed) => {
            let (inner, rest) = bracketed.split_once(']').ok_or(BAD_HOST)?;
            let outer_port = if rest.is_empty() {
                None
            } else {
                Some(rest.strip_prefix(':').ok_or(BAD_HOST)?)
            };
            if inner.parse::<Ipv6Addr>().is_ok() {
                return Ok((inner.to_ascii_lowercase(), parse_port(outer_port)?));
            }
            let (host, inner_port) = split_off(inner, ':');
            (host, inner_port.or(outer_port))
        }
    };
    let host = host.strip_suffix('.').unwrap_or(host);
    if host.is_empty() {
        return Err(ParseError("it has no host"));
    }
    if host.starts_with('-')
        || !host
            .chars()
            .all(|c| c.is_alphanumeric() || "-._".contains(c))
    {
        return Err(BAD_HOST);
    }
    Ok((host.to_lowercase(), parse_port(port)?))
}

fn parse_port(digits: Option<&str>) -> Result<Option<u16>, ParseError> {
    let Some(digits) = digits.filter(|digits| !digits.is_empty()) else {
        return Ok(None);
    };
    match digits.parse() {
        Ok(port @ 1..) if !digits.starts_with('+') => Ok(Some(port)),
        _ => Err(BAD_PORT),
    }
}

/// Splits at the last `@`, since a password may hold one.
fn split_user(authority: &str) -> (Option<&str>, &str) {
    authority
        .rsplit_once('@')
        .map_or((None, authority), |(user, address)| (Some(user), address))
}

fn split_off(text: &str, mark: char) -> (&str, Option<&str>) {
    text.split_once(mark)
        .map_or((text, None), |(before, after)| (before, Some(after)))
}

/// Undoes percent-encoding. Text that does not decode to UTF-8 stays as written, so that no byte is lost.
pub fn decode(text: &str) -> String {
    if !text.bytes().any(|byte| byte == b'%') {
        return text.to_owned();
    }
    percent_decode_str(text)
        .decode_utf8()
        .map_or_else(|_| text.to_owned(), Into::into)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn splits_every_form_that_git_takes() {
        for (text, scheme, host, port, path) in [
            (
                "HTTPS://Forge.Test.:8443/a/b.git/",
                "https",
                "forge.test",
                Some(8443),
                "a|b.git",
            ),
            (
                "git+https://forge.test/a/b/.git",
                "https",
                "forge.test",
                None,
                "a|b",
            ),
            ("git+ssh://me@forge.test:/a", "ssh", "forge.test", None, "a"),
            (
                "ssh://me@[FE80::1]:2200/a",
                "ssh",
                "fe80::1",
                Some(2200),
                "a",
            ),
            ("forge.test:/a/b c", "ssh", "forge.test", None, "a|b c"),
            (
                "me@work@forge.test:a@b.git",
                "ssh",
                "forge.test",
                None,
                "a@b.git",
            ),
            ("me@[fe80::1]:a", "ssh", "fe80::1", None, "a"),
            (
                "[forge.test:2200]:a/b",
                "ssh",
                "forge.test",
                Some(2200),
                "a|b",
            ),
            (
                "[me@forge.test:2200]:a",
                "ssh",
                "forge.test",
                Some(2200),
                "a",
            ),
            (
                "https://forge.test/a%2Fb/%C3%BC/%FF?x#y",
                "https",
                "forge.test",
                None,
                "a/b|ü|%FF",
            ),
            (
                "codecommit::eu-west-1://dev@Shop",
                "codecommit::eu-west-1",
                "",
                None,
                "Shop",
            ),
        ] {
            let url = Url::parse(text).unwrap();
            assert_eq!(
                (&*url.scheme, &*url.host, url.port, &*url.segments.join("|")),
                (scheme, host, port, path)
            );
        }
    }

    #[test]
    fn refuses_with_the_cause() {
        for (text, cause) in [
            ("", "empty"),
            ("/srv/repo", "local path"),
            ("./a:b", "local path"),
            ("file:///srv/repo", "local path"),
            ("ext::sh -c id", "remote helper"),
            ("ext::https://forge.test/a", "scheme"),
            ("ssh://forge.test:0/a", "port"),
            ("ssh://forge.test:65536/a", "port"),
            ("https://forge.test:+1/a", "port"),
            ("https:///a", "no host"),
            ("ssh://-oProxyCommand/a", "host name"),
            ("ssh://%2Dx@forge.test/a", "starts with `-`"),
            ("me:pw@forge.test/a", "password"),
            ("me:pw@forge.test:a", "password"),
            ("https://me:12#x@forge.test/a", "password"),
            ("https://me:12?x#y@forge.test/a", "password"),
            ("https://me:a%0Ahost=evil@forge.test/a", "control character"),
        ] {
            let message = Url::parse(text).unwrap_err().to_string();
            assert!(message.contains(cause), "{text}: {message}");
        }
    }

    #[test]
    fn secrets_leave_the_url() {
        for (text, clean) in [
            ("https://s3cret@forge.test/a", "https://forge.test/a"),
            ("http://me:s3@cret@forge.test/a", "http://forge.test/a"),
            ("ssh://me:s3cret@forge.test/a", "ssh://me@forge.test/a"),
            ("git://s3cret@forge.test/a", "git://forge.test/a"),
            (
                "https://forge.test/a?ref=x&Private_Token=s3cret#access_token=s3cret",
                "https://forge.test/a?ref=x",
            ),
        ] {
            let url = Url::parse(text).unwrap();
            assert_eq!(url.text, clean);
            assert!(!format!("{url:?}").contains("s3"));
        }
        let credentials = parse("https://m%65:p%40ss@forge.test/a")
            .unwrap()
            .1
            .unwrap();
        assert_eq!(
            (&*credentials.user, credentials.password.as_deref()),
            ("me", Some("p@ss"))
        );
    }
}
