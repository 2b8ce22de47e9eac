//! From a URL to a checked [`Repository`], by way of the forge plugins.

mod clone_url;
mod input;
mod pages;
mod remote;
mod repository;

use std::{cmp::Reverse, path::Path, slice};

use paddock_common::{
    Error, Reason, Result,
    parallel::{self, PerThread},
};
use paddock_git::Origin;
use paddock_runtime::{Forge, Location, Plugin};
use paddock_url::{Url, ssh_url};
use rayon::{ThreadPool, prelude::*};
use serde::Serialize;

use crate::Repos;
pub(crate) use clone_url::require_declared;
use input::Input;
pub use remote::Protocol;
pub use repository::Repository;

/// How many URLs a thread takes at once.
const SHARE: usize = 128;
const MOST_THREADS: usize = 8;

/// Resolves URLs. It keeps its plugin instances alive between calls, so reuse it for a long list.
pub struct Resolver<'a> {
    repos: &'a Repos,
    forges: Vec<Forge>,
    forced: Option<Protocol>,
    explains: bool,
    reads_pages: bool,
    reads_lines: bool,
    /// For the other threads, once a list has been long enough for them.
    helpers: Option<(ThreadPool, PerThread<Self>)>,
}

/// What became of one URL.
#[derive(Debug)]
#[non_exhaustive]
pub struct Resolution {
    /// The repository, or why there is none.
    pub result: Result<Repository>,
    /// Who was asked, in order. Empty unless the resolver is [explaining](Resolver::explaining).
    pub asked: Vec<Asked>,
}

/// One plugin's part in a [`Resolution`].
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Asked {
    /// The plugin's name.
    pub plugin: String,
    /// What it said.
    #[serde(flatten)]
    pub answer: Answer,
}

/// What a plugin said, before the host checked it.
#[derive(Debug, Serialize)]
#[serde(rename_all = "snake_case", tag = "answer", content = "detail")]
#[non_exhaustive]
pub enum Answer {
    /// It left the URL to the next plugin.
    Passed,
    /// It named this `server/namespace/repo`.
    Found(String),
    /// It refused the URL, or broke.
    Failed(Error),
}

/// A URL on its way through the plugins.
struct Search {
    /// The indexes of the forges still to ask, the next one last.
    queue: Vec<usize>,
    input: Input,
}

impl Repos {
    /// A resolver over the forge plugins that are enabled now.
    pub fn resolver(&self) -> Result<Resolver<'_>> {
        Ok(self.resolver_over(self.runtime.forges()?))
    }

    /// A resolver over these plugins alone, installed or not.
    pub fn resolver_over(&self, forges: Vec<Forge>) -> Resolver<'_> {
        Resolver {
            repos: self,
            forges,
            forced: None,
            explains: false,
            reads_pages: false,
            reads_lines: false,
            helpers: None,
        }
    }
}

impl Resolver<'_> {
    /// Makes every clone URL use `protocol`, whatever was typed.
    #[must_use]
    pub fn forcing(self, protocol: Option<Protocol>) -> Self {
        Self {
            forced: protocol,
            helpers: None,
            ..self
        }
    }

    /// Fills in [`Resolution::asked`].
    #[must_use]
    pub fn explaining(self, explains: bool) -> Self {
        Self {
            explains,
            helpers: None,
            ..self
        }
    }

    /// Fills in [`Repository::page`], which takes a second call to the plugin.
    #[must_use]
    pub fn reading_pages(self, reads_pages: bool) -> Self {
        Self {
            reads_pages,
            helpers: None,
            ..self
        }
    }

    /// Takes each text for a line of a list. A comma or a `#` comment after its URL is dropped, and
    /// anything else there is an error.
    #[must_use]
    pub fn reading_lines(self, reads_lines: bool) -> Self {
        Self {
            reads_lines,
            helpers: None,
            ..self
        }
    }

    /// Resolves a URL or a shorthand.
    pub fn resolve(&mut self, text: &str) -> Result<Repository> {
        self.resolve_all(&[text]).swap_remove(0).result
    }

    /// The repository that a checkout is: the one whose place it has, if one of its `origins` names
    /// that, and otherwise the first that any of them names. `below` is its path from the base.
    pub(crate) fn identify(&mut self, origins: &[Origin], below: &Path) -> Result<Repository> {
        let resolved = origins.iter().map(|origin| self.resolve_origin(origin));
        let rank = |found: &Result<Repository>| match found {
            Ok(repository) if repository.is_at(below) => 0,
            Ok(_) => 1,
            Err(_) => 2,
        };
        resolved.min_by_key(rank).unwrap_or_else(|| {
            Err(Reason::NOT_A_REPOSITORY
                .error("it has no origin, nor any other remote to say where it belongs"))
        })
    }

    /// The repository that a checkout's origin names: as it is stored, or else, if that is a short
    /// form of the user's own, after `insteadOf`.
    pub(crate) fn resolve_origin(&mut self, origin: &Origin) -> Result<Repository> {
        // To git, an origin without a colon is a local path, not a shorthand.
        let local = || {
            Reason::URL_INVALID.error(format!(
                "its remote {} is the local path {}",
                origin.name,
                paddock_url::redact(&origin.stored)
            ))
        };
        let mut resolve = |url: &str| {
            if url.contains(':') {
                self.resolve(url)
            } else {
                Err(local())
            }
        };
        let stored = resolve(&origin.stored);
        let is_short_form = origin.effective != origin.stored
            && !stored
                .as_ref()
                .is_ok_and(|found| found.server().contains('.'));
        if is_short_form {
            resolve(&origin.effective).or(stored)
        } else {
            stored
        }
    }

    /// One resolution for each text. A long list is shared among threads, each with instances of its own.
    pub fn resolve_all(&mut self, texts: &[impl AsRef<str>]) -> Vec<Resolution> {
        self.resolve_each(texts, |resolution| resolution)
    }

    /// Like [`Self::resolve_all`], and returns what `keep` makes of each resolution. For a long list
    /// that is quicker, since the rest is freed by the thread that made it.
    pub fn resolve_each<T: Send>(
        &mut self,
        texts: &[impl AsRef<str>],
        keep: impl Fn(Resolution) -> T + Sync,
    ) -> Vec<T> {
        let texts: Vec<&str> = texts.iter().map(AsRef::as_ref).collect();
        let resolve = |resolver: &mut Self, share: &[&str]| -> Vec<T> {
            resolver
                .resolve_here(share)
                .into_iter()
                .map(&keep)
                .collect()
        };
        if texts.len() < 2 * SHARE {
            return resolve(self, &texts);
        }
        if self.helpers.is_none() {
            let Ok(pool) = parallel::pool(parallel::cores().min(MOST_THREADS)) else {
                return resolve(self, &texts);
            };
            let resolvers = PerThread::new(&pool, || self.for_another_thread());
            self.helpers = Some((pool, resolvers));
        }
        let Some((pool, resolvers)) = &self.helpers else {
            unreachable!("they have just been made")
        };
        let shares = texts.par_chunks(SHARE).with_max_len(1);
        let done: Vec<_> = pool.install(|| {
            shares
                .map(|share| resolve(&mut resolvers.current(), share))
                .collect()
        });
        let mut resolutions = Vec::with_capacity(texts.len());
        for share in done {
            resolutions.extend(share);
        }
        resolutions
    }

    fn for_another_thread(&self) -> Self {
        let forges = self
            .forges
            .iter()
            .map(|forge| Forge::new(&self.repos.runtime, forge.plugin().clone()));
        Self {
            forges: forges.collect(),
            helpers: None,
            ..*self
        }
    }

    /// Each plugin gets its part of the texts in batches.
    fn resolve_here(&mut self, texts: &[&str]) -> Vec<Resolution> {
        let mut results = Vec::with_capacity(texts.len());
        let mut searches = Vec::with_capacity(texts.len());
        for (index, text) in texts.iter().enumerate() {
            match self.input(text) {
                Ok(input) => {
                    searches.push((
                        index,
                        Search {
                            queue: self.queue_for(&input.url.host),
                            input,
                        },
                    ));
                    results.push(None);
                }
                Err(error) => results.push(Some(Err(error))),
            }
        }

        let mut asked: Vec<Vec<Asked>> = texts.iter().map(|_| Vec::new()).collect();
        while let Some(next) = searches
            .iter()
            .find_map(|(_, search)| search.queue.last().copied())
        {
            let mut batch: Vec<_> = searches
                .iter_mut()
                .filter(|(_, search)| search.queue.last() == Some(&next))
                .collect();
            let answers = self.forges[next].parse(
                &batch
                    .iter()
                    .map(|(_, search)| &search.input.url)
                    .collect::<Vec<_>>(),
            );
            let plugin = self.forges[next].plugin();
            for ((index, search), answer) in batch.iter_mut().zip(answers) {
                asked[*index].extend(self.explains.then(|| Asked::new(plugin, &answer)));
                if search.try_as_clone_path(&answer) {
                    continue;
                }
                search.queue.pop();
                // A failure ends the search too: the next plugin would put the clone somewhere else.
                if let Some(answer) = answer.transpose() {
                    search.queue.clear();
                    results[*index] = Some(answer.and_then(|found| {
                        Repository::new(self.repos, plugin, found, &search.input, self.forced)
                    }));
                }
            }
        }

        if self.reads_pages {
            self.read_pages(&searches, &mut results);
        }

        let finish = |((result, asked), text): ((Option<Result<Repository>>, _), &str)| {
            let result = result.unwrap_or_else(|| {
                Err(Reason::URL_UNRECOGNIZED
                    .error("no enabled forge plugin knows it; see `paddock plugin list`"))
            });
            Resolution {
                result: result.map_err(|error| error.context(self.heading(text))),
                asked,
            }
        };
        results
            .into_iter()
            .zip(asked)
            .zip(texts.iter().copied())
            .map(finish)
            .collect()
    }

    /// Installed plugins before bundled ones; then the closest fit for `host`; then by name.
    fn queue_for(&self, host: &str) -> Vec<usize> {
        let fit = |index: usize| self.forges[index].plugin().manifest().serves(host);
        let mut queue: Vec<usize> = (0..self.forges.len())
            .filter(|&index| fit(index).is_some())
            .collect();
        queue.sort_by_key(|&index| {
            let plugin = self.forges[index].plugin();
            (!plugin.is_bundled(), fit(index), Reverse(plugin.name()))
        });
        queue
    }

    fn heading(&self, text: &str) -> String {
        // The text may have been cut before the `@` that would show it to be a secret.
        if text.len() > self.repos.config().limits().url() {
            return "cannot resolve a URL".to_owned();
        }
        format!("cannot resolve {:?}", without_secrets(text.trim()))
    }
}

/// Some forges have a segment `@` in their pages' addresses, and all before it is not a password.
fn without_secrets(text: &str) -> String {
    let is_page = Url::parse(text).is_ok_and(|url| url.is_web() && url.host.contains('.'));
    let address = text.split(['?', '#']).next().unwrap_or(text);
    if is_page && address.matches('@').count() == address.matches("/@/").count() {
        return address.to_owned();
    }
    paddock_url::redact(text)
}

impl Search {
    /// A shorthand is first taken for a web address. If it fits none of its forge's, as where those all
    /// start with `/git/`, this makes it the path of an SSH URL, to be asked about again.
    fn try_as_clone_path(&mut self, answer: &Result<Option<Location>>) -> bool {
        let fits_nothing =
            matches!(answer, Err(error) if *error.reason() == Reason::URL_UNRECOGNIZED);
        let url = &self.input.url;
        if !fits_nothing || !self.input.is_shorthand() || !url.is_web() {
            return false;
        }
        let as_ssh = Url::parse(&ssh_url(&url.host, &url.segments));
        as_ssh.map(|url| self.input.url = url).is_ok()
    }
}

impl Asked {
    fn new(plugin: &Plugin, answer: &Result<Option<Location>>) -> Self {
        let answer = match answer {
            Ok(None) => Answer::Passed,
            Ok(Some(found)) => Answer::Found(
                [
                    slice::from_ref(&found.server),
                    &found.namespace,
                    slice::from_ref(&found.repo),
                ]
                .concat()
                .join("/"),
            ),
            Err(error) => Answer::Failed(error.clone()),
        };
        Self {
            plugin: plugin.name().to_owned(),
            answer,
        }
    }
}
