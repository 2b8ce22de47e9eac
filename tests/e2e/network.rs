//! The network by host, with real programs and servers on loopback.

use std::{
    fs,
    io::{Read, Write},
    net::{TcpListener, TcpStream, UdpSocket},
    path::Path,
};

use serde_json::json;

use crate::support::{
    Home, Mcp, PUBLISH_PACKAGES, RunExt, Web, repository, wait_until, which_succeed,
};

const FETCH_PACKAGES: &str = "
    curl -fsS $URL/page
    git clone -q $URL/app.git copy; ls copy/a.txt
    npm install --loglevel=error --fetch-retries=0 >&2 --no-audit --no-update-notifier --registry $URL --prefix . tiny; ls node_modules/tiny/package.json
    $PYTHON -m pip download --quiet --disable-pip-version-check --index-url $URL/simple tiny; ls *.whl
    CARGO_REGISTRIES_OWN_INDEX=sparse+$URL/index/ $CARGO fetch --quiet; ls ~/.cargo/registry/cache/*";

#[test]
fn curl_git_npm_pip_and_cargo_work_with_no_settings_of_their_own() {
    for is_opened in [false, true] {
        let home = Home::with_repository();
        let web = if is_opened {
            Web::secure(&home)
        } else {
            Web::plain(&home)
        };
        home.shell(".", &format!("URL={}; {PUBLISH_PACKAGES}", web.url))
            .ok();
        home.write("key", "real");
        let venv = repository().join("tests/.venv").canonicalize().unwrap();
        let python = venv.join("bin/python");
        let prefix_of = |program: &Path| {
            program
                .canonicalize()
                .unwrap()
                .ancestors()
                .nth(2)
                .unwrap()
                .display()
                .to_string()
        };
        let node = home.shell(".", "node -p process.execPath").ok();
        let cargo = Path::new(env!("CARGO"));
        let flags = [
            if is_opened {
                format!("--key=KEY@{}=key", web.host)
            } else {
                format!("--allow-host={}", web.host)
            },
            format!("--read={}", venv.display()),
            format!("--read={}", prefix_of(&python)),
            format!("--read={}", prefix_of(Path::new(&node))),
            format!("--read={}", prefix_of(cargo)),
            format!("--env=URL={}", web.url),
            format!("--env=PYTHON={}", python.display()),
            format!("--env=CARGO={}", cargo.display()),
            format!("--env=RUSTC={}", cargo.with_file_name("rustc").display()),
        ];
        let run = home.exec(&flags.each_ref().map(String::as_str), FETCH_PACKAGES);
        assert_eq!(
            run.ok(),
            "hello\ncopy/a.txt\nnode_modules/tiny/package.json\ntiny-1.0-py3-none-any.whl\ntiny-1.0.0.crate"
        );
    }
}

#[test]
fn git_goes_through_a_tunnel_by_https_and_by_ssh() {
    let home = Home::with_repository();
    let https = Web::secure(&home);
    let ssh = Web::ssh(&home, "app/.git");
    home.shell(".", "git clone -q --bare app www/app.git; git -C www/app.git update-server-info; cp authority.pem app").ok();
    // These say whom to trust, and nothing of a proxy.
    let script = format!(
        "git -c http.sslCAInfo=$PWD/authority.pem clone -q {}/app.git one
         GIT_SSH_COMMAND=\"$GIT_SSH_COMMAND -o StrictHostKeyChecking=no -o UserKnownHostsFile=/dev/null\" git clone -q {}/app two",
        https.url, ssh.url
    );
    let refused = home.exec(&["--allow-host", &https.host], &script);
    assert_has!(
        refused.stderr,
        format!(
            "paddock: {0} is not among this command's hosts; allow it with --allow-host {0}",
            ssh.host
        )
    );
    fs::remove_dir_all(home.path("app/one")).unwrap();
    home.exec(
        &["--allow-host", &https.host, "--allow-host", &ssh.host],
        &script,
    )
    .ok();
    assert_eq!(home.read("app/two/a.txt"), home.read("app/one/a.txt"));
}

#[test]
fn a_program_that_ignores_the_proxy_reaches_nothing() {
    let home = Home::with_project();
    let web = Web::plain(&home);
    let resolver = UdpSocket::bind("127.0.0.2:0").unwrap();
    resolver.set_nonblocking(true).unwrap();
    let port = resolver.local_addr().unwrap().port();
    let script = format!(
        "bash -c 'echo query > /dev/udp/127.0.0.2/{port}' || true; curl -s --noproxy '*' {}/page || true",
        web.url
    );
    assert_eq!(home.exec(&["--allow-host", &web.host], &script).ok(), "");
    assert!(resolver.recv(&mut [0; 16]).is_err());
    assert_eq!(home.exec(&["--network"], &script).ok(), "hello");
    assert!(resolver.recv(&mut [0; 16]).is_ok());
}

#[test]
fn a_refusal_names_the_flag_and_is_audited_and_listed_once() {
    let home = Home::with_project();
    let allowed = Web::plain(&home);
    let other = Web::plain(&home);
    let script = format!(
        "curl -si {0}/page; curl -sp {0}/page || true; curl -s https://a.invalid || true; curl -fs {1}/page",
        other.url, allowed.url
    );
    let run = home.exec(&["--allow-host", &allowed.host], &script);
    assert_has!(
        run.ok(),
        "HTTP/1.1 403",
        format!("allow it with --allow-host {}\n", other.host),
        "hello"
    );
    assert_eq!(
        run.stderr,
        format!(
            "warning: the command was refused {}, a.invalid; allow a host with --allow-host\n",
            other.host
        )
    );
    let denied: Vec<_> = home
        .events("network_denied")
        .iter()
        .map(|event| json!([event["host"], event["port"]]))
        .collect();
    assert_eq!(
        denied,
        [
            json!(["127.0.0.2", other.port]),
            json!(["127.0.0.2", other.port]),
            json!(["a.invalid", 443])
        ]
    );
    assert_eq!(other.seen(), "");

    let mut mcp = Mcp::start(
        &home,
        &["app", "--allow-exec", "--allow-host", &allowed.host],
    );
    assert_has!(
        mcp.call("run_command", json!({ "command": script })),
        "hello",
        "[the command was refused"
    );
}

#[test]
fn a_wildcard_reaches_no_private_address_however_it_is_spelt() {
    let home = Home::with_project();
    let web = Web::local(&home);
    let port = web.port;
    let ask = |host: &str| {
        format!(
            r#"bash -c 'exec 3<>/dev/tcp/127.0.0.1/${{HTTP_PROXY##*:}}; printf "CONNECT {host}:{port} HTTP/1.1\r\n\r\n" >&3; head -1 <&3'"#
        )
    };
    let hosts = [
        "localhost",
        "LOCALHOST.",
        "127.0.0.1",
        "127.1",
        "2130706433",
        "0x7f.1",
        "0.0.0.0",
        "[::ffff:127.0.0.1]",
        "[::1]",
    ];
    let answers = home
        .exec(
            &["--allow-host", &format!("*:{port}")],
            &hosts.map(ask).join("\n"),
        )
        .ok();
    assert_eq!(
        answers
            .lines()
            .filter(|line| line.contains("403") && line.contains("named in full"))
            .count(),
        hosts.len(),
        "{answers}"
    );
    assert_has!(
        home.exec(
            &["--allow-host", &format!("localhost:{port}")],
            &ask("localhost")
        )
        .ok(),
        "200"
    );
}

#[test]
fn a_granted_port_of_localhost_answers_inside_in_any_protocol() {
    let home = Home::with_own_cache();
    home.mkdir("app");
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    let other = Web::local(&home);
    let script = format!(
        "exec 3<>/dev/tcp/localhost/{port}; head -1 <&3; echo bye >&3; ! curl -s {}",
        other.url
    );
    let server = std::thread::spawn(move || {
        let (mut stream, _) = listener.accept().unwrap();
        let mut heard = String::new();
        stream
            .write_all(b"the server speaks first\n")
            .and_then(|()| stream.read_to_string(&mut heard))
            .map(|_| heard)
    });
    let run = home
        .unprivileged(&[
            "exec",
            "--dir",
            "app",
            "--allow-host",
            &format!("127.0.0.1:{port}"),
            "--allow-host=localhost",
            "bash",
            "-ec",
            &script,
        ])
        .run();
    assert_eq!(
        (&*run.ok(), &*server.join().unwrap().unwrap()),
        ("the server speaks first", "bye\n")
    );
}

#[test]
fn a_published_port_answers_outside_while_the_command_runs() {
    let home = Home::with_project();
    let outer = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = outer.local_addr().unwrap().port();
    let flags = [
        "exec",
        "--json",
        "--dir",
        "app",
        "--publish",
        &format!("{port}:8000"),
    ];
    assert_has!(
        home.run(&[&flags[..], &["true"]].concat())
            .fails(1, "io_failed"),
        format!("the port {port}")
    );
    drop(outer);

    let node = home.shell(".", "node -p process.execPath").ok();
    let prefix = Path::new(&node)
        .ancestors()
        .nth(2)
        .unwrap()
        .to_str()
        .unwrap();
    let serve =
        format!("{node} -e 'net.createServer(c => c.end(`inside`)).listen(8000, `localhost`)' &");
    let paused = home.pause(&[&flags[..], &["--read", prefix]].concat(), &serve, "");
    wait_until(|| {
        std::io::read_to_string(TcpStream::connect(("127.0.0.1", port)).unwrap())
            .is_ok_and(|text| text == "inside")
    });
    assert!(TcpStream::connect(("127.0.0.2", port)).is_err());
    paused.resume().ok();
    assert!(TcpStream::connect(("127.0.0.1", port)).is_err());
}

/// The documentation address is never dialled: the parent is, and that answers by itself.
#[test]
fn the_users_own_proxy_is_asked_after_the_same_checks() {
    let home = Home::with_project();
    let parent = Web::plain(&home);
    let script = "curl -sp http://192.0.2.1:443/page; curl -s -o /dev/null http://192.0.2.1/; curl -sp http://192.0.2.2:443/page || true";
    let mut command = home.command(&[
        "exec",
        "--dir",
        "app",
        "--allow-host",
        "192.0.2.1",
        "--allow-host",
        "*",
        "sh",
        "-c",
        script,
    ]);
    let url = format!("http://dev:pw@{}", parent.host);
    assert_eq!(
        command
            .env_remove("https_proxy")
            .env("HTTPS_PROXY", &url)
            .env("http_proxy", &url)
            .run()
            .ok(),
        "hello"
    );
    assert_has!(
        parent.seen(),
        "CONNECT 192.0.2.1:443",
        "GET http://192.0.2.1:80/",
        "Proxy-Authorization: Basic ZGV2OnB3"
    );
    assert!(!parent.seen().contains("192.0.2.2"));
}

#[test]
fn settings_groups_and_roles_grant_hosts_within_the_ceiling() {
    let home = Home::with_repository();
    let [of_all, of_role, of_flag] = [(); 3].map(|()| Web::plain(&home));
    let attempts = [&of_all, &of_role, &of_flag].map(|web| format!("curl -fs {}/page", web.url));
    let script = which_succeed(&attempts.each_ref().map(String::as_str));
    let configure = |ceiling: &str| {
        home.configure(&format!(
            "agents.allow_hosts = [{ceiling}]
             sandbox = {{ allow_hosts = ['{}'], host_groups.mine = ['{}'] }}
             plugins.roles.role = [{{ name = 'web', allow_hosts = ['{}'] }}, {{ name = 'off', network = false }}, {{ name = 'port', publish = [8000] }}]",
            of_all.host, of_flag.host, of_role.host
        ));
    };
    for ceiling in [String::new(), format!("'*:{}'", of_role.port)] {
        configure(&ceiling);
        assert_has!(
            home.try_create("web", &[]).fails(3, "agent_over_ceiling"),
            "agents.allow_hosts"
        );
    }
    assert_has!(
        home.try_create("port", &[]).fails(3, "agent_over_ceiling"),
        "agents.publish"
    );

    configure(&format!("'{}'", of_role.host));
    let run = |name: &str, flags: &[&str]| {
        home.run(
            &[
                &["agent", "run", "--json", name, "--repo", "app"],
                flags,
                &["--", "sh", "-c", &script],
            ]
            .concat(),
        )
    };
    assert_eq!(home.exec(&[], &script).ok(), attempts[0]);
    assert_eq!(run("web", &[]).ok(), attempts[..2].join("\n"));
    assert_eq!(
        run("web", &["--allow-host", "@mine"]).ok(),
        attempts.join("\n")
    );
    assert_eq!(run("off", &[]).ok(), "");
    assert_has!(
        run("web", &["--allow-host", "@mien"]).fails(2, "usage"),
        "did you mean `mine`?"
    );
    configure("");
    run("web", &[]).fails(3, "agent_over_ceiling");
}

/// It counts, and times nothing: each connection has buffers of a fixed size.
#[test]
fn endless_heads_and_very_many_connections_are_held_to_a_bound() {
    let home = Home::with_project();
    let web = Web::plain(&home);
    let flood = r#"
        port=${HTTP_PROXY##*:}; trap '' PIPE
        exec 3<>/dev/tcp/127.0.0.1/$port; { printf 'GET / HTTP/1.1\r\nX: '; yes | tr -d '\n'; } >&3 2>/dev/null || echo cut off
        for _ in $(seq 900); do exec {idle}<>/dev/tcp/127.0.0.1/$port; printf G >&$idle; done; touch flooded
        until [ -e counted ]; do sleep 0.01; done"#;
    let script = format!("bash -c \"$FLOOD\"; curl -fs {}/page", web.url);
    let mut command = home.command(&[
        "exec",
        "--dir",
        "app",
        "--allow-host",
        &web.host,
        "--env",
        &format!("FLOOD={flood}"),
        "sh",
        "-c",
        &script,
    ]);
    let child = command
        .stdout(std::process::Stdio::piped())
        .spawn()
        .unwrap();
    let descriptors = || {
        fs::read_dir(format!("/proc/{}/fd", child.id()))
            .unwrap()
            .count()
    };
    wait_until(|| home.path("app/flooded").exists() && descriptors() > 400);
    assert!(descriptors() < 450);
    home.write("app/counted", "");
    assert_eq!(
        child.wait_with_output().unwrap().stdout,
        b"cut off\nhello\n"
    );
}
