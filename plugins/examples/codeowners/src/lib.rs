//! A policy that needs code: an agent made with `--meta team=@acme/payments` may write only the
//! paths that CODEOWNERS gives that team.

use paddock_sdk::{
    Failure, Result,
    fs::Dir,
    provision::{Mode, Plan, Request},
};

paddock_sdk::provision!(decide);

fn decide(request: &Request, repository: Option<Dir>) -> Result<Option<Plan>> {
    let (Some(team), Some(repository)) = (request.metadata.get("team"), repository) else {
        return Ok(None);
    };
    let owners = repository
        .read_to_string(".github/CODEOWNERS")
        .or_else(|_| repository.read_to_string("CODEOWNERS"))?;
    plan(&owners, team, request.mode.unwrap_or(Mode::GitWorktree)).map(Some)
}

/// Only rules for a whole path from the top count. A later rule overrides an earlier one.
fn plan(owners: &str, team: &str, mode: Mode) -> Result<Plan> {
    let mut plan = Plan::new(mode);
    let mut writable = Vec::<String>::new();
    for line in owners.lines() {
        let mut words = line
            .split('#')
            .next()
            .unwrap_or_default()
            .split_whitespace();
        let Some(path) = words
            .next()
            .and_then(|pattern| pattern.strip_prefix('/'))
            .filter(|path| !path.contains('*'))
        else {
            continue;
        };
        let path = path.trim_end_matches('/').to_owned();
        let is_below =
            |inner: &String, outer: &String| std::path::Path::new(inner).starts_with(outer);
        writable.retain(|earlier| !is_below(earlier, &path));
        plan.protect.retain(|earlier| !is_below(earlier, &path));
        if words.any(|owner| owner == team) {
            writable.push(path);
        } else if writable.iter().any(|ours| is_below(&path, ours)) {
            plan.protect.push(path);
        }
    }
    if writable.is_empty() {
        return Err(Failure::new(
            "team_owns_nothing",
            format!("CODEOWNERS gives {team} no path"),
        ));
    }
    plan.writable = Some(writable);
    Ok(plan)
}

#[test]
fn a_later_rule_takes_part_of_a_directory_away() {
    let plan = plan(
        "/pay/ @pay # ours\n/pay/keys/ @security\n/web/ @web\n",
        "@pay",
        Mode::Clone,
    )
    .unwrap();
    assert_eq!(
        (plan.writable.unwrap(), plan.protect),
        (vec!["pay".to_owned()], vec!["pay/keys".to_owned()])
    );
}
