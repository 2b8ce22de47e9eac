//! One line of JSON on stderr for each request.
//!
//! A line has no text that the client chose, since a token may turn up anywhere in a request. It has
//! the route in place of the path, and only ids that are well formed.

use std::{
    fs::File,
    io::{self, Write},
    net::IpAddr,
    os::fd::AsFd,
    sync::{
        Arc, Mutex, MutexGuard, OnceLock, PoisonError,
        mpsc::{self, Receiver, SyncSender},
    },
    thread,
    time::{Duration, SystemTime},
};

use axum::http::{Extensions, Method};
use paddock_common::Reason;
use paddock_worker::Id;
use serde_json::{Map, Value, json};

/// A log that nobody reads must not stop the server, so further lines are dropped.
const MOST_UNWRITTEN: usize = 8192;
const METHODS: [&str; 7] = ["GET", "POST", "PUT", "DELETE", "HEAD", "OPTIONS", "PATCH"];

/// What is found out about a request on its way.
pub(super) struct Trace {
    pub(super) method: &'static str,
    pub(super) from: IpAddr,
    route: OnceLock<Arc<str>>,
    ids: Mutex<Map<String, Value>>,
}

/// Without a queue, it is turned off.
pub(super) struct RequestLog(Option<SyncSender<Task>>);

enum Task {
    Write(String),
    /// Say that all before this is written.
    Confirm(mpsc::Sender<()>),
}

impl Trace {
    pub(super) fn new(method: &Method, from: IpAddr) -> Self {
        let known = METHODS.into_iter().find(|known| method == known);
        Self {
            method: known.unwrap_or("OTHER"),
            from,
            route: OnceLock::new(),
            ids: Mutex::default(),
        }
    }

    /// The trace among a request's `extensions`.
    pub(super) fn of(extensions: &Extensions) -> Arc<Self> {
        let trace = extensions.get::<Arc<Self>>();
        trace.expect("the front gives each request one").clone()
    }

    pub(super) fn set_route(&self, route: Arc<str>) {
        let _ = self.route.set(route);
    }

    /// `None` if the request reached no route.
    pub(super) fn route(&self) -> Option<Arc<str>> {
        self.route.get().cloned()
    }

    pub(super) fn set_id(&self, name: &str, id: &Id) {
        self.ids().insert(name.to_owned(), json!(id));
    }

    fn ids(&self) -> MutexGuard<'_, Map<String, Value>> {
        self.ids.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl RequestLog {
    pub(super) fn start(is_wanted: bool) -> Self {
        Self(is_wanted.then(|| {
            let (queue, tasks) = mpsc::sync_channel(MOST_UNWRITTEN);
            thread::spawn(move || write_all(tasks));
            queue
        }))
    }

    /// Returns false if the line had to be dropped.
    pub(super) fn write(
        &self,
        trace: &Trace,
        status: u16,
        reason: Option<&Reason>,
        time: Duration,
    ) -> bool {
        let Some(queue) = &self.0 else {
            return true;
        };
        let mut line = json!({
            "time": humantime::format_rfc3339_millis(SystemTime::now()).to_string(),
            "from": trace.from,
            "method": trace.method,
            "route": trace.route().as_deref(),
            "status": status,
            "milliseconds": time.as_micros() as f64 / 1000.0,
        });
        // A tool's own code could be made of its arguments.
        if let Some(reason) = reason.filter(|reason| reason.is_builtin()) {
            line["reason"] = json!(reason);
        }
        for (name, id) in trace.ids().iter() {
            line[name] = id.clone();
        }
        queue.try_send(Task::Write(format!("{line}\n"))).is_ok()
    }

    /// Waits a moment for the lines so far to be written.
    pub(super) fn flush(&self) {
        let (confirmation, is_written) = mpsc::channel();
        if let Some(queue) = &self.0
            && queue.try_send(Task::Confirm(confirmation)).is_ok()
        {
            let _ = is_written.recv_timeout(Duration::from_secs(1));
        }
    }
}

fn write_all(tasks: Receiver<Task>) -> io::Result<()> {
    // A descriptor of its own, so that it never waits while it holds the lock on stderr.
    let mut stderr = File::from(io::stderr().as_fd().try_clone_to_owned()?);
    for task in tasks {
        match task {
            Task::Write(line) => _ = stderr.write_all(line.as_bytes()),
            Task::Confirm(confirmation) => _ = confirmation.send(()),
        }
    }
    Ok(())
}
