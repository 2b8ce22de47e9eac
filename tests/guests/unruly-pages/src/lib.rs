//! A forge plugin that says of pages whatever the URL tells it to.

use paddock_sdk::{
    Result,
    forge::{Location, Page, PageKind, Url, decode},
};

paddock_sdk::forge!(parse, page, dictated, dictated);

fn parse(url: &Url) -> Result<Option<Location>> {
    Ok(Some(Location::new(&url.host, ["unruly"], "fine")))
}

/// `?review` is review 7, and `?file=PATH` is that file.
fn page(url: &Url, _: &Location) -> Result<Option<Page>> {
    let file = |path| Page::new(PageKind::File).with_path(path);
    let review = || Page::new(PageKind::Review).with_number(7);
    let is_review = url.query.as_deref() == Some("review");
    Ok(url.query_value("file").map(file).or(is_review.then(review)))
}

/// The link or the ref that the test put after `#`, with the page's path for `PATH`.
fn dictated(url: &Url, _: &Location, page: &Page) -> Result<Option<String>> {
    let path = page.path.as_deref().unwrap_or_default();
    let text = url.fragment.as_deref().map(decode);
    Ok(text.map(|text| text.replace("PATH", path)))
}
