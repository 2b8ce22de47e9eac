//! JSON Web Tokens (RFC 7519), signed with HMAC-SHA256 and in no other way.

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use hmac::{Hmac, KeyInit, Mac};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::json;
use sha2::Sha256;

const ALGORITHM: &str = "HS256";

/// The secret that signs and checks tokens.
pub(crate) struct SigningKey(Hmac<Sha256>);

#[derive(Deserialize)]
struct Header {
    alg: String,
}

impl SigningKey {
    pub(crate) fn new(secret: &[u8]) -> Self {
        Self(Hmac::new_from_slice(secret).expect("HMAC takes a key of any length"))
    }

    /// A token that carries `claims`.
    pub(crate) fn sign(&self, claims: &impl Serialize) -> String {
        let header = URL_SAFE_NO_PAD.encode(json!({ "typ": "JWT", "alg": ALGORITHM }).to_string());
        let claims = URL_SAFE_NO_PAD.encode(json!(claims).to_string());
        let signed = format!("{header}.{claims}");
        let signature = self.0.clone().chain_update(&signed).finalize().into_bytes();
        format!("{signed}.{}", URL_SAFE_NO_PAD.encode(signature))
    }

    /// The claims of `token`, if this key signed it. The caller judges what they say.
    ///
    /// The signature is checked first, so no JSON from a stranger is ever parsed.
    pub(crate) fn verify<T: DeserializeOwned>(&self, token: &str) -> Option<T> {
        let (signed, signature) = token.rsplit_once('.')?;
        let signature = URL_SAFE_NO_PAD.decode(signature).ok()?;
        self.0
            .clone()
            .chain_update(signed)
            .verify_slice(&signature)
            .ok()?;

        let (header, claims) = signed.split_once('.')?;
        if decode::<Header>(header)?.alg != ALGORITHM {
            return None;
        }
        decode(claims)
    }
}

fn decode<T: DeserializeOwned>(part: &str) -> Option<T> {
    serde_json::from_slice(&URL_SAFE_NO_PAD.decode(part).ok()?).ok()
}

#[cfg(test)]
mod tests {
    use serde_json::Value;

    use super::*;

    #[test]
    fn a_token_with_any_character_changed_is_refused() {
        let key = SigningKey::new(b"a secret");
        let claims = json!({ "sub": "w1" });
        let token = key.sign(&claims);
        assert_eq!(key.verify(&token), Some(claims));

        for (index, original) in token.char_indices() {
            let mut changed = token.clone();
            changed.replace_range(index..=index, if original == 'A' { "B" } else { "A" });
            assert_eq!(key.verify::<Value>(&changed), None, "{changed}");
            assert_eq!(key.verify::<Value>(&token[..index]), None);
        }
    }
}
