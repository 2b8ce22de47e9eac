//! Paging and rate limits, which GitHub and GitLab do in nearly the same way.

use std::{
    thread,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use paddock_sdk::{
    Failure, Result,
    http::{self, Response},
};

/// A longer wait would use up the call's time, so the caller is told to come back instead.
const LONGEST_WAIT_SECONDS: u64 = 5;
const MOST_RETRIES: usize = 2;
/// What GitHub asks for when a limit's answer names no time.
const USUAL_WAIT_SECONDS: u64 = 60;

/// One page. A short rate limit is waited out.
pub(crate) fn get(url: &str) -> Result<Response> {
    let mut retries = 0;
    loop {
        let response = http::get(url)?;
        let Some(seconds) = seconds_to_wait(&response) else {
            return response.require_success();
        };
        if seconds > LONGEST_WAIT_SECONDS || retries == MOST_RETRIES {
            let message = format!(
                "the forge's rate limit is used up; try again in {seconds} seconds, or give the plugin a key for a higher limit"
            );
            return Err(Failure::new("rate_limited", message));
        }
        thread::sleep(Duration::from_secs(seconds));
        retries += 1;
    }
}

/// The URL of the page after `page`. Both forges ask that it be taken from `Link`, and not be built.
pub(crate) fn next(page: &Response) -> Option<String> {
    page.header("link")?.split('<').find_map(|link| {
        let (url, parameters) = link.split_once('>')?;
        parameters.contains("rel=\"next\"").then(|| url.to_owned())
    })
}

/// `None` unless `response` says that a rate limit is reached. GitLab says so with 429, and GitHub also
/// with 403, which it otherwise uses for what is forbidden.
fn seconds_to_wait(response: &Response) -> Option<u64> {
    if ![403, 429].contains(&response.status) {
        return None;
    }
    let number = |name| response.header(name)?.trim().parse::<u64>().ok();
    if let Some(seconds) = number("retry-after") {
        return Some(seconds);
    }
    if number("x-ratelimit-remaining").or_else(|| number("ratelimit-remaining")) == Some(0)
        && let Some(reset) = number("x-ratelimit-reset").or_else(|| number("ratelimit-reset"))
    {
        let now = SystemTime::now()
            .duration_since(UNIX_EPOCH)
            .unwrap_or_default();
        return Some(reset.saturating_sub(now.as_secs()) + 1);
    }
    let is_limit = response.status == 429 || response.text().contains("rate limit");
    is_limit.then_some(USUAL_WAIT_SECONDS)
}
