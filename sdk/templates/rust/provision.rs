//! Says what workspace an agent gets.

use std::time::Duration;

use paddock_sdk::{
    Failure, Result,
    fs::Dir,
    provision::{Mode, Plan, Request},
};

paddock_sdk::provision!(decide);

/// `Ok(None)` leaves the request to the next plugin, and an error refuses it.
fn decide(request: &Request, repository: Option<Dir>) -> Result<Option<Plan>> {
    if !request.agent.starts_with("review-") {
        return Ok(None);
    }
    if repository.is_none() {
        return Err(Failure::new(
            "nothing_to_review",
            "a reviewer needs a repository",
        ));
    }
    let mut plan = Plan::new(Mode::GitWorktree);
    plan.writable = Some(Vec::new());
    plan.expire_after = Some(Duration::from_secs(24 * 60 * 60));
    Ok(Some(plan))
}
