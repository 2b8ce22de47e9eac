//! Where a plugin came from and who signed it, and what the user's settings make of that.

use std::{fmt, path::PathBuf};

use paddock_common::{Config, Digest, Reason, Result};
use serde::{Deserialize, Serialize};

use super::Plugin;

/// How a plugin's file reached this machine.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Origin {
    /// An absolute path, an HTTPS URL or an OCI reference. A URL that holds a secret is not kept.
    pub source: Option<String>,
    /// The digest of the file as it arrived. The plugin's own differs if a manifest was put in here.
    pub sha256: Digest,
    /// Whether the user gave it a manifest, which no signature then covers.
    pub has_local_manifest: bool,
    /// Whose signature of that file was found to be good.
    pub signer: Option<Signer>,
}

/// The owner of an SSH key.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Signer {
    /// The key's fingerprint, as `ssh-keygen -l` prints it.
    pub key: String,
    /// The key's name among the user's allowed signers. Without one, it is not trusted.
    pub name: Option<String>,
}

/// The `[signatures]` table of `config.toml`.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct SignerPolicy {
    /// The list of trusted signers, in the format of git's `gpg.ssh.allowedSignersFile`.
    #[serde(default)]
    pub allowed_signers: PathBuf,
    /// Whether only what one of them signed may be installed.
    #[serde(default)]
    pub required: bool,
}

impl Origin {
    /// An unsigned file with the digest `sha256`.
    pub fn new(source: Option<String>, sha256: Digest) -> Self {
        Self {
            source,
            sha256,
            has_local_manifest: false,
            signer: None,
        }
    }
}

impl Signer {
    /// The signer with the fingerprint `key`.
    pub fn new(key: String, name: Option<String>) -> Self {
        Self { key, name }
    }

    /// Two keys that the user has listed under one name are one signer, who can so change keys.
    fn is_same_as(&self, other: &Self) -> bool {
        self.key == other.key || (self.name.is_some() && self.name == other.name)
    }
}

impl fmt::Display for Signer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.name {
            Some(name) => write!(f, "{name} ({})", self.key),
            None => write!(f, "an unknown key ({})", self.key),
        }
    }
}

impl SignerPolicy {
    /// Reads the table. A relative path in it starts at the directory of the file that has it.
    pub fn read(config: &Config) -> Result<Self> {
        let mut policy: Self = config.file().get(&["signatures"])?;
        for layer in config.file().layers() {
            policy.required |= layer.get::<Self>(&["signatures"])?.required;
        }
        policy.allowed_signers = config.allowed_signers()?;
        Ok(policy)
    }

    /// Fails if a trusted signature is required, and `plugin` has none.
    pub fn admit(&self, plugin: &Plugin) -> Result<()> {
        let signer = plugin.signer();
        if !self.required || signer.is_some_and(|signer| signer.name.is_some()) {
            return Ok(());
        }
        Err(Reason::SIGNER_UNTRUSTED.error(format!(
            "it is {}, and `signatures.required` allows only the signers in {}",
            signed_by(signer),
            self.allowed_signers.display()
        )))
    }
}

/// Fails unless `plugin` may be installed, in the place of one that `earlier_signer` signed.
pub(super) fn check_signer(
    config: &Config,
    plugin: &Plugin,
    earlier_signer: Option<&Signer>,
) -> Result<()> {
    SignerPolicy::read(config)?.admit(plugin)?;
    let signer = plugin.signer();
    match earlier_signer {
        Some(earlier) if !signer.is_some_and(|signer| signer.is_same_as(earlier)) => {
            Err(Reason::SIGNER_UNTRUSTED.error(format!(
                "it is {}, and the installed {name} is signed by {earlier}; if that is the same \
                 signer's new key, list both under one name among your allowed signers, and install the old \
                 version again if its key had no name; otherwise run `paddock plugin remove {name}` first, which deletes its state",
                signed_by(signer),
                name = plugin.name()
            )))
        }
        _ => Ok(()),
    }
}

fn signed_by(signer: Option<&Signer>) -> String {
    signer.map_or_else(
        || "not signed".to_owned(),
        |signer| format!("signed by {signer}"),
    )
}
