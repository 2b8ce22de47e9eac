use serde_json::Value;

use super::{Home, Run};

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
            &["for-each-ref", "--format=%(refname)", "refs/heads/paddock/"],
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
