//! `paddock serve` under load: 100 workspaces and 64 clients, on loopback. Then the same beside 1,000
//! idle workspaces.

use std::{
    collections::BTreeMap,
    fs,
    io::{BufRead, BufReader, Read, Write},
    net::TcpStream,
    process::Command,
    sync::{
        Mutex,
        mpsc::{self, RecvTimeoutError},
    },
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use paddock_common::parallel;
use serde_json::{Value, json};

use super::{
    Bench,
    measure::{mebibytes, pair, report, seconds, time},
    process::Process,
};
use crate::succeed;

/// What each file of the repository has.
const LINE: &str = "a line of text\n";
const LINES: usize = 70;

const WORKSPACES: usize = 100;
const IDLE_WORKSPACES: usize = 10 * WORKSPACES;
const CLIENTS: usize = 64;
const ROUNDS: usize = 10;
const REQUESTS_A_VISIT: usize = 6;
/// Adding up the memory of some hundred processes takes a core for a while.
const MEASURE_MEMORY_EVERY: Duration = Duration::from_secs(2);

struct Load {
    address: String,
    repo_url: String,
    /// Each request's kind and seconds, since the last table.
    times: Mutex<Vec<(&'static str, f64)>>,
}

struct Tenant {
    token: String,
    session: String,
    worktree: String,
}

pub(super) fn run(bench: &Bench) -> Result<()> {
    (0..100).try_for_each(|number| bench.write(&format!("app/f{number}"), LINE.repeat(LINES)))?;
    bench.commit_all("app")?;
    succeed(&mut bench.command(
        "git",
        &["clone", "--quiet", "--bare", "app", "remotes/acme/app.git"],
    ))?;
    succeed(&mut bench.command("git", &["-C", "remotes/acme/app.git", "update-server-info"]))?;
    let files = "import http.server as h; h.ThreadingHTTPServer.request_queue_size = 256; \
                 s = h.ThreadingHTTPServer(('127.0.0.1', 0), h.SimpleHTTPRequestHandler); print(s.server_port, flush=True); s.serve_forever()";
    let mut git = Process::start(
        Command::new("python3")
            .args(["-c", files])
            .current_dir(bench.path("remotes")),
    )?;
    let serve = [
        "serve",
        "--listen",
        "127.0.0.1:0",
        "--data",
        "data",
        "--allow-host",
        "127.0.0.1",
    ];
    let mut server = Process::start(bench.paddock(&serve).env("PADDOCK_ADMIN_TOKEN", "admin"))?;
    let load = Load {
        address: server
            .read_line()?
            .trim_start_matches("listening on http://")
            .trim()
            .to_owned(),
        repo_url: format!("http://127.0.0.1:{}/acme/app.git", git.read_line()?.trim()),
        times: Mutex::default(),
    };

    let alone = load.tenant()?;
    let read = || {
        let start = Instant::now();
        load.read_file("With one client: read a file", &alone)?;
        Ok(start.elapsed().as_secs_f64())
    };
    let exec = || time(&mut bench.paddock(&["exec", "--dir", "app", "true"]));
    report(
        "A small read through the server",
        "`exec -- true`",
        pair(60, read, exec)?,
        0.2,
    );

    load.take_times();
    let tenants = load.tenants(WORKSPACES)?;
    load.measure(&server, &tenants, "no")?;
    load.tenants(IDLE_WORKSPACES)?;
    load.take_times();
    load.measure(&server, &tenants, &IDLE_WORKSPACES.to_string())
}

/// The memory of the process `id` and all below it. A page that they share counts once.
fn tree_kib(id: u32) -> f64 {
    let read = |path: String| fs::read_to_string(path).unwrap_or_default();
    let own = read(format!("/proc/{id}/smaps_rollup"))
        .lines()
        .find_map(|line| {
            line.strip_prefix("Pss:")?
                .trim_end_matches("kB")
                .trim()
                .parse()
                .ok()
        });
    let threads = fs::read_dir(format!("/proc/{id}/task"))
        .into_iter()
        .flatten()
        .flatten();
    let lists: String = threads
        .map(|thread| read(format!("{}/children", thread.path().display())))
        .collect();
    let children = lists
        .split_whitespace()
        .filter_map(|child| child.parse().ok());
    own.unwrap_or(0.0) + children.map(tree_kib).sum::<f64>()
}

impl Load {
    /// Visits `tenants`, and prints a table. `idle` says how many further workspaces there are.
    fn measure(&self, server: &Process, tenants: &[Tenant], idle: &str) -> Result<()> {
        let id = server.id();
        let (end, has_ended) = mpsc::channel::<()>();
        let meter = thread::spawn(move || {
            let mut peak = tree_kib(id);
            while has_ended.recv_timeout(MEASURE_MEMORY_EVERY) == Err(RecvTimeoutError::Timeout) {
                peak = peak.max(tree_kib(id));
            }
            peak
        });
        let start = Instant::now();
        // A worktree runs one command at a time, so each round ends before the next starts.
        for _ in 0..ROUNDS {
            parallel::map_in_order(
                tenants,
                CLIENTS,
                |tenant| self.visit(tenant),
                |outcome| outcome,
            )?;
        }
        let rate =
            (tenants.len() * ROUNDS * REQUESTS_A_VISIT) as f64 / start.elapsed().as_secs_f64();
        drop(end);
        let at_rest = tree_kib(id);
        let peak = meter.join().ok().context("the meter failed")?.max(at_rest);
        (0..20).try_for_each(|_| self.visit_alone(&tenants[0]))?;

        println!("\nWith {idle} idle workspaces:");
        println!("\n| Request | Count | Median | 99th percentile |\n|---|--:|--:|--:|");
        for (kind, mut times) in self.take_times() {
            times.sort_by(f64::total_cmp);
            println!(
                "| {kind} | {} | {} | {} |",
                times.len(),
                seconds(times[times.len() / 2]),
                seconds(times[times.len() * 99 / 100])
            );
        }
        println!(
            "\nNo errors, at {rate:.0} requests a second. The server with its workers and commands took up to {}, \
             and {} right afterwards. Its own peak so far: {}.",
            mebibytes(peak),
            mebibytes(at_rest),
            mebibytes(server.status_kib("VmHWM")?)
        );
        Ok(())
    }

    fn take_times(&self) -> BTreeMap<&'static str, Vec<f64>> {
        let mut by_kind: BTreeMap<_, Vec<_>> = BTreeMap::new();
        let mut times = self.times.lock().expect("no thread panics with the lock");
        for (kind, time) in times.drain(..) {
            by_kind.entry(kind).or_default().push(time);
        }
        by_kind
    }

    /// New workspaces, each with a session and a worktree.
    fn tenants(&self, count: usize) -> Result<Vec<Tenant>> {
        let mut tenants = Vec::new();
        parallel::map_in_order(
            &vec![(); count],
            CLIENTS,
            |()| self.tenant(),
            |made| made.map(|made| tenants.push(made)),
        )?;
        Ok(tenants)
    }

    fn tenant(&self) -> Result<Tenant> {
        let text = |value: &Value| {
            value
                .as_str()
                .map(str::to_owned)
                .context("a field is missing")
        };
        let login = self.ask(
            "Create a workspace",
            "admin",
            "POST /api/workspaces",
            json!({}),
        )?;
        let token =
            text(&self.ask("Log in", "", "POST /api/workspaces/login", login)?["workspaceToken"])?;
        let made = self.ask(
            "Create a session",
            &token,
            "POST /api/sessions",
            json!({ "repoUrl": self.repo_url }),
        )?;
        let session = format!("/api/sessions/{}", text(&made["sessionId"])?);
        let made = self.ask(
            "Create a worktree",
            &token,
            &format!("POST {session}/worktrees"),
            json!({}),
        )?;
        Ok(Tenant {
            worktree: format!("{session}/worktrees/{}", text(&made["worktreeId"])?),
            token,
            session,
        })
    }

    fn visit(&self, tenant: &Tenant) -> Result<()> {
        let Tenant {
            token,
            session,
            worktree,
        } = tenant;
        for path in [
            session,
            &format!("{session}/worktrees"),
            &format!("{worktree}/actions"),
        ] {
            self.ask("Read records", token, &format!("GET {path}"), json!({}))?;
        }
        self.read_file("Tool: read a file", tenant)?;
        self.ask(
            "Tool: write a file",
            token,
            &format!("POST {worktree}/tools/write_file"),
            json!({ "path": "new", "content": "text" }),
        )?;
        let ran = self.ask(
            "Run a command",
            token,
            &format!("POST {worktree}/commands"),
            json!({ "command": ["cat", "new"], "wait": true }),
        )?;
        ensure!(ran["exitCode"] == 0, "{ran}");
        Ok(())
    }

    fn visit_alone(&self, tenant: &Tenant) -> Result<()> {
        let line = format!("GET {}", tenant.session);
        self.ask(
            "With one client: read records",
            &tenant.token,
            &line,
            json!({}),
        )?;
        self.read_file("With one client: read a file", tenant)
    }

    fn read_file(&self, kind: &'static str, tenant: &Tenant) -> Result<()> {
        let line = format!("POST {}/tools/read_text_file", tenant.worktree);
        let result = self.ask(kind, &tenant.token, &line, json!({ "path": "f1" }))?;
        ensure!(
            result["content"][0]["text"] == LINE.repeat(LINES),
            "{result}"
        );
        Ok(())
    }

    /// One request on a connection of its own. Any status but success is an error.
    fn ask(&self, kind: &'static str, token: &str, line: &str, body: Value) -> Result<Value> {
        let body = if line.starts_with("GET") {
            String::new()
        } else {
            body.to_string()
        };
        let request = format!(
            "{line} HTTP/1.0\r\nAuthorization: Bearer {token}\r\nContent-Length: {}\r\n\r\n{body}",
            body.len()
        );
        let start = Instant::now();
        let mut status = String::new();
        let mut rest = String::new();
        let mut stream = TcpStream::connect(&self.address)?;
        stream.write_all(request.as_bytes())?;
        let mut answer = BufReader::new(stream);
        answer
            .read_line(&mut status)
            .and_then(|_| answer.read_to_string(&mut rest))?;
        self.times
            .lock()
            .expect("no thread panics with the lock")
            .push((kind, start.elapsed().as_secs_f64()));
        ensure!(status.contains(" 20"), "{line}: {status}{rest}");
        Ok(serde_json::from_str(
            rest.split_once("\r\n\r\n").context("no body")?.1,
        )?)
    }
}
