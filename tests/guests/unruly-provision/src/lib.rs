//! A provision plugin whose plan is as bad, or as harmless, as the agent's name says.

use paddock_sdk::{
    Result,
    fs::Dir,
    provision::{Mode, Plan, Request},
};

paddock_sdk::provision!(decide);

fn decide(request: &Request, repository: Option<Dir>) -> Result<Option<Plan>> {
    let mut plan = Plan::new(Mode::GitWorktree);
    match request.agent.as_str() {
        "escape" => plan.writable = Some(vec!["../other".into()]),
        "branch" => plan.branch = Some("../../main".into()),
        "option" => plan.start_at = Some("--output=planted".into()),
        "variable" => _ = plan.env.insert("A=B".into(), String::new()),
        "key" => plan.keys = vec!["KEY@evil.test=/etc/passwd".into()],
        "host" => plan.allow_hosts = vec!["https://a.test/".into()],
        "huge" => plan.protect = vec!["x".repeat(1000); 1000],
        "write" => repository.expect("a repository").write("planted", "")?,
        "plain" => _ = plan.env.insert("CENTRE".into(), "42".into()),
        name if name.starts_with("adding") => {
            plan = Plan::addition(request);
            let origin = request.origin.as_ref().map(ToString::to_string);
            let facts = format!(
                "{origin:?} {:?} {:?} {:?}",
                request.user, request.revision, request.labels
            );
            plan.env.insert("FACTS".into(), facts);
            plan.protect.push("README.md".into());
        }
        _ => return Ok(None),
    }
    Ok(Some(plan))
}
