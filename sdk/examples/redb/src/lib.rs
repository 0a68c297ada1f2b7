//! An access method on redb: `access = "redb"` stores a KSDS or an RRDS in a redb database.
//!
//! There is nothing here about locks, backout or restart. One write transaction is always open,
//! every read and change goes through it, and a checkpoint commits it with the kernel's LSN. A
//! crash loses that transaction, and the kernel repeats it from the log.

use filectl_plugin::io::File;
use filectl_plugin::{AccessMethod, Change, DataSet, Description, Entry, Host, OpenSpec, Plugin};
use filectl_plugin::{BadOption, Error, ErrorKind, FilePlan, FileSpec, Result, Scan};
use redb::{BackendError, Database, ReadableTable, TableDefinition, WriteTransaction};
use std::ops::Bound;
use std::sync::{Arc, Mutex, PoisonError};

const RECORDS: TableDefinition<&[u8], &[u8]> = TableDefinition::new("records");
/// The LSN of the last checkpoint, under the version of this layout.
const CHECKPOINT: TableDefinition<u32, u64> = TableDefinition::new("checkpoint");
const VERSION: u32 = 1;

struct Redb(Arc<dyn Host>);

filectl_plugin::export_plugin!(Redb);

impl Plugin for Redb {
    fn describe() -> Description {
        let mut method = AccessMethod::new("redb");
        method.rrds = true;
        Description::new("redb", env!("CARGO_PKG_VERSION")).with_access_method(method)
    }

    fn plan(file: &FileSpec) -> Result<FilePlan, BadOption> {
        file.expect_options(&[]).map(|()| FilePlan::default())
    }

    fn start(host: Arc<dyn Host>) -> Result<Self> {
        Ok(Self(host))
    }

    fn open(&self, spec: &OpenSpec) -> Result<Box<dyn DataSet>> {
        let (storage, name) = (self.0.storage(), format!("{}.redb", spec.stem));
        let file = if spec.create { storage.create(&name) } else { storage.open(&name) }?;
        // Each database has a cache of its own, so this keeps to the budget for up to eight.
        let cache = usize::try_from(self.0.memory_budget() / 8).unwrap_or(usize::MAX);
        let database = Database::builder().set_cache_size(cache).create_with_backend(Backend(file));
        let store = Store { open: Mutex::new(None), database: database.map_err(failed)? };
        if spec.create {
            store.finish_checkpoint(0)?;
            storage.sync()?;
        }
        Ok(Box::new(store))
    }
}

/// The transaction is dropped first, which aborts it.
struct Store {
    open: Mutex<Option<WriteTransaction>>,
    database: Database,
}

impl Store {
    fn with<T>(&self, act: impl FnOnce(&WriteTransaction) -> Result<T, redb::Error>) -> Result<T> {
        // After a panic the kernel drops this data set, so poison needs no handling.
        let mut open = self.open.lock().unwrap_or_else(PoisonError::into_inner);
        let transaction = open.take().map_or_else(|| self.database.begin_write(), Ok);
        act(open.insert(transaction.map_err(failed)?)).map_err(failed)
    }
}

impl DataSet for Store {
    fn scan(&self, scan: &Scan<'_>, visit: &mut dyn FnMut(&Entry<'_>) -> bool) -> Result<()> {
        self.with(|transaction| {
            let (table, open) = (transaction.open_table(RECORDS)?, Bound::Unbounded);
            let bounds = if scan.backward { (open, scan.start) } else { (scan.start, open) };
            let mut range = table.range(bounds)?;
            while let Some(entry) = if scan.backward { range.next_back() } else { range.next() } {
                let (id, record) = entry?;
                if !visit(&Entry::new(id.value(), record.value())) {
                    break;
                }
            }
            Ok(())
        })
    }

    fn apply(&self, change: &Change<'_>, _token: &mut Vec<u8>) -> Result<()> {
        self.with(|transaction| {
            let mut table = transaction.open_table(RECORDS)?;
            let present = table.get(change.id)?.is_some();
            match (present, change.before, change.after) {
                (true, None, _) => return Ok(Err((ErrorKind::Duplicate, "the key is taken"))),
                (false, Some(_), _) => return Ok(Err((ErrorKind::NotFound, "no such record"))),
                (_, _, Some(record)) => table.insert(change.id, record)?,
                (_, _, None) => table.remove(change.id)?,
            };
            Ok(Ok(()))
        })?
        .map_err(|(kind, message)| Error::new(kind, message))
    }

    fn checkpoint_lsn(&self) -> Result<u64> {
        let lsn = self.with(|transaction| {
            Ok(transaction.open_table(CHECKPOINT)?.get(VERSION)?.map(|lsn| lsn.value()))
        })?;
        lsn.ok_or_else(|| Error::new(ErrorKind::Damaged, "it has no checkpoint of this version"))
    }

    fn finish_checkpoint(&self, lsn: u64) -> Result<()> {
        self.with(|transaction| {
            Ok(transaction.open_table(CHECKPOINT)?.insert(VERSION, lsn).map(drop)?)
        })?;
        let mut open = self.open.lock().unwrap_or_else(PoisonError::into_inner);
        open.take().map_or(Ok(()), WriteTransaction::commit).map_err(failed)
    }
}

/// Never `NoSpace`, which would promise that the data set goes on serving: redb stops after any
/// failed write.
fn failed(error: impl Into<redb::Error>) -> Error {
    let error = error.into();
    let damaged = matches!(error, redb::Error::Corrupted(_));
    Error::new(if damaged { ErrorKind::Damaged } else { ErrorKind::Io }, error.to_string())
}

/// A file of the region's, so that its tests can cut the power under redb too.
struct Backend(Box<dyn File>);

impl std::fmt::Debug for Backend {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("a file of the region")
    }
}

fn backend<T>(result: Result<T>) -> Result<T, BackendError> {
    result.map_err(|error| std::io::Error::other(error).into())
}

impl redb::StorageBackend for Backend {
    fn len(&self) -> Result<u64, BackendError> {
        backend(self.0.size())
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        backend(self.0.read_at(out, offset))
    }

    fn set_len(&self, len: u64) -> Result<(), BackendError> {
        backend(self.0.set_size(len))
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        backend(self.0.sync())
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        backend(self.0.write_at(data, offset))
    }
}
