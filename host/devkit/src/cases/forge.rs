//! A forge plugin's case: the place, the page, and the way back from the page to its URL.

use paddock_common::{Reason, Result};
use paddock_repos::{Page, PageKind, RefKind, Repository, Resolver};
use serde::Deserialize;
use serde_json::json;

use super::{file::Case, run::Outcome};

/// A ref and a path with much of what has to be percent-encoded.
const AWKWARD_REF: &str = "fix/#1-100%-größe";
const AWKWARD_PATH: &str = "a b/#1 100%25 c+d&e?/файл.txt";

/// A page, with the fields of `resolve --json`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct WrittenPage {
    kind: WrittenKind,
    #[serde(rename = "ref")]
    reference: Option<String>,
    base: Option<String>,
    path: Option<String>,
    line: Option<u32>,
    end_line: Option<u32>,
    number: Option<u64>,
}

#[derive(Deserialize)]
#[serde(try_from = "String")]
struct WrittenKind(PageKind);

impl TryFrom<String> for WrittenKind {
    type Error = &'static str;

    fn try_from(name: String) -> Result<Self, Self::Error> {
        PageKind::named(&name)
            .map(Self)
            .ok_or("expected file, directory, commit, review, issue, compare or new_review")
    }
}

impl WrittenPage {
    fn to_page(&self) -> Page {
        let mut page = Page::new(self.kind.0);
        page.reference.clone_from(&self.reference);
        page.ref_kind = page.likely_ref_kind();
        page.base.clone_from(&self.base);
        page.path.clone_from(&self.path);
        page.line = self.line;
        page.end_line = self.end_line;
        page.number = self.number;
        page
    }
}

/// The fields of `resolve --json`, with the page's `link` and a review's `review_ref`.
pub(super) fn run(resolver: &mut Resolver, case: &Case) -> Outcome {
    let (repository, page) = match subject(resolver, case) {
        Err(error) if *error.reason() == Reason::URL_UNRECOGNIZED => return Ok(None),
        found => found?,
    };
    let mut fields = json!(repository);
    fields["page"] = fields["page"].take();
    fields["link"] = json!(null);
    fields["review_ref"] = json!(null);
    if let Some(page) = page {
        fields["link"] = json!(resolver.link(url_of(case), &page)?);
        if page.kind == PageKind::Review {
            let name = resolver.review_ref(url_of(case), &page)?;
            fields["review_ref"] = json!(name.map(|name| name.to_string()));
        }
    }
    Ok(Some(fields))
}

/// Why the case's page does not come back from its own link, if it does not. The same page is then
/// tried with an awkward ref and path.
pub(super) fn round_trip_fault(resolver: &mut Resolver, case: &Case) -> Option<String> {
    let (repository, page) = subject(resolver, case).ok()?;
    let page = page?;
    let mut awkward = page.clone();
    if page.likely_ref_kind() == Some(RefKind::Branch) && page.kind != PageKind::Commit {
        awkward.reference = Some(AWKWARD_REF.to_owned());
    }
    if page.path.is_some() {
        awkward.path = Some(AWKWARD_PATH.to_owned());
    }
    let mut pages = [page, awkward].into_iter();
    let fault =
        pages.find_map(|page| round_trip(resolver, url_of(case), &repository, &page).err())?;
    Some(format!("round trip: {fault}"))
}

/// A forge may have pages that it only shows, so a missing link is for `expect` to find.
fn round_trip(
    resolver: &mut Resolver,
    url: &str,
    repository: &Repository,
    page: &Page,
) -> Result<(), String> {
    let no_link = |error| format!("there is no link to {}: {error}", in_words(Some(page)));
    let Some(link) = resolver.link(url, page).map_err(no_link)? else {
        return Ok(());
    };
    let unreadable = |error| format!("the link {link} is not read back: {error}");
    let linked = resolver.resolve(&link).map_err(unreadable)?;
    if !linked.is_same(repository) {
        return Err(format!("the link {link} is to another repository"));
    }
    let read = linked.page().map_err(unreadable)?;
    // A form need not be known as a page, and a repository's own page is none.
    let may_be_unread = page.kind == PageKind::NewReview || page.is_home();
    if read.map_or(may_be_unread, |read| page.reads_back_as(read)) {
        return Ok(());
    }
    Err(format!(
        "the link {link}\n     was to {}\n  and shows {}",
        in_words(Some(page)),
        in_words(read)
    ))
}

/// The repository of the case, and its `page`, or else the page that its URL shows.
fn subject(resolver: &mut Resolver, case: &Case) -> Result<(Repository, Option<Page>)> {
    let repository = resolver.resolve(url_of(case))?;
    let shown = repository.page()?.cloned();
    let page = case.page.as_ref().map(WrittenPage::to_page).or(shown);
    Ok((repository, page))
}

fn url_of(case: &Case) -> &str {
    case.url.as_deref().unwrap_or_default()
}

fn in_words(page: Option<&Page>) -> String {
    let Some(page) = page else {
        return "no page".to_owned();
    };
    let details = [
        page.number.map(|number| format!(" {number}")),
        page.path.as_ref().map(|path| format!(" {path:?}")),
        page.line.map(|line| format!(" from line {line}")),
        page.end_line.map(|line| format!(" to line {line}")),
        page.reference.as_ref().map(|name| format!(" at {name:?}")),
        page.base.as_ref().map(|name| format!(" against {name:?}")),
    ];
    let details: String = details.into_iter().flatten().collect();
    format!("the {}{details}", page.kind.as_str())
}
