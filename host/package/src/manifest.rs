use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
    path::Path,
    str::FromStr,
};

use paddock_common::{Limits, Reason, Result, TomlFile, text};
use serde::{Deserialize, Serialize};

use crate::{HostGrant, HostPattern, WantedKey};

/// Who a plugin is and what it asks for: the content of `plugin.toml`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Manifest {
    /// Lower-case letters, digits, `-` and `_`.
    pub name: String,
    /// The author's own version, for people.
    pub version: String,
    /// The world that the component implements.
    pub kind: Kind,
    /// One line for `plugin list`.
    #[serde(default)]
    pub description: String,
    /// The hosts that a forge plugin is asked about, and may answer with.
    #[serde(default)]
    pub hosts: Vec<HostPattern>,
    /// What the plugin may do with the directory that it is handed, and whether it keeps state.
    #[serde(default)]
    pub access: BTreeSet<Access>,
    /// The hosts that a tool or provision plugin may send requests to.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub network: Vec<HostGrant>,
    /// The operator's keys that the host adds to those requests, by name.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub keys: BTreeMap<String, WantedKey>,
}

/// The question that a plugin answers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Kind {
    /// Which repository does this URL name?
    Forge,
    /// What is this directory?
    Discovery,
    /// What workspace does this agent get?
    Provision,
    /// Do this to these files.
    Tool,
    /// What does this command need?
    Launch,
}

/// Something that a plugin has to ask for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Access {
    /// Read the files of a call's scope.
    Read,
    /// Change them. For tools only.
    Write,
    /// The same files through WASI, and so through a language's usual calls. It implies `Read`. For tools only.
    WasiFilesystem,
    /// Keep values from one call to the next. For tool and provision plugins only.
    State,
}

impl Manifest {
    /// Reads and checks a `plugin.toml`.
    pub fn read(path: &Path, limits: &Limits) -> Result<Self> {
        Self::from_file(TomlFile::read(path, limits))
    }

    /// Checks a file that has been read, or says why it could not be.
    pub fn from_file(file: Result<TomlFile>) -> Result<Self> {
        let checked = file.and_then(|file| {
            let mut manifest: Self = file.get(&[])?;
            if manifest.access.contains(&Access::WasiFilesystem) {
                manifest.access.insert(Access::Read);
            }
            if let Some((key, why)) = manifest.fault() {
                return Err(file.invalid(&[key], why));
            }
            for (name, key) in &manifest.keys {
                if let Some(why) = key.fault(name, &manifest.network) {
                    return Err(file.invalid(&["keys", name], why));
                }
            }
            Ok(manifest)
        });
        checked.map_err(|error| match error.reason() {
            reason if *reason == Reason::SETTINGS_INVALID => {
                Reason::MANIFEST_INVALID.error(error.message())
            }
            _ => error,
        })
    }

    /// That of a tool plugin which asks for nothing, and has the name of the file at `path`.
    pub(crate) fn named_after(path: &Path) -> Result<Self> {
        let file = path
            .file_name()
            .unwrap_or_default()
            .to_string_lossy()
            .to_lowercase();
        let name = file
            .strip_suffix(".wasm")
            .unwrap_or(&file)
            .replace([' ', '.'], "-");
        if !Self::is_valid_name(&name) {
            return Err(Reason::MANIFEST_INVALID.error(format!(
                "it carries no manifest, and {name:?} cannot be a plugin's name; rename the file, or give a manifest with --manifest plugin.toml"
            )));
        }
        Ok(Self {
            name,
            version: "0".to_owned(),
            kind: Kind::Tool,
            description: String::new(),
            hosts: Vec::new(),
            access: BTreeSet::new(),
            network: Vec::new(),
            keys: BTreeMap::new(),
        })
    }

    /// Whether `name` can be a plugin's name.
    pub fn is_valid_name(name: &str) -> bool {
        name.len() <= 64
            && name.starts_with(|c: char| c.is_ascii_lowercase())
            && name
                .bytes()
                .all(|b| matches!(b, b'a'..=b'z' | b'0'..=b'9' | b'-' | b'_'))
    }

    /// How closely the plugin's hosts fit `host`; see [`HostPattern::fit`].
    pub fn serves(&self, host: &str) -> Option<usize> {
        self.hosts
            .iter()
            .filter_map(|pattern| pattern.fit(host))
            .max()
    }

    /// Whether consent to `agreed` covers all that this asks for.
    pub fn asks_no_more_than(&self, agreed: &Self) -> bool {
        self.kind == agreed.kind
            && self.access.is_subset(&agreed.access)
            && self.hosts.iter().all(|host| agreed.hosts.contains(host))
            && self
                .network
                .iter()
                .all(|host| agreed.network.contains(host))
            && self
                .keys
                .iter()
                .all(|(name, key)| agreed.keys.get(name) == Some(key))
    }

    fn fault(&self) -> Option<(&'static str, &'static str)> {
        let is_line = |text: &str, most| text.len() <= most && !text.contains(text::is_control);
        let beyond_reading = [Access::Write, Access::WasiFilesystem]
            .iter()
            .any(|access| self.access.contains(access));
        Some(match self.kind {
            _ if !Self::is_valid_name(&self.name) => (
                "name",
                "expected a letter, then up to 63 of a-z, 0-9, `-` and `_`",
            ),
            _ if self.version.is_empty() || !is_line(&self.version, 64) => {
                ("version", "expected a short text such as \"1.0.0\"")
            }
            _ if !is_line(&self.description, 500) => {
                ("description", "expected one line of at most 500 bytes")
            }
            kind if !kind.has_services() && !self.network.is_empty() => (
                "network",
                "only a tool or a provision plugin may reach the network",
            ),
            kind if !kind.has_services() && self.access.contains(&Access::State) => {
                ("access", "only a tool or a provision plugin may keep state")
            }
            Kind::Forge if self.hosts.is_empty() => {
                ("hosts", "a forge plugin must list the hosts that it serves")
            }
            Kind::Forge if !self.access.is_empty() => {
                ("access", "a forge plugin is given no files")
            }
            Kind::Forge => return None,
            _ if !self.hosts.is_empty() => (
                "hosts",
                "only a forge plugin serves hosts; those that a plugin reaches go in `network`",
            ),
            Kind::Discovery | Kind::Provision | Kind::Launch if beyond_reading => (
                "access",
                "only a tool plugin may do more with files than `read`",
            ),
            _ if beyond_reading && !self.access.contains(&Access::Read) => {
                ("access", "ask for `read` as well")
            }
            _ => return None,
        })
    }
}

impl Kind {
    /// Every kind.
    pub const ALL: &[Self] = &[
        Self::Forge,
        Self::Discovery,
        Self::Provision,
        Self::Tool,
        Self::Launch,
    ];

    /// Whether a plugin of this kind may ask for the network, keys and state.
    pub fn has_services(self) -> bool {
        matches!(self, Self::Tool | Self::Provision)
    }

    /// The name in a manifest. With `-plugin` after it, the name of the WIT world.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Forge => "forge",
            Self::Discovery => "discovery",
            Self::Provision => "provision",
            Self::Tool => "tool",
            Self::Launch => "launch",
        }
    }
}

impl FromStr for Kind {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Self::ALL
            .iter()
            .copied()
            .find(|kind| kind.as_str() == text)
            .ok_or("expected forge, discovery, provision, tool or launch")
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl fmt::Display for Access {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Read => "read",
            Self::Write => "write",
            Self::WasiFilesystem => "wasi-filesystem",
            Self::State => "state",
        })
    }
}

#[test]
fn a_manifest_cannot_ask_for_more_than_its_kind_allows() {
    for (rest, key) in [
        ("kind = 'forge'", "hosts"),
        ("kind = 'forge'\nhosts = ['https://a.test']", "hosts.0"),
        (
            "kind = 'forge'\nhosts = ['a.test']\naccess = ['read']",
            "access",
        ),
        ("kind = 'discovery'\naccess = ['read', 'write']", "access"),
        ("kind = 'tool'\naccess = ['network']", "access.0"),
        (
            "kind = 'forge'\nhosts = ['a.test']\nnetwork = ['a.test']",
            "network",
        ),
        ("kind = 'discovery'\nnetwork = ['a.test']", "network"),
        ("kind = 'launch'\naccess = ['state']", "access"),
        ("kind = 'tool'\nnetwork = ['https://a.test']", "network.0"),
        (
            "kind = 'tool'\nnetwork = ['a.test']\nkeys.K.host = 'b.test'",
            "keys.K",
        ),
        (
            "kind = 'tool'\nnetwork = ['*']\nkeys.K.host = '*.a.test'",
            "keys.K",
        ),
        (
            "kind = 'tool'\nnetwork = ['*']\nkeys.K = { host = 'a.test', header = 'A: b' }",
            "keys.K",
        ),
        (
            "kind = 'tool'\nnetwork = ['*']\nkeys.K = { host = 'a.test', prefix = \"\\r\\n\" }",
            "keys.K",
        ),
        ("kind = 'tool'\nhosts = ['a.test']", "hosts"),
        ("kind = 'tool'\ndescription = \"\\u001b[2J\"", "description"),
    ] {
        let text = format!("name = 'a'\nversion = '1'\n{rest}");
        let error =
            Manifest::from_file(TomlFile::parse("plugin.toml", text.as_bytes())).unwrap_err();
        assert_eq!(error.reason(), &Reason::MANIFEST_INVALID);
        assert!(error.message().contains(&format!("`{key}`")), "{error}");
    }
}
