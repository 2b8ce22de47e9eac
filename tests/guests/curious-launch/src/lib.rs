//! A launch plugin that puts what it is told, and what it can read, into the variable `SEEN`.

use paddock_sdk::{
    Result,
    fs::Dir,
    launch::{Need, Request},
};

paddock_sdk::launch!(needs);

fn needs(request: &Request, workspace: Dir) -> Result<Vec<Need>> {
    let read = |path| match workspace.read_to_string(path) {
        Ok(text) => text.lines().next().unwrap_or_default().to_owned(),
        Err(_) => "refused".to_owned(),
    };
    let seen = [
        request.agent.clone().unwrap_or_default(),
        request.profile.clone().unwrap_or_default(),
        request.tags.join("+"),
        read("a.txt"),
        read("../further/file"),
    ];
    let mut need = Need::new("What was seen");
    need.env.insert("SEEN".to_owned(), seen.join(","));
    Ok(vec![need])
}
