//! Questions that a link to a forge's page depends on.

use paddock_common::Result;

use super::Source;

impl Source<'_> {
    /// Whether `commit` has a file, a directory or a submodule at `path`. It is true too if that
    /// cannot be told, as in a clone without trees.
    pub fn has_path(&self, commit: &str, path: &str) -> bool {
        let list = [
            "--literal-pathspecs",
            "ls-tree",
            "--full-tree",
            commit,
            "--",
            path,
        ];
        !self
            .offline()
            .args(list)
            .bytes()
            .is_ok_and(|entry| entry.is_empty())
    }

    /// Whether a ref under any of `directories`, such as `refs/remotes/origin`, has `commit` in its history.
    pub fn is_reached_under(&self, commit: &str, directories: &[&str]) -> Result<bool> {
        let list = ["for-each-ref", "--count=1", "--contains", commit, "--"];
        Ok(!self
            .offline()
            .args(list)
            .args(directories)
            .run()?
            .is_empty())
    }
}
