//! The filter that keeps a command from the parts of the kernel that attacks use and programs seldom need.
//!
//! It is written out here, since seccompiler kills every call of a second architecture. That would stop
//! 32-bit programs, and it does not know the x32 numbers, which would get around a list of refusals.

use std::io;

use libc::{
    BPF_ABS, BPF_ALU, BPF_AND, BPF_JEQ, BPF_JGE, BPF_JMP, BPF_K, BPF_LD, BPF_RET, BPF_W, c_long,
};

/// Where the kernel's `seccomp_data` has each value. Of an argument, only the low half counts.
const NUMBER: u32 = 0;
const ARCHITECTURE: u32 = 4;
const FIRST_ARGUMENT: u32 = 16;
const SECOND_ARGUMENT: u32 = 24;

const ALLOW: u32 = libc::SECCOMP_RET_ALLOW;
const REFUSE: u32 = libc::SECCOMP_RET_ERRNO | libc::EPERM as u32;
const UNKNOWN: u32 = libc::SECCOMP_RET_ERRNO | libc::ENOSYS as u32;

/// The x32 calls start here, and no architecture has others so high.
const FIRST_X32_NUMBER: u32 = 0x4000_0000;
/// The old way to ask for a packet socket is this type, with any family.
const SOCK_PACKET: u32 = 10;
const SOCKET_TYPE_BITS: u32 = 0xf;
/// The first argument of `socketcall` when it makes a socket.
const MAKE_SOCKET: u32 = 1;

/// The numbers of one architecture's calls.
struct Calls {
    /// Its `AUDIT_ARCH_` value.
    architecture: u32,
    refused: &'static [c_long],
    socket: c_long,
    ioctl: c_long,
    /// This takes its arguments from memory, where a filter cannot look.
    socketcall: Option<c_long>,
}

const NATIVE: Calls = Calls {
    architecture: match std::env::consts::ARCH.as_bytes() {
        b"x86_64" => 0xc000_003e,
        b"aarch64" => 0xc000_00b7,
        b"riscv64" => 0xc000_00f3,
        _ => 0,
    },
    refused: &[
        libc::SYS_io_uring_setup,
        libc::SYS_io_uring_enter,
        libc::SYS_io_uring_register,
        libc::SYS_bpf,
        libc::SYS_add_key,
        libc::SYS_request_key,
        libc::SYS_keyctl,
        libc::SYS_perf_event_open,
        libc::SYS_userfaultfd,
        libc::SYS_init_module,
        libc::SYS_finit_module,
        libc::SYS_delete_module,
        libc::SYS_kexec_load,
        KEXEC_FILE_LOAD,
    ],
    socket: libc::SYS_socket,
    ioctl: libc::SYS_ioctl,
    socketcall: None,
};

/// libc does not have this number for every target.
const KEXEC_FILE_LOAD: c_long = if cfg!(target_arch = "x86_64") {
    320
} else {
    294
};

/// The same calls in the same order, from the kernel's `syscall_32.tbl`. It has no `kexec_file_load`.
const I386: Calls = Calls {
    architecture: 0x4000_0003,
    refused: &[
        425, 426, 427, 357, 286, 287, 288, 336, 374, 128, 350, 129, 283,
    ],
    socket: 359,
    ioctl: 54,
    socketcall: Some(102),
};

/// A classic BPF instruction, as the kernel's `sock_filter` lays it out.
type Instruction = [u8; 8];

/// The filter, as bubblewrap takes it.
pub(crate) fn program() -> io::Result<Vec<u8>> {
    if NATIVE.architecture == 0 {
        return Err(io::Error::other(
            "there is no seccomp filter for this processor; set `sandbox.seccomp = false` in config.toml",
        ));
    }
    let mut program = vec![load(ARCHITECTURE)];
    for calls in [NATIVE, I386] {
        program.extend(when(BPF_JEQ, calls.architecture, &calls.filter()));
    }
    program.push(answer(UNKNOWN));
    Ok(program.concat())
}

impl Calls {
    fn filter(&self) -> Vec<Instruction> {
        let sockets = [
            vec![load(FIRST_ARGUMENT)],
            refuse_any([libc::AF_PACKET as u32, libc::AF_VSOCK as u32]),
            vec![
                load(SECOND_ARGUMENT),
                instruction(BPF_ALU | BPF_AND | BPF_K, 0, SOCKET_TYPE_BITS),
            ],
            refuse_any([SOCK_PACKET]),
            vec![answer(ALLOW)],
        ];
        let refuse_argument = |argument: u32, values: &[u32]| {
            [
                vec![load(argument)],
                refuse_any(values.iter().copied()),
                vec![answer(ALLOW)],
            ]
            .concat()
        };

        let mut filter = vec![load(NUMBER)];
        filter.extend(when(BPF_JGE, FIRST_X32_NUMBER, &[answer(UNKNOWN)]));
        filter.extend(refuse_any(self.refused.iter().map(|number| *number as u32)));
        filter.extend(when(BPF_JEQ, self.socket as u32, &sockets.concat()));
        // These two put input into a terminal, as if it had been typed.
        let typing = refuse_argument(
            SECOND_ARGUMENT,
            &[libc::TIOCSTI as u32, libc::TIOCLINUX as u32],
        );
        filter.extend(when(BPF_JEQ, self.ioctl as u32, &typing));
        if let Some(number) = self.socketcall {
            filter.extend(when(
                BPF_JEQ,
                number as u32,
                &refuse_argument(FIRST_ARGUMENT, &[MAKE_SOCKET]),
            ));
        }
        filter.push(answer(ALLOW));
        filter
    }
}

fn refuse_any(values: impl IntoIterator<Item = u32>) -> Vec<Instruction> {
    values
        .into_iter()
        .flat_map(|value| when(BPF_JEQ, value, &[answer(REFUSE)]))
        .collect()
}

/// Runs `block`, which ends in an answer, if the loaded value compares so with `value`.
fn when(comparison: u32, value: u32, block: &[Instruction]) -> Vec<Instruction> {
    let length =
        u8::try_from(block.len()).expect("no block has more instructions than a jump can pass");
    [
        &[instruction(BPF_JMP | comparison | BPF_K, length, value)],
        block,
    ]
    .concat()
}

fn load(offset: u32) -> Instruction {
    instruction(BPF_LD | BPF_W | BPF_ABS, 0, offset)
}

fn answer(action: u32) -> Instruction {
    instruction(BPF_RET | BPF_K, 0, action)
}

fn instruction(code: u32, skipped_if_false: u8, operand: u32) -> Instruction {
    let mut bytes = [0; 8];
    bytes[..2].copy_from_slice(&(code as u16).to_ne_bytes());
    bytes[3] = skipped_if_false;
    bytes[4..].copy_from_slice(&operand.to_ne_bytes());
    bytes
}
