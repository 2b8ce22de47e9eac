use std::{
    fs::File,
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
    sync::{Mutex, PoisonError},
    time::Duration,
};

use paddock_common::{IoContext, Result, store};
use rusqlite::{Connection, OptionalExtension, Params, TransactionBehavior, params};

use super::{Append, Store, pool::Pool, unavailable};

const SCHEMA: &str = "
    PRAGMA journal_mode = WAL;
    CREATE TABLE IF NOT EXISTS records (name TEXT, key TEXT, value TEXT NOT NULL, PRIMARY KEY (name, key));
    CREATE TABLE IF NOT EXISTS entries (name TEXT, number INTEGER, value TEXT NOT NULL, PRIMARY KEY (name, number));
    CREATE TABLE IF NOT EXISTS counters (name TEXT PRIMARY KEY, count INTEGER NOT NULL, expires INTEGER NOT NULL);
    CREATE INDEX IF NOT EXISTS counters_by_expiry ON counters (expires);";
const LAST: &str = "SELECT coalesce(max(number), 0) FROM entries WHERE name = ?";

pub(super) struct Sqlite {
    path: PathBuf,
    readers: Pool<Connection>,
    /// Only one can write at a time, and this queue is fairer than SQLite's retries.
    writer: Mutex<Connection>,
}

impl Sqlite {
    pub(super) fn open(path: PathBuf) -> Result<Self> {
        store::create_private_dir(path.parent().unwrap_or(&path))?;
        // SQLite's other files take their mode from this one.
        File::options()
            .append(true)
            .create(true)
            .mode(0o600)
            .open(&path)
            .cannot("open", &path)?;
        let start = || {
            let writer = connect(&path)?;
            writer.execute_batch(SCHEMA)?;
            Ok::<_, rusqlite::Error>((writer, connect(&path)?))
        };
        let (writer, reader) =
            start().map_err(|error| unavailable(format_args!("{}: {error}", path.display())))?;
        Ok(Self {
            path,
            readers: Pool::new(reader),
            writer: Mutex::new(writer),
        })
    }

    fn query<T>(&self, query: impl FnOnce(&Connection) -> rusqlite::Result<T>) -> Result<T> {
        let reader = self
            .readers
            .take()
            .map_or_else(|| connect(&self.path), Ok)
            .map_err(unavailable)?;
        let found = query(&reader).map_err(unavailable)?;
        self.readers.give_back(reader);
        Ok(found)
    }

    fn change<T>(&self, change: impl FnOnce(&Connection) -> rusqlite::Result<T>) -> Result<T> {
        let mut writer = self.writer.lock().unwrap_or_else(PoisonError::into_inner);
        let transaction = writer
            .transaction_with_behavior(TransactionBehavior::Immediate)
            .map_err(unavailable)?;
        change(&transaction)
            .and_then(|outcome| transaction.commit().map(|()| outcome))
            .map_err(unavailable)
    }
}

impl Store for Sqlite {
    fn get(&self, table: &str, key: &str) -> Result<Option<String>> {
        self.query(|db| {
            let mut select =
                db.prepare_cached("SELECT value FROM records WHERE name = ? AND key = ?")?;
            select.query_row([table, key], |row| row.get(0)).optional()
        })
    }

    fn list(&self, table: &str) -> Result<Vec<(String, String)>> {
        self.query(|db| {
            db.prepare_cached("SELECT key, value FROM records WHERE name = ?")?
                .query_map([table], |row| row.try_into())?
                .collect()
        })
    }

    fn put(&self, table: &str, key: &str, value: &str) -> Result<()> {
        self.change(|db| {
            execute(
                db,
                "REPLACE INTO records VALUES (?, ?, ?)",
                [table, key, value],
            )
        })
    }

    fn put_if_absent(&self, table: &str, key: &str, value: &str) -> Result<()> {
        const INSERT: &str = "INSERT OR IGNORE INTO records VALUES (?, ?, ?)";
        self.change(|db| execute(db, INSERT, [table, key, value]))
    }

    fn delete(&self, table: &str, key: &str) -> Result<()> {
        self.change(|db| {
            execute(
                db,
                "DELETE FROM records WHERE name = ? AND key = ?",
                [table, key],
            )
        })
    }

    fn append(&self, streams: &[Append]) -> Result<()> {
        self.change(|db| {
            streams.iter().try_for_each(
                |Append {
                     stream,
                     value,
                     keep,
                 }| {
                    let next = number(db, LAST, [stream])? + 1;
                    execute(
                        db,
                        "INSERT INTO entries VALUES (?, ?, ?)",
                        params![stream, next, value],
                    )?;
                    execute(
                        db,
                        "DELETE FROM entries WHERE name = ? AND number <= ? - ?",
                        params![stream, next, keep],
                    )
                },
            )
        })
    }

    fn read(&self, stream: &str, after: u64, limit: usize) -> Result<Vec<(u64, String)>> {
        self.query(|db| {
            db.prepare_cached(
                "SELECT number, value FROM entries WHERE name = ? AND number > ? ORDER BY number LIMIT ?",
            )?
            .query_map(params![stream, after as i64, limit as i64], |row| {
                Ok((row.get::<_, i64>(0)? as u64, row.get(1)?))
            })?
            .collect()
        })
    }

    fn last(&self, stream: &str) -> Result<u64> {
        Ok(self.query(|db| number(db, LAST, [stream]))? as u64)
    }

    fn clear(&self, name: &str) -> Result<()> {
        self.change(|db| {
            execute(db, "DELETE FROM records WHERE name = ?", [name])?;
            execute(db, "DELETE FROM entries WHERE name = ?", [name])
        })
    }

    /// `secure_delete` has overwritten them in the newest pages, and the log has the older ones.
    fn erase_removed(&self) -> Result<()> {
        let writer = self.writer.lock().unwrap_or_else(PoisonError::into_inner);
        match number(&writer, "PRAGMA wal_checkpoint(TRUNCATE)", []).map_err(unavailable)? {
            0 => Ok(()),
            _ => Err(unavailable(
                "another program is reading SQLite's log, so it cannot be emptied yet",
            )),
        }
    }

    fn count(&self, counter: &str) -> Result<u64> {
        const SELECT: &str =
            "SELECT coalesce(max(count), 0) FROM counters WHERE name = ? AND expires > unixepoch()";
        Ok(self.query(|db| number(db, SELECT, [counter]))? as u64)
    }

    fn add_one(&self, counter: &str, window: Duration) -> Result<u64> {
        const ADD: &str = "INSERT INTO counters VALUES (?, 1, unixepoch() + ?)
            ON CONFLICT DO UPDATE SET count = count + 1 RETURNING count";
        self.change(|db| {
            execute(db, "DELETE FROM counters WHERE expires <= unixepoch()", [])?;
            Ok(number(db, ADD, params![counter, window.as_secs() as i64])? as u64)
        })
    }
}

fn connect(path: &Path) -> rusqlite::Result<Connection> {
    let connection = Connection::open(path)?;
    connection.busy_timeout(Duration::from_secs(10))?;
    connection.execute_batch("PRAGMA synchronous = FULL; PRAGMA secure_delete = ON")?;
    Ok(connection)
}

fn execute(db: &Connection, sql: &str, values: impl Params) -> rusqlite::Result<()> {
    db.prepare_cached(sql)?.execute(values).map(drop)
}

fn number(db: &Connection, sql: &str, values: impl Params) -> rusqlite::Result<i64> {
    db.prepare_cached(sql)?.query_row(values, |row| row.get(0))
}

#[test]
fn no_file_has_what_was_erased() {
    let directory = tempfile::tempdir().unwrap();
    let sqlite = Sqlite::open(directory.path().join("records")).unwrap();
    // Rows of many sizes come and go between each other, so that SQLite moves them about. Older
    // versions of it then left copies behind, in spite of `secure_delete`.
    let entry = |number: usize| {
        let digest = paddock_common::Digest::of(number.to_string());
        let random = usize::from_str_radix(&digest.hex()[..7], 16).unwrap();
        let word = ["harmless ", "private ", "unimportant "][random % 3];
        Append {
            stream: format!("{word}{}", random % 2),
            value: word.repeat(3 + random % 89),
            keep: [300, 4096][random % 2],
        }
    };
    sqlite
        .append(&Vec::from_iter((0..6000).map(entry)))
        .unwrap();
    for stream in ["private 0", "private 1"] {
        sqlite.clear(stream).unwrap();
    }
    sqlite.erase_removed().unwrap();

    let files = std::fs::read_dir(directory.path()).unwrap();
    let bytes: Vec<u8> = files
        .flat_map(|file| std::fs::read(file.unwrap().path()).unwrap())
        .collect();
    let text = String::from_utf8_lossy(&bytes);
    assert!(text.contains("harmless") && !text.contains("private"));
}
