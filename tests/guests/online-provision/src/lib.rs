//! Gives each agent what the URL in its metadata answers, and its number among the agents so far.

use paddock_sdk::{
    Result,
    fs::Dir,
    http,
    provision::{Mode, Plan, Request},
    state,
};

paddock_sdk::provision!(decide);

fn decide(request: &Request, _: Option<Dir>) -> Result<Option<Plan>> {
    let number = state::get("agents")?.unwrap_or(0) + 1;
    state::set("agents", &number)?;
    let answer = http::get(&request.metadata["url"])?.require_success()?;
    let mut plan = Plan::new(Mode::Directory);
    plan.env.insert("ANSWER".to_owned(), answer.text());
    plan.env.insert("NUMBER".to_owned(), number.to_string());
    Ok(Some(plan))
}
