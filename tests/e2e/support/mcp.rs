use std::{
    io::{BufRead, BufReader, Write},
    process::{Child, ChildStdout, Command, Stdio},
};

use serde_json::{Value, json};

use super::Home;

/// `paddock mcp`, spoken to line by line, for what a client library would not let a test do.
pub(crate) struct Mcp {
    pub(crate) child: Child,
    stdout: BufReader<ChildStdout>,
    next_id: u64,
    /// What the server told the model at the start.
    pub(crate) instructions: String,
    roots: Vec<String>,
}

impl Mcp {
    pub(crate) fn start(home: &Home, args: &[&str]) -> Self {
        Self::start_with(home, args, json!({}))
    }

    /// As a client that offers `roots`, which are paths in the home.
    pub(crate) fn start_with_roots(home: &Home, args: &[&str], roots: &[&str]) -> Self {
        let mut mcp = Self::start_with(home, args, json!({ "roots": { "listChanged": true } }));
        mcp.set_roots(home, roots);
        mcp
    }

    pub(crate) fn set_roots(&mut self, home: &Home, roots: &[&str]) {
        self.roots = roots
            .iter()
            .map(|root| format!("file://{}", home.abs(root)))
            .collect();
        self.send(json!({ "method": "notifications/roots/list_changed" }));
    }

    /// `server` is a `paddock mcp` that the caller has set up.
    pub(crate) fn of(server: Command) -> Self {
        Self::start_command(server, json!({}))
    }

    fn start_with(home: &Home, args: &[&str], capabilities: Value) -> Self {
        Self::start_command(home.command(&[&["mcp"], args].concat()), capabilities)
    }

    fn start_command(mut server: Command, capabilities: Value) -> Self {
        let mut child = server
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let mut mcp = Self {
            stdout: BufReader::new(child.stdout.take().unwrap()),
            child,
            next_id: 0,
            instructions: String::new(),
            roots: Vec::new(),
        };
        mcp.request("initialize", json!({ "protocolVersion": "2025-11-25", "capabilities": capabilities, "clientInfo": { "name": "test", "version": "1" } }));
        let result = mcp.receive()["result"].take();
        assert_eq!(result["protocolVersion"], "2025-11-25");
        mcp.instructions = result["instructions"].as_str().unwrap().to_owned();
        mcp.send(json!({ "method": "notifications/initialized" }));
        mcp
    }

    pub(crate) fn send(&mut self, mut message: Value) {
        message["jsonrpc"] = json!("2.0");
        self.send_line(message.to_string().as_bytes());
    }

    pub(crate) fn send_line(&mut self, line: &[u8]) {
        let stdin = self.child.stdin.as_mut().unwrap();
        stdin.write_all(&[line, b"\n"].concat()).unwrap();
    }

    /// Sends a request, and returns its id without waiting.
    pub(crate) fn request(&mut self, method: &str, params: Value) -> u64 {
        self.next_id += 1;
        self.send(json!({ "id": self.next_id, "method": method, "params": params }));
        self.next_id
    }

    pub(crate) fn begin(&mut self, tool: &str, arguments: Value) -> u64 {
        self.request(
            "tools/call",
            json!({ "name": tool, "arguments": arguments }),
        )
    }

    pub(crate) fn receive(&mut self) -> Value {
        let mut line = String::new();
        self.stdout.read_line(&mut line).unwrap();
        serde_json::from_str(&line).unwrap_or_else(|_| panic!("not a message: {line:?}"))
    }

    /// The whole answer to a call.
    pub(crate) fn ask(&mut self, tool: &str, arguments: Value) -> Value {
        let id = self.begin(tool, arguments);
        let mut answer = self.receive();
        if answer["method"] == "roots/list" {
            let roots: Vec<_> = self.roots.iter().map(|uri| json!({ "uri": uri })).collect();
            self.send(json!({ "id": answer["id"], "result": { "roots": roots } }));
            answer = self.receive();
        }
        assert_eq!(answer["id"], id);
        answer
    }

    /// The text of the result, failed or not.
    pub(crate) fn call(&mut self, tool: &str, arguments: Value) -> String {
        let answer = self.ask(tool, arguments);
        answer["result"]["content"][0]["text"]
            .as_str()
            .unwrap_or_else(|| panic!("{answer}"))
            .to_owned()
    }

    /// Closes its stdin, and returns its exit status.
    pub(crate) fn finish(mut self) -> Option<i32> {
        self.child.wait().unwrap().code()
    }
}

impl Drop for Mcp {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
