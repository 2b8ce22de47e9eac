//! Directories that a command reads, and whose changes go to a layer of its own.

use crate::support::{Home, PUBLISH_PACKAGES, RunExt, Web, repository};

/// What the user has done before, with the registry at hand.
const FILL_CACHES: &str = r#"
    printf '[registries.own]\nindex = "sparse+%s/index/"\ntoken = "a-secret"\n' $URL > .cargo/config.toml
    echo "registry.token = 'a-secret'" > .cargo/credentials.toml
    printf 'registry=%s/\r\n//other.test/:_authToken=a-secret\r\n' $URL > .npmrc
    cd app; cargo fetch --quiet
    echo '{}' > package.json; npm install --silent --no-audit tiny; rm -r node_modules
    uv pip install --quiet --python /usr/bin/python3 --target ../installed tiny
    printf 'target\nnode_modules\n.venv\n' > .gitignore; git add .; git commit -qm Projects"#;

const BUILD_OFFLINE: &str = "
    cargo build --quiet --offline; ls target/debug/libapp.rlib
    npm ci --silent --offline --no-audit; node -p 'require(`tiny/package.json`).version'
    uv venv --quiet --python /usr/bin/python3; uv pip install --quiet --offline tiny; .venv/bin/python -c 'import tiny; print(tiny.ANSWER)'
    grep -rs a-secret $CARGO_HOME/*.toml $npm_config_userconfig || echo no secret
    rm -r $CARGO_HOME/registry/cache $npm_config_cache/_cacache/index-v5; touch $UV_CACHE_DIR/poison";

const LIST_CACHES: &str = "find .cargo .npm .cache/uv -printf '%p %s %T@\\n' | sort";

#[test]
fn rust_node_and_python_build_offline_from_caches_that_stay_unchanged() {
    let home = Home::with_repository();
    let web = Web::plain(&home);
    let url = web.url.clone();
    home.mkdir(".cargo");
    home.mkdir(".local/bin");
    let uv = repository()
        .join("tests/.venv/bin/uv")
        .canonicalize()
        .unwrap();
    home.link(".local/bin/uv", uv.to_str().unwrap());
    let as_user = |script: &str| {
        let mut command = home.developer(
            "sh",
            &["-ec", &format!("PATH=~/.local/bin:$PATH; {script}")],
        );
        command
            .env_remove("CARGO_HOME")
            .env_remove("CARGO_TARGET_DIR");
        command
            .env("URL", &url)
            .env("UV_DEFAULT_INDEX", format!("{url}/simple"));
        command
            .env("BUILD", BUILD_OFFLINE)
            .env("NO_PROXY", "*")
            .run()
            .ok()
    };
    as_user(&format!("{PUBLISH_PACKAGES}\n{FILL_CACHES}"));
    drop(web);

    let before = as_user(LIST_CACHES);
    let built = as_user(r#"paddock agent run a --repo app --yes -- sh -ec "$BUILD""#);
    assert_eq!(built, "target/debug/libapp.rlib\n1.0.0\n42\nno secret");
    assert_eq!(as_user(LIST_CACHES), before);

    let look = "-- sh -c 'ls $UV_CACHE_DIR | grep -c poison || true'";
    assert_eq!(
        as_user(&format!(
            "paddock agent run a {look}; paddock agent run b --repo app {look}"
        )),
        "1\n0"
    );
}

#[test]
fn an_ordinary_user_gets_an_overlay_without_what_is_hidden_in_it() {
    let home = Home::with_own_cache();
    home.write("app/a.txt", "");
    for file in ["repository/old/jar", "repository/old/a.pem", "settings.xml"] {
        home.write(format!(".m2/{file}"), file);
    }
    let script = "cd ../.m2; cat repository/old/jar repository/old/a.pem settings.xml /dev/.paddock/*/settings.xml
        rm repository/old/jar; echo new > repository/new; cat repository/new >&2";
    for flag in ["--overlay=~/.m2", "--yes"] {
        let run = home
            .unprivileged(&[
                "exec", "--dir", "app", "--hide", "*.pem", flag, "sh", "-c", script,
            ])
            .run();
        assert_eq!(run.ok(), "repository/old/jar");
        assert!(
            run.stderr.ends_with("new\n") && !run.stderr.contains("cannot be an overlay"),
            "{run:#?}"
        );
        assert_eq!(home.names(".m2/repository"), ["old"]);
        assert_eq!(home.names(".cache/paddock/layers/0"), [""; 0]);
    }
}

#[test]
fn a_role_lends_an_ignored_directory_and_two_commands_can_use_it_at_once() {
    let home = Home::with_repository();
    home.commit("app", &[(".gitignore", "node_modules/\n"), ("src/a", "")]);
    home.write("app/node_modules/left/index.js", "of the user\n");
    home.configure("[[plugins.roles.role]]\nname = 'a'\noverlay = ['node_modules', 'target']\n[[plugins.roles.role]]\nname = 'b'\noverlay = ['src']");
    home.create("a", &[]);
    let first = home.pause(
        &["exec", "--agent", "a"],
        "echo first >> node_modules/left/index.js",
        "",
    );
    assert_eq!(
        home.as_agent(
            "a",
            "echo second >> node_modules/left/index.js; cat node_modules/left/*"
        )
        .ok(),
        "of the user\nsecond"
    );
    first.resume().ok();
    assert_eq!(
        home.run_agent("a", "cat node_modules/left/*; git status --short")
            .ok(),
        "of the user\nfirst"
    );
    assert_eq!(home.read("app/node_modules/left/index.js"), "of the user\n");
    home.run(&["agent", "remove", "a"]).ok();
    assert_eq!(home.traces(), [""; 0]);

    assert_has!(
        home.try_create("b", &[]).fails(1, "plugin_answer_invalid"),
        "git tracks files"
    );
    let flagged = [
        "agent",
        "run",
        "c",
        "--repo",
        "app",
        "--overlay",
        "app/node_modules",
        "--",
        "ls",
        "node_modules",
    ];
    assert_eq!(home.run(&flagged).ok(), "left");
    assert_has!(
        home.exec(&["--json", "--overlay", "~"], "true")
            .fails(2, "usage"),
        "holds the project"
    );
}

#[test]
fn where_there_can_be_no_overlay_the_command_is_told_and_gets_an_empty_directory() {
    let home = Home::with_project();
    home.write("data/a.pem", "");
    home.mkdir("data/disk");
    // An overlay would show what a mount in its source covers, so the kernel refuses it.
    let with_mount = ["--dev-bind", "/", "/", "--tmpfs", &home.abs("data/disk")];
    let run = home
        .program("bwrap", &with_mount)
        .arg(env!("CARGO_BIN_EXE_paddock"))
        .args([
            "exec",
            "--dir",
            "app",
            "--overlay",
            "data",
            "--hide",
            "*.pem",
        ])
        .args(["sh", "-c", "touch ../data/new; ls ../data"])
        .run();
    assert_eq!(run.ok(), "new");
    assert_has!(run.stderr, "data cannot be an overlay here");
    assert_eq!(home.names("data"), ["a.pem", "disk"]);
}

#[test]
fn a_pattern_counts_from_the_top_of_the_repository_in_its_overlays_too() {
    let home = Home::with_repository();
    home.commit("app", &[(".gitignore", "target\n"), ("src/a", "")]);
    home.write("app/target/deploy/key", "secret");
    home.write("app/target/built", "built");
    let run = |flags: &[&str]| {
        let command = [
            "--",
            "sh",
            "-c",
            "cat target/built target/deploy/key || true",
        ];
        home.run(
            &[
                &["agent", "run", "a", "--json", "--repo", "app"],
                flags,
                &command,
            ]
            .concat(),
        )
    };
    for (pattern, expected) in [
        ("target/deploy/", "built"),
        ("/target/deploy/key", "built"),
        ("target", ""),
    ] {
        assert_eq!(
            run(&["--overlay", "target", "--hide", pattern]).ok(),
            expected
        );
    }
    assert_has!(
        run(&["--overlay", "src"]).fails(2, "usage"),
        "git tracks files there"
    );
}

#[test]
fn a_project_inside_a_cache_stays_usable() {
    let home = Home::new();
    home.mkdir(".cargo/registry/src/app");
    home.run(&[
        "exec",
        "--dir",
        ".cargo/registry/src/app",
        "--yes",
        "touch",
        "new",
    ])
    .ok();
    assert_eq!(home.names(".cargo/registry/src/app"), ["new"]);
}

#[test]
fn the_settings_give_every_command_an_overlay() {
    let home = Home::with_project();
    home.write("data/old", "old");
    home.configure("sandbox.overlay = ['~/data', '~/not-on-this-machine']");
    let script = "cd ../data; echo new > new; cat old new; rm old";
    assert_eq!(home.exec(&[], script).ok(), "oldnew");
    assert_eq!(home.names("data"), ["old"]);

    home.configure("sandbox.overlay = ['data']");
    let refused = home.run(&["exec", "--json", "--dir", "app", "true"]);
    assert_has!(
        refused.stdout + &refused.stderr,
        "settings_invalid",
        "sandbox.overlay"
    );
}
