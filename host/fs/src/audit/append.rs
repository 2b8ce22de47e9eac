use std::{
    fs::File,
    io::{self, Seek, SeekFrom, Write},
    os::unix::fs::{FileExt, OpenOptionsExt},
    path::Path,
    time::SystemTime,
};

use paddock_common::{Digest, Error, Reason, Result, store};
use serde_json::{Value, json};

use super::{AuditLog, LONGEST_LINE, VERSION, is_sealed, seal};

/// Paths and names come from plugins and callers, who must not be able to fill the disk with one.
const LONGEST_FIELD: usize = 4096;

impl AuditLog {
    /// Records an event, durably, before the change that it describes is made. If this fails, the
    /// change must not happen. `fields` is an object, and holds no file content and no secret.
    pub fn append(&self, event_type: &str, fields: Value) -> Result<()> {
        let appended = match &self.batch {
            Some(batch) => batch.append(&self.path, event_type, fields),
            None => Appender::open(&self.path).and_then(|mut appender| {
                appender.write(event_type, fields)?;
                appender.sync()
            }),
        };
        appended.map_err(|error| self.unavailable(&error))
    }

    /// Records an event that has already happened, and only warns if that fails.
    pub fn note(&self, event_type: &str, fields: Value) {
        if let Err(error) = self.append(event_type, fields) {
            log::warn!("{error}");
        }
    }

    pub(super) fn unavailable(&self, error: &io::Error) -> Error {
        Reason::AUDIT_UNAVAILABLE.error(format!(
            "the audit log {} cannot be written ({error}), so nothing may be changed",
            self.path.display()
        ))
    }
}

/// The log, open for writing.
#[derive(Debug)]
pub(super) struct Appender {
    file: File,
    /// The log's length after the last line that was written here, and that line's digest.
    last: Option<(u64, Digest)>,
}

impl Appender {
    pub(super) fn open(path: &Path) -> io::Result<Self> {
        store::create_private_dir(path.parent().unwrap_or(path)).map_err(io::Error::other)?;
        let file = File::options()
            .read(true)
            .append(true)
            .create(true)
            .mode(0o600)
            .open(path)?;
        if !file.metadata()?.is_file() {
            return Err(io::Error::other("it is not a regular file"));
        }
        Ok(Self { file, last: None })
    }

    pub(super) fn write(&mut self, event_type: &str, fields: Value) -> io::Result<()> {
        self.file.lock()?;
        let written = self.write_locked(event_type, fields);
        self.file.unlock()?;
        written
    }

    pub(super) fn sync(&self) -> io::Result<()> {
        self.file.sync_data()
    }

    fn write_locked(&mut self, event_type: &str, fields: Value) -> io::Result<()> {
        let length = self.file.seek(SeekFrom::End(0))?;
        let (mut text, previous) = match self.last.take() {
            Some((end, digest)) if end == length => (String::new(), digest),
            _ => self.read_end(length)?,
        };
        let follows_directly = text.is_empty();
        let line = line(&previous, event_type, fields);
        text += &line;
        text.push('\n');
        self.file.write_all(text.as_bytes())?;
        self.last = follows_directly.then(|| (length + text.len() as u64, Digest::of(line)));
        Ok(())
    }

    /// What has to be written before the next line, and the digest that the next line follows.
    fn read_end(&self, length: u64) -> io::Result<(String, Digest)> {
        let unfinished = line_ending_at(&self.file, length)?;
        if is_sealed(&unfinished) {
            // Whole but for its line break.
            return Ok(("\n".to_owned(), Digest::of(unfinished)));
        }
        // What follows the last line break was torn by a crash, so its change was never made.
        let torn = unfinished.len() as u64;
        let previous = line_ending_at(&self.file, (length - torn).saturating_sub(1))?;
        let previous = Digest::of(previous);
        if torn == 0 {
            return Ok((String::new(), previous));
        }
        self.file.set_len(length - torn)?;
        let recovery = line(&previous, "audit_recovered", json!({ "torn_bytes": torn }));
        Ok((format!("{recovery}\n"), Digest::of(recovery)))
    }
}

fn line(previous: &Digest, event_type: &str, mut fields: Value) -> String {
    let time = humantime::format_rfc3339_millis(SystemTime::now()).to_string();
    let mut event = json!({ "version": VERSION, "time": time, "event_type": event_type });
    for (key, mut value) in fields
        .as_object_mut()
        .map(std::mem::take)
        .unwrap_or_default()
    {
        if let Value::String(text) = &mut value {
            text.truncate(text.floor_char_boundary(LONGEST_FIELD));
        }
        event[key] = value;
    }
    event["prev"] = json!(previous);
    let mut body = event.to_string();
    body.pop();
    seal(&body)
}

/// The bytes from the last line break before `end` up to `end`.
fn line_ending_at(file: &File, end: u64) -> io::Result<Vec<u8>> {
    for window in [4 << 10, LONGEST_LINE as u64] {
        let start = end.saturating_sub(window);
        let mut bytes = vec![0; (end - start) as usize];
        file.read_exact_at(&mut bytes, start)?;
        match bytes.iter().rposition(|&byte| byte == b'\n') {
            Some(newline) => return Ok(bytes.split_off(newline + 1)),
            None if start == 0 => return Ok(bytes),
            None => {}
        }
    }
    Err(io::Error::other(
        "its last line is damaged; move the log away",
    ))
}
