//! SQLite in WAL mode with full syncs: a table WITHOUT ROWID, prepared statements, and reads
//! through a memory map, which its connections share.

use super::{Embedded, Engine, Session};
use crate::data::{self, Area, KEY_BYTES, Key, Record};
use anyhow::{Context, Result};
use rusqlite::Connection;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

const SELECT: &str = "SELECT body FROM accounts WHERE key = ?";

pub struct Sqlite {
    path: PathBuf,
    cache_bytes: usize,
    /// Writers queue here, which is quicker than the sleeps of SQLite's busy handler.
    writer: Mutex<Connection>,
}

fn connect(path: &Path, cache_bytes: usize) -> Result<Connection> {
    let connection = Connection::open(path)?;
    connection.execute_batch(&format!(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA mmap_size = {cache_bytes}"
    ))?;
    Ok(connection)
}

impl Embedded for Sqlite {
    fn load(dir: &Path, _: usize, records: impl Iterator<Item = Record>) -> Result<()> {
        let connection = Connection::open(dir.join("sqlite"))?;
        connection.execute_batch(
            "BEGIN; CREATE TABLE accounts (key BLOB PRIMARY KEY, body BLOB) WITHOUT ROWID;
             CREATE TABLE history (record BLOB)",
        )?;
        let mut insert = connection.prepare("INSERT INTO accounts VALUES (?, ?)")?;
        for record in records {
            insert.execute(record.split_at(KEY_BYTES))?;
        }
        Ok(connection.execute_batch("COMMIT")?)
    }

    fn open(dir: &Path, cache_bytes: usize) -> Result<Self> {
        let path = dir.join("sqlite");
        Ok(Self { writer: Mutex::new(connect(&path, cache_bytes)?), path, cache_bytes })
    }
}

impl Engine for Sqlite {
    fn session(&self) -> Result<impl Session> {
        Ok(Client { reader: connect(&self.path, self.cache_bytes)?, writer: &self.writer })
    }
}

struct Client<'a> {
    reader: Connection,
    writer: &'a Mutex<Connection>,
}

impl Session for Client<'_> {
    fn read(&mut self, keys: &[Key], mut each: impl FnMut(&[u8])) -> Result<()> {
        let (snapshot, mut area) = (self.reader.transaction()?, Area::new());
        let mut select = snapshot.prepare_cached(SELECT)?;
        for key in keys {
            let mut rows = select.query([key])?;
            each(area.fill(key, rows.next()?.context("not found")?.get_ref(0)?.as_blob()?));
        }
        Ok(())
    }

    fn scan(&mut self, mut each: impl FnMut(&[u8])) -> Result<()> {
        let mut select = self.reader.prepare("SELECT key, body FROM accounts ORDER BY key")?;
        let (mut rows, mut area) = (select.query([])?, Area::new());
        while let Some(row) = rows.next()? {
            each(area.fill(row.get_ref(0)?.as_blob()?, row.get_ref(1)?.as_blob()?));
        }
        Ok(())
    }

    fn transact(&mut self, keys: &[Key; 3], history: &Record) -> Result<()> {
        let writer = self.writer.lock().ok().context("a writer panicked")?;
        writer.prepare_cached("BEGIN IMMEDIATE")?.execute([])?;
        let mut select = writer.prepare_cached(SELECT)?;
        let mut update = writer.prepare_cached("UPDATE accounts SET body = ? WHERE key = ?")?;
        for key in keys {
            let body: data::Body = select.query_row([key], |row| row.get(0))?;
            update.execute((data::credited(&body)?, key))?;
        }
        writer.prepare_cached("INSERT INTO history VALUES (?)")?.execute([history])?;
        writer.prepare_cached("COMMIT")?.execute([])?;
        Ok(())
    }

    fn count_history(&mut self) -> Result<u64> {
        Ok(self.reader.query_row("SELECT count(*) FROM history", [], |row| row.get(0))?)
    }
}
