use std::{
    fs::File,
    io::{self, Write},
    os::unix::fs::{FileExt, OpenOptionsExt},
    time::SystemTime,
};

use paddock_common::{Digest, Reason, Result, store};
use serde_json::{Value, json};

use super::{AuditLog, LONGEST_LINE, VERSION, is_sealed, seal};

/// Paths and names come from plugins and callers, who must not be able to fill the disk with one.
const LONGEST_FIELD: usize = 4096;

impl AuditLog {
    /// Records an event, durably, before the change that it describes is made. If this fails, the
    /// change must not happen. `fields` is an object, and holds no file content and no secret.
    pub fn append(&self, event_type: &str, fields: Value) -> Result<()> {
        self.try_append(event_type, fields).map_err(|error| {
            Reason::AUDIT_UNAVAILABLE.error(format!(
                "the audit log {} cannot be written ({error}), so nothing may be changed",
                self.path.display()
            ))
        })
    }

    /// Records an event that has already happened, and only warns if that fails.
    pub fn note(&self, event_type: &str, fields: Value) {
        if let Err(error) = self.append(event_type, fields) {
            log::warn!("{error}");
        }
    }

    fn try_append(&self, event_type: &str, fields: Value) -> io::Result<()> {
        store::create_private_dir(self.path.parent().unwrap_or(&self.path))
            .map_err(io::Error::other)?;
        let mut file = File::options()
            .read(true)
            .append(true)
            .create(true)
            .mode(0o600)
            .open(&self.path)?;
        if !file.metadata()?.is_file() {
            return Err(io::Error::other("it is not a regular file"));
        }
        file.lock()?;

        let mut text = String::new();
        let length = file.metadata()?.len();
        let mut previous = line_ending_at(&file, length)?;
        if is_sealed(&previous) {
            // Whole but for its line break.
            text.push('\n');
        } else {
            // What follows the last line break was torn by a crash, so its change was never made.
            let torn = previous.len() as u64;
            previous = line_ending_at(&file, (length - torn).saturating_sub(1))?;
            if torn > 0 {
                file.set_len(length - torn)?;
                let recovery = line(&previous, "audit_recovered", json!({ "torn_bytes": torn }));
                text = format!("{recovery}\n");
                previous = recovery.into_bytes();
            }
        }
        text += &line(&previous, event_type, fields);
        file.write_all((text + "\n").as_bytes())?;
        file.unlock()?;
        file.sync_data()
    }
}

fn line(previous: &[u8], event_type: &str, mut fields: Value) -> String {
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
    event["prev"] = json!(Digest::of(previous));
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
