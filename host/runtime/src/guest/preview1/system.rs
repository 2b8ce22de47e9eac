//! Arguments, variables, clocks and randomness, and the sockets and signals that there are none of.

use std::time::{Duration, UNIX_EPOCH};

use paddock_fs::posix::Errno;

use super::{
    Context, HostCall, Result,
    abi::{self, Memory},
    fail,
};

/// The deadline is checked after this many random bytes.
const RANDOM_PART: usize = 1 << 20;

impl Context {
    /// The two clocks of processor time run like the monotonic one, as in wasi-libc's own stand-in.
    pub(super) fn now(&self, clock: u32) -> Result<Duration> {
        match clock {
            0 => Ok(UNIX_EPOCH.elapsed().unwrap_or_default()),
            1..=3 => Ok(self.start.elapsed()),
            _ => fail(Errno::INVAL),
        }
    }
}

impl HostCall<'_> {
    pub(super) fn args_get(&mut self, pointers: u32, buffer: u32) -> Result {
        put_texts(&mut self.memory, &self.context.args, pointers, buffer)
    }

    pub(super) fn args_sizes_get(&mut self, count: u32, size: u32) -> Result {
        put_sizes(&mut self.memory, &self.context.args, count, size)
    }

    pub(super) fn environ_get(&mut self, pointers: u32, buffer: u32) -> Result {
        put_texts(&mut self.memory, &self.context.variables, pointers, buffer)
    }

    pub(super) fn environ_sizes_get(&mut self, count: u32, size: u32) -> Result {
        put_sizes(&mut self.memory, &self.context.variables, count, size)
    }

    pub(super) fn clock_res_get(&mut self, clock: u32, out: u32) -> Result {
        self.context.now(clock)?;
        Ok(self.memory.put_u64(out, 1)?)
    }

    pub(super) fn clock_time_get(&mut self, clock: u32, _precision: u64, out: u32) -> Result {
        let now = self.context.now(clock)?;
        Ok(self.memory.put_u64(out, abi::nanoseconds(now))?)
    }

    pub(super) fn random_get(&mut self, buffer: u32, size: u32) -> Result {
        for part in self
            .memory
            .bytes_mut(buffer, size as usize)?
            .chunks_mut(RANDOM_PART)
        {
            self.deadline.check()?;
            getrandom::fill(part).map_err(|_| Errno::IO)?;
        }
        Ok(())
    }

    /// A module has one thread, so there is nobody to yield to.
    pub(super) fn sched_yield(&mut self) -> Result {
        Ok(())
    }

    pub(super) fn proc_raise(&mut self, _signal: u32) -> Result {
        fail(Errno::NOTSUP)
    }

    pub(super) fn sock_accept(&mut self, fd: u32, _: u32, _: u32) -> Result {
        self.not_a_socket(fd)
    }

    pub(super) fn sock_recv(&mut self, fd: u32, _: u32, _: u32, _: u32, _: u32, _: u32) -> Result {
        self.not_a_socket(fd)
    }

    pub(super) fn sock_send(&mut self, fd: u32, _: u32, _: u32, _: u32, _: u32) -> Result {
        self.not_a_socket(fd)
    }

    pub(super) fn sock_shutdown(&mut self, fd: u32, _: u32) -> Result {
        self.not_a_socket(fd)
    }

    fn not_a_socket(&self, fd: u32) -> Result {
        self.context.descriptors.get(fd)?;
        fail(Errno::NOTSOCK)
    }
}

fn put_sizes(memory: &mut Memory, texts: &[Vec<u8>], count: u32, size: u32) -> Result {
    memory.put_size(count, texts.len())?;
    Ok(memory.put_size(size, texts.iter().map(Vec::len).sum())?)
}

fn put_texts(memory: &mut Memory, texts: &[Vec<u8>], pointers: u32, buffer: u32) -> Result {
    memory.put(buffer, &texts.concat())?;
    let mut addresses = Vec::new();
    let mut next = buffer;
    for text in texts {
        addresses.extend(next.to_le_bytes());
        next = next.wrapping_add(text.len() as u32);
    }
    Ok(memory.put(pointers, &addresses)?)
}
