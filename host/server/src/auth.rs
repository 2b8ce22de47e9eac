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

const FAILURE_WINDOW: Duration = Duration::from_secs(60);
const FAILURES_PER_NAME: u64 = 5;
const FAILURES_PER_ADDRESS: u64 = 30;

pub(crate) struct Keys {
    admin: Digest,
    /// A long token cannot be guessed, so others' failures need not lock the admin out.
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

/// A secret to show once, and what to keep of it. It is random, so a fast hash protects it as well
/// as a slow one would.
pub(crate) fn new_secret() -> Result<(String, Digest)> {
    store::random_hex(32).map(|secret| (secret.clone(), Digest::of(secret)))
}

impl App {
    pub(crate) fn check_admin(&self, from: IpAddr, token: Option<&str>) -> Result<()> {
        let refusal =
            Reason::UNAUTHORIZED.error("this needs the admin's token as `Authorization: Bearer`");
        match token {
            Some(token) if self.keys.is_admin_long && is_right(token, &self.keys.admin) => Ok(()),
            Some(token) => self.check_secret(from, "admin", token, Some(&self.keys.admin), refusal),
            None => Err(refusal),
        }
    }

    /// Compares `secret` with what is `known` for `name`, and counts the failures.
    pub(crate) fn check_secret(
        &self,
        from: IpAddr,
        name: &str,
        secret: &str,
        known: Option<&Digest>,
        refusal: Error,
    ) -> Result<()> {
        let too_many = || Reason::RATE_LIMITED.error("too many failed logins; wait a minute");
        let by_name = format!("failures/{from}/{}", &Digest::of(name).hex()[..32]);
        if self.records.count(&by_name)? >= FAILURES_PER_NAME {
            return Err(too_many());
        }
        if known.is_some_and(|known| is_right(secret, known)) {
            return Ok(());
        }
        // Behind a proxy all clients have one address, so this limit stops no right secret.
        let is_flooding = self
            .records
            .add_one(&format!("failures/{from}"), FAILURE_WINDOW)?
            > FAILURES_PER_ADDRESS;
        // A flood of made-up names must not fill the store.
        if known.is_some() || !is_flooding {
            self.records.add_one(&by_name, FAILURE_WINDOW)?;
        }
        Err(if is_flooding { too_many() } else { refusal })
    }

    /// A token for `workspace`, and when it ends.
    pub(crate) fn issue_token(&self, workspace: &Id) -> Result<(String, SystemTime)> {
        let iat = unix_time();
        let claims = Claims {
            sub: workspace.clone(),
            exp: iat + LIFETIME.as_secs(),
            iat,
            iss: ISSUER.to_owned(),
            aud: AUDIENCE.to_owned(),
            jti: Id::random('j')?,
        };
        self.records.add_one(&claims.key(), LIFETIME)?;
        let token = self.keys.signing.sign(&claims);
        Ok((
            token,
            SystemTime::UNIX_EPOCH + Duration::from_secs(claims.exp),
        ))
    }

    /// The workspace that `token` was issued for. It may have been deleted since.
    pub(crate) fn check_token(&self, token: Option<&str>) -> Result<Id> {
        let claims: Claims = token
            .and_then(|token| self.keys.signing.verify(token))
            .ok_or_else(bad_token)?;
        let is_good = claims.hold_at(unix_time()) && self.records.count(&claims.key())? > 0;
        if is_good {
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

    fn key(&self) -> String {
        format!("tokens/{}/{}", self.sub, self.jti)
    }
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

pub(crate) fn bad_token() -> Error {
    Reason::UNAUTHORIZED.error(
        "the workspace token is missing, wrong or expired; get one from POST /api/workspaces/login",
    )
}
