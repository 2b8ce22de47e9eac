//! Says what a command needs.

use paddock_sdk::{
    Failure, Result,
    fs::Dir,
    launch::{Need, Request, Service},
};

paddock_sdk::launch!(needs);

/// The user is asked before a need is granted. An error refuses the command.
fn needs(request: &Request, _workspace: Dir) -> Result<Vec<Need>> {
    if request.program_name() != "acme" {
        return Ok(Vec::new());
    }
    if request.find_program("acme").is_none() {
        return Err(Failure::new("acme_missing", "acme is not on your PATH"));
    }
    let mut need = Need::new("Acme");
    need.requires_network = true;
    need.programs = vec!["acme".into()];
    need.read = vec!["~/.acme".into()];
    need.services = vec![Service::new(
        "ACME_URL",
        "https://api.acme.example",
        &["ACME_TOKEN"],
    )];
    Ok(vec![need])
}
