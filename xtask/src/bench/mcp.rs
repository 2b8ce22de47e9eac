//! `paddock mcp` beside the npm filesystem server, both driven by the same small client.

use std::{
    fs,
    io::{BufRead, BufReader, Write},
    process::{Child, ChildStdout, Command, Stdio},
    time::Instant,
};

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};

use super::{
    Bench,
    measure::{pair, report, row},
    npm_peer,
};

const PEER: &str = "npm server";

pub(super) fn run(bench: &Bench) -> Result<()> {
    for number in 0..5000 {
        bench.write(
            &format!("app/d{}/e{}/f{number}.{}", number / 500, number / 20, ["rs", "md"][number % 2]),
            "a line of text\n".repeat(70),
        )?;
    }
    let (app, script) = (
        bench.path("app").display().to_string(),
        npm_peer("node_modules/@modelcontextprotocol/server-filesystem/dist/index.js")?,
    );
    let (ours, peer) = (|| bench.paddock(&["mcp", &app]), || bench.command("node", &[&script, &app]));
    let read = json!({ "name": "read_text_file", "arguments": { "path": format!("{app}/d0/e0/f0.rs") } });
    let search = json!({ "name": "search_files", "arguments": { "path": app, "pattern": "**/*.rs" } });

    let first_result = |command: Command| {
        let start = Instant::now();
        let mut server = Server::start(command)?;
        server.call(&read)?;
        Ok(start.elapsed().as_secs_f64())
    };
    report(
        "MCP, start to first result",
        PEER,
        pair(11, || first_result(ours()), || first_result(peer()))?,
        0.1,
    );

    let (mut ours, mut peer) = (Server::start(ours())?, Server::start(peer())?);
    report("MCP, a small read", PEER, pair(3000, || ours.call(&read), || peer.call(&read))?, 0.5);
    report(
        "MCP, `search_files`, 5000 files",
        PEER,
        pair(9, || ours.call(&search), || peer.call(&search))?,
        0.1,
    );
    let sizes = [ours.resident_kib()?, peer.resident_kib()?];
    row(
        "MCP, resident memory",
        PEER,
        sizes.map(|size| format!("{:.0} MiB", size / 1024.0)),
        sizes[0] / sizes[1],
        0.4,
    );
    Ok(())
}

struct Server {
    child: Child,
    stdout: BufReader<ChildStdout>,
}

impl Server {
    fn start(mut command: Command) -> Result<Self> {
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn()?;
        let mut server = Self { stdout: BufReader::new(child.stdout.take().context("no stdout")?), child };
        let hello = json!({ "protocolVersion": "2025-11-25", "capabilities": {}, "clientInfo": { "name": "bench", "version": "1" } });
        server.request("initialize", &hello)?;
        server.send(&json!({ "jsonrpc": "2.0", "method": "notifications/initialized" }))?;
        Ok(server)
    }

    /// The seconds from request to answer.
    fn call(&mut self, call: &Value) -> Result<f64> {
        self.request("tools/call", call)
    }

    fn request(&mut self, method: &str, params: &Value) -> Result<f64> {
        let (request, mut answer) =
            (json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params }), String::new());
        let start = Instant::now();
        self.send(&request)?;
        self.stdout.read_line(&mut answer)?;
        let seconds = start.elapsed().as_secs_f64();
        let result = &serde_json::from_str::<Value>(&answer)?["result"];
        ensure!(result.is_object() && result["isError"] != true, "{method} failed: {answer}");
        Ok(seconds)
    }

    fn send(&mut self, message: &Value) -> Result<()> {
        Ok(self.child.stdin.as_mut().context("no stdin")?.write_all(format!("{message}\n").as_bytes())?)
    }

    fn resident_kib(&self) -> Result<f64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.child.id()))?;
        let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:")).context("no VmRSS")?;
        Ok(line.trim().trim_end_matches(" kB").parse()?)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
