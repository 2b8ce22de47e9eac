//! From a spec to a running command.

use std::{
    ffi::OsStr,
    fs,
    io::{self, PipeWriter},
    path::{Path, PathBuf},
    process::Stdio,
};

use paddock_common::Result;

use crate::{
    Access, Meter, NetworkInside, Process, Rule, Spec,
    bubblewrap::{self, Launched, READY, unavailable},
    layout::{Layout, Mount, STAGING},
    limits::Enforcer,
    namespaces,
    terminal::{Relay, Terminal},
    watchdog::Watchdog,
};

/// What a command reads and writes.
#[derive(Debug)]
pub enum Streams {
    /// Its stdin, its stdout and its stderr.
    Given([Stdio; 3]),
    /// Those of this process, which stands in for it at the user's shell: Ctrl-Z stops both. In place of
    /// a terminal it gets one of its own. Only one command at a time can be started so.
    Inherited,
}

/// A sandbox that is built, and whose command has not begun.
#[derive(Debug)]
pub struct Starting {
    // If this is dropped, the sandbox is killed before its gate opens.
    process: Process,
    gate: PipeWriter,
    watchdog: Watchdog,
    is_built: bool,
    meter: Option<Meter>,
    failed_overlays: Vec<(PathBuf, io::Error)>,
}

/// Checks that commands can be confined here. The error says how to mend it.
pub fn check() -> Result<()> {
    let mut spec = Spec::new("/");
    // One grant inside another, as every project with a `.git` has.
    spec.grant("/usr", Access::Read);
    spec.grant("/usr/bin", Access::Read);
    spec.spawn(&["true"], [Stdio::null(), Stdio::null(), Stdio::piped()])?
        .wait()
        .map(drop)
}

/// Whether this machine can make an overlay of the directory `source` that has its changes in `layer`.
pub fn can_overlay(source: &Path, layer: &Path) -> Result<bool> {
    let mut spec = Spec::new("/");
    spec.set_rule(
        source,
        Rule::Overlay {
            source: source.to_owned(),
            layer: layer.to_owned(),
        },
    );
    let starting = spec.build(
        &["true"],
        Streams::Given([Stdio::null(), Stdio::null(), Stdio::piped()]),
    )?;
    let is_made = starting.failed_overlays.is_empty();
    starting.release()?.wait().map(|_| is_made)
}

impl Spec {
    /// Starts `argv` with `[stdin, stdout, stderr]`. It dies with the thread that started it.
    pub fn spawn(&self, argv: &[impl AsRef<OsStr>], streams: [Stdio; 3]) -> Result<Process> {
        self.start(argv, Streams::Given(streams))?.release()
    }

    /// Like [`Self::spawn`], but the command waits until it is released.
    pub fn start(&self, argv: &[impl AsRef<OsStr>], streams: Streams) -> Result<Starting> {
        let starting = self.build(argv, streams)?;
        for (target, cause) in &starting.failed_overlays {
            log::warn!(
                "{} cannot be an overlay here ({cause}), so the command gets a directory of its own there, which starts empty",
                target.display()
            );
        }
        Ok(starting)
    }

    fn build(&self, argv: &[impl AsRef<OsStr>], streams: Streams) -> Result<Starting> {
        let layout = Layout::of(self)?;
        let is_in_users_shell = matches!(streams, Streams::Inherited);
        let (streams, terminal) = match streams {
            Streams::Given(streams) => (streams, None),
            Streams::Inherited => Terminal::in_place_of_own().map_err(unavailable)?,
        };
        let controlling = terminal.as_ref().and_then(Terminal::controlling_stream);
        let Launched {
            bubblewrap,
            reports,
            gate,
            watchdog,
        } = bubblewrap::launch(self, &layout, argv, streams, controlling)
            .map_err(bubblewrap::not_launched)?;
        let mut starting = Starting {
            process: Process::new(bubblewrap, reports),
            gate,
            watchdog,
            is_built: false,
            meter: None,
            failed_overlays: Vec::new(),
        };
        let process = &mut starting.process;
        process.has_own_session = controlling.is_some();
        if let Some(init) = process.init {
            starting.watchdog.also_watch(init).map_err(unavailable)?;
        }

        // If bubblewrap has failed, whoever waits for the process hears why.
        let init = process.wait_for_path(Path::new(STAGING));
        if is_in_users_shell {
            let relay = Relay::start(terminal, init).map_err(unavailable)?;
            process.keep(relay);
        }
        let (Some(init), Some(supervisor)) = (init, process.supervisor()) else {
            return Ok(starting);
        };
        let in_memory = self.in_memory(&layout);
        starting.failed_overlays =
            namespaces::finish_mounts(init, &layout.moves, &in_memory, self.limits.temp_size())
                .map_err(|error| unavailable(format!("cannot finish its mounts: {error}")))?;
        for (path, access) in &self.remounts {
            match namespaces::remount(init, path, *access) {
                // An overlay may lack a path that its source has.
                Err(error) if error.kind() == io::ErrorKind::NotFound => {}
                done => done.map_err(|error| {
                    unavailable(format!("cannot protect {}: {error}", path.display()))
                })?,
            }
        }
        let meter = Meter { init, in_memory };
        process.enforcer = Enforcer::start(self.limits, supervisor, meter.clone())
            .map_err(|error| unavailable(format!("cannot set its limits: {error}")))?;
        starting.is_built = true;
        starting.meter = Some(meter);
        Ok(starting)
    }

    /// The writable file systems that take memory.
    fn in_memory(&self, layout: &Layout) -> Vec<PathBuf> {
        let is_scratch = |(_, mount): &&(PathBuf, Mount)| matches!(mount, Mount::Scratch);
        let mut paths: Vec<PathBuf> = layout
            .mounts
            .iter()
            .filter(is_scratch)
            .map(|(path, _)| path.clone())
            .collect();
        paths.push("/dev".into());
        // Otherwise a grant covers it.
        if !Path::new(Self::HOME)
            .ancestors()
            .any(|path| self.rules.contains_key(path))
        {
            paths.push(Self::HOME.into());
        }
        paths
    }
}

impl Starting {
    /// The sandbox's network. `None` if the sandbox has failed, which its process will report.
    pub fn network(&self) -> Result<Option<NetworkInside>> {
        let init = self.process.init.filter(|_| self.is_built);
        init.map(NetworkInside::of).transpose().map_err(unavailable)
    }

    /// `None` if the sandbox has failed.
    pub fn meter(&self) -> Option<Meter> {
        self.meter.clone()
    }

    /// Lets the command begin.
    pub fn release(mut self) -> Result<Process> {
        if let Some(init) = self.process.init.filter(|_| self.is_built) {
            fs::create_dir(namespaces::path_in(init, Path::new(READY))).map_err(unavailable)?;
        }
        self.process
            .keep(self.watchdog.retire().map_err(unavailable)?);
        drop(self.gate);
        Ok(self.process)
    }
}
