//! Keeping a protected file protected when somebody outside replaces it.
//!
//! A read-only mount on a file falls off when a new file is renamed over it, which is how git and editors
//! save. From then on the command can write there. So the new file is covered at once. If more has
//! happened to it by then than that one save, the command is stopped and the file is put back.
//!
//! The cover of a hidden file falls off in the same way, and then the command is stopped.

use std::{
    fs::Metadata,
    io::{self, PipeReader, PipeWriter},
    mem::MaybeUninit,
    os::{
        fd::OwnedFd,
        unix::{ffi::OsStrExt, fs::MetadataExt},
    },
    path::{Path, PathBuf},
    process::Stdio,
    thread::{self, JoinHandle},
    time::Instant,
};

use paddock_common::{IoContext, Result, nofollow};
use paddock_git::is_routine_change;
use paddock_sandbox::{Access, Rule, Spec, Supervisor};
use rustix::{
    event::{PollFd, PollFlags, Timespec, poll},
    fs::inotify::{self, CreateFlags, ReadFlags, WatchFlags},
};

use super::set_aside;

/// How long a save may take. It is also how often the files are looked at without an event.
const PAUSE: Timespec = Timespec {
    tv_sec: 0,
    tv_nsec: 250_000_000,
};
/// A larger file is not kept in memory, so its replacement stops the command.
const LARGEST_KEPT: u64 = 16 << 20;
/// A file that is replaced this often in a row cannot be kept covered.
const MOST_ROUNDS: usize = 32;

const EVENTS: WatchFlags = WatchFlags::CREATE
    .union(WatchFlags::MODIFY)
    .union(WatchFlags::CLOSE_WRITE)
    .union(WatchFlags::MOVE)
    .union(WatchFlags::DELETE);

/// The protected paths of one command, as they were before it started.
pub(super) struct Watch {
    /// `None` if the user has too many already. Every change of content then stops the command.
    inotify: Option<OwnedFd>,
    paths: Vec<Watched>,
}

struct Watched {
    path: PathBuf,
    /// The inotify watch on its directory.
    directory: Option<i32>,
    /// What is covered.
    found: Metadata,
    /// The last content that is known to be the user's.
    content: Option<Vec<u8>>,
    /// What has happened to it since then.
    events: Vec<ReadFlags>,
    is_suspect: bool,
    is_hidden: bool,
}

/// Dropping this, once the command has ended, undoes and reports what slipped in.
#[derive(Debug)]
pub(super) struct Watcher {
    end: Option<PipeWriter>,
    thread: Option<JoinHandle<()>>,
}

impl Watch {
    pub(super) fn begin(spec: &Spec, hidden: &[PathBuf]) -> Self {
        let is_covered = |(path, rule): &(&PathBuf, &Rule)| {
            let is_in_writable = path
                .parent()
                .is_some_and(|parent| spec.access_to(parent) == Some(Access::Write));
            // git writes a `.git` file in place, and each workspace has one.
            **rule
                == Rule::Grant {
                    access: Access::Read,
                    source: None,
                }
                && is_in_writable
                && !path.ends_with(".git")
        };
        let covered: Vec<&PathBuf> = spec
            .rules
            .iter()
            .filter(is_covered)
            .map(|(path, _)| path)
            .chain(hidden)
            .collect();
        let inotify = covered
            .first()
            .and_then(|_| inotify::init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK).ok());
        let watch = |path: &PathBuf| {
            Some(Watched {
                directory: inotify
                    .as_ref()
                    .and_then(|inotify| inotify::add_watch(inotify, path.parent()?, EVENTS).ok()),
                found: nofollow::metadata(path)?,
                content: read(path),
                is_hidden: spec.rules.get(path) == Some(&Rule::Hide),
                path: path.clone(),
                events: Vec::new(),
                is_suspect: false,
            })
        };
        Self {
            paths: covered.into_iter().filter_map(watch).collect(),
            inotify,
        }
    }

    pub(super) fn over(self, sandbox: Option<Supervisor>) -> Result<Option<Watcher>> {
        let Some(sandbox) = sandbox.filter(|_| !self.paths.is_empty()) else {
            return Ok(None);
        };
        let (has_ended, end) = io::pipe().cannot("watch", "the protected files")?;
        let thread = thread::Builder::new()
            .spawn(move || self.run(&sandbox, &has_ended))
            .cannot("start", "a thread")?;
        Ok(Some(Watcher {
            end: Some(end),
            thread: Some(thread),
        }))
    }

    fn run(mut self, sandbox: &Supervisor, end: &PipeReader) {
        let mut has_ended = false;
        while !has_ended {
            let mut polled = vec![PollFd::new(end, PollFlags::IN)];
            polled.extend(
                self.inotify
                    .iter()
                    .map(|inotify| PollFd::new(inotify, PollFlags::IN)),
            );
            let _ = poll(&mut polled, Some(&PAUSE));
            has_ended = !polled[0].revents().is_empty();
            self.take_events();
            for index in 0..self.paths.len() {
                if !self.paths[index].is_suspect && !self.keep_covered(index, sandbox) {
                    sandbox.stop();
                    self.paths[index].is_suspect = true;
                }
            }
        }
        self.paths
            .iter()
            .filter(|watched| watched.is_suspect)
            .for_each(Watched::put_back);
        self.inotify.into_iter().for_each(close_in_background);
    }

    /// False if the path can no longer be vouched for.
    fn keep_covered(&mut self, index: usize, sandbox: &Supervisor) -> bool {
        let path = self.paths[index].path.clone();
        if !self.paths[index].has_been_replaced() {
            // While it is covered, only somebody outside can write it.
            if !self.paths[index].events.is_empty() {
                let content = read(&path);
                self.take_events();
                if !self.paths[index].has_been_replaced() {
                    self.paths[index].content = content;
                    self.paths[index].events.clear();
                }
            }
            return true;
        }
        if self.paths[index].is_hidden {
            return false;
        }
        if self.paths[index].found.is_dir() {
            return self.cover_empty_directory(index, sandbox);
        }
        self.wait_for_save(index);
        let saved = read(&path);
        self.take_events();
        if is_one_save(&self.paths[index].events) && saved.is_some() {
            self.paths[index].content = saved;
        }
        for _ in 0..MOST_ROUNDS {
            self.paths[index].events.clear();
            let Some(found) = nofollow::metadata(&path).filter(Metadata::is_file) else {
                return false;
            };
            self.paths[index].found = found.clone();
            let is_covered = sandbox.make_read_only(&path).is_ok() && !sandbox.is_writing(&found);
            let now = read(&path);
            self.take_events();
            if !self.paths[index].has_been_replaced() {
                return is_covered && self.paths[index].accept(now);
            }
        }
        false
    }

    /// `git gc` removes `.git/worktrees` if that is empty. So a directory that has gone is made again,
    /// and can be vouched for as long as nothing is in it.
    fn cover_empty_directory(&mut self, index: usize, sandbox: &Supervisor) -> bool {
        let path = self.paths[index].path.clone();
        let is_covered =
            nofollow::create_dir(&path).is_ok() && sandbox.make_read_only(&path).is_ok();
        self.take_events();
        let watched = &mut self.paths[index];
        watched.events.clear();
        let Some(found) = nofollow::metadata(&path).filter(Metadata::is_dir) else {
            return false;
        };
        watched.found = found;
        is_covered && nofollow::entries(&path).is_ok_and(|entries| entries.is_empty())
    }

    /// Some programs delete the old file, and only then write the new one.
    fn wait_for_save(&mut self, index: usize) {
        let is_under_way = |events: &[ReadFlags]| {
            events
                .last()
                .is_some_and(|last| !last.intersects(ReadFlags::MOVED_TO | ReadFlags::CLOSE_WRITE))
        };
        let started = Instant::now();
        while is_under_way(&self.paths[index].events)
            && started.elapsed().as_nanos() < PAUSE.tv_nsec as u128
        {
            let mut polled: Vec<_> = self
                .inotify
                .iter()
                .map(|inotify| PollFd::new(inotify, PollFlags::IN))
                .collect();
            let _ = poll(&mut polled, Some(&PAUSE));
            self.take_events();
        }
    }

    fn take_events(&mut self) {
        let Some(inotify) = &self.inotify else {
            return;
        };
        let mut buffer = [MaybeUninit::uninit(); 16 << 10];
        let mut reader = inotify::Reader::new(inotify, &mut buffer);
        while let Ok(event) = reader.next() {
            let name = event.file_name().map(|name| name.to_bytes());
            for watched in &mut self.paths {
                let is_about_it = watched.directory == Some(event.wd())
                    && watched.path.file_name().map(OsStrExt::as_bytes) == name;
                if is_about_it || event.events().contains(ReadFlags::QUEUE_OVERFLOW) {
                    watched.events.push(event.events());
                }
            }
        }
    }
}

impl Watched {
    fn has_been_replaced(&self) -> bool {
        let replacing =
            ReadFlags::CREATE | ReadFlags::DELETE | ReadFlags::MOVED_FROM | ReadFlags::MOVED_TO;
        let is_the_same =
            |now: Metadata| (now.dev(), now.ino()) == (self.found.dev(), self.found.ino());
        self.events.iter().any(|event| event.intersects(replacing))
            || !self.path.symlink_metadata().is_ok_and(is_the_same)
    }

    /// Whether the content that has now been covered is the user's.
    fn accept(&mut self, now: Option<Vec<u8>>) -> bool {
        let (Some(known), Some(now)) = (&self.content, now) else {
            return false;
        };
        let is_git_config =
            self.path.ends_with("config") && self.path.with_file_name("HEAD").exists();
        let is_users = *known == now || (is_git_config && is_routine_change(known, &now));
        if is_users {
            self.content = Some(now);
            self.events.clear();
        }
        is_users
    }

    fn put_back(&self) {
        if self.is_hidden {
            return log::warn!(
                "the command was stopped, since the hidden {} was replaced or removed while it ran; it may have seen the new one",
                self.path.display()
            );
        }
        let restore = || -> Result<String> {
            if nofollow::metadata(&self.path).is_none() {
                return Ok("it has gone".to_owned());
            }
            let Some(content) = &self.content else {
                return Ok(
                    "the command may have changed it, so look at it before you use it".to_owned(),
                );
            };
            if read(&self.path).as_ref() == Some(content) {
                return Ok("nothing slipped in".to_owned());
            }
            let kept = set_aside(&self.path)?;
            nofollow::replace(&self.path, self.found.mode() & 0o777, content.as_slice())?;
            Ok(format!(
                "it is back as it was last known to be yours, and the later version is {}",
                kept.display()
            ))
        };
        let outcome =
            restore().unwrap_or_else(|error| format!("LOOK AT IT before you use it: {error}"));
        log::warn!(
            "the command was stopped, since the protected {} was replaced while it ran; {outcome}",
            self.path.display()
        );
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        self.end.take();
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

fn read(path: &Path) -> Option<Vec<u8>> {
    nofollow::read(path, LARGEST_KEPT).ok()?
}

/// Whether `events` are those of a single save. The first of them cannot be the command's, since the
/// file was still covered then.
fn is_one_save(events: &[ReadFlags]) -> bool {
    let after_removal = match events {
        [first, rest @ ..] if first.intersects(ReadFlags::DELETE | ReadFlags::MOVED_FROM) => rest,
        all => all,
    };
    match after_removal {
        [ReadFlags::MOVED_TO] | [ReadFlags::MOVED_TO, ReadFlags::CLOSE_WRITE] => true,
        [ReadFlags::CREATE, writes @ .., ReadFlags::CLOSE_WRITE] => {
            writes.iter().all(|event| *event == ReadFlags::MODIFY)
        }
        _ => false,
    }
}

/// Whoever closes an inotify instance last waits for the kernel, for about as long as a whole `exec`
/// takes. So a child is left to be the last. It ends when its input does.
fn close_in_background(inotify: OwnedFd) {
    let child = paddock_common::programs::command("cat")
        .stdin(Stdio::piped())
        .stdout(inotify)
        .stderr(Stdio::null())
        .spawn();
    if let Ok(mut child) = child {
        let _ = thread::Builder::new().spawn(move || child.wait());
    }
}
