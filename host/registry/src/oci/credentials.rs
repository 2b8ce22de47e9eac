//! The credentials that `docker login` stores, in `config.json` or through a helper program.

use std::{
    collections::BTreeMap,
    env,
    path::{Path, PathBuf},
};

use base64::{Engine, engine::general_purpose::STANDARD};
use paddock_common::{Config, Reason, Result, programs, store, text};
use serde::Deserialize;

use super::reference::DOCKER_HUB;
use crate::program;

/// The name under which Docker stores the credentials of Docker Hub.
const DOCKER_HUB_KEY: &str = "https://index.docker.io/v1/";
/// A helper gives this as the user's name when the secret is an identity token.
const TOKEN_USER: &str = "<token>";
/// What a helper prints for a registry that it does not know.
const NOT_FOUND: &str = "credentials not found";

pub(super) enum Credentials {
    /// The value of an `Authorization` header with a user's name and password.
    Basic(String),
    /// What a token server exchanges for access.
    IdentityToken(String),
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct DockerConfig {
    auths: Option<BTreeMap<String, Stored>>,
    creds_store: String,
    cred_helpers: BTreeMap<String, String>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Stored {
    /// `USER:PASSWORD` in Base64.
    auth: String,
    username: String,
    password: String,
    identitytoken: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct HelperAnswer {
    username: String,
    secret: String,
}

/// What is stored for `host`. A helper for that host comes first, then the general one, and then the file.
pub(super) fn find(config: &Config, host: &str) -> Result<Option<Credentials>> {
    let docker = read_config(config)?;
    let key = if DOCKER_HUB.contains(&host) {
        DOCKER_HUB_KEY
    } else {
        host
    };
    let helper = docker.cred_helpers.get(key).unwrap_or(&docker.creds_store);
    if !helper.is_empty()
        && let Some(credentials) = ask_helper(helper, key)?
    {
        return Ok(Some(credentials));
    }
    let auths = docker.auths.unwrap_or_default();
    let under_url = || {
        auths
            .iter()
            .find(|(other, _)| host_in(other) == host_in(key))
    };
    let stored = auths.get_key_value(key).or_else(under_url);
    Ok(stored.and_then(|(_, stored)| stored.credentials()))
}

fn read_config(config: &Config) -> Result<DockerConfig> {
    let folder = env::var_os("DOCKER_CONFIG")
        .filter(|folder| !folder.is_empty())
        .map_or_else(|| config.dirs().home.join(".docker"), PathBuf::from);
    let path = folder.join("config.json");
    let bytes = store::read(
        &path,
        config.limits().settings(),
        Reason::SETTINGS_TOO_LARGE,
    )?;
    parse_config(&path, &bytes.unwrap_or_default())
}

fn parse_config(path: &Path, bytes: &[u8]) -> Result<DockerConfig> {
    let invalid = |why| Reason::SETTINGS_INVALID.error(format!("{}: {why}", path.display()));
    let json = text::decode(bytes).map_err(invalid)?;
    if json.trim().is_empty() {
        return Ok(DockerConfig::default());
    }
    // The parser's own message may quote a secret.
    serde_json::from_str(&json)
        .map_err(|error| invalid(format!("line {} is not as Docker writes it", error.line())))
}

/// Older versions of Docker store credentials under a URL.
fn host_in(key: &str) -> &str {
    let rest = key.split_once("://").map_or(key, |(_, rest)| rest);
    rest.split_once('/').map_or(rest, |(host, _)| host)
}

fn ask_helper(helper: &str, key: &str) -> Result<Option<Credentials>> {
    let name = format!("docker-credential-{helper}");
    let output = program::run(programs::command(&name).arg("get"), key.as_bytes())?;
    let failed = |why: &str| Reason::REGISTRY_DENIED.error(format!("{name} failed: {why}"));
    if !output.status.success() {
        let printed = [output.stdout, output.stderr].concat();
        let printed = String::from_utf8_lossy(&printed);
        if printed.contains(NOT_FOUND) {
            return Ok(None);
        }
        return Err(failed(printed.trim()));
    }
    let HelperAnswer { username, secret } = serde_json::from_slice(&output.stdout)
        .map_err(|_| failed("its answer has no Username and Secret"))?;
    Ok(match username.as_str() {
        _ if secret.is_empty() => None,
        TOKEN_USER => Some(Credentials::IdentityToken(secret)),
        user => Some(basic(user, &secret)),
    })
}

impl Stored {
    fn credentials(&self) -> Option<Credentials> {
        if !self.identitytoken.is_empty() {
            Some(Credentials::IdentityToken(self.identitytoken.clone()))
        } else if !self.auth.is_empty() {
            Some(Credentials::Basic(format!("Basic {}", self.auth.trim())))
        } else if !self.username.is_empty() {
            Some(basic(&self.username, &self.password))
        } else {
            None
        }
    }
}

fn basic(user: &str, password: &str) -> Credentials {
    let encoded = STANDARD.encode(format!("{user}:{password}"));
    Credentials::Basic(format!("Basic {encoded}"))
}
