//! `paddock serve` under load: 100 workspaces and 64 clients, on loopback.

use std::{
    collections::BTreeMap,
    io::{BufRead, BufReader, Read, Write},
    net::TcpStream,
    process::Command,
    sync::Mutex,
    time::Instant,
};

use anyhow::{Context, Result, ensure};
use paddock_common::parallel;
use serde_json::{Value, json};

use super::{
    Bench,
    measure::{mebibytes, seconds},
    process::Process,
};
use crate::succeed;

const WORKSPACES: usize = 100;
const CLIENTS: usize = 64;
const ROUNDS: usize = 10;

struct Load {
    address: String,
    repo_url: String,
    /// For each kind of request, in the order of first use.
    times: Mutex<Vec<(&'static str, f64)>>,
}

struct Tenant {
    token: String,
    session: String,
    worktree: String,
}

pub(super) fn run(bench: &Bench) -> Result<()> {
    (0..100).try_for_each(|number| {
        bench.write(&format!("app/f{number}"), "a line of text\n".repeat(70))
    })?;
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

    let mut tenants = Vec::new();
    parallel::map_in_order(
        &[(); WORKSPACES],
        CLIENTS,
        |()| load.tenant(),
        |made| made.map(|made| tenants.push(made)),
    )?;
    let visits = tenants
        .iter()
        .cycle()
        .take(WORKSPACES * ROUNDS)
        .collect::<Vec<_>>();
    let start = Instant::now();
    // A worktree runs one command at a time, so each round ends before the next starts.
    visits.chunks(WORKSPACES).try_for_each(|round| {
        parallel::map_in_order(
            round,
            CLIENTS,
            |tenant| load.visit(tenant),
            |outcome| outcome,
        )
    })?;
    let rate = (visits.len() * 6) as f64 / start.elapsed().as_secs_f64();
    (0..20).try_for_each(|_| load.visit_alone(&tenants[0]))?;

    let mut by_kind: BTreeMap<&str, Vec<f64>> = BTreeMap::new();
    load.times
        .into_inner()?
        .into_iter()
        .for_each(|(kind, time)| by_kind.entry(kind).or_default().push(time));
    println!("\n| Request | Count | Median | 99th percentile |\n|---|--:|--:|--:|");
    for (kind, mut times) in by_kind {
        times.sort_by(f64::total_cmp);
        println!(
            "| {kind} | {} | {} | {} |",
            times.len(),
            seconds(times[times.len() / 2]),
            seconds(times[times.len() * 99 / 100])
        );
    }
    println!(
        "\nNo errors, at {rate:.0} requests a second. The server's peak memory: {}.",
        mebibytes(server.status_kib("VmHWM")?)
    );
    Ok(())
}

impl Load {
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

    fn visit(
        &self,
        Tenant {
            token,
            session,
            worktree,
        }: &Tenant,
    ) -> Result<()> {
        for path in [
            session,
            &format!("{session}/worktrees"),
            &format!("{worktree}/actions"),
        ] {
            self.ask("Read records", token, &format!("GET {path}"), json!({}))?;
        }
        self.ask(
            "Tool: read a file",
            token,
            &format!("POST {worktree}/tools/read_text_file"),
            json!({ "path": "f1" }),
        )?;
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

    fn visit_alone(
        &self,
        Tenant {
            token,
            session,
            worktree,
        }: &Tenant,
    ) -> Result<()> {
        self.ask(
            "With one client: read records",
            token,
            &format!("GET {session}"),
            json!({}),
        )?;
        self.ask(
            "With one client: read a file",
            token,
            &format!("POST {worktree}/tools/read_text_file"),
            json!({ "path": "f1" }),
        )
        .map(drop)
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
