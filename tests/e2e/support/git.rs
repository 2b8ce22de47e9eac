use std::path::Path;

use super::{Home, RunExt};

impl Home {
    #[track_caller]
    pub(crate) fn git(&self, directory: impl AsRef<Path>, args: &[&str]) -> String {
        self.program("git", args)
            .current_dir(self.path(directory))
            .run()
            .ok()
    }

    /// Commits `files` in `directory`, which becomes a repository if it is not one.
    pub(crate) fn commit(&self, directory: &str, files: &[(&str, &str)]) {
        self.git(self.mkdir(directory), &["init", "--quiet"]);
        for (name, content) in files {
            self.write(format!("{directory}/{name}"), content);
        }
        self.git(directory, &["add", "--all"]);
        self.git(
            directory,
            &["commit", "--quiet", "--allow-empty", "--message=work"],
        );
    }

    /// Makes git find the repositories of `host` in `~/remotes`, by HTTPS and by SSH.
    pub(crate) fn redirect(&self, host: &str) {
        let key = format!("url.file://{}/.insteadOf", self.abs("remotes"));
        for prefix in [format!("https://{host}/"), format!("git@{host}:")] {
            self.git(".", &["config", "--global", "--add", &key, &prefix]);
        }
    }

    /// A home in which `github.com` has the repository `name`.
    pub(crate) fn with_remote(name: &str, files: &[(&str, &str)]) -> Self {
        let home = Self::new();
        home.redirect("github.com");
        home.commit(&format!("remotes/{name}.git"), files);
        home
    }
}

impl Home {
    /// A checkout with one commit at `place` below the base. Returns its path in the home.
    pub(crate) fn checkout(&self, place: &str, origin: &str) -> String {
        let path = format!("root/dev/{place}");
        self.commit(&path, &[("README", "")]);
        if !origin.is_empty() {
            self.git(&path, &["remote", "add", "origin", origin]);
        }
        path
    }
}
