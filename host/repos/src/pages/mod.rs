//! Between a forge's pages and the work on disk, in both directions.

mod check;
mod fetch;
mod file;
mod link;
mod settle;

use paddock_url::Page;
use serde::{Serialize, Serializer};

pub use check::ReviewRef;
pub(crate) use check::{check_link, check_page};
pub use fetch::FetchedPage;
pub use file::LocalFile;
pub use link::{Link, LinkRequest, StandIn};
pub(crate) use settle::Settler;

/// A page in JSON, with only the fields that apply.
#[derive(Serialize)]
struct Shown<'a> {
    kind: &'static str,
    #[serde(rename = "ref", skip_serializing_if = "Option::is_none")]
    reference: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    base: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    path: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    line: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    end_line: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    number: Option<u64>,
}

impl<'a> Shown<'a> {
    fn of(page: &'a Page) -> Self {
        Self {
            kind: page.kind.as_str(),
            reference: page.reference.as_deref(),
            base: page.base.as_deref(),
            path: page.path.as_deref(),
            line: page.line,
            end_line: page.end_line,
            number: page.number,
        }
    }
}

pub(crate) fn serialize<S: Serializer>(page: &Option<Box<Page>>, to: S) -> Result<S::Ok, S::Error> {
    page.as_deref().map(Shown::of).serialize(to)
}

/// Where a checkout keeps the reviews that were fetched from `remote`. They are beside that remote's
/// own branches and not among them, so that no prune deletes them and no branch can clash with them.
fn reviews_of(remote: &str) -> String {
    format!("refs/remotes/{remote}-reviews")
}

/// Where a checkout keeps the branches of `remote`.
fn branches_of(remote: &str) -> String {
    format!("refs/remotes/{remote}")
}
