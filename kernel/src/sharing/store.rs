//! A facility's sphere as a `DataSet`, so that searches and loads are written once.

use crate::catalog::Layout;
use filectl_plugin::{Change, DataSet, Entry, Get, Index, Scan};
use filectl_types::catalog::{BuildReport, Organization, Statistics};
use filectl_types::facility::{Answer, Call, Found, IndexEdit, RecordEdit, Target};
use filectl_types::{Error, ErrorKind, Result};
use std::ops::Bound;

/// The most bytes of records that one request of a scan asks for.
const BATCH_BYTES: u32 = 1 << 20;

pub struct Store<'a> {
    pub call: &'a (dyn Fn(&Call<'_>) -> Result<Answer> + Sync),
    pub layout: &'a Layout,
    pub target: Target,
    /// How many entries a scan is likely to visit.
    pub batch: u32,
    pub recoverable: bool,
    pub limit: Option<u32>,
}

pub fn unexpected() -> Error {
    Error::new(ErrorKind::Other, "the facility's answer does not fit the request")
}

fn entry(found: &Found) -> Entry<'_> {
    let mut entry = Entry::new(&found.id, &found.record);
    entry.position = &found.position;
    entry
}

impl Store<'_> {
    fn ask(&self, call: &Call<'_>) -> Result<Answer> {
        let name = &self.layout.cluster.name;
        match (self.call)(call)? {
            Answer::Stale => Err(self.stale()),
            Answer::Full => {
                let message = format!("{name} has its `max_records`, {}", self.limit.unwrap_or(0));
                Err(Error::new(ErrorKind::TableFull, message))
            }
            answer => Ok(answer),
        }
    }

    pub fn stale(&self) -> Error {
        let name = &self.layout.cluster.name;
        Error::new(ErrorKind::InUse, format!("{name} has been redefined, quiesced or deleted"))
    }

    /// What a change does to the alternate indexes that follow it.
    fn edits<'c>(&self, change: &Change<'c>) -> impl Iterator<Item = IndexEdit<'c>> {
        let Change { before, after, via, upgrade, .. } = *change;
        self.layout.indexes.iter().filter_map(move |(number, index)| {
            let follows = index.built && (via == *number || (upgrade && index.upgrade));
            let [old, new] = [before, after].map(|record| index.key.of(record?));
            (follows && old != new).then_some(IndexEdit {
                index: number.0,
                unique: index.unique,
                old,
                new,
            })
        })
    }

    fn ci_size(&self) -> u32 {
        self.layout.cluster.attributes.ci_size
    }
}

impl DataSet for Store<'_> {
    fn scan(&self, scan: &Scan<'_>, visit: &mut dyn FnMut(&Entry<'_>) -> bool) -> Result<()> {
        let longest = self.layout.cluster.attributes.maximum_length.max(1);
        let (limit, mut last) = (self.batch.min(BATCH_BYTES / longest).max(1), None::<Vec<u8>>);
        loop {
            let (start, included) = match last.as_deref().map_or(scan.start, Bound::Excluded) {
                Bound::Included(start) => (Some(start), true),
                Bound::Excluded(start) => (Some(start), false),
                Bound::Unbounded => (None, true),
            };
            let (target, index, backward) = (self.target, scan.index.0, scan.backward);
            let call = Call::Scan { target, index, start, included, backward, limit };
            let Answer::Entries { mut entries, more } = self.ask(&call)? else {
                return Err(unexpected());
            };
            let goes_on = entries.iter().all(|found| visit(&entry(found))) && more;
            match entries.pop().filter(|_| goes_on) {
                Some(found) => last = Some(found.position),
                None => return Ok(()),
            }
        }
    }

    fn get(&self, get: &Get<'_>, visit: &mut dyn FnMut(&Entry<'_>)) -> Result<()> {
        let address = self.layout.cluster.organization == Organization::Esds;
        match self.ask(&Call::Get { target: self.target, id: get.position, address })? {
            Answer::Entries { entries, .. } => {
                entries.iter().for_each(|found| visit(&entry(found)))
            }
            _ => return Err(unexpected()),
        }
        Ok(())
    }

    fn next_address(&self, length: usize) -> Result<u64> {
        let (target, ci_size) = (self.target, self.ci_size());
        match self.ask(&Call::Reserve { target, ci_size, length: length as u32 })? {
            Answer::Number(address) => Ok(address),
            Answer::Refused(_) => Err(Error::new(ErrorKind::WouldBlock, "a utility has the ESDS")),
            _ => Err(unexpected()),
        }
    }

    fn locks(&self, change: &Change<'_>, name: &mut dyn FnMut(Index, &[u8])) -> Result<()> {
        for edit in self.edits(change).filter(|edit| edit.unique) {
            edit.old.into_iter().chain(edit.new).for_each(|key| name(Index(edit.index), key));
        }
        Ok(())
    }

    fn apply(&self, change: &Change<'_>, _: &mut Vec<u8>) -> Result<()> {
        let Change { id, before, after, via, upgrade, .. } = *change;
        let Self { target, recoverable, limit, .. } = *self;
        let (via, indexes) = (via.0, self.edits(change).collect());
        let edit =
            RecordEdit { target, id, before, after, via, upgrade, indexes, recoverable, limit };
        self.ask(&Call::Change(edit)).map(drop)
    }

    fn checkpoint_lsn(&self) -> Result<u64> {
        Ok(0)
    }

    fn finish_checkpoint(&self, _: u64) -> Result<()> {
        Err(Error::new(ErrorKind::Unsupported, "a facility takes its own checkpoints"))
    }

    fn build_index(&self, index: Index) -> Result<BuildReport> {
        let found = self.layout.indexes.iter().find(|(number, _)| *number == index);
        let (key, unique) =
            found.map(|(_, index)| (index.key, index.unique)).ok_or_else(unexpected)?;
        let (target, key_offset, key_length) = (self.target, key.offset, key.length);
        let call = Call::Build { target, index: index.0, key_offset, key_length, unique };
        let Answer::Built { indexed, too_short, repeated, repeated_keys } = self.ask(&call)? else {
            return Err(unexpected());
        };
        let mut report = BuildReport::default();
        (report.indexed, report.too_short) = (indexed, too_short);
        (report.repeated, report.repeated_keys) = (repeated, repeated_keys);
        Ok(report)
    }

    fn statistics(&self, index: Index) -> Result<Statistics> {
        let call = Call::Count { target: self.target, index: index.0, ci_size: self.ci_size() };
        let Answer::Counted { records, bytes, high_used_rba, ever_loaded } = self.ask(&call)?
        else {
            return Err(unexpected());
        };
        let mut statistics = Statistics::default();
        (statistics.records, statistics.stored_bytes) = (records, bytes);
        (statistics.high_used_rba, statistics.ever_loaded) = (high_used_rba, ever_loaded);
        Ok(statistics)
    }
}
