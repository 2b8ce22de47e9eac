//! SSH signatures of a plugin's file. `ssh-keygen` makes and checks them, as it does for git, so that
//! agents, passphrases, hardware keys and certificates all work.

use std::{
    env, fs,
    path::{Path, PathBuf},
    process::{Output, Stdio},
};

use paddock_common::{Config, IoContext, Reason, Result, programs, store, text};
use paddock_package::Package;
use paddock_runtime::{Plugin, Signer, SignerPolicy};
use tempfile::TempDir;

use crate::{program, source::read_file};

/// It keeps a signature that was made for something else, such as a commit, from counting for a plugin.
const NAMESPACE: &str = "paddock-plugin";
const FIRST_LINE: &str = "-----BEGIN SSH SIGNATURE-----";
const NEEDS_OPENSSH: &str = "signatures need OpenSSH 8.2 or later";
/// What follows the name of a plugin's file or URL in that of its signature.
pub(crate) const SUFFIX: &str = ".sig";
/// Many times the size of one by the largest key, with a certificate.
pub(crate) const LARGEST_SIGNATURE: usize = 64 << 10;

/// A signature that has not been checked, with plain line endings.
pub(crate) struct Signature(String);

/// Where the signature of the plugin in `file` is kept.
pub fn signature_path(file: &Path) -> PathBuf {
    let mut path = file.as_os_str().to_owned();
    path.push(SUFFIX);
    path.into()
}

/// Signs the plugin in `file`, and writes the signature to [`signature_path`]. `key` is a private key,
/// or a public one whose other half is in the SSH agent.
pub fn sign(config: &Config, file: &Path, key: &Path) -> Result<Signer> {
    let bytes = read_file(file, config.limits())?;
    Package::of_file(file, bytes.clone(), None, config.limits())
        .and_then(Plugin::from_package)
        .map_err(|error| error.context(file.display()))?;
    let signature = Signature::make(&bytes, key)?;
    let signer = signature.verify(config, &bytes)?;
    store::write_shared(&signature_path(file), signature.text().as_bytes())?;
    Ok(signer)
}

impl Signature {
    /// `ssh-keygen` gets a copy of the file and keeps stdin, so that it can ask there for a passphrase.
    fn make(file: &[u8], key: &Path) -> Result<Self> {
        let folder = TempDir::new().cannot("write in", env::temp_dir())?;
        let copy = folder.path().join("plugin");
        fs::write(&copy, file).cannot("write", &copy)?;
        let output = programs::command("ssh-keygen")
            .args(["-q", "-Y", "sign", "-n", NAMESPACE, "-f"])
            .args([key, &copy])
            .stdin(Stdio::inherit())
            .output()
            .cannot("run", "ssh-keygen")
            .map_err(|error| error.context(NEEDS_OPENSSH))?;
        let signature = Self::beside(&copy)?.filter(|_| output.status.success());
        signature.ok_or_else(|| {
            Reason::SIGNING_FAILED.error(format!(
                "cannot sign with {}: {}",
                key.display(),
                String::from_utf8_lossy(&output.stderr).trim()
            ))
        })
    }

    pub(crate) fn parse(bytes: &[u8]) -> Result<Self> {
        let text = text::decode(bytes).map(|text| with_plain_lines(text.trim()));
        text.ok()
            .filter(|text| text.starts_with(FIRST_LINE))
            .map(Self)
            .ok_or_else(|| {
                Reason::SIGNATURE_INVALID.error(
                    "its signature is not an SSH signature; make one with `paddock plugin sign`",
                )
            })
    }

    /// The signature beside `file`, if there is one.
    pub(crate) fn beside(file: &Path) -> Result<Option<Self>> {
        let bytes = store::read(
            &signature_path(file),
            LARGEST_SIGNATURE,
            Reason::SIGNATURE_INVALID,
        )?;
        bytes.map(|bytes| Self::parse(&bytes)).transpose()
    }

    pub(crate) fn text(&self) -> &str {
        &self.0
    }

    /// Who made this signature of `file`. The signer has a name only if the user trusts the key.
    pub(crate) fn verify(&self, config: &Config, file: &[u8]) -> Result<Signer> {
        let check = Check::new(self)?;
        let key = check.fingerprint(file)?;
        let policy = SignerPolicy::read(config)?;
        let name = match read_allowed_signers(config, &policy.allowed_signers)? {
            Some(list) => check.trusted_name(file, &list, &policy.allowed_signers)?,
            None => None,
        };
        Ok(Signer::new(key, name))
    }
}

/// The list as `ssh-keygen` can read it, however it was saved.
fn read_allowed_signers(config: &Config, path: &Path) -> Result<Option<String>> {
    let Some(bytes) = store::read(path, config.limits().settings(), Reason::SETTINGS_TOO_LARGE)?
    else {
        return Ok(None);
    };
    let list = text::decode(&bytes)
        .map_err(|why| Reason::SETTINGS_INVALID.error(format!("{}: {why}", path.display())))?;
    // It complains of an empty line. A comment in its place keeps the numbers of the others.
    let mut readable = String::new();
    for line in with_plain_lines(&list).lines() {
        readable += if line.trim().is_empty() { "#" } else { line };
        readable.push('\n');
    }
    Ok(Some(readable))
}

fn with_plain_lines(text: &str) -> String {
    text.replace("\r\n", "\n").replace('\r', "\n") + "\n"
}

/// A directory with the files that `ssh-keygen` needs to check one signature.
struct Check(TempDir);

impl Check {
    const SIGNATURE: &str = "signature";
    const SIGNERS: &str = "allowed_signers";

    fn new(signature: &Signature) -> Result<Self> {
        let check = Self(TempDir::new().cannot("write in", env::temp_dir())?);
        check.write(Self::SIGNATURE, signature.text())?;
        Ok(check)
    }

    /// The fingerprint of the key that signed, whoever's it is.
    fn fingerprint(&self, file: &[u8]) -> Result<String> {
        let output = self.run(&["check-novalidate", "-n", NAMESPACE], file)?;
        let printed = String::from_utf8_lossy(&output.stdout);
        match printed.split_whitespace().last() {
            Some(fingerprint) if output.status.success() => Ok(fingerprint.to_owned()),
            _ => Err(Reason::SIGNATURE_INVALID.error(format!(
                "its signature was not made for these bytes as a plugin ({}); if the file was rebuilt, sign it again",
                String::from_utf8_lossy(&output.stderr).trim()
            ))),
        }
    }

    /// The name under which `list` allows this key to sign plugins now. `path` is where the list is from.
    fn trusted_name(&self, file: &[u8], list: &str, path: &Path) -> Result<Option<String>> {
        self.write(Self::SIGNERS, list)?;
        let found = self.run(&["find-principals", "-f", Self::SIGNERS], &[])?;
        let mut complaints = found.stderr;
        for name in String::from_utf8_lossy(&found.stdout).lines() {
            let verify = ["verify", "-n", NAMESPACE, "-f", Self::SIGNERS, "-I", name];
            let verified = self.run(&verify, file)?;
            if verified.status.success() {
                return Ok(Some(name.to_owned()));
            }
            complaints = verified.stderr;
        }
        // These say that a line is malformed, has expired, or is for another namespace.
        for complaint in String::from_utf8_lossy(&complaints).lines() {
            if let Some(line_and_cause) = complaint.strip_prefix(Self::SIGNERS) {
                log::warn!("{}{line_and_cause}", path.display());
            }
        }
        Ok(None)
    }

    fn write(&self, name: &str, text: &str) -> Result<()> {
        let path = self.0.path().join(name);
        fs::write(&path, text).cannot("write", &path)
    }

    fn run(&self, arguments: &[&str], input: &[u8]) -> Result<Output> {
        let mut command = programs::command("ssh-keygen");
        command.current_dir(self.0.path()).arg("-Y").args(arguments);
        program::run(command.args(["-s", Self::SIGNATURE]), input)
            .map_err(|error| error.context(NEEDS_OPENSSH))
    }
}
