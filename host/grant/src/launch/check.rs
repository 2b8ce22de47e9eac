//! What no need may have, on any machine.

use std::path::{Component, Path};

use paddock_common::{Reason, Result, text};
use paddock_net::{HostGrant, Target};
use paddock_repos::check_variable;
use paddock_runtime::Need;

const LONGEST_NAME: usize = 100;
const SECRET_WORDS: [&str; 6] = ["auth", "credential", "key", "passw", "secret", "token"];
const COUNTING_WORDS: [&str; 6] = ["budget", "count", "limit", "max", "min", "num"];

/// Checks all of a launch plugin's answer that does not depend on the user's machine.
pub fn check_need(need: &Need) -> Result<()> {
    find_fault(need).map_err(|why| {
        Reason::PLUGIN_ANSWER_INVALID.error(format!("its need {:?} {why}", need.name))
    })
}

fn find_fault(need: &Need) -> Result<(), String> {
    if !(1..=LONGEST_NAME).contains(&need.name.len()) || need.name.contains(text::is_control) {
        return Err(format!(
            "needs a name of one line, and at most {LONGEST_NAME} bytes"
        ));
    }
    check_paths(need)?;
    check_variables(need)?;
    for host in &need.allow_hosts {
        host.parse::<HostGrant>()
            .map_err(|why| format!("has the host {host:?}; {why}"))?;
    }
    for service in &need.services {
        target_of(&service.usual_url)
            .map_err(|why| format!("has the URL {:?}; {why}", service.usual_url))?;
    }
    if need
        .arguments
        .iter()
        .chain(&need.programs)
        .any(|word| word.contains('\0'))
    {
        return Err("has a NUL byte".to_owned());
    }
    Ok(())
}

fn check_paths(need: &Need) -> Result<(), String> {
    let lists = [&need.read, &need.overlay, &need.scratch];
    let paths = lists
        .into_iter()
        .flatten()
        .chain(need.path_env.values())
        .chain(need.copy_settings.keys());
    for path in paths {
        let has_start = path == "~"
            || ["/", "~/", "${"]
                .iter()
                .any(|start| path.starts_with(start));
        if !has_start || path.contains('\0') {
            return Err(format!(
                "has the path {path:?}; a path starts with `/`, `~/` or `${{NAME}}`"
            ));
        }
    }
    for path in need.home_files.keys() {
        let stays_inside = Path::new(path)
            .components()
            .all(|part| matches!(part, Component::Normal(_)));
        if path.is_empty() || path.contains('\0') || !stays_inside {
            return Err(format!(
                "has the file {path:?}; its path is relative to the home, with no `..`"
            ));
        }
    }
    Ok(())
}

fn check_variables(need: &Need) -> Result<(), String> {
    for (name, value) in &need.env {
        check_variable(name, value).map_err(|error| format!("has a wrong variable: {error}"))?;
    }
    let urls = need.services.iter().map(|service| &service.url_variable);
    let shown: Vec<_> = need.pass_env.iter().chain(urls).collect();
    let keys = need.services.iter().flat_map(|service| &service.keys);
    for name in shown
        .iter()
        .copied()
        .chain(keys)
        .chain(need.path_env.keys())
    {
        check_variable(name, "").map_err(|error| format!("has a wrong variable: {error}"))?;
    }
    match shown.into_iter().find(|name| sounds_secret(name)) {
        Some(name) => Err(format!(
            "would show the command {name}, which may be a secret; name it as a service's key"
        )),
        None => Ok(()),
    }
}

/// Whether a variable or a setting of this name is likely to hold a credential.
pub(super) fn sounds_secret(name: &str) -> bool {
    let name = name.to_lowercase();
    // A model's tokens are counted, as in MAX_OUTPUT_TOKENS.
    let words: Vec<&str> = name.split(['_', '-', '.']).collect();
    let is_count = words.iter().any(|word| COUNTING_WORDS.contains(word));
    let name = if is_count {
        name.replace("tokens", "")
    } else {
        name
    };
    SECRET_WORDS.iter().any(|word| name.contains(word))
}

/// The host and the port of a service's URL. The error does not quote it.
///
/// The URL may be put into a string of JSON or TOML, so it can have no character that would end one.
pub(super) fn target_of(url: &str) -> Result<Target, String> {
    let (usual_port, rest) = match url.split_once("://") {
        Some(("https", rest)) => (443, rest),
        Some(("http", rest)) => (80, rest),
        _ => return Err("a service's URL starts with https:// or http://".to_owned()),
    };
    if !rest
        .chars()
        .all(|c| c.is_ascii_graphic() && !"\"'\\@?#".contains(c))
    {
        return Err("a service's URL has only a host, a port and a path".to_owned());
    }
    let authority = rest.split('/').next().unwrap_or(rest);
    Target::parse(authority, usual_port)
}

#[test]
fn a_url_gives_its_host_and_port() {
    for (url, expected) in [
        ("https://API.example.com/v1", Some(("api.example.com", 443))),
        ("http://127.0.0.1:8900", Some(("127.0.0.1", 8900))),
        ("http://[::1]/", Some(("::1", 80))),
        ("https://api.example.com@other.test", None),
        ("https://a.test/\",\"b", None),
        ("https://*.test", None),
        ("api.example.com", None),
    ] {
        let target = target_of(url).ok();
        assert_eq!(
            target.as_ref().map(|target| (target.host(), target.port())),
            expected,
            "{url}"
        );
    }
}

#[test]
fn a_count_of_tokens_is_no_secret() {
    let counts = [
        "CLAUDE_CODE_MAX_OUTPUT_TOKENS",
        "MAX_THINKING_TOKENS",
        "max-tokens",
    ];
    let secrets = [
        "GITHUB_TOKEN",
        "ACCESS_TOKENS",
        "MAX_TOKEN",
        "MAX_AUTH_TOKENS",
    ];
    assert_eq!(counts.map(sounds_secret), [false; 3]);
    assert_eq!(secrets.map(sounds_secret), [true; 4]);
}
