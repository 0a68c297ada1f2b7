//! The store of data tables: keyed records in memory that other processes can read.
//!
//! It is a hash table and a skip list under one sequence lock. A reader writes nothing: it copies a
//! record out, and tries again if the sequence number has moved meanwhile. So readers scale, need
//! no write access, and cannot hold up the owner or harm it by dying. `view` has the layout.

mod area;
mod arena;
mod cells;
mod view;
mod writer;

use area::{Area, Buffer};
use arena::Arena;
use cells::Sample;
use filectl_plugin::catalog::{KeyField, Statistics};
use filectl_plugin::{BadOption, Change, DataSet, Entry, Error, ErrorKind, FileSpec, Get, Index};
use filectl_plugin::{OpenSpec, Result, Scan};
use parking_lot::Mutex;
use smallvec::SmallVec;
use std::ops::Bound;
use std::os::fd::{BorrowedFd, OwnedFd};
use std::sync::atomic::Ordering::Relaxed;
use view::{HEAD, View};
use writer::Writer;

/// The option that limits a table's records.
pub const MAX_RECORDS: &str = "max_records";
/// The highest MAXNUMRECS, and the limit of a table that sets none.
const MOST_RECORDS: u32 = 99_999_999;
/// How often a read tries without the owner's mutex.
const ATTEMPTS: u32 = 200;

/// Checks a file's [`MAX_RECORDS`].
pub fn check_limit(file: &FileSpec) -> Result<(), BadOption> {
    file.number(MAX_RECORDS, 1..=MOST_RECORDS).map(drop)
}

/// One table.
pub struct Table {
    arena: Arena,
    key: KeyField,
    /// `None` in any process but the owner's.
    writer: Option<Mutex<Writer>>,
}

impl Table {
    /// An empty table for a KSDS's records, with the limit that the options give.
    pub fn create(spec: &OpenSpec) -> Result<Self> {
        if !spec.create {
            return Err(Error::new(ErrorKind::NotFound, "a table does not outlast its memory"));
        }
        let limit = spec.options.get(MAX_RECORDS).and_then(|limit| limit.as_u64());
        let (key, limit) = (spec.cluster.key, limit.unwrap_or(MOST_RECORDS.into()));
        let arena = Arena::create()?;
        let writer = Some(Mutex::new(Writer::new(&arena, key, limit, Sample::new(spec, limit))));
        Ok(Self { arena, key, writer })
    }

    /// Another process's table, to read.
    pub fn attach(memory: OwnedFd) -> Result<Self> {
        let arena = Arena::attach(memory)?;
        let header = arena.words().get(..=HEAD).filter(|h| h[0].load(Relaxed) == view::SIGNATURE);
        let key = header.ok_or_else(arena::foreign)?[view::KEY].load(Relaxed);
        Ok(Self {
            arena,
            key: KeyField { length: key as u32, offset: (key >> 32) as u32 },
            writer: None,
        })
    }

    /// Runs `search` until no change has come between its start and its end.
    #[inline]
    fn read<T>(&self, mut search: impl FnMut(&View<'_>) -> Option<T>) -> Result<T> {
        let mut attempts = 0;
        let mut still = None;
        loop {
            let view = View::new(self.arena.words(), self.key);
            match search(&view) {
                Some(found) if view.is_current() => return Ok(found),
                _ if still.is_some() => return Err(writer::damaged()),
                _ if attempts < ATTEMPTS => attempts += 1,
                _ => still = Some(self.writer(ErrorKind::WouldBlock)?.lock()),
            }
            std::hint::spin_loop();
        }
    }

    fn writer(&self, otherwise: ErrorKind) -> Result<&Mutex<Writer>> {
        self.writer.as_ref().ok_or_else(|| Error::new(otherwise, "the table is another region's"))
    }

    #[inline]
    fn entry<'a>(&self, buffer: &'a mut Buffer, length: usize) -> Entry<'a> {
        let record = &buffer.room(length)[..length];
        Entry::new(self.key.of(record).unwrap_or_default(), record)
    }
}

impl DataSet for Table {
    fn get(&self, get: &Get<'_>, visit: &mut dyn FnMut(&Entry<'_>)) -> Result<()> {
        let mut buffer = Buffer::new();
        if let Some(length) = self.read(|view| view.fetch(get.position, &mut buffer))? {
            visit(&self.entry(&mut buffer, length));
        }
        Ok(())
    }

    fn copy_record(&self, get: &Get<'_>, area: &mut [u8]) -> Result<Option<usize>> {
        self.read(|view| view.fetch(get.position, area))
    }

    fn scan(&self, scan: &Scan<'_>, visit: &mut dyn FnMut(&Entry<'_>) -> bool) -> Result<()> {
        let (mut buffer, mut key) = (Buffer::new(), SmallVec::<[u8; 32]>::new());
        // The node last visited, and the sequence number at which it was there.
        let mut last = None;
        loop {
            let found = self.read(|view| {
                let node = match (last, scan.start) {
                    (Some((node, at)), _) if at == view.sequence => view.step(node, scan.backward),
                    (Some(_), _) => view.seek(&key, false, scan.backward),
                    (None, Bound::Included(key)) => view.seek(key, true, scan.backward),
                    (None, Bound::Excluded(key)) => view.seek(key, false, scan.backward),
                    (None, Bound::Unbounded) => view.step(HEAD, scan.backward),
                }?;
                if node == HEAD {
                    return Some(None);
                }
                view.look_ahead(node);
                Some(Some(((node, view.sequence), view.copy(node, &mut buffer)?)))
            })?;
            let Some((place, length)) = found else { return Ok(()) };
            let entry = self.entry(&mut buffer, length);
            if !visit(&entry) {
                return Ok(());
            }
            key.clear();
            key.extend_from_slice(entry.id);
            last = Some(place);
        }
    }

    fn share(&self) -> Option<BorrowedFd<'_>> {
        self.arena.share()
    }

    fn apply(&self, change: &Change<'_>, _: &mut Vec<u8>) -> Result<()> {
        self.writer(ErrorKind::NotAllowed)?.lock().apply(&self.arena, change)
    }

    /// A hand-over must take all that a backout has left, even above the limit.
    fn load(&self, id: &[u8], record: &[u8]) -> Result<()> {
        self.apply(&Change::new(id, Some(record), None).reversed(), &mut Vec::new())
    }

    fn checkpoint_lsn(&self) -> Result<u64> {
        Ok(0)
    }

    fn finish_checkpoint(&self, _: u64) -> Result<()> {
        Err(Error::new(ErrorKind::Unsupported, "a table has no checkpoints"))
    }

    fn statistics(&self, _: Index) -> Result<Statistics> {
        let mut statistics = Statistics::default();
        statistics.records = self.writer(ErrorKind::Unsupported)?.lock().records;
        statistics.ever_loaded = true;
        statistics.stored_bytes = size_of_val(self.arena.words()) as u64;
        Ok(statistics)
    }
}

#[cfg(test)]
mod tests;
