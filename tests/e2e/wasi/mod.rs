//! Ordinary WebAssembly programs: their file calls, `paddock run`, and programs as tools.

mod files;
mod modules;
mod properties;
mod run;
mod tools;

use std::{
    fs,
    io::{BufRead, BufReader, Write},
    path::Path,
    process::{Child, ChildStdout, Command, Stdio},
    sync::LazyLock,
};

use paddock_common::store;
use wasmparser::{Parser, Payload};

use crate::support::{Home, guest};

/// The guest `system-calls` as a module for preview 1.
fn module() -> &'static str {
    static MODULE: LazyLock<String> = LazyLock::new(|| {
        let component = fs::read(guest("system-calls")).unwrap();
        // The program comes first, and the adapter's modules after it.
        let range = Parser::new(0)
            .parse_all(&component)
            .find_map(|part| match part.unwrap() {
                Payload::ModuleSection {
                    unchecked_range, ..
                } => Some(unchecked_range),
                _ => None,
            });
        let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join("calls.wasm");
        store::write_shared(&path, &component[range.unwrap()]).unwrap();
        path.to_str().unwrap().to_owned()
    });
    &MODULE
}

/// The same, and as a command for WASI 0.2.
fn both_forms() -> [String; 2] {
    [module().to_owned(), guest("system-calls")]
}

impl Home {
    /// `paddock run` in `~/app`.
    fn wasm(&self, args: &[&str]) -> Command {
        let mut command = self.command(&[&["run"], args].concat());
        command.current_dir(self.path("app"));
        command
    }
}

/// The guest `system-calls`, while it runs.
struct Calls {
    process: Child,
    answers: BufReader<ChildStdout>,
}

impl Calls {
    fn start(home: &Home, program: &str, options: &[&str]) -> Self {
        let mut command = home.wasm(&[options, &[program]].concat());
        let piped = command.stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut process = piped.stderr(Stdio::null()).spawn().unwrap();
        Self {
            answers: BufReader::new(process.stdout.take().unwrap()),
            process,
        }
    }

    fn send(&mut self, request: &str) {
        let stdin = self.process.stdin.as_mut().unwrap();
        stdin.write_all(format!("{request}\n").as_bytes()).unwrap();
    }

    #[track_caller]
    fn ask(&mut self, request: &str) -> String {
        self.send(request);
        let mut answer = String::new();
        self.answers.read_line(&mut answer).unwrap();
        assert_eq!(answer.pop(), Some('\n'), "it ended at `{request}`");
        answer
    }

    /// Each line of `script` is a request, and after ` => ` its answer, unless that is `ok`.
    #[track_caller]
    fn expect(&mut self, script: &str) {
        for line in script
            .lines()
            .map(str::trim)
            .filter(|line| !line.is_empty())
        {
            let (request, expected) = line.split_once(" => ").unwrap_or((line, "ok"));
            assert_eq!(self.ask(request), expected, "{request}");
        }
    }
}

impl Drop for Calls {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
