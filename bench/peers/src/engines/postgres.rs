//! PostgreSQL through libpq on a Unix socket, with prepared statements and binary values.

use super::{Engine, Session};
use crate::data::{self, Area, KEY_BYTES, Key, Record};
use crate::process::{Daemon, succeed};
use anyhow::{Context, Result, ensure};
use rustix::process::Signal;
use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::os::unix::{fs::MetadataExt, fs::chown, process::CommandExt};
use std::path::{Path, PathBuf};
use std::{process::Command, ptr::null};

type Handle = *mut c_void;
type Text = *const c_char;

#[link(name = "pq")]
unsafe extern "C" {
    fn PQconnectdb(settings: Text) -> Handle;
    fn PQfinish(connection: Handle);
    fn PQerrorMessage(connection: Handle) -> Text;
    fn PQexec(connection: Handle, sql: Text) -> Handle;
    fn PQexecPrepared(
        connection: Handle,
        name: Text,
        count: c_int,
        values: *const *const u8,
        lengths: *const c_int,
        formats: *const c_int,
        result_format: c_int,
    ) -> Handle;
    fn PQputCopyData(connection: Handle, bytes: *const u8, length: c_int) -> c_int;
    fn PQputCopyEnd(connection: Handle, error: Text) -> c_int;
    fn PQgetResult(connection: Handle) -> Handle;
    fn PQresultStatus(result: Handle) -> c_int;
    fn PQntuples(result: Handle) -> c_int;
    fn PQgetvalue(result: Handle, row: c_int, column: c_int) -> *const u8;
    fn PQgetlength(result: Handle, row: c_int, column: c_int) -> c_int;
    fn PQclear(result: Handle);
}

/// The fill factor leaves room for updates within a page.
const TABLES: &CStr = c"
    CREATE TABLE accounts (key bytea NOT NULL, body bytea NOT NULL) WITH (fillfactor = 90);
    CREATE TABLE history (record bytea NOT NULL)";

const STATEMENTS: &CStr = c"
    PREPARE get AS SELECT body FROM accounts WHERE key = $1;
    PREPARE hold AS SELECT body FROM accounts WHERE key = $1 FOR UPDATE;
    PREPARE put AS UPDATE accounts SET body = $2 WHERE key = $1;
    PREPARE add AS INSERT INTO history VALUES ($1);
    PREPARE page AS SELECT key, body FROM accounts WHERE key > $1 ORDER BY key LIMIT 10000;
    PREPARE total AS SELECT count(*) FROM history;
    PREPARE whole AS WITH added AS (INSERT INTO history VALUES ($4))
        UPDATE accounts SET body = overlay(body PLACING
            int8send(('x' || encode(substr(body, 1, 8), 'hex'))::bit(64)::int8 + 1) FROM 1)
        WHERE key IN ($1, $2, $3)";

/// A server of its own, which listens only on a socket in its directory.
pub struct Server {
    pub dir: PathBuf,
    _daemon: Daemon,
}

impl Server {
    pub fn start(dir: &Path, cache_bytes: usize) -> Result<Self> {
        let versions = std::fs::read_dir("/usr/lib/postgresql").context("install postgresql")?;
        let programs = versions.flatten().map(|entry| entry.path().join("bin")).max();
        let programs = programs.context("install postgresql")?;
        // It refuses to run as root.
        let owner = rustix::process::geteuid().is_root().then(|| "/var/lib/postgresql");
        let owner = std::fs::metadata(owner.map_or(dir, Path::new))?;
        chown(dir, Some(owner.uid()), Some(owner.gid()))?;
        let command = |name| {
            let mut command = Command::new(programs.join(name));
            command.uid(owner.uid()).gid(owner.gid()).current_dir(dir).args(["-D", "data"]);
            command
        };
        succeed(command("initdb").args(["-U", "bench", "-A", "trust", "--no-locale", "-N"]))?;
        let mut server = command("postgres");
        server.arg("-k").arg(dir).args([
            "--listen_addresses=",
            &format!("--shared_buffers={}kB", cache_bytes >> 10),
            "--max_wal_size=4GB",
            "--max_prepared_transactions=100",
        ]);
        let daemon = Daemon::start(&mut server, "ready to accept connections", Signal::INT)?;
        Ok(Self { dir: dir.into(), _daemon: daemon })
    }

    fn connect(&self) -> Result<Connection> {
        let settings =
            CString::new(format!("host='{}' user=bench dbname=postgres", self.dir.display()))?;
        // SAFETY: the text ends with a NUL. A failure shows at the first use.
        Ok(Connection(unsafe { PQconnectdb(settings.as_ptr()) }))
    }

    pub fn load(&self, records: impl Iterator<Item = Record>) -> Result<()> {
        let connection = self.connect()?;
        connection.run(TABLES)?;
        connection.run(c"COPY accounts FROM STDIN (FORMAT binary)")?;
        let mut bytes = b"PGCOPY\n\xFF\r\n\0\0\0\0\0\0\0\0\0".to_vec();
        for record in records {
            bytes.extend(2_i16.to_be_bytes());
            for field in <[_; 2]>::from(record.split_at(KEY_BYTES)) {
                bytes.extend((field.len() as i32).to_be_bytes());
                bytes.extend(field);
            }
            // SAFETY: the pointer comes with its length. A failure shows in the result.
            unsafe { PQputCopyData(connection.0, bytes.as_ptr(), bytes.len() as c_int) };
            bytes.clear();
        }
        // SAFETY: the connection is open.
        connection.rows(unsafe {
            PQputCopyEnd(connection.0, null());
            PQgetResult(connection.0)
        })?;
        connection.run(c"ALTER TABLE accounts ADD PRIMARY KEY (key)")?;
        connection.run(c"VACUUM (FREEZE, ANALYZE) accounts")?;
        connection.run(c"CHECKPOINT")
    }
}

struct Connection(Handle);

struct Rows(Handle);

impl Connection {
    fn rows(&self, result: Handle) -> Result<Rows> {
        const GOOD: [c_int; 3] = [1, 2, 4];
        let rows = Rows(result);
        // SAFETY: libpq takes a null result as a failure, and always has a message.
        unsafe {
            let good = GOOD.contains(&PQresultStatus(result));
            ensure!(good, "PostgreSQL: {:?}", CStr::from_ptr(PQerrorMessage(self.0)));
        }
        Ok(rows)
    }

    fn run(&self, sql: &CStr) -> Result<()> {
        // SAFETY: the connection is open.
        self.rows(unsafe { PQexec(self.0, sql.as_ptr()) }).map(drop)
    }

    fn call<const N: usize>(&self, name: &CStr, values: [&[u8]; N]) -> Result<Rows> {
        let lengths = values.map(|value| value.len() as c_int);
        let (values, binary) = (values.map(<[u8]>::as_ptr), [1; N]);
        let (name, count) = (name.as_ptr(), N as c_int);
        // SAFETY: the three arrays have `count` items.
        self.rows(unsafe {
            PQexecPrepared(
                self.0,
                name,
                count,
                values.as_ptr(),
                lengths.as_ptr(),
                binary.as_ptr(),
                1,
            )
        })
    }
}

impl Rows {
    fn get(&self, row: c_int, column: c_int) -> Option<&[u8]> {
        // SAFETY: the row exists, callers name columns that do, and the bytes last as `self` does.
        unsafe {
            (row < PQntuples(self.0)).then(|| {
                let length = PQgetlength(self.0, row, column) as usize;
                std::slice::from_raw_parts(PQgetvalue(self.0, row, column), length)
            })
        }
    }

    fn only(&self) -> Result<&[u8]> {
        self.get(0, 0).context("not found")
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        // SAFETY: it is not used again.
        unsafe { PQfinish(self.0) }
    }
}

impl Drop for Rows {
    fn drop(&mut self) {
        // SAFETY: it is not used again.
        unsafe { PQclear(self.0) }
    }
}

pub struct Postgres<'a> {
    pub server: &'a Server,
    /// Whether a transaction is one statement, or one for each read and change.
    pub pipelined: bool,
}

impl Engine for Postgres<'_> {
    fn session(&self) -> Result<impl Session> {
        let connection = self.server.connect()?;
        connection.run(STATEMENTS)?;
        Ok(Client { connection, pipelined: self.pipelined })
    }

    fn checkpoint(&self) -> Result<()> {
        self.server.connect()?.run(c"CHECKPOINT")
    }
}

struct Client {
    connection: Connection,
    pipelined: bool,
}

impl Session for Client {
    fn read(&mut self, keys: &[Key], mut each: impl FnMut(&[u8])) -> Result<()> {
        let mut area = Area::new();
        for key in keys {
            each(area.fill(key, self.connection.call(c"get", [key])?.only()?));
        }
        Ok(())
    }

    fn scan(&mut self, mut each: impl FnMut(&[u8])) -> Result<()> {
        let (mut area, mut last) = (Area::new(), Key::default());
        loop {
            let (rows, before) = (self.connection.call(c"page", [&last])?, last);
            for (key, body) in (0..).map_while(|row| rows.get(row, 0).zip(rows.get(row, 1))) {
                each(area.fill(key, body));
                last = key.try_into()?;
            }
            if last == before {
                return Ok(());
            }
        }
    }

    fn transact(&mut self, keys: &[Key; 3], history: &Record) -> Result<()> {
        let connection = &self.connection;
        if self.pipelined {
            return connection.call(c"whole", [&keys[0], &keys[1], &keys[2], history]).map(drop);
        }
        connection.run(c"BEGIN")?;
        for key in keys {
            let body = data::credited(connection.call(c"hold", [key])?.only()?)?;
            connection.call(c"put", [key, &body])?;
        }
        connection.call(c"add", [history])?;
        connection.run(c"COMMIT")
    }

    fn count_history(&mut self) -> Result<u64> {
        Ok(u64::from_be_bytes(self.connection.call(c"total", [])?.only()?.try_into()?))
    }
}
