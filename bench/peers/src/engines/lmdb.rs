//! LMDB with its default, durable commits. Loads and the history use MDB_APPEND.

use super::{Embedded, Engine, Session, c_path};
use crate::data::{self, Area, KEY_BYTES, Key, Record};
use anyhow::{Result, ensure};
use std::ffi::{CStr, c_char, c_int, c_uint, c_void};
use std::{path::Path, ptr::null_mut};

type Handle = *mut c_void;

#[repr(C)]
struct Value(usize, *const u8);

#[link(name = "lmdb")]
unsafe extern "C" {
    fn mdb_strerror(code: c_int) -> *const c_char;
    fn mdb_env_create(env: &mut Handle) -> c_int;
    fn mdb_env_set_mapsize(env: Handle, bytes: usize) -> c_int;
    fn mdb_env_set_maxdbs(env: Handle, count: c_uint) -> c_int;
    fn mdb_env_open(env: Handle, path: *const c_char, flags: c_uint, mode: c_uint) -> c_int;
    fn mdb_env_close(env: Handle);
    fn mdb_txn_begin(env: Handle, parent: Handle, flags: c_uint, txn: &mut Handle) -> c_int;
    fn mdb_txn_commit(txn: Handle) -> c_int;
    fn mdb_txn_abort(txn: Handle);
    fn mdb_dbi_open(txn: Handle, name: *const c_char, flags: c_uint, dbi: &mut c_uint) -> c_int;
    fn mdb_stat(txn: Handle, dbi: c_uint, stat: &mut [usize; 5]) -> c_int;
    fn mdb_get(txn: Handle, dbi: c_uint, key: &Value, value: &mut Value) -> c_int;
    fn mdb_put(txn: Handle, dbi: c_uint, key: &Value, value: &mut Value, flags: c_uint) -> c_int;
    fn mdb_cursor_open(txn: Handle, dbi: c_uint, cursor: &mut Handle) -> c_int;
    fn mdb_cursor_get(cursor: Handle, key: &mut Value, value: &mut Value, op: c_int) -> c_int;
    fn mdb_cursor_put(cursor: Handle, key: &Value, value: &mut Value, flags: c_uint) -> c_int;
    fn mdb_cursor_close(cursor: Handle);
}

const READ_ONLY: c_uint = 0x20000;
const APPEND: c_uint = 0x20000;
const CREATE: c_uint = 0x40000;
const NEXT: c_int = 8;
const NOT_FOUND: c_int = -30798;

/// Makes a call that returns a status.
macro_rules! call {
    ($call:expr) => {{
        // SAFETY: the handles are live and used by the thread that made them, and each `Value`
        // points at bytes that outlive the call. An error's text is static.
        let code = unsafe { $call };
        // SAFETY: as above.
        ensure!(code == 0, "LMDB: {:?}", unsafe { CStr::from_ptr(mdb_strerror(code)) });
    }};
}

fn value(bytes: &[u8]) -> Value {
    Value(bytes.len(), bytes.as_ptr())
}

pub struct Lmdb {
    env: Handle,
    accounts: c_uint,
    history: c_uint,
}

// SAFETY: an environment may be shared by threads.
unsafe impl Sync for Lmdb {}

struct Transaction(Handle);

impl Transaction {
    fn bytes(&self, value: &Value) -> &[u8] {
        // SAFETY: LMDB filled it in, and it stays valid until this transaction changes or ends.
        unsafe { std::slice::from_raw_parts(value.1, value.0) }
    }

    fn get(&self, dbi: c_uint, key: &[u8]) -> Result<&[u8]> {
        let mut found = value(&[]);
        call!(mdb_get(self.0, dbi, &value(key), &mut found));
        Ok(self.bytes(&found))
    }

    fn count(&self, dbi: c_uint) -> Result<u64> {
        let mut statistics = [0; 5];
        call!(mdb_stat(self.0, dbi, &mut statistics));
        Ok(statistics[4] as u64)
    }

    fn commit(self) -> Result<()> {
        let handle = std::mem::ManuallyDrop::new(self).0;
        call!(mdb_txn_commit(handle));
        Ok(())
    }
}

impl Drop for Transaction {
    fn drop(&mut self) {
        // SAFETY: it has not ended.
        unsafe { mdb_txn_abort(self.0) }
    }
}

impl Lmdb {
    fn begin(&self, flags: c_uint) -> Result<Transaction> {
        let mut handle = null_mut();
        call!(mdb_txn_begin(self.env, null_mut(), flags, &mut handle));
        Ok(Transaction(handle))
    }
}

impl Drop for Lmdb {
    fn drop(&mut self) {
        // SAFETY: its transactions have ended.
        unsafe { mdb_env_close(self.env) }
    }
}

impl Embedded for Lmdb {
    fn load(dir: &Path, cache_bytes: usize, records: impl Iterator<Item = Record>) -> Result<()> {
        let store = Self::open(dir, cache_bytes)?;
        let (transaction, mut cursor) = (store.begin(0)?, null_mut());
        call!(mdb_cursor_open(transaction.0, store.accounts, &mut cursor));
        for record in records {
            let (key, body) = record.split_at(KEY_BYTES);
            call!(mdb_cursor_put(cursor, &value(key), &mut value(body), APPEND));
        }
        transaction.commit()
    }

    /// Its cache is the operating system's, and has no budget.
    fn open(dir: &Path, _: usize) -> Result<Self> {
        let (mut env, path) = (null_mut(), c_path(dir)?);
        call!(mdb_env_create(&mut env));
        let mut store = Self { env, accounts: 0, history: 0 };
        call!(mdb_env_set_mapsize(env, 64 << 30));
        call!(mdb_env_set_maxdbs(env, 2));
        call!(mdb_env_open(env, path.as_ptr(), 0, 0o600));
        let transaction = store.begin(0)?;
        call!(mdb_dbi_open(transaction.0, c"accounts".as_ptr(), CREATE, &mut store.accounts));
        call!(mdb_dbi_open(transaction.0, c"history".as_ptr(), CREATE, &mut store.history));
        transaction.commit().map(|()| store)
    }
}

impl Engine for Lmdb {
    fn session(&self) -> Result<impl Session> {
        Ok(self)
    }
}

impl Session for &Lmdb {
    fn read(&mut self, keys: &[Key], mut each: impl FnMut(&[u8])) -> Result<()> {
        let (snapshot, mut area) = (self.begin(READ_ONLY)?, Area::new());
        for key in keys {
            each(area.fill(key, snapshot.get(self.accounts, key)?));
        }
        Ok(())
    }

    fn scan(&mut self, mut each: impl FnMut(&[u8])) -> Result<()> {
        let (snapshot, mut area, mut cursor) = (self.begin(READ_ONLY)?, Area::new(), null_mut());
        call!(mdb_cursor_open(snapshot.0, self.accounts, &mut cursor));
        let (mut key, mut body) = (value(&[]), value(&[]));
        let code = loop {
            // SAFETY: the cursor is open.
            match unsafe { mdb_cursor_get(cursor, &mut key, &mut body, NEXT) } {
                0 => each(area.fill(snapshot.bytes(&key), snapshot.bytes(&body))),
                code => break code,
            }
        };
        // SAFETY: it is not used again.
        unsafe { mdb_cursor_close(cursor) };
        ensure!(code == NOT_FOUND, "LMDB: error {code}");
        Ok(())
    }

    fn transact(&mut self, keys: &[Key; 3], history: &Record) -> Result<()> {
        let transaction = self.begin(0)?;
        for key in keys {
            let body = data::credited(transaction.get(self.accounts, key)?)?;
            call!(mdb_put(transaction.0, self.accounts, &value(key), &mut value(&body), 0));
        }
        let number = transaction.count(self.history)?.to_be_bytes();
        call!(mdb_put(transaction.0, self.history, &value(&number), &mut value(history), APPEND));
        transaction.commit()
    }

    fn count_history(&mut self) -> Result<u64> {
        self.begin(READ_ONLY)?.count(self.history)
    }
}
