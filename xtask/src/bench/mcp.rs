//! `paddock mcp` beside the npm filesystem server, both driven by the same small client.

use std::{
    process::Command,
    thread,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use serde_json::{Value, json};

use super::{
    Bench,
    measure::{mebibytes, median, pair, report, row},
    npm_peer,
    process::Process,
};
use crate::succeed;

const PEER: &str = "npm server";

pub(super) fn run(bench: &Bench) -> Result<()> {
    for number in 0..5000 {
        bench.write(
            &format!(
                "app/d{}/e{}/f{number}.{}",
                number / 500,
                number / 20,
                ["rs", "md"][number % 2]
            ),
            "a line of text\n".repeat(70),
        )?;
    }
    let app = bench.path("app").display().to_string();
    let script = npm_peer("node_modules/@modelcontextprotocol/server-filesystem/dist/index.js")?;
    let ours = || bench.paddock(&["mcp", &app]);
    let peer = || bench.command("node", &[&script, &app]);
    let read =
        json!({ "name": "read_text_file", "arguments": { "path": format!("{app}/d0/e0/f0.rs") } });
    let search =
        json!({ "name": "search_files", "arguments": { "path": app, "pattern": "**/*.rs" } });

    succeed(&mut bench.paddock(&["plugin", "compile-tools"]))?;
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

    first_start(bench, ours, peer, &read)?;

    let mut ours = Server::start(ours())?;
    let mut peer = Server::start(peer())?;
    // The pause keeps what one does after its answer out of the other's time.
    let after_a_pause = |server: &mut Server| {
        thread::sleep(Duration::from_millis(1));
        server.call(&read)
    };
    report(
        "MCP, a small read",
        PEER,
        pair(
            3000,
            || after_a_pause(&mut ours),
            || after_a_pause(&mut peer),
        )?,
        0.35,
    );
    let in_a_row = |server: &mut Server| (0..300).map(|_| server.call(&read)).sum();
    report(
        "MCP, 300 of them without a pause",
        PEER,
        pair(11, || in_a_row(&mut ours), || in_a_row(&mut peer))?,
        0.5,
    );
    report(
        "MCP, `search_files`, 5000 files",
        PEER,
        pair(9, || ours.call(&search), || peer.call(&search))?,
        0.1,
    );
    let sizes = [ours.0.status_kib("VmRSS")?, peer.0.status_kib("VmRSS")?];
    row(
        "MCP, resident memory",
        PEER,
        sizes.map(mebibytes),
        sizes[0] / sizes[1],
        0.4,
    );
    endure(bench)
}

/// What a client sees of one start.
#[derive(Clone, Copy)]
struct Start {
    /// Seconds until it has the list of tools.
    listed: f64,
    /// Seconds until it has the result of a read.
    read: f64,
    resident_kib: f64,
}

/// Starts with an empty cache, beside starts with a warm one and the peer's.
fn first_start(
    bench: &Bench,
    ours: impl Fn() -> Command,
    peer: impl Fn() -> Command,
    read: &Value,
) -> Result<()> {
    let measure = |command: Command| -> Result<Start> {
        let start = Instant::now();
        let mut server = Server::start(command)?;
        server.exchange("tools/list", &json!({}))?;
        let listed = start.elapsed().as_secs_f64();
        server.call(read)?;
        Ok(Start {
            listed,
            read: start.elapsed().as_secs_f64(),
            resident_kib: server.0.status_kib("VmRSS")?,
        })
    };
    let mut turns = Vec::new();
    for _ in 0..11 {
        paddock_common::store::remove_tree(&bench.path(".cache"))?;
        let empty = measure(ours())?;
        // This waits for the compiler that the first start left running.
        succeed(&mut bench.paddock(&["plugin", "compile-tools"]))?;
        thread::sleep(Duration::from_millis(200));
        turns.push([empty, measure(ours())?, measure(peer())?]);
    }
    let medians = |field: fn(&Start) -> f64| {
        [0, 1, 2].map(|which| median(turns.iter().map(|turn| field(&turn[which])).collect()))
    };
    let [empty, warm, _] = medians(|start| start.listed);
    report(
        "MCP, empty cache: start to `tools/list`",
        "the same, warm",
        (empty, warm),
        3.0,
    );
    let [empty, _, theirs] = medians(|start| start.read);
    report(
        "MCP, empty cache: start to first result",
        PEER,
        (empty, theirs),
        1.0,
    );
    let [empty, _, theirs] = medians(|start| start.resident_kib);
    row(
        "MCP, empty cache: resident memory then",
        PEER,
        [empty, theirs].map(mebibytes),
        empty / theirs,
        0.4,
    );
    Ok(())
}

/// 100,000 calls, of which every tenth traps with a file open.
fn endure(bench: &Bench) -> Result<()> {
    bench.write(
        "plugin.toml",
        "name = 'unruly'\nversion = '1'\nkind = 'tool'\naccess = ['read', 'write']",
    )?;
    bench.install("unruly-tool", &bench.path("plugin.toml"))?;
    let read = json!({ "name": "read_text_file", "arguments": { "path": "d0/e0/f0.rs" } });
    let trap = json!({ "name": "misbehave", "arguments": { "how": "panic", "path": "new" } });
    let mut server = Server::start(bench.paddock(&["mcp", "app"]))?;
    let mut after = |calls: usize| {
        for _ in 0..calls / 10 {
            ensure!(
                server
                    .exchange("tools/call", &trap)?
                    .1
                    .contains("plugin_trapped"),
                "it did not trap"
            );
            (0..9).try_for_each(|_| server.call(&read).map(drop))?;
        }
        Ok((
            server.0.status_kib("VmRSS")?,
            server.0.descriptors()? as f64,
        ))
    };
    let (early, few) = after(5000)?;
    let (late, many) = after(95_000)?;
    let peer = "the same, after 5000";
    row(
        "MCP, memory after 100000 calls",
        peer,
        [late, early].map(mebibytes),
        late / early,
        1.1,
    );
    row(
        "Its open descriptors",
        peer,
        [many, few].map(|count| count.to_string()),
        many / few,
        1.0,
    );
    Ok(())
}

pub(super) struct Server(Process);

impl Server {
    pub(super) fn start(mut command: Command) -> Result<Self> {
        let mut server = Self(Process::start(&mut command)?);
        let hello = json!({ "protocolVersion": "2025-11-25", "capabilities": {}, "clientInfo": { "name": "bench", "version": "1" } });
        server.exchange("initialize", &hello)?;
        server
            .0
            .write("{\"jsonrpc\":\"2.0\",\"method\":\"notifications/initialized\"}\n")?;
        Ok(server)
    }

    /// The seconds that a call takes to succeed.
    pub(super) fn call(&mut self, call: &Value) -> Result<f64> {
        let (seconds, answer) = self.exchange("tools/call", call)?;
        ensure!(
            answer.contains("\"content\"") && !answer.contains("\"isError\":true"),
            "{call} failed: {answer}"
        );
        Ok(seconds)
    }

    /// The seconds from request to answer, and the answer.
    fn exchange(&mut self, method: &str, params: &Value) -> Result<(f64, String)> {
        let request = format!(
            "{}\n",
            json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params })
        );
        let start = Instant::now();
        self.0.write(&request)?;
        let answer = self.0.read_line()?;
        Ok((start.elapsed().as_secs_f64(), answer))
    }
}
