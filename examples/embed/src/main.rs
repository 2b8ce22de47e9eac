//! Paddock's host inside another program. It resolves a URL, gives an agent a workspace, and has a
//! sandboxed tool write there: `cargo run -p embed -- https://github.com/rust-lang/cargo`.

use paddock_agents::{Agents, CreateRequest};
use paddock_common::{Cancel, Config, Dirs, Result};
use paddock_repos::{Overrides, Repos};
use paddock_runtime::Runtime;
use serde_json::json;

fn main() -> Result<()> {
    let url = std::env::args().nth(1).unwrap_or_else(|| "rust-lang/cargo".into());
    for line in demonstrate(Dirs::from_env()?, &url)? {
        println!("{line}");
    }
    Ok(())
}

fn demonstrate(dirs: Dirs, url: &str) -> Result<[String; 3]> {
    // The user's own plugins and limits apply. `Dirs::under` gives a set-up apart from theirs.
    let runtime = Runtime::new(Config::load(dirs)?);
    let repos = Repos::new(runtime.clone(), &Overrides::from_env())?;
    let repository = repos.resolver()?.resolve(url)?;

    // The guard removes the workspace at the end, unless it then holds work.
    let agents = Agents::new(repos);
    let agent = agents.create_guarded(&CreateRequest::new("embed-example"))?;
    let session = agents.enter(agent.name())?;
    let scope = session.scope.clone().open_ambient(runtime.config())?;

    let toolbox = runtime.toolbox()?;
    let write = |path: &str| {
        let arguments = json!({ "path": path, "content": repository.clone_url() });
        match toolbox.call("write_file", arguments, &scope, &Cancel::default()) {
            Ok(output) => output.text(),
            Err(error) => format!("Refused: {}", error.reason()),
        }
    };
    Ok([repository.path().display().to_string(), write("/tmp/origin.txt"), write("../escape.txt")])
}

#[test]
fn it_does_what_it_says() {
    let home = tempfile::tempdir().unwrap();
    let [path, inside, outside] = demonstrate(Dirs::under(home.path()), "mill/grain").unwrap();
    assert!(path.ends_with("/github.com/mill/grain"));
    assert_eq!(
        [inside, outside],
        ["Successfully wrote to /tmp/origin.txt", "Refused: workspace_path_traversal"]
    );
}
