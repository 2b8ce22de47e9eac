//! Who is asking: the admin's token, workspaces' secrets, and the tokens that a login gives.

use std::{
    net::IpAddr,
    time::{Duration, SystemTime},
};

use paddock_common::{Digest, Error, Reason, Result, store};
use paddock_worker::Id;
use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;

use crate::{Options, app::App, data::DataDir, jwt::SigningKey};

const ISSUER: &str = "paddock";
const AUDIENCE: &str = "paddock-workspace";
const LIFETIME: Duration = Duration::from_secs(24 * 3600);
/// For the clocks of two servers.
const SKEW_SECONDS: u64 = 60;

/// The name under which wrong tries at the admin's token are counted.
const ADMIN: &str = "admin";
const FAILURE_WINDOW: Duration = Duration::from_secs(60);
const FAILURES_PER_NAME: u64 = 5;
const FAILURES_PER_ADDRESS: u64 = 30;

pub(crate) struct Keys {
    admin: Digest,
    is_admin_long: bool,
    signing: SigningKey,
}

#[derive(Serialize, Deserialize)]
struct Claims {
    sub: Id,
    exp: u64,
    iat: u64,
    iss: String,
    aud: String,
    jti: Id,
}

impl Keys {
    pub(crate) fn load(options: &Options, data: &DataDir) -> Result<Self> {
        let admin = options
            .admin_token
            .clone()
            .map_or_else(|| data.secret("admin-token"), Ok)?;
        let key = data.secret("token-key")?;
        Ok(Self {
            is_admin_long: admin.len() >= 32,
            admin: Digest::of(admin),
            signing: SigningKey::new(key.as_bytes()),
        })
    }
}

/// What is kept of a workspace's secret. That is random, so a fast hash protects it as well as a slow
/// one would.
#[derive(Serialize, Deserialize)]
pub(crate) struct Secret {
    #[serde(rename = "secretHash")]
    pub(crate) hash: Digest,
    #[serde(rename = "secretWasReplaced", default)]
    pub(crate) was_replaced: bool,
}

impl Secret {
    /// A secret to show once, and what to keep of it.
    pub(crate) fn generate() -> Result<(String, Self)> {
        let text = store::random_hex(32)?;
        let kept = Self {
            hash: Digest::of(&text),
            was_replaced: false,
        };
        Ok((text, kept))
    }
}

impl App {
    pub(crate) fn check_admin(&self, from: IpAddr, token: Option<&str>) -> Result<()> {
        let refusal =
            Reason::UNAUTHORIZED.error("this needs the admin's token as `Authorization: Bearer`");
        let Some(token) = token else {
            return Err(refusal);
        };
        // A short token could be guessed, so after too many tries even the right one is refused.
        if !self.keys.is_admin_long {
            self.require_few_failures(from, ADMIN)?;
        }
        self.check_secret(from, ADMIN, token, Some(&self.keys.admin), refusal)
    }

    /// For a route that tenants use too: whether `token` is the admin's, and not meant as a tenant's.
    pub(crate) fn is_admin(&self, from: IpAddr, token: Option<&str>) -> Result<bool> {
        let Some(token) = token.filter(|token| self.keys.signing.verify::<Claims>(token).is_none())
        else {
            return Ok(false);
        };
        if self.keys.is_admin_long {
            return Ok(is_right(token, &self.keys.admin));
        }
        match self.check_admin(from, Some(token)) {
            Err(error) if *error.reason() == Reason::UNAUTHORIZED => Ok(false),
            checked => checked.map(|()| true),
        }
    }

    /// Compares `secret` with what is `known` for `name`, and counts the failures.
    ///
    /// The right secret always passes. Behind a proxy all clients have one address, so anybody who knew
    /// a name could otherwise lock its owner out.
    pub(crate) fn check_secret(
        &self,
        from: IpAddr,
        name: &str,
        secret: &str,
        known: Option<&Digest>,
        refusal: Error,
    ) -> Result<()> {
        if known.is_some_and(|known| is_right(secret, known)) {
            return Ok(());
        }
        self.require_few_failures(from, name)?;
        let is_flooding = self
            .records
            .add_one(&format!("failures/{from}"), FAILURE_WINDOW)?
            > FAILURES_PER_ADDRESS;
        // A flood of made-up names must not fill the store.
        if known.is_some() || !is_flooding {
            self.records
                .add_one(&failures_of(from, name), FAILURE_WINDOW)?;
        }
        Err(if is_flooding { too_many() } else { refusal })
    }

    fn require_few_failures(&self, from: IpAddr, name: &str) -> Result<()> {
        if self.records.count(&failures_of(from, name))? >= FAILURES_PER_NAME {
            return Err(too_many());
        }
        Ok(())
    }

    /// A token for `workspace`, and when it ends. It also ends if `secret` is replaced.
    pub(crate) fn issue_token(
        &self,
        workspace: &Id,
        secret: &Secret,
    ) -> Result<(String, SystemTime)> {
        let iat = unix_time();
        let claims = Claims {
            sub: workspace.clone(),
            exp: iat + LIFETIME.as_secs(),
            iat,
            iss: ISSUER.to_owned(),
            aud: AUDIENCE.to_owned(),
            jti: Id::random('j')?,
        };
        self.records.add_one(&claims.key(secret), LIFETIME)?;
        let token = self.keys.signing.sign(&claims);
        Ok((
            token,
            SystemTime::UNIX_EPOCH + Duration::from_secs(claims.exp),
        ))
    }

    /// The workspace that `token` was issued for. `secret_of` finds its secret, if it still exists.
    pub(crate) fn check_token(
        &self,
        token: Option<&str>,
        secret_of: impl FnOnce(&Id) -> Result<Option<Secret>>,
    ) -> Result<Id> {
        let claims = token
            .and_then(|token| self.keys.signing.verify::<Claims>(token))
            .filter(|claims| claims.hold_at(unix_time()))
            .ok_or_else(bad_token)?;
        let secret = secret_of(&claims.sub)?.ok_or_else(bad_token)?;
        let is_known = self.records.count(&claims.key(&secret))? > 0
            || (!secret.was_replaced && self.records.count(&claims.key_of_first_release())? > 0);
        if is_known {
            Ok(claims.sub)
        } else {
            Err(bad_token())
        }
    }
}

impl Claims {
    /// Whether these are claims that this server would make, and are still in force at `now`.
    fn hold_at(&self, now: u64) -> bool {
        let lifetime = self.exp.checked_sub(self.iat);
        self.iss == ISSUER
            && self.aud == AUDIENCE
            && self.iat <= now + SKEW_SECONDS
            && now <= self.exp
            && lifetime.is_some_and(|seconds| seconds <= LIFETIME.as_secs())
    }

    /// The counter that stands for this token. It outlives a purge, so it does not show the workspace.
    fn key(&self, secret: &Secret) -> String {
        let parts = format!("{} {} {}", self.sub, self.jti, secret.hash.hex());
        format!("tokens/{}", Digest::of(parts).hex())
    }

    fn key_of_first_release(&self) -> String {
        format!("tokens/{}/{}", self.sub, self.jti)
    }
}

fn failures_of(from: IpAddr, name: &str) -> String {
    format!("failures/{from}/{}", &Digest::of(name).hex()[..32])
}

fn too_many() -> Error {
    Reason::RATE_LIMITED.error("too many failed logins; wait a minute")
}

fn unix_time() -> u64 {
    SystemTime::UNIX_EPOCH
        .elapsed()
        .map_or(0, |elapsed| elapsed.as_secs())
}

fn is_right(secret: &str, known: &Digest) -> bool {
    Digest::of(secret)
        .hex()
        .as_bytes()
        .ct_eq(known.hex().as_bytes())
        .into()
}

fn bad_token() -> Error {
    Reason::UNAUTHORIZED.error(
        "the workspace token is missing, wrong or expired; get one from POST /api/workspaces/login",
    )
}
