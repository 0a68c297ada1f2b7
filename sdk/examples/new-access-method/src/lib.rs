//! A filectl access method. It keeps records in memory, and each checkpoint writes them all to one
//! file. Locks, backout and crash recovery come from the kernel.
//!
//! ```text
//! file = MAGIC lsn:u64 { length:u64 id length:u64 record } checksum:u64
//! ```

use filectl_plugin::{AccessMethod, Change, DataSet, Description, Entry, Host, OpenSpec, Plugin};
use filectl_plugin::{BadOption, Error, ErrorKind, FilePlan, FileSpec, Result, Scan};
use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, RwLock};

const NAME: &str = "starter";
/// It ends with the version of the format.
const MAGIC: &[u8] = b"RECORDS1";

type Records = BTreeMap<Vec<u8>, Vec<u8>>;

struct ThisPlugin {
    host: Arc<dyn Host>,
}

filectl_plugin::export_plugin!(ThisPlugin);

impl Plugin for ThisPlugin {
    fn describe() -> Description {
        let mut method = AccessMethod::new(NAME);
        method.rrds = true;
        Description::new(NAME, env!("CARGO_PKG_VERSION")).with_access_method(method)
    }

    fn plan(file: &FileSpec) -> Result<FilePlan, BadOption> {
        file.expect_options(&[]).map(|()| FilePlan::default())
    }

    fn start(host: Arc<dyn Host>) -> Result<Self> {
        Ok(Self { host })
    }

    fn open(&self, spec: &OpenSpec) -> Result<Box<dyn DataSet>> {
        let (host, name) = (Arc::clone(&self.host), format!("{}.records", spec.stem));
        let (lsn, records) = if spec.create { Default::default() } else { read(&*host, &name)? };
        let store = Store { host, name, lsn: AtomicU64::new(lsn), records: RwLock::new(records) };
        if spec.create {
            store.finish_checkpoint(0)?;
        }
        Ok(Box::new(store))
    }
}

/// After a panic the kernel drops this and opens another, so its lock may be unwrapped.
struct Store {
    host: Arc<dyn Host>,
    name: String,
    lsn: AtomicU64,
    records: RwLock<Records>,
}

impl DataSet for Store {
    fn scan(&self, scan: &Scan<'_>, visit: &mut dyn FnMut(&Entry<'_>) -> bool) -> Result<()> {
        let records = self.records.read().unwrap();
        let visit = |(id, record): (&Vec<u8>, &Vec<u8>)| visit(&Entry::new(id, record));
        if scan.backward {
            records.range::<[u8], _>((Bound::Unbounded, scan.start)).rev().all(visit);
        } else {
            records.range::<[u8], _>((scan.start, Bound::Unbounded)).all(visit);
        }
        Ok(())
    }

    fn apply(&self, change: &Change<'_>, _token: &mut Vec<u8>) -> Result<()> {
        let mut records = self.records.write().unwrap();
        match (records.contains_key(change.id), change.before, change.after) {
            (true, None, _) => return Err(Error::new(ErrorKind::Duplicate, "the key is taken")),
            (false, Some(_), _) => return Err(Error::new(ErrorKind::NotFound, "no such record")),
            (_, _, Some(record)) => records.insert(change.id.to_vec(), record.to_vec()),
            (_, _, None) => records.remove(change.id),
        };
        Ok(())
    }

    fn checkpoint_lsn(&self) -> Result<u64> {
        Ok(self.lsn.load(Ordering::SeqCst))
    }

    /// The rename is what makes it atomic.
    fn finish_checkpoint(&self, lsn: u64) -> Result<()> {
        let mut bytes = [MAGIC, &lsn.to_le_bytes()].concat();
        for part in self.records.read().unwrap().iter().flat_map(|(id, record)| [id, record]) {
            bytes.extend((part.len() as u64).to_le_bytes());
            bytes.extend(part);
        }
        bytes.extend(checksum(&bytes).to_le_bytes());
        let (storage, unfinished) = (self.host.storage(), format!("{}.new", self.name));
        let file = storage.create(&unfinished)?;
        file.write_at(&bytes, 0)?;
        file.sync()?;
        storage.rename(&unfinished, &self.name)?;
        storage.sync()?;
        self.lsn.store(lsn, Ordering::SeqCst);
        Ok(())
    }
}

fn read(host: &dyn Host, name: &str) -> Result<(u64, Records)> {
    let file = host.storage().open(name)?;
    let mut bytes = vec![0; file.size()? as usize];
    file.read_at(&mut bytes, 0)?;
    decode(&bytes).ok_or_else(|| Error::new(ErrorKind::Damaged, format!("{name} is damaged")))
}

fn decode(bytes: &[u8]) -> Option<(u64, Records)> {
    fn number(bytes: &mut &[u8]) -> Option<u64> {
        Some(u64::from_le_bytes(bytes.split_off(..8)?.try_into().ok()?))
    }
    fn part(bytes: &mut &[u8]) -> Option<Vec<u8>> {
        let length = number(bytes)? as usize;
        Some(bytes.split_off(..length)?.to_vec())
    }
    let (body, sum) = bytes.split_last_chunk()?;
    let mut rest = body.strip_prefix(MAGIC).filter(|_| checksum(body).to_le_bytes() == *sum)?;
    let (lsn, mut records) = (number(&mut rest)?, Records::new());
    while !rest.is_empty() {
        records.insert(part(&mut rest)?, part(&mut rest)?);
    }
    Some((lsn, records))
}

/// FNV-1a.
fn checksum(bytes: &[u8]) -> u64 {
    let step = |sum: u64, &byte: &u8| (sum ^ u64::from(byte)).wrapping_mul(0x100_0000_01B3);
    bytes.iter().fold(0xCBF2_9CE4_8422_2325, step)
}
