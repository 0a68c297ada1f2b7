//! Berkeley DB, which GnuCOBOL keeps indexed files in. `bdb.c` has the settings and the calls.

use super::{Embedded, Engine, Session, c_path};
use crate::data::{Area, Body, Key, RECORD_BYTES, Record};
use anyhow::{Result, ensure};
use std::ffi::{CStr, c_char, c_int, c_void};
use std::path::Path;

/// The three handles of `struct store`.
#[repr(C)]
pub struct Bdb([*mut c_void; 3]);

// SAFETY: they are opened with DB_THREAD, except for a load, which has one thread.
unsafe impl Sync for Bdb {}

type Visit = unsafe extern "C" fn(*mut c_void, &Key, &Body);

unsafe extern "C" {
    fn db_strerror(code: c_int) -> *const c_char;
    fn bdb_open(
        store: &mut [*mut c_void; 3],
        dir: *const c_char,
        cache: usize,
        load: c_int,
    ) -> c_int;
    fn bdb_close(store: &Bdb) -> c_int;
    fn bdb_load(store: &Bdb, records: *const Record, count: usize) -> c_int;
    fn bdb_scan(store: &Bdb, each: Visit, state: *mut c_void) -> c_int;
    safe fn bdb_checkpoint(store: &Bdb) -> c_int;
    safe fn bdb_read(store: &Bdb, key: &Key, record: &mut Record) -> c_int;
    safe fn bdb_transact(store: &Bdb, keys: &[Key; 3], history: &Record) -> c_int;
    safe fn bdb_count_history(store: &Bdb, count: &mut u32) -> c_int;
}

fn check(code: c_int) -> Result<()> {
    // SAFETY: it gives a static string for any code.
    ensure!(code == 0, "Berkeley DB: {:?}", unsafe { CStr::from_ptr(db_strerror(code)) });
    Ok(())
}

impl Bdb {
    fn new(dir: &Path, cache_bytes: usize, loading: bool) -> Result<Self> {
        let (mut handles, dir) = ([std::ptr::null_mut(); 3], c_path(dir)?);
        // SAFETY: the path ends with a NUL.
        check(unsafe { bdb_open(&mut handles, dir.as_ptr(), cache_bytes, loading.into()) })?;
        Ok(Self(handles))
    }

    fn visit<F: FnMut(&Key, &Body)>(&self, mut each: F) -> Result<()> {
        unsafe extern "C" fn call<F: FnMut(&Key, &Body)>(
            each: *mut c_void,
            key: &Key,
            body: &Body,
        ) {
            // SAFETY: it is the `F` below.
            unsafe { (*each.cast::<F>())(key, body) }
        }
        // SAFETY: `each` outlives the scan.
        check(unsafe { bdb_scan(self, call::<F>, (&raw mut each).cast()) })
    }
}

impl Drop for Bdb {
    fn drop(&mut self) {
        // SAFETY: it is not used again.
        check(unsafe { bdb_close(self) }).expect("the last writes failed");
    }
}

impl Embedded for Bdb {
    fn load(dir: &Path, cache_bytes: usize, records: impl Iterator<Item = Record>) -> Result<()> {
        let (store, mut records) = (Self::new(dir, cache_bytes, true)?, records.peekable());
        while records.peek().is_some() {
            let group: Vec<_> = records.by_ref().take(256).collect();
            // SAFETY: the pointer comes with its count.
            check(unsafe { bdb_load(&store, group.as_ptr(), group.len()) })?;
        }
        Ok(())
    }

    fn open(dir: &Path, cache_bytes: usize) -> Result<Self> {
        Self::new(dir, cache_bytes, false)
    }
}

impl Engine for Bdb {
    fn session(&self) -> Result<impl Session> {
        Ok(self)
    }

    fn checkpoint(&self) -> Result<()> {
        check(bdb_checkpoint(self))
    }
}

impl Session for &Bdb {
    fn read(&mut self, keys: &[Key], mut each: impl FnMut(&[u8])) -> Result<()> {
        let mut record = [0; RECORD_BYTES];
        keys.iter()
            .try_for_each(|key| check(bdb_read(self, key, &mut record)).map(|()| each(&record)))
    }

    fn scan(&mut self, mut each: impl FnMut(&[u8])) -> Result<()> {
        let mut area = Area::new();
        self.visit(|key, body| each(area.fill(key, body)))
    }

    fn transact(&mut self, keys: &[Key; 3], history: &Record) -> Result<()> {
        check(bdb_transact(self, keys, history))
    }

    fn count_history(&mut self) -> Result<u64> {
        let mut count = 0;
        check(bdb_count_history(self, &mut count)).map(|()| count.into())
    }
}
