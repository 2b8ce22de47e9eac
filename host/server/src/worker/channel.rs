//! The server's end of one worker. A tenant may have taken the other end over.

use std::{mem, time::Duration};

use paddock_common::{Error, Reason, Result};
use paddock_sandbox::Stream;
use paddock_worker::{Egress, Id, Order, Reply, jobs::Request};
use serde_json::Value;

use super::LARGEST_ANSWER;
use crate::isolation::{Child, Output};

const LONGEST_COMPLAINT: usize = 16 << 10;
const TIME_TO_END: Duration = Duration::from_secs(10);

pub(super) struct Channel {
    child: Child,
    workspace: Id,
    unread: Vec<u8>,
    /// How much of `unread` is known to have no line break.
    searched: usize,
    /// How many raw bytes come before the next line.
    raw_left: usize,
    /// The start of its stderr during this job.
    complaint: Vec<u8>,
    is_at_work: bool,
}

pub(super) enum Piece {
    Bytes(Vec<u8>),
    Done(Result<Value>),
}

impl Channel {
    pub(super) fn new(child: Child, workspace: Id) -> Self {
        Self {
            child,
            workspace,
            unread: Vec::new(),
            searched: 0,
            raw_left: 0,
            complaint: Vec::new(),
            is_at_work: false,
        }
    }

    pub(super) fn send(&mut self, job: Request, bytes: Vec<u8>) {
        self.is_at_work = true;
        self.complaint.clear();
        self.child.restart_clock();
        let size = bytes.len();
        self.child.send_line(&Order { job, size });
        if size > 0 {
            self.child.send(bytes);
        }
    }

    /// Fails once the job has taken `allowed`, if it `has_to_stop`, or if the worker breaks off.
    pub(super) fn next(
        &mut self,
        allowed: Duration,
        has_to_stop: impl Fn() -> bool,
    ) -> Result<Piece> {
        loop {
            if let Some(piece) = self.take_piece()? {
                return Ok(piece);
            }
            match self.child.next(allowed, &has_to_stop)? {
                Output::Bytes(Stream::Stdout, bytes) => self.unread.extend(bytes),
                Output::Bytes(Stream::Stderr, bytes)
                    if self.complaint.len() < LONGEST_COMPLAINT =>
                {
                    self.complaint.extend(bytes);
                }
                Output::Bytes(..) | Output::Quiet => {}
                Output::Ended(status) => {
                    return Err(self.failure(&format!("ended with status {status}")));
                }
            }
        }
    }

    /// Ends it, and returns what its proxy has refused.
    pub(super) fn end(mut self) -> Vec<String> {
        self.child.close_input();
        self.child.restart_clock();
        while self.next(TIME_TO_END, || false).is_ok() {}
        let complaint = String::from_utf8_lossy(&self.complaint);
        let refusals = complaint
            .lines()
            .filter_map(|line| line.strip_prefix(Egress::REFUSED));
        refusals.map(str::to_owned).collect()
    }

    /// Whether it can take another job. One whose job was cut short cannot.
    pub(super) fn is_ready(&mut self) -> bool {
        !self.is_at_work && self.unread.is_empty() && self.child.is_running()
    }

    pub(super) fn broken(&self) -> Error {
        self.failure("gave an answer that cannot be read")
    }

    fn failure(&self, what: &str) -> Error {
        Reason::ISOLATION_FAILED.error(format!(
            "the worker of {} {what}: {}",
            self.workspace,
            String::from_utf8_lossy(&self.complaint).trim_end()
        ))
    }

    fn take_piece(&mut self) -> Result<Option<Piece>> {
        while self.raw_left == 0 {
            let Some(line) = self.take_line()? else {
                return Ok(None);
            };
            match serde_json::from_slice(&line).map_err(|_| self.broken())? {
                Reply::Bytes(size) => self.raw_left = size,
                Reply::Done(outcome) => {
                    self.is_at_work = false;
                    let outcome =
                        outcome.map_err(|(code, message)| Reason::from_code(code).error(message));
                    return Ok(Some(Piece::Done(outcome)));
                }
            }
        }
        let size = self.raw_left.min(self.unread.len());
        self.raw_left -= size;
        Ok((size > 0).then(|| Piece::Bytes(self.take(size))))
    }

    fn take_line(&mut self) -> Result<Option<Vec<u8>>> {
        let new = &self.unread[self.searched..];
        match new.iter().position(|&byte| byte == b'\n') {
            Some(end) => Ok(Some(self.take(self.searched + end + 1))),
            None if self.unread.len() > LARGEST_ANSWER => Err(self.broken()),
            None => {
                self.searched = self.unread.len();
                Ok(None)
            }
        }
    }

    fn take(&mut self, size: usize) -> Vec<u8> {
        self.searched = 0;
        let rest = self.unread.split_off(size);
        mem::replace(&mut self.unread, rest)
    }
}
