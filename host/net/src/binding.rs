//! Where the user keeps each key, and the one reader of keys and secrets. No message here quotes one.

use std::{
    collections::BTreeMap,
    env,
    fs::File,
    io::Read,
    path::{Path, PathBuf},
    sync::Arc,
};

use paddock_common::{Config, IoContext, Reason, Result, text};
use serde::Deserialize;

use crate::HostGrant;

/// The kernel's limit for one variable is 128 KiB.
const LARGEST_SECRET: u64 = 120 << 10;

/// Where a key may go, and where it comes from: a `[keys.NAME]` table of the settings.
#[derive(Clone, Debug, Deserialize)]
#[serde(
    deny_unknown_fields,
    expecting = "a table with a `host` and perhaps a `file`; the key itself stays in that file, or in your variable"
)]
pub struct KeyBinding {
    /// The one host that gets the key.
    pub host: HostGrant,
    /// Without it, the value is that of Paddock's own variable.
    pub file: Option<PathBuf>,
}

impl KeyBinding {
    /// What to say when [`Self::read`] finds nothing.
    pub const NO_VARIABLE: &str = "Paddock has no such variable; set it, or name a file";

    /// Those of the settings, by the name of each key's variable.
    pub fn all(config: &Config) -> Result<Arc<BTreeMap<String, Self>>> {
        config.parsed(|| {
            let mut bindings: BTreeMap<String, Self> = config.file().get(&["keys"])?;
            for file in bindings
                .values_mut()
                .filter_map(|binding| binding.file.as_mut())
            {
                *file = config.dirs().expand(&*file);
            }
            Ok(bindings)
        })
    }

    /// The value of the key called `name`. `None` if it has no file, and its variable is not set.
    pub fn read(&self, name: &str) -> Result<Option<String>, String> {
        let Some(file) = &self.file else {
            let value = env::var(name).unwrap_or_default().trim().to_owned();
            return Ok(Some(value).filter(|value| !value.is_empty()));
        };
        // Somebody will put the key itself in place of the path, so a missing file is not named.
        if !file.exists() {
            let why = "it needs the path of a file, after `=` or as `file` in config.toml, and there is no such file";
            return Err(why.to_owned());
        }
        match read_secret(file) {
            Ok(value) if value.is_empty() => Err("its file is empty".to_owned()),
            Ok(value) => Ok(Some(value)),
            Err(error) => Err(error.to_string()),
        }
    }
}

/// The text of `file`, without the blanks and the line breaks around it.
pub fn read_secret(file: &Path) -> Result<String> {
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
    Ok(text::decode(&bytes).map_err(unfit)?.trim().to_owned())
}
