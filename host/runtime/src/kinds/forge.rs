use paddock_common::{Reason, Result};
use paddock_url::Url;
use wasmtime::{Store, component::Instance};

use crate::{
    Kind, Plugin, Runtime,
    guest::{Guest, State, World},
};
pub(super) use bindings::ForgePlugin;
use bindings::exports::paddock::plugin::forge as wit;

mod bindings {
    wasmtime::component::bindgen!({
        path: "wit",
        world: "forge-plugin",
        ownership: Borrowing { duplicate_if_necessary: true },
        with: { "paddock:plugin/types": crate::guest::bindings::types, "paddock:plugin/host": crate::guest::bindings::host },
    });
}

/// Enough to make the cost of a call vanish, and few enough for an interpreted guest's time limit.
const BATCH: usize = 128;

impl World for ForgePlugin {
    fn bind(store: &mut Store<State>, instance: &Instance) -> wasmtime::Result<Self> {
        Self::new(store, instance)
    }
}

/// A forge plugin's answer. Nothing in it has been checked.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Location {
    /// The host name that all of the repository's URLs share.
    pub server: String,
    /// The owner, or the groups from the outermost in.
    pub namespace: Vec<String>,
    /// The repository's own name.
    pub repo: String,
    /// The HTTPS clone URL.
    pub https_url: Option<String>,
    /// The SSH clone URL.
    pub ssh_url: Option<String>,
    /// Whether names that differ only in letter case are one repository.
    pub ignores_case: bool,
}

/// One caller's instance of a forge plugin.
pub struct Forge(Guest<ForgePlugin>);

impl Runtime {
    /// A caller for each enabled forge plugin. None is loaded until it is asked.
    pub fn forges(&self) -> Result<Vec<Forge>> {
        Ok(self
            .enabled(Kind::Forge)?
            .map(|plugin| Forge::new(self, plugin))
            .collect())
    }
}

impl Forge {
    /// A caller for `plugin`.
    pub fn new(runtime: &Runtime, plugin: Plugin) -> Self {
        Self(Guest::new(runtime, plugin))
    }

    /// The plugin that answers.
    pub fn plugin(&self) -> &Plugin {
        self.0.plugin()
    }

    /// One answer for each URL. `None` means that the plugin passes.
    pub fn parse(&mut self, urls: &[&Url]) -> Vec<Result<Option<Location>>> {
        if let Err(error) = self.0.load() {
            return vec![Err(error); urls.len()];
        }
        let mut answers = Vec::with_capacity(urls.len());
        for batch in urls.chunks(BATCH) {
            match self.call(batch) {
                Ok(found) => answers.extend(found.into_iter().map(|answer| match answer {
                    Ok(location) => Ok(location.map(Location::from)),
                    Err(failure) => Err(self.plugin().name_in(failure.into())),
                })),
                Err(error) if batch.len() == 1 => answers.push(Err(error)),
                // One URL that crashes the guest must not fail its neighbours.
                Err(_) => answers.extend(batch.iter().flat_map(|url| self.parse(&[url]))),
            }
        }
        answers
    }

    fn call(&mut self, urls: &[&Url]) -> Result<Vec<Result<Option<wit::Location>, wit::Failure>>> {
        let paths: Vec<Vec<&str>> = urls.iter().map(|url| url.path()).collect();
        let request: Vec<wit::Url> = (urls.iter().zip(&paths))
            .map(|(url, segments)| wit::Url {
                text: &url.text,
                scheme: &url.scheme,
                user: url.user.as_deref(),
                host: &url.host,
                port: url.port,
                segments,
                query: url.query.as_deref(),
                fragment: url.fragment.as_deref(),
            })
            .collect();
        self.0.call(|world, store| {
            let answers = world.paddock_plugin_forge().call_parse(store, &request)?;
            if answers.len() != urls.len() {
                let message = format!("it gave {} answers for {} URLs", answers.len(), urls.len());
                return Err(Reason::PLUGIN_ANSWER_INVALID.error(message).into());
            }
            Ok(answers)
        })
    }
}

impl From<wit::Location> for Location {
    fn from(
        wit::Location {
            server,
            namespace,
            repo,
            https_url,
            ssh_url,
            attributes,
        }: wit::Location,
    ) -> Self {
        let ignores_case = attributes
            .iter()
            .any(|(key, value)| key == "case" && value == "insensitive");
        Self {
            server,
            namespace,
            repo,
            https_url,
            ssh_url,
            ignores_case,
        }
    }
}
