use std::{
    env, fs,
    path::{Path, PathBuf},
    process::{Child, Stdio},
};

use rustix::process::{Pid, Signal, WaitOptions, kill_process, waitpid};
use serde_json::Value;

use super::{Home, Run, RunExt, wait_until};

pub(crate) const GIT_MODES: [&str; 2] = ["git-worktree", "clone"];

/// A confined command that waits in the middle, until it is dropped or told to go on.
pub(crate) struct Paused {
    child: Option<Child>,
    signal: PathBuf,
}

impl Paused {
    pub(crate) fn resume(mut self) -> Run {
        fs::write(&self.signal, "").unwrap();
        self.child
            .take()
            .unwrap()
            .wait_with_output()
            .unwrap()
            .into()
    }

    /// Stops Paddock itself, does `meanwhile`, and lets only the command go on until `is_done`.
    pub(crate) fn resume_while_frozen(
        self,
        meanwhile: impl FnOnce(),
        is_done: impl FnMut() -> bool,
    ) -> Run {
        let paddock = Pid::from_child(self.child.as_ref().unwrap());
        kill_process(paddock, Signal::STOP).unwrap();
        waitpid(Some(paddock), WaitOptions::UNTRACED).unwrap();
        meanwhile();
        fs::write(&self.signal, "").unwrap();
        wait_until(is_done);
        kill_process(paddock, Signal::CONT).unwrap();
        self.resume()
    }
}

impl Drop for Paused {
    /// Kills Paddock, which then has no chance to tidy up.
    fn drop(&mut self) {
        if let Some(mut child) = self.child.take() {
            child.kill().unwrap();
            child.wait().unwrap();
        }
    }
}

impl Home {
    /// A home whose project `~/app` is a repository with one commit.
    pub(crate) fn with_repository() -> Self {
        let home = Self::with_project();
        home.commit("app", &[(".gitignore", "*.local\n")]);
        home
    }

    /// `paddock agent create` for `~/app`, with `--json`.
    pub(crate) fn try_create(&self, name: &str, flags: &[&str]) -> Run {
        self.run(
            &[
                &["agent", "create", "--json", "--repo", "app"],
                flags,
                &["--", name],
            ]
            .concat(),
        )
    }

    /// The new agent's workspace.
    #[track_caller]
    pub(crate) fn create(&self, name: &str, flags: &[&str]) -> String {
        self.try_create(name, flags).json()["path"]
            .as_str()
            .unwrap()
            .to_owned()
    }

    /// A shell script, confined to the agent's workspace.
    pub(crate) fn as_agent(&self, name: &str, script: &str) -> Run {
        self.run(&["exec", "--agent", name, "--", "sh", "-ec", script])
    }

    /// The same through `agent run`, which takes a checkpoint first.
    pub(crate) fn run_agent(&self, name: &str, script: &str) -> Run {
        self.run(&["agent", "run", name, "--", "sh", "-ec", script])
    }

    /// A shell script that the user runs in `directory`, with `paddock` on its `PATH`.
    pub(crate) fn shell(&self, directory: &str, script: &str) -> Run {
        let programs = Path::new(env!("CARGO_BIN_EXE_paddock")).parent().unwrap();
        let path = format!("{}:{}", programs.display(), env::var("PATH").unwrap());
        self.program("sh", &["-ec", script])
            .env("PATH", path)
            .current_dir(self.path(directory))
            .run()
    }

    /// Starts `paddock ARGS` on the script `before`, and returns once that has run. `after` follows when
    /// the command is resumed.
    pub(crate) fn pause(&self, args: &[&str], before: &str, after: &str) -> Paused {
        let signals = tempfile::tempdir_in(self.path("")).unwrap().keep();
        let place = signals.to_str().unwrap();
        let script = format!(
            "{before}\ntouch {place}/paused; until [ -e {place}/go ]; do sleep 0.01; done\n{after}"
        );
        let mut command =
            self.command(&[args, &["--write", place, "--", "sh", "-ec", &script]].concat());
        let mut child = command
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        wait_until(|| signals.join("paused").exists() || child.try_wait().unwrap().is_some());
        if !signals.join("paused").exists() {
            panic!("{:#?}", Run::from(child.wait_with_output().unwrap()));
        }
        Paused {
            child: Some(child),
            signal: signals.join("go"),
        }
    }

    /// The names of the refs in `~/app`, less `refs/`, with a blank between them.
    pub(crate) fn refs(&self) -> String {
        self.git("app", &["for-each-ref", "--format=%(refname:lstrip=1)"])
            .replace('\n', " ")
    }

    /// All that git and the files show of `~/app` and of the agent `name`, from outside and from inside.
    pub(crate) fn both_sides(&self, name: &str) -> String {
        let look = "git for-each-ref; git status --short --branch --ignored; git diff HEAD; git diff --cached; git stash list
            git ls-files -z --others | xargs -0r cksum 2>&1 || true";
        let workspace = format!("~/.local/share/paddock/workspaces/{name}");
        let script = format!(
            "paddock exec --agent {name} -- sh -ec '{look}'; {look}; ls .git | grep -v ORIG_HEAD; cd {workspace}; {look}"
        );
        self.shell("app", &script).ok()
    }

    /// One field of each agent.
    pub(crate) fn agents(&self, field: &str) -> Vec<Value> {
        self.run(&["agent", "list", "--json"])
            .rows()
            .into_iter()
            .map(|mut row| row[field].take())
            .collect()
    }

    /// All that agents can leave in `~/app` and in the place for workspaces.
    pub(crate) fn traces(&self) -> Vec<String> {
        let branches = self.git(
            "app",
            &[
                "for-each-ref",
                "--format=%(refname)",
                "refs/heads/paddock/",
                "refs/paddock/",
            ],
        );
        let directories = [
            "app/.git/worktrees",
            ".local/share/paddock/workspaces",
            ".local/share/paddock/playgrounds",
            ".local/share/paddock/agents",
        ];
        let names = directories
            .into_iter()
            .flat_map(|directory| self.names(directory))
            .filter(|name| name != ".locks" && name != ".saved");
        names.chain(branches.lines().map(str::to_owned)).collect()
    }
}
