use std::path::{Path, PathBuf};

use paddock_common::{Error, Reason, Result};
use paddock_runtime::{Location, Plugin};
use paddock_url::{Credentials, Page, Url};
use serde::Serialize;

use super::{
    Protocol,
    clone_url::require_declared,
    input::{Input, SEPARATORS},
    remote::Remotes,
};
use crate::{Repos, pages, segment::Segment};

/// As much of a plugin's warning as is shown.
const LONGEST_WARNING: usize = 1 << 10;

/// A repository and its place on disk. Every name in it has been checked, so its path is under the
/// root. It serialises as the output of `paddock resolve --json`.
#[derive(Clone, Debug, Serialize)]
pub struct Repository {
    server: Segment,
    namespace: Vec<Segment>,
    repo: Segment,
    path: PathBuf,
    clone_url: String,
    is_workspace_git: bool,
    plugin: String,
    #[serde(rename = "ref", skip_serializing_if = "Option::is_none")]
    pub(crate) reference: Option<String>,
    #[serde(
        serialize_with = "pages::serialize",
        skip_serializing_if = "Option::is_none"
    )]
    pub(crate) page: Option<Box<Page>>,
    /// Why there is no `page`, if the plugin failed or its answer was refused.
    #[serde(skip)]
    pub(crate) page_fault: Option<Box<Error>>,
    /// There is no `page`, though the URL has more to it than the clone URL.
    #[serde(skip)]
    pub(crate) is_unknown_page: bool,
    #[serde(skip)]
    warning: Option<String>,
    #[serde(skip)]
    ignores_case: bool,
    #[serde(skip)]
    credentials: Option<Credentials>,
}

impl Repository {
    /// Checks a plugin's answer, and places it.
    pub(super) fn new(
        repos: &Repos,
        plugin: &Plugin,
        mut location: Location,
        input: &Input,
        forced: Option<Protocol>,
    ) -> Result<Self> {
        if location
            .server
            .bytes()
            .any(|byte| byte.is_ascii_uppercase() || !byte.is_ascii())
        {
            location.server = location.server.to_lowercase();
        }
        // A wrong name is reported before a wrong URL, which may only be made of it.
        let remotes = require_declared(&location.server, plugin.manifest())
            .and_then(|()| Remotes::take(&mut location, plugin.manifest()));
        let server = Segment::new(location.server, "server")?;
        let namespace = location
            .namespace
            .into_iter()
            .map(|name| Segment::new(name, "namespace"))
            .collect::<Result<Vec<_>>>()?;
        let repo = Segment::repo(location.repo, &repos.settings.dot_names)?;
        let remotes = remotes.map_err(|error| plugin.name_in(error))?;

        let names = || namespace.iter().chain([&repo]).map(Segment::as_str);
        if input.is_listed && names().any(|name| name.contains(SEPARATORS)) {
            return Err(Reason::URL_INVALID.error(
                "a comma or a semicolon would be part of its name; put one URL on a line, and start a note with ` #`",
            ));
        }
        let warning = location.warning.map(|mut text| {
            text.truncate(text.floor_char_boundary(LONGEST_WARNING));
            text
        });

        // In a page's address, as in `…/blob/main/logo@2x.png`, an `@` starts no ref.
        let ends_in_name = input
            .url
            .segments
            .last()
            .is_some_and(|last| last.strip_suffix(".git").unwrap_or(last) == repo.as_str());
        let mut repository = Self {
            server,
            namespace,
            repo,
            path: PathBuf::new(),
            clone_url: remotes.choose(input, forced, repos.default_protocol)?,
            is_workspace_git: false,
            plugin: plugin.name().to_owned(),
            reference: input.reference.clone().filter(|_| ends_in_name),
            page: None,
            page_fault: None,
            is_unknown_page: false,
            warning,
            ignores_case: location.ignores_case,
            credentials: input.credentials.clone(),
        };
        repository.is_workspace_git = repository.namespace.len() == 1
            && repository.same_name(repository.repo(), repos.layout.workspace_repo());
        let mut path = PathBuf::with_capacity(128);
        path.extend(
            [repos.layout.base()]
                .into_iter()
                .chain(repository.levels().map(Path::new)),
        );
        repository.path = path;
        // A secret is for the host that it was typed with, or for that host under its canonical name.
        if let Some(Ok(remote)) = repository
            .credentials
            .as_ref()
            .map(|_| Url::parse(&repository.clone_url))
        {
            let host = repos.settings.alias(&remote.host).unwrap_or(&remote.host);
            let is_same_host =
                host == input.url.host || (host == repository.server() && plugin.is_bundled());
            repository
                .credentials
                .take_if(|_| !(remote.is_web() && is_same_host));
        }
        Ok(repository)
    }

    /// The forge's host name, in lower case.
    pub fn server(&self) -> &str {
        self.server.as_str()
    }

    /// The owner, or the groups from the outermost in.
    pub fn namespace(&self) -> impl ExactSizeIterator<Item = &str> {
        self.namespace.iter().map(Segment::as_str)
    }

    /// The repository's own name.
    pub fn repo(&self) -> &str {
        self.repo.as_str()
    }

    /// The canonical path.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// What git is given. It holds no secret.
    pub fn clone_url(&self) -> &str {
        &self.clone_url
    }

    /// Whether this is its organisation's workspace repository, whose path is the organisation's.
    pub fn is_workspace_git(&self) -> bool {
        self.is_workspace_git
    }

    /// The branch, tag or commit that was given after `@`.
    pub fn reference(&self) -> Option<&str> {
        self.reference.as_deref()
    }

    /// What its URL shows, if the resolver was [reading pages](super::Resolver::reading_pages). A fault
    /// here leaves the place as good as ever.
    pub fn page(&self) -> Result<Option<&Page>> {
        match &self.page_fault {
            Some(fault) => Err(Error::clone(fault)),
            None => Ok(self.page.as_deref()),
        }
    }

    /// Why this place may be wrong, in the plugin's words.
    pub fn warning(&self) -> Option<&str> {
        self.warning.as_deref()
    }

    /// The name of the plugin that answered.
    pub fn plugin(&self) -> &str {
        &self.plugin
    }

    /// Whether `other` is the same repository, however its URL was spelt.
    pub fn is_same(&self, other: &Self) -> bool {
        self.namespace.len() == other.namespace.len()
            && self
                .names()
                .zip(other.names())
                .all(|(ours, theirs)| self.same_name(ours, theirs))
    }

    /// Whether `below`, a path from the base, is this repository's place as its forge sees it.
    pub(crate) fn is_at(&self, below: &Path) -> bool {
        let names = || below.iter().map(|name| name.to_str().unwrap_or_default());
        names().count() == self.levels().count()
            && names()
                .zip(self.levels())
                .all(|(found, level)| self.same_name(found, level))
    }

    /// The directories from the base down to the checkout.
    pub(crate) fn levels(&self) -> impl Iterator<Item = &str> {
        self.names()
            .take(self.namespace.len() + if self.is_workspace_git { 1 } else { 2 })
    }

    pub(crate) fn same_name(&self, a: &str, b: &str) -> bool {
        let fold = |name| str::chars(name).flat_map(char::to_lowercase);
        a == b || (self.ignores_case && fold(a).eq(fold(b)))
    }

    /// What was typed before the `@` of its URL, if that was for the host of the clone URL.
    pub fn credentials(&self) -> Option<&Credentials> {
        self.credentials.as_ref()
    }

    fn names(&self) -> impl Iterator<Item = &str> {
        [self.server()]
            .into_iter()
            .chain(self.namespace())
            .chain([self.repo()])
    }
}
