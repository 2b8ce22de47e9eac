use std::os::unix::fs::symlink;

use serde_json::Value;

use super::{Home, Run, RunExt};

impl Home {
    /// A home with the project `~/app`, which has `a.txt`, and with `~/outside/secret` beside it.
    pub(crate) fn with_project() -> Self {
        let home = Self::new();
        home.write("app/a.txt", "one\ntwo\nthree\n");
        home.write("outside/secret", "secret");
        home
    }

    /// The same, and the misbehaving tool plugin with `access`.
    pub(crate) fn with_unruly_tool(access: &str) -> Self {
        let home = Self::with_project();
        home.install(
            "unruly-tool",
            "unruly",
            &format!("kind = 'tool'\naccess = [{access}]"),
        );
        home
    }

    pub(crate) fn link(&self, at: &str, target: &str) {
        symlink(target, self.path(at)).unwrap();
    }

    /// Calls a tool from `~/app`, with `--json`.
    pub(crate) fn call(&self, tool: &str, arguments: Value, scope: &[&str]) -> Run {
        self.command(&[&["tool", "call", tool, "-", "--json"], scope].concat())
            .current_dir(self.path("app"))
            .feed(arguments.to_string())
    }

    /// The audit log's events of one type.
    pub(crate) fn events(&self, event_type: &str) -> Vec<Value> {
        self.run(&["audit", "show", "--json", "--event", event_type])
            .rows()
    }
}

impl Run {
    /// The text that a tool returned.
    #[track_caller]
    pub(crate) fn text(&self) -> String {
        self.json()["content"][0]["text"]
            .as_str()
            .unwrap()
            .to_owned()
    }
}
