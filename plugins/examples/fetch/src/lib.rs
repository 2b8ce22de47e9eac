//! A tool that returns a web page as text. The host decides which hosts it reaches, and follows redirects.

mod html;

use encoding_rs::{Encoding, UTF_8};
use paddock_sdk::{
    Failure, Result,
    fs::Dir,
    http::{self, Response},
    tool::{Effect, Output, Tool},
};
use schemars::JsonSchema;
use serde::Deserialize;

paddock_sdk::tools!(Fetch);

const USUAL_LENGTH: usize = 20_000;
/// A page has to name its encoding within so many bytes.
const HEAD_LENGTH: usize = 1024;

/// Fetches a URL and returns its text. Of an HTML page, only what a reader would see is returned.
#[derive(Deserialize, JsonSchema)]
struct Fetch {
    /// An https:// or http:// URL.
    url: String,
    /// How many characters to skip, to go on with a long page.
    #[serde(default)]
    start: usize,
    /// The most characters to return. The default is 20,000.
    #[schemars(range(min = 1))]
    max_length: Option<usize>,
}

impl Tool for Fetch {
    const NAME: &str = "fetch";
    const EFFECT: Effect = Effect::Reads;

    fn run(self, _: Dir) -> Result<Output> {
        let text = text_of(&http::get(&self.url)?.require_success()?)?;
        let length = self.max_length.unwrap_or(USUAL_LENGTH);
        let mut rest = text.chars().skip(self.start);
        let mut part: String = rest.by_ref().take(length).collect();
        if rest.next().is_some() {
            let next = self.start + length;
            part += &format!("\n\n[There is more. Call again with start = {next}.]");
        }
        Ok(part.into())
    }
}

fn text_of(response: &Response) -> Result<String> {
    let content_type = response
        .header("content-type")
        .unwrap_or("text/plain")
        .to_lowercase();
    let media_type = content_type.split(';').next().unwrap_or_default().trim();
    let is_text = media_type.starts_with("text/")
        || ["json", "xml", "javascript", "yaml", "toml"]
            .iter()
            .any(|end| media_type.ends_with(end));
    if !is_text {
        let message = format!("{} is {media_type}, which is not text", response.url);
        return Err(Failure::new("not_text", message));
    }
    let is_html = media_type.contains("html");
    let head = &response.body[..response.body.len().min(HEAD_LENGTH)];
    let in_page = || charset_in(&String::from_utf8_lossy(head).to_lowercase()).filter(|_| is_html);
    let encoding = charset_in(&content_type).or_else(in_page).unwrap_or(UTF_8);
    // A byte-order mark overrides that encoding.
    let (text, ..) = encoding.decode(&response.body);
    Ok(if is_html {
        html::to_text(&text)
    } else {
        text.into_owned()
    })
}

/// The encoding that follows `charset=`, in a header or a `<meta>` tag.
fn charset_in(text: &str) -> Option<&'static Encoding> {
    let (_, rest) = text.split_once("charset=")?;
    let mut words = rest
        .trim_start_matches(['"', '\''])
        .split(['"', '\'', ';', ' ', '>', '/']);
    Encoding::for_label(words.next()?.as_bytes())
}
