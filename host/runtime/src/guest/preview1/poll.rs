//! `poll_oneoff`, which is also how a module sleeps. Only a clock or stdin can keep it waiting.

use std::{
    thread,
    time::{Duration, Instant},
};

use paddock_fs::posix::Errno;

use super::{
    Fault, HostCall, Result,
    abi::{self, Record, u32_at, u64_at},
    descriptors::Open,
    fail,
};
use crate::{engine::TICK, guest::Source};

const SUBSCRIPTION_SIZE: usize = 48;
/// Far more than there can be things to wait for.
const MOST_SUBSCRIPTIONS: u32 = 1 << 16;
const CLOCK: u8 = 0;
const FD_READ: u8 = 1;
const FD_WRITE: u8 = 2;
const ABSOLUTE_TIME: u8 = 1;

struct Subscription {
    userdata: u64,
    kind: u8,
    awaited: Awaited,
}

enum Awaited {
    /// This long after the call began.
    Time(Duration),
    Input(Source),
    /// A file or an output, which is always ready. For reading a file, how many bytes are left.
    Ready(u64),
    Failed(Errno),
}

impl HostCall<'_> {
    pub(super) fn poll_oneoff(&mut self, list: u32, events: u32, count: u32, out: u32) -> Result {
        if !(1..=MOST_SUBSCRIPTIONS).contains(&count) {
            return fail(Errno::INVAL);
        }
        let start = Instant::now();
        let list = self
            .memory
            .bytes(list, count as usize * SUBSCRIPTION_SIZE)?;
        let subscriptions = list
            .chunks_exact(SUBSCRIPTION_SIZE)
            .map(|bytes| self.subscription(bytes))
            .collect::<Result<Vec<_>>>()?;
        loop {
            let waited = start.elapsed();
            let ready = subscriptions.iter().filter_map(|one| one.event(waited));
            let ready: Vec<_> = ready.collect();
            if !ready.is_empty() {
                self.memory.put(events, &ready.concat())?;
                return Ok(self.memory.put_size(out, ready.len())?);
            }
            self.deadline.check()?;
            wait_a_little(&subscriptions, waited);
        }
    }

    fn subscription(&self, bytes: &[u8]) -> Result<Subscription> {
        let kind = bytes[8];
        let clock_or_fd = u32_at(bytes, 16);
        let awaited = match kind {
            CLOCK => self.time(clock_or_fd, u64_at(bytes, 24), bytes[40]),
            FD_READ | FD_WRITE => self.readiness(clock_or_fd, kind),
            _ => return fail(Errno::INVAL),
        };
        Ok(Subscription {
            userdata: u64_at(bytes, 0),
            kind,
            awaited: match awaited {
                Err(Fault::Failed(errno)) => Awaited::Failed(errno),
                other => other?,
            },
        })
    }

    fn time(&self, clock: u32, timeout: u64, flags: u8) -> Result<Awaited> {
        let now = self.context.now(clock)?;
        let timeout = Duration::from_nanos(timeout);
        Ok(Awaited::Time(match flags & ABSOLUTE_TIME {
            0 => timeout,
            _ => timeout.saturating_sub(now),
        }))
    }

    fn readiness(&self, fd: u32, kind: u8) -> Result<Awaited> {
        match (&self.context.descriptors.get(fd)?.open, kind) {
            (Open::Input(source), FD_READ) => Ok(Awaited::Input(source.clone())),
            (Open::File { file, position }, FD_READ) => Ok(Awaited::Ready(
                file.status()?.size.saturating_sub(*position),
            )),
            (Open::File { .. } | Open::Output(_), FD_WRITE) => Ok(Awaited::Ready(1)),
            _ => fail(Errno::BADF),
        }
    }
}

impl Subscription {
    fn event(&self, waited: Duration) -> Option<Vec<u8>> {
        let (errno, bytes_ready) = match &self.awaited {
            Awaited::Time(time) if waited >= *time => (0, 0),
            Awaited::Input(source) if source.is_ready(Duration::ZERO) => (0, 1),
            Awaited::Time(_) | Awaited::Input(_) => return None,
            Awaited::Ready(bytes) => (0, *bytes),
            Awaited::Failed(errno) => (abi::number_of(*errno), 0),
        };
        let no_flags = 0;
        let event = Record::default()
            .u64(self.userdata)
            .u16(errno)
            .u8(self.kind)
            .u64(bytes_ready)
            .u16(no_flags);
        Some(event.padded())
    }
}

/// Until input comes, the first time is up, or the deadline has to be checked.
fn wait_a_little(subscriptions: &[Subscription], waited: Duration) {
    let mut patience = TICK;
    let mut input = None;
    for subscription in subscriptions {
        match &subscription.awaited {
            Awaited::Time(time) => patience = patience.min(time.saturating_sub(waited)),
            Awaited::Input(source) => input = Some(source),
            Awaited::Ready(_) | Awaited::Failed(_) => {}
        }
    }
    match input {
        Some(source) => _ = source.is_ready(patience),
        None => thread::sleep(patience),
    }
}
