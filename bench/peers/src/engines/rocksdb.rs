//! RocksDB as a TransactionDB with synced commits. A load ingests one sorted file. Tables have
//! Bloom filters and a hash index in each block, and are not compressed. Log files are recycled.

use super::{Embedded, Engine, Session, c_path};
use crate::data::{self, Area, KEY_BYTES, Key, Record};
use anyhow::{Result, ensure};
use std::ffi::{CStr, c_char, c_int, c_void};
use std::sync::atomic::{AtomicU64, Ordering};
use std::{path::Path, ptr::null_mut};

type Handle = *mut c_void;
type Text = *const c_char;
type Failure<'a> = &'a mut Text;

/// Declares functions of the C API, without their prefix.
macro_rules! api {
    ($(fn $name:ident($($argument:ty),*) $(-> $result:ty)?;)*) => {
        #[link(name = "rocksdb")]
        unsafe extern "C" {
            $(#[link_name = concat!("rocksdb_", stringify!($name))]
            fn $name($(_: $argument),*) $(-> $result)?;)*
        }
    };
}

api! {
    fn options_create() -> Handle;
    fn options_set_create_if_missing(Handle, u8);
    fn options_set_compression(Handle, c_int);
    fn options_set_recycle_log_file_num(Handle, usize);
    fn options_set_wal_recovery_mode(Handle, c_int);
    fn options_set_block_based_table_factory(Handle, Handle);
    fn block_based_options_create() -> Handle;
    fn block_based_options_set_block_cache(Handle, Handle);
    fn block_based_options_set_filter_policy(Handle, Handle);
    fn block_based_options_set_data_block_index_type(Handle, c_int);
    fn cache_create_lru(usize) -> Handle;
    fn filterpolicy_create_bloom_full(f64) -> Handle;
    fn envoptions_create() -> Handle;
    fn readoptions_create() -> Handle;
    fn writeoptions_create() -> Handle;
    fn writeoptions_set_sync(Handle, u8);
    fn flushoptions_create() -> Handle;
    fn sstfilewriter_create(Handle, Handle) -> Handle;
    fn sstfilewriter_open(Handle, Text, Failure);
    fn sstfilewriter_put(Handle, *const u8, usize, *const u8, usize, Failure);
    fn sstfilewriter_finish(Handle, Failure);
    fn sstfilewriter_destroy(Handle);
    fn ingestexternalfileoptions_create() -> Handle;
    fn ingestexternalfileoptions_set_move_files(Handle, u8);
    fn ingest_external_file(Handle, &Text, usize, Handle, Failure);
    fn open(Handle, Text, Failure) -> Handle;
    fn close(Handle);
    fn transactiondb_options_create() -> Handle;
    fn transactiondb_options_set_transaction_lock_timeout(Handle, i64);
    fn transactiondb_open(Handle, Handle, Text, Failure) -> Handle;
    fn transactiondb_close(Handle);
    fn transactiondb_flush(Handle, Handle, Failure);
    fn transactiondb_get_pinned(Handle, Handle, *const u8, usize, Failure) -> Handle;
    fn transactiondb_create_iterator(Handle, Handle) -> Handle;
    fn transaction_options_create() -> Handle;
    fn transaction_begin(Handle, Handle, Handle, Handle) -> Handle;
    fn transaction_get_pinned_for_update(Handle, Handle, *const u8, usize, u8, Failure) -> Handle;
    fn transaction_put(Handle, *const u8, usize, *const u8, usize, Failure);
    fn transaction_commit(Handle, Failure);
    fn transaction_destroy(Handle);
    fn pinnableslice_value(Handle, &mut usize) -> *const u8;
    fn pinnableslice_destroy(Handle);
    fn iter_seek(Handle, *const u8, usize);
    fn iter_valid(Handle) -> u8;
    fn iter_next(Handle);
    fn iter_key(Handle, &mut usize) -> *const u8;
    fn iter_value(Handle, &mut usize) -> *const u8;
    fn iter_destroy(Handle);
}

/// Makes a call whose last argument receives an error.
macro_rules! call {
    ($name:ident($($argument:expr),*)) => {{
        let mut failure = std::ptr::null();
        let result = $name($($argument,)* &mut failure);
        ensure!(failure.is_null(), "RocksDB: {:?}", CStr::from_ptr(failure));
        result
    }};
}

/// The first bytes of the keys of accounts, and of the history.
const ACCOUNT: u8 = b'4';
const HISTORY: u8 = b'H';

/// Its options last as long as the process.
pub struct RocksDb {
    db: Handle,
    reading: Handle,
    writing: Handle,
    beginning: Handle,
    appended: AtomicU64,
}

// SAFETY: a database may be shared by threads, and its options are only read.
unsafe impl Sync for RocksDb {}

fn options(cache_bytes: usize) -> Handle {
    // SAFETY: each handle comes from the call that makes its kind.
    unsafe {
        let (options, table) = (options_create(), block_based_options_create());
        block_based_options_set_block_cache(table, cache_create_lru(cache_bytes));
        block_based_options_set_filter_policy(table, filterpolicy_create_bloom_full(10.0));
        block_based_options_set_data_block_index_type(table, 1);
        options_set_block_based_table_factory(options, table);
        options_set_create_if_missing(options, 1);
        options_set_compression(options, 0);
        // Recycling is turned off under the stricter modes of recovery.
        options_set_wal_recovery_mode(options, 3);
        options_set_recycle_log_file_num(options, 4);
        options
    }
}

/// # Safety
/// `get` must suit `handle`, and the bytes must be dropped before it moves or is destroyed.
unsafe fn bytes<'a>(
    get: unsafe extern "C" fn(Handle, &mut usize) -> *const u8,
    handle: Handle,
) -> &'a [u8] {
    let mut length = 0;
    // SAFETY: the caller's.
    unsafe { std::slice::from_raw_parts(get(handle, &mut length), length) }
}

impl Embedded for RocksDb {
    fn load(dir: &Path, cache_bytes: usize, records: impl Iterator<Item = Record>) -> Result<()> {
        let (options, file) = (options(cache_bytes), c_path(&dir.join("load"))?);
        // SAFETY: the handles are live, and each pointer comes with its length.
        unsafe {
            let writer = sstfilewriter_create(envoptions_create(), options);
            call!(sstfilewriter_open(writer, file.as_ptr()));
            for record in records {
                let (key, body) = record.split_at(KEY_BYTES);
                call!(sstfilewriter_put(
                    writer,
                    key.as_ptr(),
                    key.len(),
                    body.as_ptr(),
                    body.len()
                ));
            }
            call!(sstfilewriter_finish(writer));
            sstfilewriter_destroy(writer);
            let db = call!(open(options, c_path(dir)?.as_ptr()));
            let ingesting = ingestexternalfileoptions_create();
            ingestexternalfileoptions_set_move_files(ingesting, 1);
            call!(ingest_external_file(db, &file.as_ptr(), 1, ingesting));
            close(db);
        }
        Ok(())
    }

    fn open(dir: &Path, cache_bytes: usize) -> Result<Self> {
        // SAFETY: each handle comes from the call that makes its kind.
        unsafe {
            let (locking, writing) = (transactiondb_options_create(), writeoptions_create());
            transactiondb_options_set_transaction_lock_timeout(locking, 30_000);
            writeoptions_set_sync(writing, 1);
            let db =
                call!(transactiondb_open(options(cache_bytes), locking, c_path(dir)?.as_ptr()));
            let (reading, beginning) = (readoptions_create(), transaction_options_create());
            Ok(Self { db, reading, writing, beginning, appended: AtomicU64::new(0) })
        }
    }
}

impl Drop for RocksDb {
    fn drop(&mut self) {
        // SAFETY: its sessions borrow it, so they have ended.
        unsafe { transactiondb_close(self.db) }
    }
}

impl Engine for RocksDb {
    fn session(&self) -> Result<impl Session> {
        Ok(Client { store: self, transaction: null_mut() })
    }

    fn checkpoint(&self) -> Result<()> {
        // SAFETY: the database is open.
        unsafe { call!(transactiondb_flush(self.db, flushoptions_create())) };
        Ok(())
    }
}

struct Client<'a> {
    store: &'a RocksDb,
    /// Used again by each transaction.
    transaction: Handle,
}

impl Client<'_> {
    fn visit(&self, prefix: u8, mut each: impl FnMut(&[u8], &[u8])) {
        // SAFETY: an entry is read only while the iterator is valid and on it.
        unsafe {
            let entries = transactiondb_create_iterator(self.store.db, self.store.reading);
            iter_seek(entries, &prefix, 1);
            while iter_valid(entries) != 0
                && let key = bytes(iter_key, entries)
                && key[0] == prefix
            {
                each(key, bytes(iter_value, entries));
                iter_next(entries);
            }
            iter_destroy(entries);
        }
    }
}

impl Drop for Client<'_> {
    fn drop(&mut self) {
        if !self.transaction.is_null() {
            // SAFETY: it is not used again.
            unsafe { transaction_destroy(self.transaction) }
        }
    }
}

impl Session for Client<'_> {
    fn read(&mut self, keys: &[Key], mut each: impl FnMut(&[u8])) -> Result<()> {
        let (&RocksDb { db, reading, .. }, mut area) = (self.store, Area::new());
        for key in keys {
            // SAFETY: the value is copied before it is unpinned.
            unsafe {
                let found = call!(transactiondb_get_pinned(db, reading, key.as_ptr(), KEY_BYTES));
                ensure!(!found.is_null(), "not found");
                each(area.fill(key, bytes(pinnableslice_value, found)));
                pinnableslice_destroy(found);
            }
        }
        Ok(())
    }

    fn scan(&mut self, mut each: impl FnMut(&[u8])) -> Result<()> {
        let mut area = Area::new();
        self.visit(ACCOUNT, |key, body| each(area.fill(key, body)));
        Ok(())
    }

    fn transact(&mut self, keys: &[Key; 3], history: &Record) -> Result<()> {
        let &RocksDb { db, reading, writing, beginning, ref appended } = self.store;
        let mut last = [HISTORY; 9];
        last[1..].copy_from_slice(&appended.fetch_add(1, Ordering::Relaxed).to_be_bytes());
        // SAFETY: the handles are live, and a value is copied before it is unpinned.
        unsafe {
            let txn = transaction_begin(db, writing, beginning, self.transaction);
            self.transaction = txn;
            for key in keys.iter().map(|key| key.as_ptr()) {
                let found =
                    call!(transaction_get_pinned_for_update(txn, reading, key, KEY_BYTES, 1));
                ensure!(!found.is_null(), "not found");
                let body = data::credited(bytes(pinnableslice_value, found))?;
                pinnableslice_destroy(found);
                call!(transaction_put(txn, key, KEY_BYTES, body.as_ptr(), body.len()));
            }
            call!(transaction_put(txn, last.as_ptr(), last.len(), history.as_ptr(), history.len()));
            call!(transaction_commit(txn));
        }
        Ok(())
    }

    fn count_history(&mut self) -> Result<u64> {
        let mut count = 0;
        self.visit(HISTORY, |_, _| count += 1);
        Ok(count)
    }
}
