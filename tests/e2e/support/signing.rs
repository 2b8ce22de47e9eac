use super::{Home, RunExt};

impl Home {
    /// Signs the plugin `file` with the SSH key `~/KEY`, which is made if need be.
    pub(crate) fn sign(&self, file: &str, key: &str) {
        if !self.path(key).exists() {
            self.program("ssh-keygen", &["-t", "ed25519", "-N", "", "-f", key])
                .run()
                .ok();
        }
        self.run(&["plugin", "sign", file, "--key", key]).ok();
    }

    pub(crate) fn fingerprint(&self, key: &str) -> String {
        let listed = self.program("ssh-keygen", &["-l", "-f", key]).run().ok();
        listed.split(' ').nth(1).unwrap().to_owned()
    }
}
