//! The limit on an answer.

use std::io;

use paddock_common::{Reason, Result};
use rmcp::ErrorData;
use serde_json::Value;

/// The official TypeScript client ends the connection on a longer line.
const LONGEST_LINE: usize = 10 << 20;
/// Room for the message around a result, and for the start of the next, which the client may read
/// along with it.
const ENVELOPE: usize = 128 << 10;
/// An error's message may quote a part of the request, which can have any length.
const LONGEST_MESSAGE: usize = 256 << 10;

/// `result`, unless no client could take it.
pub(crate) fn bounded(result: Value) -> Result<Value> {
    if serde_json::to_writer(Room(LONGEST_LINE - ENVELOPE), &result).is_ok() {
        return Ok(result);
    }
    Err(Reason::ANSWER_TOO_LARGE.error(
        "the call was made, but its result is over the 10 MiB that an MCP client takes; ask for it in parts: \
        read a file with head, tail, or start_line and end_line, and page a search with max_bytes and offset",
    ))
}

/// As much of an error's message as is sent.
pub(crate) fn shortened(message: &str) -> &str {
    &message[..message.floor_char_boundary(LONGEST_MESSAGE)]
}

/// Cuts a JSON-RPC error down to what any client takes.
pub(crate) fn shorten(error: &mut ErrorData) {
    error.message = shortened(&error.message).to_owned().into();
    error
        .data
        .take_if(|data| serde_json::to_writer(Room(LONGEST_MESSAGE), data).is_err());
}

/// A writer that keeps nothing, and fails once it has been given this many bytes.
struct Room(usize);

impl io::Write for Room {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0 = self
            .0
            .checked_sub(bytes.len())
            .ok_or(io::ErrorKind::FileTooLarge)?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
