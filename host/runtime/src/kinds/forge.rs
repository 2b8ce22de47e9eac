use paddock_common::{Reason, Result};
use paddock_url::{Page, PageKind, Url};
use wasmtime::{Store, component::Instance};

use crate::{
    Kind, Plugin, Runtime,
    guest::{Guest, State, World, bindings::types::Failure},
};
use bindings::exports::paddock::plugin::{forge as wit, pages};

mod bindings {
    wasmtime::component::bindgen!({
        path: "wit",
        world: "forge-pages-plugin",
        ownership: Borrowing { duplicate_if_necessary: true },
        // `types` is generated anew, since attributes are both lent and returned here.
        with: { "paddock:plugin/host": crate::guest::bindings::host },
    });
}

/// Enough to make the cost of a call vanish, and few enough for an interpreted guest's time limit.
const BATCH: usize = 128;

const PAGES: &str = "paddock:plugin/pages@0.1.0";

/// The exports of either world: `forge-plugin`, or `forge-pages-plugin`.
pub(super) struct ForgePlugin {
    forge: wit::Guest,
    pages: Option<pages::Guest>,
}

/// What a plugin says of one URL.
type Answer<T> = Result<Option<T>, wit::Failure>;

impl World for ForgePlugin {
    fn bind(store: &mut Store<State>, instance: &Instance) -> wasmtime::Result<Self> {
        let linked = instance.instance_pre(&*store);
        let forge = wit::GuestIndices::new(&linked)?.load(&mut *store, instance)?;
        let pages = match instance.get_export_index(&mut *store, None, PAGES) {
            Some(_) => Some(pages::GuestIndices::new(&linked)?.load(store, instance)?),
            None => None,
        };
        Ok(Self { forge, pages })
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
    /// Why this place may be wrong, for the person who typed the URL.
    pub warning: Option<String>,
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
        let ask = |world: &ForgePlugin, store: &mut Store<State>, request: &[wit::Url]| {
            world.forge.call_parse(store, request)
        };
        self.ask_about_each(urls, &ask, |location| Some(location.into()))
    }

    /// What each URL shows, unchecked. It is `None` for all of them if the plugin knows no pages.
    pub fn describe(&mut self, urls: &[&Url]) -> Vec<Result<Option<Page>>> {
        let ask = |world: &ForgePlugin, store: &mut Store<State>, request: &[wit::Url]| match &world
            .pages
        {
            Some(pages) => pages.call_describe(store, request),
            None => Ok(request.iter().map(|_| Ok(None)).collect()),
        };
        self.ask_about_each(urls, &ask, page_from_wit)
    }

    /// The unchecked address of `page`, in the repository that `repository` is a URL of.
    pub fn link(&mut self, repository: &Url, page: &Page) -> Result<Option<String>> {
        self.ask_about_page(repository, page, |pages, store, url, page| {
            pages.call_link(store, url, page)
        })
    }

    /// The unchecked name of the ref that has the commits of the review `page`.
    pub fn review_ref(&mut self, repository: &Url, page: &Page) -> Result<Option<String>> {
        self.ask_about_page(repository, page, |pages, store, url, page| {
            pages.call_review_ref(store, url, page)
        })
    }

    fn ask_about_each<W, T>(
        &mut self,
        urls: &[&Url],
        ask: &impl Fn(&ForgePlugin, &mut Store<State>, &[wit::Url]) -> wasmtime::Result<Vec<Answer<W>>>,
        convert: fn(W) -> Option<T>,
    ) -> Vec<Result<Option<T>>> {
        if let Err(error) = self.0.load() {
            return urls.iter().map(|_| Err(error.clone())).collect();
        }
        let mut answers = Vec::with_capacity(urls.len());
        for batch in urls.chunks(BATCH) {
            let paths: Vec<Vec<&str>> = batch.iter().map(|url| url.path()).collect();
            let request: Vec<wit::Url> = (batch.iter().zip(&paths))
                .map(|(url, segments)| url_to_wit(url, segments))
                .collect();
            let found = self.0.call(|world, store| {
                let found = ask(world, store, &request)?;
                if found.len() != batch.len() {
                    let message =
                        format!("it gave {} answers for {} URLs", found.len(), batch.len());
                    return Err(Reason::PLUGIN_ANSWER_INVALID.error(message).into());
                }
                Ok(found)
            });
            match found {
                Ok(found) => answers.extend(
                    found
                        .into_iter()
                        .map(|answer| Ok(self.named(answer)?.and_then(convert))),
                ),
                Err(error) if batch.len() == 1 => answers.push(Err(error)),
                // One URL that crashes the guest must not fail its neighbours.
                Err(_) => answers.extend(
                    batch
                        .iter()
                        .flat_map(|url| self.ask_about_each(&[url], ask, convert)),
                ),
            }
        }
        answers
    }

    fn ask_about_page(
        &mut self,
        repository: &Url,
        page: &Page,
        ask: impl FnOnce(
            &pages::Guest,
            &mut Store<State>,
            wit::Url,
            pages::PageParam,
        ) -> wasmtime::Result<Answer<String>>,
    ) -> Result<Option<String>> {
        let segments = repository.path();
        let attributes = page.attributes();
        let attributes: Vec<(&str, &str)> = (attributes.iter())
            .map(|(key, value)| (key.as_str(), value.as_str()))
            .collect();
        let page = pages::PageParam {
            kind: page.kind.as_str(),
            ref_: page.reference.as_deref(),
            path: page.path.as_deref(),
            line: page.line,
            end_line: page.end_line,
            number: page.number,
            attributes: &attributes,
        };
        let answer = self.0.call(|world, store| match &world.pages {
            Some(pages) => ask(pages, store, url_to_wit(repository, &segments), page),
            None => Ok(Ok(None)),
        })?;
        self.named(answer)
    }

    /// Puts the plugin's name in its failure.
    fn named<T>(&self, answer: Answer<T>) -> Result<Option<T>> {
        answer.map_err(|wit::Failure { reason, message }| {
            self.plugin().name_in(Failure { reason, message }.into())
        })
    }
}

fn url_to_wit<'a>(url: &'a Url, segments: &'a [&'a str]) -> wit::Url<'a> {
    wit::Url {
        text: &url.text,
        scheme: &url.scheme,
        user: url.user.as_deref(),
        host: &url.host,
        port: url.port,
        segments,
        query: url.query.as_deref(),
        fragment: url.fragment.as_deref(),
    }
}

/// `None` for a kind of page that is newer than this host.
fn page_from_wit(given: pages::PageResult) -> Option<Page> {
    let mut page = Page::new(PageKind::named(&given.kind)?).with_attributes(given.attributes);
    page.reference = given.ref_;
    page.path = given.path;
    page.line = given.line;
    page.end_line = given.end_line;
    page.number = given.number;
    Some(page)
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
        let warning = attributes.into_iter().find(|(key, _)| key == "warning");
        Self {
            server,
            namespace,
            repo,
            https_url,
            ssh_url,
            ignores_case,
            warning: warning.map(|(_, text)| text),
        }
    }
}
