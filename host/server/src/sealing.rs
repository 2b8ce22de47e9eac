//! Encrypting what the store must not be able to give away, under a secret that only the servers have.

use base64::{Engine, engine::general_purpose::STANDARD};
use paddock_common::{Reason, Result};
use ring::{
    aead::{Aad, CHACHA20_POLY1305, LessSafeKey, NONCE_LEN, Nonce},
    hkdf::{HKDF_SHA256, Salt},
    rand::{SecureRandom, SystemRandom},
};
use serde::{Deserialize, Serialize};

use crate::{Options, data::DataDir};

const SECRET_FILE: &str = "secret-key";
/// The purpose of the text by which a server knows that it has the others' secret.
const CHECK: &str = "secret check";

pub(crate) struct Sealer(LessSafeKey);

/// A random nonce and a text under ChaCha20-Poly1305, in Base64.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Sealed(String);

impl Sealer {
    /// Fails unless its secret is the one that the data directory has been used with.
    pub(crate) fn load(options: &Options, data: &DataDir) -> Result<Self> {
        let sealer = Self::new(&match &options.secret_key {
            Some(short) if short.len() < 32 => {
                return Err(Reason::SETTINGS_INVALID.error(
                    "PADDOCK_SECRET_KEY has fewer than 32 characters; make one with `openssl rand -hex 32`",
                ));
            }
            Some(secret) => secret.clone(),
            None => data.secret(SECRET_FILE)?,
        });
        let _lock = data.lock()?;
        let mut format = data.format()?;
        match &format.secret_check {
            Some(check) if sealer.open(CHECK, check).is_some() => {}
            Some(_) => {
                return Err(Reason::SETTINGS_INVALID.error(format!(
                    "the providers' keys are encrypted under another secret; put that in PADDOCK_SECRET_KEY or in {}. \
                     If it is lost, take `secretCheck` out of server.json there, and have each tenant set its keys again",
                    data.join(SECRET_FILE).display()
                )));
            }
            None => {
                format.secret_check = Some(sealer.seal(CHECK, "")?);
                data.set_format(&format)?;
            }
        }
        Ok(sealer)
    }

    fn new(secret: &str) -> Self {
        let extracted = Salt::new(HKDF_SHA256, b"paddock").extract(secret.as_bytes());
        let key = extracted.expand(&[b"sealed records"], &CHACHA20_POLY1305);
        Self(LessSafeKey::new(
            key.expect("one key is not too long for HKDF").into(),
        ))
    }

    /// It opens only for the same `purpose`, so that nobody can move it to another's record.
    pub(crate) fn seal(&self, purpose: &str, text: &str) -> Result<Sealed> {
        let failed = |_| Reason::IO_FAILED.error("cannot encrypt a record");
        let mut nonce = [0; NONCE_LEN];
        SystemRandom::new().fill(&mut nonce).map_err(failed)?;
        let mut bytes = text.as_bytes().to_vec();
        self.0
            .seal_in_place_append_tag(
                Nonce::assume_unique_for_key(nonce),
                Aad::from(purpose),
                &mut bytes,
            )
            .map_err(failed)?;
        Ok(Sealed(STANDARD.encode([&nonce[..], &bytes].concat())))
    }

    /// `None` if it was changed, or sealed under another secret or for another purpose.
    pub(crate) fn open(&self, purpose: &str, sealed: &Sealed) -> Option<String> {
        let mut bytes = STANDARD.decode(&sealed.0).ok()?;
        let (nonce, rest) = bytes.split_first_chunk_mut()?;
        let nonce = Nonce::assume_unique_for_key(*nonce);
        let text = self.0.open_in_place(nonce, Aad::from(purpose), rest).ok()?;
        String::from_utf8(text.to_vec()).ok()
    }
}

#[test]
fn a_text_opens_only_unchanged_under_its_secret_and_for_its_purpose() {
    let sealer = Sealer::new("one secret");
    let sealed = sealer.seal("w1/claude", "a key").unwrap();
    assert_eq!(sealer.open("w1/claude", &sealed).as_deref(), Some("a key"));
    assert_ne!(sealer.seal("w1/claude", "a key").unwrap().0, sealed.0);

    assert_eq!(sealer.open("w2/claude", &sealed), None);
    assert_eq!(Sealer::new("another").open("w1/claude", &sealed), None);
    let bytes = STANDARD.decode(&sealed.0).unwrap();
    for index in 0..bytes.len() {
        let mut changed = bytes.clone();
        changed[index] ^= 1;
        for damaged in [&changed, &bytes[..index]] {
            assert_eq!(
                sealer.open("w1/claude", &Sealed(STANDARD.encode(damaged))),
                None
            );
        }
    }
}
