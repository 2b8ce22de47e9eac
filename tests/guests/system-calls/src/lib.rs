//! A program that makes one call of WASI preview 1 for each line of its input, and prints each answer.
//!
//! It has no standard library, and so imports nothing else. The linker wraps it in a component that uses
//! WASI 0.2, and the tests also take the bare module out again. So one build tries both.

#![cfg_attr(target_family = "wasm", no_std)]
#![allow(unsafe_code, reason = "it calls the system directly")]
#![allow(
    clippy::undocumented_unsafe_blocks,
    reason = "each call gets buffers that outlive it"
)]

mod files;

use core::{
    fmt::{self, Write},
    hint::black_box,
    str::{FromStr, Split},
};

use wasi::{Ciovec, Errno, Fd, Iovec};

type Answer = Result<(), Errno>;

#[cfg(target_family = "wasm")]
#[panic_handler]
fn give_up(_: &core::panic::PanicInfo) -> ! {
    core::arch::wasm32::unreachable()
}

// For `memcpy`.
#[cfg(target_family = "wasm")]
#[link(name = "c")]
unsafe extern "C" {}

/// One line of output.
struct Line {
    bytes: [u8; 8192],
    length: usize,
}

/// What has been read, and not yet used.
struct Input {
    bytes: [u8; 32 << 10],
    length: usize,
}

struct Words<'a>(Split<'a, char>);

/// Where the program starts.
#[cfg_attr(target_family = "wasm", unsafe(export_name = "_start"))]
pub extern "C" fn start() {
    let mut slots = files::Slots::default();
    let mut input = Input {
        bytes: [0; _],
        length: 0,
    };
    let mut request = [0; 1024];
    while let Some(request) = input.next_line(&mut request) {
        let mut line = Line::new();
        line.push(b"ok");
        let answer = match request {
            "copy" => input.copy(),
            _ => serve(Words(request.split(' ')), &mut slots, &mut line),
        };
        if let Err(errno) = answer {
            line.length = 0;
            line.push(errno.name().as_bytes());
        }
        line.push(b"\n");
        write_all(1, &line.bytes[..line.length]).unwrap();
    }
}

fn serve(mut words: Words, slots: &mut files::Slots, line: &mut Line) -> Answer {
    match words.text() {
        "args" => line.add_texts(wasi::args_sizes_get, wasi::args_get),
        "variables" => line.add_texts(wasi::environ_sizes_get, wasi::environ_get),
        "complain" => write_all(2, words.text().as_bytes()),
        "exit" => {
            unsafe { wasi::proc_exit(words.number()) };
            Ok(())
        }
        "flood" => loop {
            // Like many a C program, it pays no heed to a failure.
            let _ = write_all(1, &[b'y'; 4096]);
        },
        "bytes" => write_all(1, &[0xff, 0x00]),
        "spin" => loop {
            black_box(());
        },
        "sleep" => sleep(words.number()),
        "crash" => panic!(),
        "recurse" => line.add(recurse(words.number())),
        call => files::serve(call, words, slots, line),
    }
}

fn read(fd: Fd, buffer: &mut [u8]) -> Result<usize, Errno> {
    let part = Iovec {
        buf: buffer.as_mut_ptr(),
        buf_len: buffer.len(),
    };
    unsafe { wasi::fd_read(fd, &[part]) }
}

fn part_of(bytes: &[u8]) -> [Ciovec; 1] {
    [Ciovec {
        buf: bytes.as_ptr(),
        buf_len: bytes.len(),
    }]
}

fn write_all(fd: Fd, mut bytes: &[u8]) -> Answer {
    while !bytes.is_empty() {
        bytes = &bytes[unsafe { wasi::fd_write(fd, &part_of(bytes)) }?..];
    }
    Ok(())
}

impl Input {
    /// Takes the next line out, and puts it into `line`.
    fn next_line<'a>(&mut self, line: &'a mut [u8]) -> Option<&'a str> {
        loop {
            let waiting = &self.bytes[..self.length];
            if let Some(end) = waiting.iter().position(|&byte| byte == b'\n') {
                line[..end].copy_from_slice(&waiting[..end]);
                self.bytes.copy_within(end + 1..self.length, 0);
                self.length -= end + 1;
                return str::from_utf8(&line[..end]).ok();
            }
            match read(0, &mut self.bytes[self.length..]).unwrap() {
                0 => return None,
                length => self.length += length,
            }
        }
    }

    /// Prints all the rest as it is.
    fn copy(&mut self) -> Answer {
        loop {
            write_all(1, &self.bytes[..self.length])?;
            self.length = read(0, &mut self.bytes)?;
            if self.length == 0 {
                return Ok(());
            }
        }
    }
}

fn sleep(milliseconds: u64) -> Answer {
    let clock = wasi::SubscriptionClock {
        id: wasi::CLOCKID_MONOTONIC,
        timeout: milliseconds * 1_000_000,
        precision: 0,
        flags: 0,
    };
    let subscription = wasi::Subscription {
        userdata: 0,
        u: wasi::SubscriptionU {
            tag: wasi::EVENTTYPE_CLOCK.raw(),
            u: wasi::SubscriptionUU { clock },
        },
    };
    let mut event = core::mem::MaybeUninit::uninit();
    unsafe { wasi::poll_oneoff(&subscription, event.as_mut_ptr(), 1) }.map(drop)
}

#[inline(never)]
fn recurse(depth: u64) -> u64 {
    match depth {
        0 => 0,
        _ => 1 + recurse(depth - 1) % u64::from(u32::MAX - 4),
    }
}

impl<'a> Words<'a> {
    fn text(&mut self) -> &'a str {
        self.0.next().unwrap()
    }

    fn number<T: FromStr>(&mut self) -> T {
        self.text().parse().ok().unwrap()
    }
}

impl Line {
    fn new() -> Self {
        Self {
            bytes: [0; _],
            length: 0,
        }
    }

    fn push(&mut self, bytes: &[u8]) {
        self.bytes[self.length..][..bytes.len()].copy_from_slice(bytes);
        self.length += bytes.len();
    }

    fn add(&mut self, word: impl fmt::Display) -> Answer {
        write!(self, " {word}").map_err(|_| wasi::ERRNO_IO)
    }

    fn add_bytes(&mut self, bytes: &[u8]) -> Answer {
        self.add(bytes.escape_ascii())
    }

    fn add_texts(
        &mut self,
        sizes: unsafe fn() -> Result<(usize, usize), Errno>,
        get: unsafe fn(*mut *mut u8, *mut u8) -> Answer,
    ) -> Answer {
        let mut pointers = [core::ptr::null_mut(); 32];
        let mut buffer = [0; 4096];
        let (count, size) = unsafe { sizes() }?;
        assert!(count < pointers.len() && size <= buffer.len());
        unsafe { get(pointers.as_mut_ptr(), buffer.as_mut_ptr()) }?;
        let mut texts = buffer.split(|&byte| byte == 0).take(count);
        texts.try_for_each(|text| self.add_bytes(text))
    }
}

impl Write for Line {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.push(text.as_bytes());
        Ok(())
    }
}
