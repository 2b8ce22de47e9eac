//! A git directory that is made for one transfer.
//!
//! A transfer has credentials and a network. So it runs where none of a repository's settings and hooks
//! are, and only borrows that repository's objects.

use std::{
    fs,
    io::Write,
    os::unix::fs::symlink,
    path::{Path, PathBuf},
};

use paddock_common::{Error, IoContext, Reason, Result};

use crate::{
    Checkout, Head, ObjectFormat, Refs, Setting, Source, Transfer, branch_ref, is_id, is_ref_name,
    packed_refs, render,
};

/// How many branches are named on one command line.
const BRANCHES_AT_ONCE: usize = 500;

/// A repository with no settings, hooks or objects of its own.
pub struct CleanRepository {
    checkout: Checkout,
    git_dir: PathBuf,
    lender: PathBuf,
    refs: Refs,
}

/// Whether a push may drop commits from the remote's branch.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Overwrite {
    /// It may not.
    Never,
    /// It may, if the branch is still where the last fetch or push saw it.
    IfUnchanged,
}

impl CleanRepository {
    /// Makes one in the empty directory `top`, with `refs`, and the objects of the git directory `lender`.
    pub fn create(top: &Path, lender: &Path, refs: Refs, head: &Head) -> Result<Self> {
        let head_line = match head {
            Head::Branch(name) => format!("ref: {name}\n"),
            Head::Detached(commit) => format!("{commit}\n"),
        };
        let is_sound = |(name, id): (&String, &String)| is_ref_name(name) && is_id(id);
        if !refs.iter().all(is_sound) || Head::parse(head_line.as_bytes()).is_none() {
            return Err(Reason::GIT_FAILED.error("the repository has a ref that is damaged"));
        }
        let any_id = refs.values().chain(head.commit(&refs)).next();
        let format = any_id.map_or_else(ObjectFormat::default, |id| ObjectFormat::of(id));

        let git_dir = top.join(".git");
        for directory in ["refs", "objects/info", "lfs"].map(|name| git_dir.join(name)) {
            fs::create_dir_all(&directory).cannot("create", &directory)?;
        }
        for (name, content) in [
            ("HEAD", head_line),
            ("config", format.config().to_owned()),
            ("packed-refs", packed_refs(&refs)),
            (
                "objects/info/alternates",
                format!("{}/objects\n", lender.display()),
            ),
        ] {
            fs::write(git_dir.join(name), content).cannot("write in", &git_dir)?;
        }
        Ok(Self {
            checkout: Checkout::at(top)
                .ok_or_else(|| Reason::GIT_FAILED.error("it has no .git"))?,
            git_dir,
            lender: lender.to_owned(),
            refs,
        })
    }

    /// Fetches the branches at `url` as those of `remote`, with its tags and their LFS files. With
    /// `branch`, it fetches that one's submodules too. Returns what was left out.
    pub fn fetch(
        &self,
        transfer: Transfer,
        remote: &str,
        url: &str,
        branch: Option<&str>,
    ) -> Result<Vec<Error>> {
        self.add_remote(remote, url)?;
        let fetch = [
            "fetch",
            "--prune",
            "--no-auto-gc",
            "--no-recurse-submodules",
            "--",
            remote,
        ];
        transfer.run_in(&self.checkout, &fetch)?;

        let directory = format!("refs/remotes/{remote}/");
        let tips = Source::new(&self.git_dir).list_under(&[&directory])?.refs;
        let mut problems = Vec::new();
        let main_tip = branch.and_then(|branch| tips.get(&format!("{directory}{branch}")));
        if let Some(tip) = main_tip {
            // git-lfs finds `.lfsconfig` there.
            Source::new(&self.git_dir).set_head(&Head::Detached(tip.clone()))?;
            if Source::new(&self.git_dir)
                .object_at(tip, Path::new(".gitmodules"))?
                .is_some()
            {
                transfer.run_in(&self.checkout, &["reset", "--quiet", "--hard"])?;
                problems = transfer.complete(&self.checkout);
            }
        }
        let has_lfs_files =
            |tips: &&[&str]| self.checkout.uses_lfs(tips) && self.checkout.enable_lfs();
        let tips: Vec<&str> = tips.values().map(String::as_str).collect();
        for tips in tips.chunks(BRANCHES_AT_ONCE).filter(has_lfs_files) {
            let fetched =
                transfer.run_in(&self.checkout, &[&["lfs", "fetch", remote], tips].concat());
            problems.extend(
                fetched
                    .err()
                    .map(|error| error.context("some LFS files are left out")),
            );
        }
        Ok(problems)
    }

    /// Pushes what is checked out to `branch` at `url`, after its LFS files.
    pub fn push(
        &self,
        transfer: Transfer,
        remote: &str,
        url: &str,
        branch: &str,
        overwrite: Overwrite,
    ) -> Result<()> {
        self.add_remote(remote, url)?;
        let store = self.lender.join("lfs/objects");
        let has_lfs_files = fs::read_dir(&store).is_ok_and(|mut entries| entries.next().is_some());
        if has_lfs_files {
            // Unlike its other commands, this one does not look among the objects that git borrows.
            symlink(&store, self.git_dir.join("lfs/objects")).cannot("write in", &self.git_dir)?;
            transfer.run_in(&self.checkout, &["lfs", "push", remote, "HEAD"])?;
        }

        let name = branch_ref(branch);
        let seen = self.refs.get(&format!("refs/remotes/{remote}/{branch}"));
        let lease = format!(
            "--force-with-lease={name}:{}",
            seen.map_or("", String::as_str)
        );
        let pushed = transfer.run(&|| self.checkout.git(), &|git| {
            git.config("advice.pushUpdateRejected", "false")
                .args(["push", "--no-verify", "--no-recurse-submodules"])
                .args((overwrite == Overwrite::IfUnchanged).then_some(&lease))
                .args(["--", remote, &format!("HEAD:{name}")])
        });
        // git says `[rejected]` for what it sees itself, and `[remote rejected]` for a hook's refusal.
        pushed.map_err(|error| match error.message().contains("rejected]") {
            true => Reason::PUSH_REJECTED.error(error.message()),
            false => error,
        })
    }

    /// Writes a bundle of its refs and `HEAD`, less the history of `known`.
    pub fn bundle(&self, known: Option<&str>, output: &mut dyn Write) -> Result<()> {
        let bundle = self
            .checkout
            .git()
            .args(["bundle", "create", "--quiet", "-", "--all"]);
        bundle
            .args(known.map(|commit| format!("^{commit}")))
            .copy_to(output)
    }

    fn add_remote(&self, remote: &str, url: &str) -> Result<()> {
        let key = |name: &str| format!("remote.{remote}.{name}");
        let settings = render(&[
            Setting::new(key("url"), url),
            Setting::new(
                key("fetch"),
                format!("+refs/heads/*:refs/remotes/{remote}/*"),
            ),
            Setting::new(
                key("fetch"),
                format!("+refs/tags/*:refs/remotes/{remote}-tags/*"),
            ),
        ]);
        let config = self.git_dir.join("config");
        let text = fs::read_to_string(&config).cannot("read", &config)?;
        fs::write(&config, text + &settings).cannot("write", &config)
    }
}

impl Checkout {
    /// Takes in the refs and objects that the clean repository at `top` has fetched from `remote`.
    pub fn take_fetched(&self, top: &Path, remote: &str) -> Result<()> {
        let refspecs = [remote, &format!("{remote}-tags")]
            .map(|name| format!("+refs/remotes/{name}/*:refs/remotes/{name}/*"));
        let fetch = |options: &[&str], refspecs: &[String]| {
            self.git()
                .env("GIT_ALLOW_PROTOCOL", "file")
                .args([
                    "fetch",
                    "--quiet",
                    "--no-tags",
                    "--no-auto-gc",
                    "--no-write-fetch-head",
                ])
                .args(options)
                .args(["--no-recurse-submodules", "--"])
                .arg(top)
                .args(refspecs)
                .run()
                .map(drop)
        };
        fetch(&["--prune"], &refspecs)?;
        if remote != "origin" {
            return Ok(());
        }
        // Only the origin names the repository's tags, and none of those that hold saved work.
        let tags = [
            "+refs/remotes/origin-tags/*:refs/tags/*",
            "^refs/remotes/origin-tags/paddock-saved/*",
        ];
        fetch(&[], &tags.map(str::to_owned))
    }

    /// Moves its branch to its upstream, wherever that is. It fails if a changed file is in the way.
    pub fn reset_to_upstream(&self) -> Result<()> {
        self.git()
            .args(["reset", "--quiet", "--keep", "@{upstream}"])
            .run()
            .map(drop)
    }

    /// Moves its branch forward to its upstream, with no network. It fails if they have diverged.
    pub fn catch_up(&self) -> Result<()> {
        let merge = ["merge", "--quiet", "--ff-only", "@{upstream}"];
        self.git()
            .config("maintenance.auto", "false")
            .args(merge)
            .run()
            .map(drop)
    }
}
