//! The launcher: the one piece of a tenant's work that runs outside bubblewrap.

use std::{
    collections::BTreeMap,
    io::{self, BufRead, Write},
    path::PathBuf,
    process::Stdio,
    sync::mpsc,
    thread,
    time::Duration,
};

use paddock_common::{Cancel, Deadline, IoContext, Reason, Result};
use paddock_net::Network;
use paddock_sandbox::{Access, Rule, Spec};
use serde::{Deserialize, Serialize};

use super::layout;
use crate::id::Id;

/// The first line of a launcher's input. It comes from the server, and none of its paths from a tenant.
#[derive(Serialize, Deserialize)]
pub(crate) struct Launch {
    pub(super) real_home: PathBuf,
    home: PathBuf,
    /// None may lie inside one that a tenant can write: bubblewrap would follow a link to it.
    mounts: Vec<Mount>,
    pub(crate) start_in: PathBuf,
    pub(crate) argv: Vec<String>,
    pub(crate) env: BTreeMap<String, String>,
    pub(crate) has_network: bool,
    /// All that the process reads. Without it, the rest of the launcher's input is passed on.
    pub(crate) input: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Mount {
    /// A directory in the home.
    Own {
        from: PathBuf,
        at: PathBuf,
        writable: bool,
    },
    /// A file or a directory of the operator's, read-only.
    Lent { from: PathBuf, at: PathBuf },
    /// An empty directory in memory.
    Scratch(PathBuf),
}

impl Launch {
    /// `argv`, with nothing but the system's directories.
    pub(crate) fn new(workspace: &Id, start_in: PathBuf, argv: Vec<String>) -> Self {
        let home = layout::home(workspace);
        let (mounts, env) = Default::default();
        Self {
            real_home: home.clone(),
            home,
            mounts,
            start_in,
            argv,
            env,
            has_network: false,
            input: None,
        }
    }

    pub(crate) fn mount(&mut self, mount: Mount) -> &mut Self {
        self.mounts.push(mount);
        self
    }

    /// A directory in the home, at its own path.
    pub(crate) fn show(&mut self, path: PathBuf, writable: bool) -> &mut Self {
        self.mount(Mount::Own {
            from: path.clone(),
            at: path,
            writable,
        })
    }

    fn spec(&self) -> Result<Spec> {
        let home = self
            .real_home
            .canonicalize()
            .cannot("open", &self.real_home)?;
        let mut spec = Spec::new(&self.start_in);
        for mount in &self.mounts {
            match mount {
                // A tenant may have put a link to another's home in its place, and that is refused.
                Mount::Own { from, at, writable } => {
                    let inner = from
                        .strip_prefix(&self.home)
                        .map_err(io::Error::other)
                        .cannot("mount", from)?;
                    spec.grant_at(
                        at,
                        home.join(inner),
                        if *writable {
                            Access::Write
                        } else {
                            Access::Read
                        },
                    );
                }
                Mount::Lent { from, at } => spec.grant_at(at, from, Access::Read),
                Mount::Scratch(at) => spec.set_rule(at, Rule::Scratch),
            }
        }
        for (name, value) in &self.env {
            spec.set_env(name, value);
        }
        spec.network = Network::shared_if(self.has_network);
        Ok(spec)
    }
}

/// Starts the process that a server describes on stdin, and returns its exit status. The end of
/// stdin kills it.
pub fn launch() -> Result<u8> {
    let mut line = String::new();
    io::stdin().read_line(&mut line).cannot("read", "stdin")?;
    let launch: Launch = serde_json::from_str(&line)
        .map_err(|_| Reason::USAGE.error("this command is for `paddock serve` alone"))?;
    // With a home's set-group-ID bit, this makes every directory 02750.
    rustix::process::umask(0o027.into());
    let mut process = launch.spec()?.spawn(
        &launch.argv,
        [Stdio::piped(), Stdio::inherit(), Stdio::inherit()],
    )?;

    // Two threads, so that the end of stdin is seen even if the process reads nothing.
    let (sender, receiver) = mpsc::channel::<Vec<u8>>();
    let cancel = Cancel::default();
    if let Some(mut input) = process.take_stdin() {
        thread::spawn(move || match launch.input {
            Some(text) => input.write_all(text.as_bytes()),
            None => receiver
                .iter()
                .try_for_each(|bytes| input.write_all(&bytes)),
        });
    }
    let deadline = Deadline::after(Duration::MAX).or(&cancel);
    thread::spawn(move || {
        let mut stdin = io::stdin().lock();
        while let Ok(bytes @ [_, ..]) = stdin.fill_buf() {
            let length = bytes.len();
            let _ = sender.send(bytes.to_vec());
            stdin.consume(length);
        }
        cancel.cancel();
    });
    match process.finish(Some(&deadline), &mut |_, _| Ok(())) {
        Err(error) if *error.reason() == Reason::CANCELLED => Ok(137),
        ended => Ok(ended?.status as u8),
    }
}
