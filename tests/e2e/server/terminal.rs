//! Commands with a terminal.

use serde_json::{Value, json};

use super::{
    Kind, Site, Tenant,
    client::{Socket, id_in},
    suite,
};

suite!([sqlite = Sqlite, linux_user = LinuxUser]: a_shell_is_typed_to_resized_and_interrupted);
suite!([sqlite = Sqlite, redis = Redis]: a_terminal_is_reached_from_another_server_and_by_nobody_else);

struct Window {
    socket: Socket,
    worktree: String,
}

impl Window {
    fn new(tenant: &Tenant, worktree: &str) -> Self {
        Self {
            socket: tenant.socket(""),
            worktree: worktree.to_owned(),
        }
    }

    fn send(&mut self, mut message: Value) {
        message["sessionId"] = json!(self.worktree.split('/').nth(3));
        message["worktreeId"] = json!(id_in(&self.worktree));
        self.socket.send(message);
    }

    fn type_in(&mut self, text: &str) {
        self.send(json!({ "type": "input", "text": text }));
    }

    #[track_caller]
    fn expect(&mut self, wanted: &str) {
        let mut screen = String::new();
        while !screen.contains(wanted) {
            let event = self.socket.next().unwrap();
            assert!(
                event["endedAt"].is_null() && event["error"].is_null(),
                "{event} after {screen}"
            );
            screen += event["text"].as_str().unwrap_or_default();
        }
    }

    fn refusal(&mut self) -> Value {
        let event = self.socket.find(|event| event["type"] == "error");
        event.unwrap()["error"]["reason"].take()
    }
}

fn a_shell_is_typed_to_resized_and_interrupted(site: Site) {
    let server = site.serve(&[]);
    let tenant = server.tenant();
    let worktree = tenant.worktree(&tenant.session());
    let mut window = Window::new(&tenant, &worktree);
    let commands = format!("{worktree}/commands");
    let shell =
        json!({ "command": ["bash", "--norc"], "terminal": { "columns": 100, "rows": 30 } });
    assert_eq!(tenant.post(&commands, shell).ok()["terminal"], true);

    window.type_in("echo $TERM $(stty size </dev/tty) caf$'\\303\\251'\r");
    window.expect("xterm-256color 30 100 café\r\n");
    window.send(json!({ "type": "resize", "columns": 61, "rows": 17 }));
    window.type_in("stty size\r");
    window.expect("17 61\r\n");

    window.type_in("sh -c 'echo as$((1))leep; exec sleep 600'\r");
    window.expect("as1leep");
    window.type_in("\u{3}");
    window.expect("^C");
    window.type_in("exit $?\r");
    let ended = window.socket.find(|event| !event["endedAt"].is_null());
    assert_eq!(ended.unwrap()["exitCode"], 130);

    let run = |command| json!({ "command": command, "terminal": {}, "wait": true });
    assert_eq!(
        tenant.post(&commands, run(["no such program"])).ok()["exitCode"],
        127
    );
    let flat = json!({ "command": ["true"], "terminal": { "rows": 0 } });
    tenant.post(&commands, flat).fails(400, "request_invalid");
}

fn a_terminal_is_reached_from_another_server_and_by_nobody_else(site: Site) {
    let [one, two] = [(); 2].map(|()| site.serve(&[]));
    let tenant = one.tenant();
    let worktree = tenant.worktree(&tenant.session());
    let mut window = Window::new(&tenant.at(&two), &worktree);
    window.socket.send("ping");
    window.type_in("too early\r");
    assert_eq!(window.refusal(), "request_invalid");

    let script = "stty -echo; echo ready; while read -r line; do echo \"got ${#line}\"; done";
    let command = json!({ "command": ["sh", "-c", script], "terminal": {} });
    tenant.post(&format!("{worktree}/commands"), command).ok();
    window.expect("ready");
    let mut intruder = Window::new(&one.tenant(), &worktree);
    intruder.type_in("not mine");
    assert_eq!(intruder.refusal(), "not_found");
    window.send(json!({ "type": "resize", "columns": "wide" }));
    assert_eq!(window.refusal(), "request_invalid");

    window.type_in("a-pass");
    window.type_in("word\r");
    window.expect("got 10\r\n");
    assert_eq!(site.files_with("a-pass", "."), "");
    tenant.send("POST", &format!("{worktree}/stop"), "").ok();
}
