//! The files in `deploy`: several servers behind nginx, and the manifests for Kubernetes.

use std::{
    collections::BTreeSet,
    fs,
    net::TcpStream,
    os::unix::process::CommandExt,
    sync::{
        Mutex,
        atomic::{AtomicBool, Ordering},
    },
    thread,
};

use serde_json::{Value, json};

use super::{
    Client, Kind, Site, Tenant,
    harness::{Killed, Server, free_port},
    suite,
};
use crate::support::{RunExt, repository, wait_until};

suite!([redis = Redis]: one_of_three_servers_behind_nginx_is_killed_under_load);
suite!([sqlite = Sqlite]: the_manifests_fit_the_schema_and_this_server);

/// nginx with the shipped settings, less TLS.
fn start_nginx(site: &Site, servers: &[Server]) -> (Killed, Client) {
    let address = format!("127.0.0.1:{}", free_port());
    let directory = site.home.mkdir("nginx").display().to_string();
    let mut shipped = fs::read_to_string(repository().join("deploy/nginx.conf"))
        .unwrap()
        .replace("443 ssl", &address)
        .replace("ssl_", "# ssl_")
        .replace("/var/log/nginx", &directory);
    for (server, port) in servers.iter().zip(7233..) {
        shipped = shipped.replace(
            &format!("127.0.0.1:{port};"),
            &format!("{};", server.address),
        );
    }
    let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|kind| format!("{kind}_temp_path {kind};"))
        .concat();
    let whole = format!(
        "daemon off; pid pid; events {{}} http {{ access_log off; {temporary}\n{shipped} }}"
    );
    site.home.write("nginx/conf", whole);

    let options = ["-p", &directory, "-c", "conf", "-e", "stderr"];
    let mut nginx = site.home.program("/usr/sbin/nginx", &options);
    let process = Killed(nginx.process_group(0).spawn().unwrap());
    wait_until(|| TcpStream::connect(&address).is_ok());
    (process, Client::new(&address, site.repo_url()))
}

/// One tenant's steady work, and what the servers have acknowledged of it.
struct Load {
    tenant: Tenant,
    session: String,
    worktree: String,
    files: Mutex<Vec<String>>,
    attachments: Mutex<Vec<String>>,
    actions: Mutex<Vec<String>>,
}

impl Load {
    fn new(front: &Client) -> Self {
        let tenant = front.tenant();
        let session = tenant.session();
        Self {
            worktree: tenant.worktree(&session),
            tenant,
            session,
            files: Mutex::default(),
            attachments: Mutex::default(),
            actions: Mutex::default(),
        }
    }

    /// A request that the killed server had may fail. None may be refused.
    fn round(&self, number: u32) {
        let Self {
            session, worktree, ..
        } = self;
        let name = format!("n{number}");
        let send = |method: &str, path: String, body: String| {
            let answer = self.tenant.try_send(method, &path, body.as_bytes());
            answer.ok().map(|answer| answer.ok())
        };
        let file = json!({ "path": name, "content": name }).to_string();
        if send("POST", format!("{worktree}/tools/write_file"), file).is_some() {
            self.files.lock().unwrap().push(name.clone());
        }
        if send("PUT", format!("{session}/attachments/{name}"), name.clone()).is_some() {
            self.attachments.lock().unwrap().push(name.clone());
        }
        let command = json!({ "command": ["echo", name], "wait": true }).to_string();
        if let Some(action) = send("POST", format!("{worktree}/commands"), command) {
            assert_eq!(action["status"], "succeeded");
            self.actions.lock().unwrap().push(id_of(&action));
        }
    }

    fn commands_done(&self) -> usize {
        self.actions.lock().unwrap().len()
    }

    /// Reads `entries` until it has seen the end of each acknowledged command.
    fn expect_all_in(&self, entries: impl Iterator<Item = Value>) {
        let mut missing = BTreeSet::from_iter(self.actions.lock().unwrap().clone());
        for entry in entries.filter(|entry| entry["status"] == "succeeded") {
            missing.remove(&id_of(&entry));
            if missing.is_empty() {
                return;
            }
        }
        panic!("{missing:?} are lost");
    }
}

fn id_of(action: &Value) -> String {
    action["actionId"].as_str().unwrap().to_owned()
}

fn one_of_three_servers_behind_nginx_is_killed_under_load(site: Site) {
    let mut servers: Vec<Server> = (0..3).map(|_| site.serve(&[])).collect();
    let (_nginx, front) = start_nginx(&site, &servers);
    let loads = [(); 3].map(|()| Load::new(&front));
    let victim = servers.pop().unwrap();
    let sockets = loads.each_ref().map(|load| {
        let at_survivors = servers
            .iter()
            .map(|server| load.tenant.at(server).socket(""));
        Vec::from_iter(at_survivors)
    });

    let Load {
        tenant, session, ..
    } = &loads[0];
    let doomed = tenant.worktree(session);
    let mut watcher = tenant.at(&servers[0]).socket("");
    let run = tenant
        .at(&victim)
        .start(&doomed, "echo ready; sleep 600")
        .ok();
    assert!(watcher.any(|event| event["text"] == "ready\n"));

    let has_ended = AtomicBool::new(false);
    thread::scope(|scope| {
        let threads = loads.each_ref().map(|load| {
            let rounds = (0..).take_while(|_| !has_ended.load(Ordering::Relaxed));
            scope.spawn(|| rounds.for_each(|number| load.round(number)))
        });
        let wait_for = |count| {
            wait_until(|| {
                threads.iter().any(|thread| thread.is_finished())
                    || loads.iter().all(|load| load.commands_done() >= count)
            });
        };
        wait_for(6);
        let victims_share = site
            .home
            .read("nginx/paddock.log")
            .contains(&format!("201 {} ", victim.address));
        drop(victim);
        wait_for(12);
        has_ended.store(true, Ordering::Relaxed);
        assert!(victims_share, "the victim had none of the load");
    });

    for (load, sockets) in loads.iter().zip(sockets) {
        let Load {
            tenant,
            session,
            worktree,
            ..
        } = load;
        for name in &*load.files.lock().unwrap() {
            let read = tenant.tool(worktree, "read_text_file", json!({ "path": name }));
            assert_eq!(read.ok()["content"][0]["text"], *name);
        }
        for name in &*load.attachments.lock().unwrap() {
            assert_eq!(
                tenant.get(&format!("{session}/attachments/{name}")).text,
                *name
            );
        }
        let page = |after: &Value| {
            tenant
                .get(&format!("{worktree}/actions?after={after}"))
                .items()
        };
        let pages = std::iter::successors(Some(page(&json!(0))), |last| {
            Some(page(&last.last()?["seq"]))
        });
        load.expect_all_in(pages.flatten());
        sockets
            .into_iter()
            .for_each(|socket| load.expect_all_in(socket));
    }

    let mut through_nginx = tenant.socket("");
    let last = tenant
        .get(&format!("{doomed}/actions"))
        .items()
        .pop()
        .unwrap();
    assert_eq!(
        json!([last["actionId"], last["status"]]),
        json!([run["actionId"], "stopped"])
    );
    assert!(
        watcher.any(|event| event["actionId"] == run["actionId"] && event["status"] == "stopped")
    );
    tenant.sh(&doomed, "echo again");
    assert!(through_nginx.any(|event| event["text"] == "again\n"));
    assert_eq!(site.files_with(&tenant.token, "nginx"), "");
}

fn the_manifests_fit_the_schema_and_this_server(site: Site) {
    let tools = repository().join("tests/.venv/bin");
    let manifests = repository().join("deploy/kubernetes");
    let validate = |file: &std::path::Path| {
        let mut command = site
            .home
            .program(tools.join("kubernetes-validate"), &["--strict"]);
        command.arg(file).run()
    };
    for name in site.home.names(&manifests) {
        let text = site.home.read(manifests.join(&name));
        let report = validate(&manifests.join(&name)).ok();
        assert_eq!(
            report.matches(" passed ").count(),
            text.matches("\nkind: ").count(),
            "{report}"
        );
        let mistyped = site.home.write(
            "mistyped.yaml",
            text.replace("livenessProbe", "livenesProbe"),
        );
        assert_ne!(validate(&mistyped).status, 0);
    }

    let as_json = "import json, sys, yaml; print(json.dumps(list(yaml.safe_load_all(sys.stdin))))";
    let mut python = site.home.program(tools.join("python"), &["-c", as_json]);
    let objects = python
        .feed(site.home.read(manifests.join("paddock.yaml")))
        .json();
    let container = &objects[1]["spec"]["template"]["spec"]["containers"][0];
    let words = container["args"]
        .as_array()
        .unwrap()
        .iter()
        .filter_map(Value::as_str);
    let is_the_sites = |word: &&str| {
        ["serve", "--data=", "--listen="]
            .iter()
            .any(|start| word.starts_with(start))
    };
    let server = site.serve(&Vec::from_iter(words.filter(|word| !is_the_sites(word))));
    for probe in ["startupProbe", "livenessProbe", "readinessProbe"] {
        server
            .get(container[probe]["httpGet"]["path"].as_str().unwrap())
            .ok();
    }
}
