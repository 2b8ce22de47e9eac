//! A secret in a URL reaches the server that it was typed for, and nothing else.

use crate::support::{FileServer, Home, RunExt};

/// `me:s3cret$(x)'` and `s3cret:`, in Base64.
const PASSWORD: &str = "Basic bWU6czNjcmV0JCh4KSc=";
const TOKEN: &str = "Basic czNjcmV0Og==";
const GRAIN: &str = "root/dev/127.0.0.1/mill/grain";

fn serve(home: &Home, required: &'static str) -> FileServer {
    home.commit("source", &[("README", "private")]);
    home.git(
        ".",
        &[
            "clone",
            "--quiet",
            "--bare",
            "source",
            "served/mill/grain.git",
        ],
    );
    home.git("served/mill/grain.git", &["update-server-info"]);
    home.git(".", &["config", "--global", "credential.helper", "store"]);
    FileServer::start(home.path("served"), required)
}

#[test]
fn a_password_or_token_is_used_once_and_stored_nowhere() {
    for (userinfo, required) in [("me:s3cret%24(x)'", PASSWORD), ("s3cret", TOKEN)] {
        let home = Home::new();
        let server = serve(&home, required);
        let url = format!("http://{userinfo}@{}/mill/grain.git", server.address);
        for extra in [&[][..], &["--update"]] {
            let run = home
                .command(&[&["clone", "--json", &url], extra].concat())
                .env("GIT_TRACE", home.path("trace"))
                .run();
            assert!(!format!("{}{}", run.ok(), run.stderr).contains("s3cret"));
        }
        assert_eq!(home.read(format!("{GRAIN}/README")), "private");
        assert_eq!(
            home.git(GRAIN, &["config", "remote.origin.url"]),
            format!("http://{}/mill/grain.git", server.address)
        );
        assert_has!(home.read("trace"), "remote-http");
        assert_eq!(
            home.program("grep", &["-rl", "s3cret", "."]).run().stdout,
            ""
        );
    }
}

#[test]
fn a_lone_login_falls_back_to_the_users_own_helper() {
    let home = Home::new();
    let server = serve(&home, PASSWORD);
    home.write(
        ".git-credentials",
        format!("http://me:s3cret%24%28x%29%27@{}\n", server.address),
    );
    home.run(&[
        "clone",
        &format!("http://me@{}/mill/grain.git", server.address),
    ])
    .ok();
}

#[test]
fn a_submodule_on_another_server_does_not_get_the_secret() {
    let home = Home::new();
    let other = FileServer::start(home.path("nothing"), "nobody");
    home.commit("source/vendored", &[]);
    home.write(
        "source/.gitmodules",
        format!(
            "[submodule \"v\"]\npath = vendored\nurl = http://{}/v.git",
            other.address
        ),
    );
    let server = serve(&home, TOKEN);
    let run = home.run(&[
        "clone",
        "--json",
        &format!("http://s3cret:@{}/mill/grain.git", server.address),
    ]);
    assert_has!(run.fails(1, "git_failed"), other.address);
    assert!(other.authorizations.lock().unwrap().is_empty());
}
