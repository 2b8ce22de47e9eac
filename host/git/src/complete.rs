//! What a checkout has beyond its own commits: its submodules, and the content of its LFS files.

use std::path::{Component, Path};

use paddock_common::{Error, Result};

use crate::{Checkout, Transfer, command::Git, set_in_file};

/// Submodules that are nested deeper than this stay empty.
const DEEPEST: usize = 8;

/// An entry of `.gitmodules`.
struct Submodule {
    name: String,
    path: String,
}

impl Transfer<'_> {
    /// Fetches the LFS files and the submodules of `checkout`, and of those in turn. One that fails does
    /// not keep the others out. Returns the failures.
    pub fn complete(self, checkout: &Checkout) -> Vec<Error> {
        let mut problems = Vec::new();
        self.complete_at(checkout, 0, &mut problems);
        problems
    }

    fn complete_at(self, checkout: &Checkout, depth: usize, problems: &mut Vec<Error>) {
        if checkout.enable_lfs() && checkout.uses_lfs(&["HEAD"]) {
            let pulled = self.run_in(checkout, &["lfs", "pull"]);
            problems.extend(
                pulled
                    .err()
                    .map(|error| error.context("some LFS files are only pointers")),
            );
        }
        for submodule in checkout.submodules(depth) {
            match self.run(&|| checkout.git(), &|git| submodule.update(git)) {
                Ok(()) => {
                    if let Some(inner) = submodule.checkout_in(checkout) {
                        self.complete_at(&inner, depth + 1, problems);
                    }
                }
                Err(error) => problems.push(submodule.left_out(error)),
            }
        }
    }
}

impl Checkout {
    /// Brings its submodules to the commits that it records, with no network. They come from those of the
    /// git directory `source`, and one that is not there is passed over. Returns the failures.
    pub fn take_submodules_from(&self, source: &Path) -> Vec<Error> {
        let mut problems = Vec::new();
        self.take_submodules_at(source, 0, &mut problems);
        problems
    }

    fn take_submodules_at(&self, source: &Path, depth: usize, problems: &mut Vec<Error>) {
        for submodule in self.submodules(depth) {
            let source = source.join("modules").join(&submodule.name);
            if !source.join("HEAD").exists() {
                continue;
            }
            match submodule.take_from(&source, self) {
                Ok(Some(inner)) => inner.take_submodules_at(&source, depth + 1, problems),
                Ok(None) => {}
                Err(error) => problems.push(submodule.left_out(error)),
            }
        }
    }

    /// Registers git-lfs here, since the system's settings need not. False if it is not installed.
    pub(crate) fn enable_lfs(&self) -> bool {
        let install = ["lfs", "install", "--local", "--skip-repo"];
        self.git().args(install).run().is_ok()
    }

    /// Whether one of `commits` gives files to git-lfs.
    pub(crate) fn uses_lfs(&self, commits: &[&str]) -> bool {
        let search = self
            .git()
            .args(["grep", "--quiet", "--fixed-strings", "filter=lfs"]);
        let search = search.args(commits).args(["--", "*.gitattributes"]);
        matches!(search.query(), Ok(Some(_)))
    }

    /// The repository chose their names and paths, so one that could lead elsewhere is left out.
    fn submodules(&self, depth: usize) -> Vec<Submodule> {
        if depth >= DEEPEST || !self.path().join(".gitmodules").is_file() {
            return Vec::new();
        }
        let list = [
            "config",
            "-z",
            "--file",
            ".gitmodules",
            "--get-regexp",
            r"^submodule\..*\.path$",
        ];
        let listing = self.git().args(list).run().unwrap_or_default();
        let leads_down = |text: &str| {
            let mut parts = Path::new(text).components();
            !text.is_empty() && parts.all(|part| matches!(part, Component::Normal(_)))
        };
        let read = |entry: &str| {
            let (key, path) = entry.split_once('\n')?;
            let name = key.strip_prefix("submodule.")?.strip_suffix(".path")?;
            (leads_down(name) && leads_down(path)).then(|| Submodule {
                name: name.to_owned(),
                path: path.to_owned(),
            })
        };
        listing.split('\0').filter_map(read).collect()
    }
}

impl Submodule {
    fn update(&self, git: Git) -> Git {
        git.args([
            "--literal-pathspecs",
            "submodule",
            "update",
            "--init",
            "--checkout",
            "--",
        ])
        .arg(&self.path)
    }

    fn checkout_in(&self, parent: &Checkout) -> Option<Checkout> {
        let path = parent.path().join(&self.path);
        Checkout::at(&path).filter(|_| path.canonicalize().is_ok_and(|real| real == path))
    }

    fn take_from(&self, source: &Path, parent: &Checkout) -> Result<Option<Checkout>> {
        let locally = |checkout: &Checkout| {
            let git = checkout.git().env("GIT_ALLOW_PROTOCOL", "file");
            git.env("GIT_LFS_SKIP_SMUDGE", "1")
        };
        let fetch_into = |inner: &Checkout| {
            let fetch = [
                "fetch",
                "--quiet",
                "--no-recurse-submodules",
                "--no-auto-gc",
                "--",
            ];
            let refs = ["+refs/remotes/origin/*:refs/remotes/origin/*", "HEAD"];
            locally(inner).args(fetch).arg(source).args(refs).run()
        };
        let earlier = self.checkout_in(parent);
        earlier.as_ref().map(fetch_into).transpose()?;

        // Otherwise `--init` would take the address below for the submodule's own.
        let init = ["--literal-pathspecs", "submodule", "init", "--", &self.path];
        parent.git().args(init).run()?;
        // As variables, since a name may have a `=` in it.
        let git = locally(parent)
            .env("GIT_CONFIG_COUNT", "1")
            .env("GIT_CONFIG_KEY_0", format!("submodule.{}.url", self.name))
            .env("GIT_CONFIG_VALUE_0", source);
        self.update(git).run()?;

        let inner = self.checkout_in(parent);
        if let (None, Some(inner)) = (earlier, &inner) {
            fetch_into(inner)?;
            let ask = ["-C", "/", "config", "--file"];
            let real = Git::new()
                .args(ask)
                .arg(source.join("config"))
                .arg("remote.origin.url");
            let config = inner.directories()?.own.join("config");
            set_in_file(&config, "remote.origin.url", &[real.run()?])?;
        }
        if let Some(inner) = &inner
            && inner.uses_lfs(&["HEAD"])
            && inner.enable_lfs()
        {
            let store = format!("file://{}", source.display());
            inner
                .git()
                .config("lfs.url", &store)
                .args(["lfs", "pull"])
                .run()?;
        }
        Ok(inner)
    }

    fn left_out(&self, error: Error) -> Error {
        error.context(format_args!("the submodule {} is left out", self.path))
    }
}
