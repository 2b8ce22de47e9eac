//! Reading a secret from its file.

use std::{fs::File, io::Read, path::Path};

use paddock_common::{IoContext, Reason, Result, text};

/// The kernel's limit for one variable is 128 KiB.
const LARGEST_SECRET: u64 = 120 << 10;

/// The text of `file`, less its last line break.
pub(super) fn read_secret(file: &Path) -> Result<String> {
    let mut bytes = Vec::new();
    File::open(file)
        .and_then(|secret| secret.take(LARGEST_SECRET + 1).read_to_end(&mut bytes))
        .cannot("read the secret in", file)?;
    let unfit = |why: String| {
        Reason::ENV_NAME_INVALID.error(format!(
            "the secret in {} cannot be a variable: {why}",
            file.display()
        ))
    };
    if bytes.len() as u64 > LARGEST_SECRET {
        return Err(unfit("it is over 120 KiB".into()));
    }
    let value = text::decode(&bytes).map_err(unfit)?;
    let line = value
        .strip_suffix('\n')
        .map(|line| line.strip_suffix('\r').unwrap_or(line));
    Ok(line.unwrap_or(&value).to_owned())
}

/// The value of the key `name`, which is kept in `file`.
pub(crate) fn read_key(name: &str, file: &Path) -> Result<String> {
    // Somebody will put the key itself in place of the path, so a missing file is not named.
    if !file.exists() {
        return Err(Reason::USAGE.error(format!(
            "cannot use the key {name}: it needs the path of a file, after `=` or as `file` in config.toml, and there is no such file"
        )));
    }
    read_secret(file)
}
