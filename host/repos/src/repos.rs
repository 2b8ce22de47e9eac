use std::{collections::BTreeMap, sync::OnceLock};

use paddock_common::{Config, Result};
use paddock_git::{Checkout, Origin, Origins};
use paddock_runtime::Runtime;
use paddock_url::Url;
use serde::Deserialize;

use crate::{Layout, Overrides, Protocol, links::Links, workspaces::Workspaces};

/// The user's tree of checkouts, and the plugins that say what goes where.
pub struct Repos {
    pub(crate) runtime: Runtime,
    pub(crate) layout: Layout,
    pub(crate) settings: Settings,
    /// For a shorthand, which names no protocol.
    pub(crate) default_protocol: Protocol,
    pub(crate) links: Links,
    origins: OnceLock<Result<Origins>>,
}

/// The `[repos]` table of `config.toml`.
#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Settings {
    pub(crate) default_server: Host,
    pub(crate) dot_names: Vec<String>,
    pub(crate) aliases: BTreeMap<Host, Host>,
}

/// A host name in lower case.
#[derive(PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct Host(pub(crate) String);

impl Repos {
    /// Reads the settings. The root need not exist.
    pub fn new(runtime: Runtime, overrides: &Overrides) -> Result<Self> {
        let config = runtime.config();
        let workspaces = Workspaces::read(config)?;
        Ok(Self {
            layout: Layout::new(config.dirs(), &workspaces, overrides)?,
            settings: config.file().get(&["repos"])?,
            default_protocol: if workspaces.settings.default_ssh == Some(false) {
                Protocol::Https
            } else {
                Protocol::Ssh
            },
            links: Links::new(config.dirs(), workspaces.links),
            origins: OnceLock::new(),
            runtime,
        })
    }

    /// The top of the tree.
    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    /// The remotes that `checkout` may have come from, the likeliest first.
    pub(crate) fn origins(&self, checkout: &Checkout) -> Result<Vec<Origin>> {
        self.git_settings()?.of(checkout)
    }

    /// The user's git configuration, which is read the first time.
    pub(crate) fn git_settings(&self) -> Result<&Origins> {
        self.origins
            .get_or_init(|| Origins::new(&self.config().dirs().home))
            .as_ref()
            .map_err(Clone::clone)
    }

    /// The plugin host.
    pub fn runtime(&self) -> &Runtime {
        &self.runtime
    }

    /// The operator's set-up.
    pub fn config(&self) -> &Config {
        self.runtime.config()
    }
}

impl Settings {
    /// The server that `host` is an alias of.
    pub(crate) fn alias(&self, host: &str) -> Option<&str> {
        self.aliases
            .iter()
            .find(|(alias, _)| alias.0.eq_ignore_ascii_case(host))
            .map(|(_, server)| &*server.0)
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            default_server: Host("github.com".into()),
            dot_names: [".github", ".github-private", ".dotfiles", ".emacs.d"]
                .map(Into::into)
                .into(),
            aliases: BTreeMap::new(),
        }
    }
}

impl TryFrom<String> for Host {
    type Error = &'static str;

    fn try_from(name: String) -> Result<Self, Self::Error> {
        let url = Url::parse(&format!("https://{}", paddock_url::authority(&name, None))).ok();
        let host = url
            .map(|url| url.host)
            .filter(|host| *host == name.to_lowercase());
        host.map(Self)
            .ok_or("expected a host name alone, without scheme, port or path")
    }
}
