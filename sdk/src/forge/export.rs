//! The macros that export a forge plugin, and the conversions behind them.

#![allow(
    missing_docs,
    reason = "the functions are public only so that the macros can name them"
)]

use super::{Location, Page, PageKind, Url};
use crate::{
    Result,
    bindings::forge::exports::paddock::plugin::{forge as wit, pages},
};

/// Exports `fn(&Url) -> Result<Option<Location>>` as a forge plugin.
///
/// `Ok(None)` passes the URL to the next plugin, and an error ends the search.
///
/// A plugin that knows pages names three more functions. Each gets a URL of the repository and what
/// `parse` made of it, and returns `None` if the forge has no such thing. `parse` runs again for that.
///
/// ```
/// use paddock_sdk::{Result, forge::{Location, Page, Url}};
///
/// paddock_sdk::forge!(parse, page, link, review_ref);
/// # fn parse(_: &Url) -> Result<Option<Location>> { Ok(None) }
///
/// /// What does this URL show?
/// fn page(url: &Url, location: &Location) -> Result<Option<Page>> { Ok(None) }
/// /// What is the address of this page?
/// fn link(url: &Url, location: &Location, page: &Page) -> Result<Option<String>> { Ok(None) }
/// /// Which ref has the commits of this review?
/// fn review_ref(url: &Url, location: &Location, page: &Page) -> Result<Option<String>> { Ok(None) }
/// ```
#[macro_export]
macro_rules! forge {
    ($parse:path) => {
        $crate::forge!(@export $parse, None);
    };
    ($parse:path, $page:path, $link:path, $review_ref:path $(,)?) => {
        $crate::forge!(@export $parse, Some($crate::forge::PageFunctions {
            parse: $parse,
            page: $page,
            link: $link,
            review_ref: $review_ref,
        }));
    };
    (@export $parse:path, $pages:expr) => {
        const _: () = {
            use $crate::bindings::forge::exports::paddock::plugin::{
                forge as wit, pages as wit_pages,
            };

            #[allow(dead_code)]
            struct Plugin;

            impl wit::Guest for Plugin {
                fn parse(urls: Vec<wit::Url>) -> Vec<$crate::forge::Answer> {
                    $crate::forge::answer_each(urls, $parse)
                }
            }

            impl wit_pages::Guest for Plugin {
                fn describe(urls: Vec<wit::Url>) -> Vec<$crate::forge::Answer<wit_pages::Page>> {
                    $crate::forge::describe_each(urls, $pages)
                }

                fn link(url: wit::Url, page: wit_pages::Page) -> $crate::forge::Answer<String> {
                    $crate::forge::ask(url, page, $pages, |functions| functions.link)
                }

                fn review_ref(
                    url: wit::Url,
                    page: wit_pages::Page,
                ) -> $crate::forge::Answer<String> {
                    $crate::forge::ask(url, page, $pages, |functions| functions.review_ref)
                }
            }

            #[cfg(target_family = "wasm")]
    $crate::bindings::forge::export_forge!(Plugin with_types_in $crate::bindings::forge);
        };
        // Keeps the functions in use on targets where nothing is exported.
        const _: ($crate::forge::Parse, Option<$crate::forge::PageFunctions>) = ($parse, $pages);
    };
}

/// Exports a table of patterns as a whole forge plugin. [`Site`](crate::forge::Site) explains the keys.
///
/// ```
/// paddock_sdk::forge_site! {
///     host = "code.acme.example",
///     repository = "/git/{namespace...}/{repo}",
///     file = "/browse/{namespace...}/{repo}/@/{ref}/{path...}#L{line}",
///     review = "/r/{namespace...}/{repo}/{number}",
///     review_ref = "refs/reviews/{number}/head",
/// }
/// ```
///
/// A wrong pattern fails every call, with its key and the table's line, which `paddock plugin test` shows.
#[macro_export]
macro_rules! forge_site {
    ($($key:ident = $pattern:expr),+ $(,)?) => {
        const _: () = {
            use $crate::{Result, forge::{Location, Page, Site, Url}};

            static SITE: ::std::sync::LazyLock<Result<Site>> = ::std::sync::LazyLock::new(|| {
                Site::new([$((stringify!($key), $pattern)),+]).map_err(|error| {
                    let place = concat!("in the table at ", file!(), ":", line!());
                    $crate::Failure::new("pattern_invalid", format!("{place}, {error}"))
                })
            });

            fn site() -> Result<&'static Site> {
                SITE.as_ref().map_err(Clone::clone)
            }

            fn site_parse(url: &Url) -> Result<Option<Location>> {
                Ok(site()?.parse(url))
            }

            fn site_page(url: &Url, _: &Location) -> Result<Option<Page>> {
                Ok(site()?.page(url))
            }

            fn site_link(url: &Url, location: &Location, page: &Page) -> Result<Option<String>> {
                Ok(site()?.link(url, location, page))
            }

            fn site_review_ref(_: &Url, _: &Location, page: &Page) -> Result<Option<String>> {
                Ok(site()?.review_ref(page))
            }

            $crate::forge!(site_parse, site_page, site_link, site_review_ref);
        };
    };
}

pub type Parse = fn(&Url) -> Result<Option<Location>>;
pub type Answer<T = wit::Location> = Result<Option<T>, wit::Failure>;
type Question = fn(&Url, &Location, &Page) -> Result<Option<String>>;

/// A plugin that knows no pages has none of these, and answers `None` to every question about one.
#[derive(Clone, Copy)]
pub struct PageFunctions {
    pub parse: Parse,
    pub page: fn(&Url, &Location) -> Result<Option<Page>>,
    pub link: Question,
    pub review_ref: Question,
}

pub fn answer_each(urls: Vec<wit::Url>, parse: Parse) -> Vec<Answer> {
    let answer = |url| Ok(parse(&url_from_wit(url))?.map(location_to_wit));
    urls.into_iter().map(answer).collect()
}

pub fn describe_each(
    urls: Vec<wit::Url>,
    functions: Option<PageFunctions>,
) -> Vec<Answer<pages::Page>> {
    let answer = |url| {
        let Some(PageFunctions { parse, page, .. }) = functions else {
            return Ok(None);
        };
        let url = url_from_wit(url);
        match parse(&url)? {
            Some(location) => Ok(page(&url, &location)?.map(page_to_wit)),
            None => Ok(None),
        }
    };
    urls.into_iter().map(answer).collect()
}

pub fn ask(
    url: wit::Url,
    page: pages::Page,
    functions: Option<PageFunctions>,
    question: fn(PageFunctions) -> Question,
) -> Answer<String> {
    let (Some(functions), Some(page)) = (functions, page_from_wit(page)) else {
        return Ok(None);
    };
    let url = url_from_wit(url);
    match (functions.parse)(&url)? {
        Some(location) => Ok(question(functions)(&url, &location, &page)?),
        None => Ok(None),
    }
}

fn url_from_wit(url: wit::Url) -> Url {
    Url {
        text: url.text,
        scheme: url.scheme,
        user: url.user,
        host: url.host,
        port: url.port,
        segments: url.segments,
        query: url.query,
        fragment: url.fragment,
    }
}

fn location_to_wit(location: Location) -> wit::Location {
    let mut attributes = Vec::from_iter(
        location
            .ignores_case
            .then(|| ("case".into(), "insensitive".into())),
    );
    if let Some(warning) = location.warning {
        attributes.push(("warning".into(), warning));
    }
    wit::Location {
        server: location.server,
        namespace: location.namespace,
        repo: location.repo,
        https_url: location.https_url,
        ssh_url: location.ssh_url,
        attributes,
    }
}

fn page_to_wit(page: Page) -> pages::Page {
    pages::Page {
        attributes: page.attributes(),
        kind: page.kind.as_str().to_owned(),
        ref_: page.reference,
        path: page.path,
        line: page.line,
        end_line: page.end_line,
        number: page.number,
    }
}

/// `None` for a kind of page that is newer than this SDK.
fn page_from_wit(given: pages::Page) -> Option<Page> {
    let mut page = Page::new(PageKind::named(&given.kind)?).with_attributes(given.attributes);
    page.reference = given.ref_;
    page.path = given.path;
    page.line = given.line;
    page.end_line = given.end_line;
    page.number = given.number;
    Some(page)
}
