//! The stores that are compared, each set up as its manual advises for this work.

#[cfg(feature = "bdb")]
pub mod bdb;
pub mod filectl;
#[cfg(feature = "lmdb")]
pub mod lmdb;
#[cfg(feature = "postgres")]
pub mod postgres;
#[cfg(feature = "redb")]
pub mod redb;
#[cfg(feature = "rocksdb")]
pub mod rocksdb;
#[cfg(feature = "sqlite")]
pub mod sqlite;

use crate::data::{Key, Record};
use anyhow::Result;
use std::path::Path;

/// A store that runs in this process.
pub trait Embedded: Engine + Sized {
    /// Creates it, stores the records, which are in key order, makes them durable, and closes it.
    fn load(dir: &Path, cache_bytes: usize, records: impl Iterator<Item = Record>) -> Result<()>;

    fn open(dir: &Path, cache_bytes: usize) -> Result<Self>;
}

/// An open store of accounts and their history.
pub trait Engine: Sync {
    fn session(&self) -> Result<impl Session>;

    /// Writes the changes so far to their final place, while transactions go on. A store with no
    /// log does that in each commit.
    fn checkpoint(&self) -> Result<()> {
        Ok(())
    }
}

/// One thread's use of a store.
pub trait Session {
    /// Copies out each key's record in turn. One snapshot may serve them all.
    fn read(&mut self, keys: &[Key], each: impl FnMut(&[u8])) -> Result<()>;

    /// Copies out every account, in key order.
    fn scan(&mut self, each: impl FnMut(&[u8])) -> Result<()>;

    /// The same with one call of the store for each record, where `scan` makes fewer.
    fn scan_singly(&mut self, each: impl FnMut(&[u8])) -> Result<()> {
        self.scan(each)
    }

    /// Reads, credits and rewrites three accounts, appends to the history, and commits durably.
    /// The keys ascend, so that record locks cannot deadlock.
    fn transact(&mut self, keys: &[Key; 3], history: &Record) -> Result<()>;

    fn count_history(&mut self) -> Result<u64>;
}

#[cfg(any(feature = "bdb", feature = "lmdb", feature = "rocksdb"))]
fn c_path(path: &Path) -> Result<std::ffi::CString> {
    Ok(std::ffi::CString::new(path.as_os_str().as_encoded_bytes())?)
}
