use std::{
    fs::File,
    io::{self, BufRead, BufReader, Read},
};

use paddock_common::{Digest, Error, IoContext, Reason, Result};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::{AuditLog, LONGEST_LINE, VERSION, is_sealed};

/// An intact log.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Verified {
    /// How many events it has.
    pub entries: usize,
    /// The hash of its last line. Kept somewhere else, it shows if the log is later cut short.
    pub head: Digest,
    /// Whether a crash left part of a line at the end. The next event clears it.
    pub torn_tail: bool,
}

/// The line's number and its bytes, or `None` for a torn last line.
type Line = (usize, Option<Vec<u8>>);

impl AuditLog {
    /// Each event, oldest first. A line that is not an event is an error, and the rest still follow.
    pub fn events(&self) -> Result<impl Iterator<Item = Result<Map<String, Value>>>> {
        Ok(self.lines()?.filter_map(|line| match line {
            Ok((number, Some(bytes))) => Some(
                serde_json::from_slice(&bytes)
                    .map_err(|_| self.broken(number, "it is not a JSON object")),
            ),
            Ok((_, None)) => None,
            Err(error) => Some(Err(error)),
        }))
    }

    /// Checks the whole chain, and names the first line that does not hold.
    pub fn verify(&self) -> Result<Verified> {
        #[derive(Deserialize)]
        struct Link {
            version: u64,
            prev: Digest,
        }
        let mut verified = Verified {
            entries: 0,
            head: Digest::of(""),
            torn_tail: false,
        };
        for line in self.lines()? {
            let (number, Some(bytes)) = line? else {
                verified.torn_tail = true;
                break;
            };
            match serde_json::from_slice::<Link>(&bytes) {
                Ok(link) if link.version > VERSION => {
                    return Err(Reason::FORMAT_NEWER.error(format!(
                        "line {number} of the audit log was written by a newer paddock; upgrade paddock"
                    )));
                }
                Ok(link) if is_sealed(&bytes) && link.prev == verified.head => {}
                Ok(_) if is_sealed(&bytes) => {
                    return Err(self.broken(number, "it does not follow the line before it"));
                }
                _ => return Err(self.broken(number, "it has been changed")),
            }
            verified.entries = number;
            verified.head = Digest::of(bytes);
        }
        Ok(verified)
    }

    /// The lines that are there now. Writers are held up only while the length is taken.
    fn lines(&self) -> Result<impl Iterator<Item = Result<Line>>> {
        let snapshot = |file: File| {
            file.lock_shared()?;
            let length = file.metadata()?.len();
            file.unlock()?;
            Ok(BufReader::new(file.take(length)))
        };
        let mut reader = match File::open(&self.path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => None,
            opened => Some(opened.and_then(snapshot).cannot("read", &self.path)?),
        };
        Ok((1..).map_while(move |number| {
            let mut bytes = Vec::new();
            match reader
                .as_mut()?
                .take(LONGEST_LINE as u64)
                .read_until(b'\n', &mut bytes)
                .cannot("read", &self.path)
            {
                Ok(0) => None,
                Ok(length) => {
                    let is_whole = bytes.pop_if(|last| *last == b'\n').is_some()
                        || length == LONGEST_LINE
                        || is_sealed(&bytes);
                    Some(Ok((number, is_whole.then_some(bytes))))
                }
                Err(error) => reader.take().map(|_| Err(error)),
            }
        }))
    }

    fn broken(&self, number: usize, why: &str) -> Error {
        Reason::AUDIT_BROKEN.error(format!(
            "line {number} of {} is bad: {why}",
            self.path.display()
        ))
    }
}
