//! A forge on loopback, for agents that start from its pages and push to it.

use serde_json::Value;

use super::{Home, Run, Web};

pub(crate) const SERVED: &str = "remotes/mill/grain.git";
pub(crate) const CHECKOUT: &str = "root/dev/127.0.0.1/mill/grain";

/// A user with access to `mill/grain`. Other people work on that in `~/other`.
pub(crate) struct Forge {
    pub(crate) home: Home,
    pub(crate) server: Web,
}

impl Forge {
    /// The repository has `main`, the branch `fix/it`, and review 7 under GitHub's name for it.
    pub(crate) fn new() -> Self {
        let home = Home::new();
        home.git(".", &["init", "--quiet", "--bare", SERVED]);
        let server = Web::forge(&home);
        home.write(
            ".git-credentials",
            format!("http://dev:s3cret@{}\n", server.host),
        );
        home.git(".", &["config", "--global", "credential.helper", "store"]);
        let forge = Self { home, server };
        forge.runs("github");
        let files = [
            ("README", "one\n"),
            (".gitignore", ".env\n"),
            (".worktreeinclude", ".env\n"),
        ];
        forge.home.commit("other", &files);
        forge.publish("HEAD", "refs/heads/main");
        forge.add_to("refs/heads/fix/it", &[("fixed", "")]);
        forge.add_to("refs/pull/7/head", &[("reviewed", "")]);
        forge
    }

    pub(crate) fn runs(&self, software: &str) {
        self.home.configure(&format!(
            "[plugins.forges.hosts]\n'127.0.0.1' = '{software}'"
        ));
    }

    pub(crate) fn page(&self, rest: &str) -> String {
        format!("{}/mill/grain{rest}", self.server.url)
    }

    pub(crate) fn publish(&self, commit: &str, name: &str) {
        let refspec = format!("+{commit}:{name}");
        self.home.git(
            "other",
            &["push", "--quiet", &self.home.abs(SERVED), &refspec],
        );
    }

    /// Somebody else commits `files` on the ref `name`, or on `main` if that is new. Returns the commit.
    pub(crate) fn add_to(&self, name: &str, files: &[(&str, &str)]) -> String {
        let parent = self
            .tip(name)
            .or_else(|| self.tip("refs/heads/main"))
            .unwrap();
        self.home.git(
            "other",
            &["fetch", "--quiet", &self.home.abs(SERVED), &parent],
        );
        self.home
            .git("other", &["checkout", "--quiet", "--detach", &parent]);
        self.home.commit("other", files);
        self.publish("HEAD", name);
        self.tip(name).unwrap()
    }

    pub(crate) fn tip(&self, name: &str) -> Option<String> {
        let id = self
            .home
            .git(SERVED, &["for-each-ref", "--format=%(objectname)", name]);
        Some(id).filter(|id| !id.is_empty())
    }

    pub(crate) fn files_on(&self, branch: &str) -> Vec<String> {
        let listing = self.home.git(SERVED, &["ls-tree", "--name-only", branch]);
        listing
            .lines()
            .filter(|name| !name.starts_with('.'))
            .map(str::to_owned)
            .collect()
    }

    pub(crate) fn try_create(&self, name: &str, url: &str, flags: &[&str]) -> Run {
        self.home
            .run(&[&["agent", "create", "--json", name, "--from", url], flags].concat())
    }

    pub(crate) fn create(&self, name: &str, rest: &str) -> Value {
        self.try_create(name, &self.page(rest), &[]).json()
    }

    /// An agent that starts from the user's own checkout.
    pub(crate) fn create_at_home(&self, name: &str, mode: &str) -> String {
        self.home.run(&["clone", &self.page("")]).ok();
        self.home
            .run(&["agent", "create", name, "--repo", CHECKOUT, "--mode", mode])
            .ok()
    }

    pub(crate) fn agent(&self, args: &[&str]) -> Run {
        self.home.run(&[&["agent"], args, &["--json"]].concat())
    }
}
