//! Finding one record, and locking it.

use super::faults;
use super::identify::Naming;
use super::step::Step;
use crate::Key;
use crate::files::OpenFile;
use crate::sphere::Sphere;
use filectl_locks::{Kind, Mode};
use filectl_plugin::{DataSet, Entry, Get, Index, Scan};
use filectl_types::{Condition, Fault, IdKind, Request, Response, Result};
use std::ops::Bound::{self, Excluded, Included, Unbounded};

/// Which record. Where several share a key, it is the first to have arrived.
#[derive(Clone, Copy)]
pub enum Seek<'a> {
    /// The one with this key, or the first whose key starts so.
    Equal(&'a [u8]),
    /// The first whose key is not below this.
    AtLeast(&'a [u8]),
    /// The one after this position.
    After(&'a [u8]),
    /// The one that READPREV gives after this position: keys descend, but duplicates do not.
    Before(&'a [u8]),
    /// The one with the highest key.
    Last,
}

#[derive(Default)]
pub struct Found {
    pub position: Key,
    pub id: Key,
    pub control_interval: u64,
    /// Whether the next record has the same key.
    pub duplicate: bool,
}

/// The locks that a read takes on what it finds.
#[derive(Clone, Copy, PartialEq)]
pub struct Locking {
    pub record: Option<Mode>,
    /// It applies only with `ci_lock`.
    pub control_interval: Mode,
}

impl Locking {
    pub const UPDATE: Self =
        Self { record: Some(Mode::Exclusive), control_interval: Mode::Exclusive };
}

/// One search of one index.
struct Search<'a> {
    store: &'a dyn DataSet,
    naming: Naming,
    may_block: bool,
    /// Where the record goes, if it is wanted.
    record: Option<&'a mut Vec<u8>>,
}

impl Search<'_> {
    #[inline]
    fn take(&mut self, entry: &Entry<'_>) -> Found {
        if let Some(record) = &mut self.record {
            record.clear();
            record.extend_from_slice(entry.record);
        }
        let (position, id) = (Key::from_slice(entry.position), Key::from_slice(entry.id));
        Found { position, id, control_interval: entry.control_interval, duplicate: false }
    }

    #[inline]
    fn run(&mut self, seek: Seek<'_>) -> Result<Option<Found>> {
        match seek {
            Seek::Equal(key) if is_direct(self.naming, key) => {
                let (store, mut found) = (self.store, None);
                let get = Get::new(self.naming.index, key).blocking(self.may_block);
                store.get(&get, &mut |entry| found = Some(self.take(entry))).map(|()| found)
            }
            Seek::Equal(key) => self.forward(Included(key), key),
            Seek::AtLeast(key) => self.forward(Included(key), &[]),
            Seek::After(position) => self.forward(Excluded(position), &[]),
            Seek::Before(position) if self.naming.duplicates => {
                let key = &position[..self.naming.width.min(position.len())];
                self.forward(Excluded(position), key)?
                    .map_or_else(|| self.backward(Excluded(key)), |next| Ok(Some(next)))
            }
            Seek::Before(position) => self.backward(Excluded(self.key_of(position))),
            Seek::Last => self.backward(Unbounded),
        }
    }

    fn key_of<'p>(&self, position: &'p [u8]) -> &'p [u8] {
        position.get(..self.naming.key_length()).unwrap_or(position)
    }

    /// The first entry from `start`, if it begins with `prefix`.
    fn forward(&mut self, start: Bound<&[u8]>, prefix: &[u8]) -> Result<Option<Found>> {
        let (store, mut found) = (self.store, None::<Found>);
        store.scan(
            &Scan::new(self.naming.index, start).blocking(self.may_block),
            &mut |entry| {
                if let Some(first) = &mut found {
                    first.duplicate = self.key_of(entry.position) == self.key_of(&first.position);
                    return false;
                }
                found = entry.position.starts_with(prefix).then(|| self.take(entry));
                found.is_some() && self.naming.duplicates
            },
        )?;
        Ok(found)
    }

    /// The first entry of the highest key below `start`.
    fn backward(&mut self, start: Bound<&[u8]>) -> Result<Option<Found>> {
        let scan = Scan::new(self.naming.index, start).reversed().blocking(self.may_block);
        loop {
            let (store, mut found) = (self.store, None);
            store.scan(&scan, &mut |entry| {
                found = Some(self.take(entry));
                false
            })?;
            let Some(last) = found.as_ref().filter(|_| self.naming.duplicates) else {
                return Ok(found);
            };
            let key = self.key_of(&last.position);
            // Otherwise that key's records have just been deleted.
            if let Some(first) = self.forward(Included(key), key)? {
                return Ok(Some(first));
            }
        }
    }
}

/// Whether a key is a whole position.
#[inline]
pub fn is_direct(naming: Naming, key: &[u8]) -> bool {
    (naming.index == Index::BASE || naming.index == Index::ADDRESS)
        && key.len() == naming.key_length()
}

impl Step<'_, '_> {
    /// Finds a record, and copies it to `record` if that is given.
    #[inline]
    pub fn find(
        &self,
        naming: Naming,
        seek: Seek<'_>,
        record: Option<&mut Vec<u8>>,
    ) -> Result<Option<Found>, Fault> {
        let found = match &self.open.table {
            None => self.search(&self.open.sphere, naming, seek, record),
            Some(table) => self.find_in_table(table, naming, seek, record),
        };
        match seek {
            Seek::Equal(address)
                if naming.kind == IdKind::Xrba && !matches!(found, Ok(Some(_))) =>
            {
                self.check_extended(naming, address).and(found)
            }
            _ => found,
        }
    }

    #[inline]
    pub fn search(
        &self,
        sphere: &Sphere,
        naming: Naming,
        seek: Seek<'_>,
        mut record: Option<&mut Vec<u8>>,
    ) -> Result<Option<Found>, Fault> {
        self.read_from(sphere, 1 + usize::from(naming.duplicates), |store, may_block| {
            Search { store, naming, may_block, record: record.as_deref_mut() }.run(seek)
        })
    }

    fn check_extended(&self, naming: Naming, address: &[u8]) -> Result<(), Fault> {
        let four_gigabytes = (1u64 << 32).to_be_bytes();
        if address >= &four_gigabytes[..]
            && self.find(naming, Seek::AtLeast(&four_gigabytes), None)?.is_none()
        {
            return Err(Fault::new(
                Condition::NotFound,
                81,
                "the XRBA is above 4 GB, and the ESDS is not that large",
            ));
        }
        Ok(())
    }

    /// How the base's own records are named.
    pub fn base_naming(&self) -> Naming {
        let cluster = &self.open.view.layout.cluster;
        let keyed = cluster.organization == filectl_types::catalog::Organization::Ksds;
        let width = if keyed { cluster.key.length as usize } else { 8 };
        Naming { kind: IdKind::Key, index: Index::BASE, width, generic: None, duplicates: false }
    }

    /// Reads the record of a pending update again: the task itself may have deleted it since.
    pub fn reread(&self, id: &[u8], record: &mut Vec<u8>) -> Result<Found, Fault> {
        let gone =
            || Fault::new(Condition::NotFound, 80, "the record has been deleted since it was read");
        self.find(self.base_naming(), Seek::Equal(id), Some(record))?.ok_or_else(gone)
    }

    /// Finds a record and locks it. What it returns was read under those locks.
    pub fn find_locked(
        &mut self,
        naming: Naming,
        seek: Seek<'_>,
        locking: Locking,
        record: &mut Vec<u8>,
    ) -> Result<Option<Found>, Fault> {
        let (unlocked, mut locked_id) = (self.work.holds.len(), None);
        // Where the id is known, lock first: a delete that may yet be backed out is then waited for.
        if let (Seek::Equal(id), Some(mode)) = (seek, locking.record)
            && naming.index == Index::BASE
            && is_direct(naming, id)
        {
            self.lock(self.name(Kind::Record, id), mode)?;
            locked_id = Some(Key::from_slice(id));
        }
        let (with_record, mut locked_interval) = (self.work.holds.len(), None);
        loop {
            let Some(found) = self.find(naming, seek, Some(record))? else {
                self.release_since(unlocked);
                return Ok(None);
            };
            let record_ready = locking.record.is_none() || locked_id.as_ref() == Some(&found.id);
            if record_ready
                && (!self.open.ci_lock || locked_interval == Some(found.control_interval))
            {
                return Ok(Some(found));
            }
            self.release_since(with_record);
            if let Some(mode) = locking.record.filter(|_| with_record == unlocked) {
                self.lock(self.name(Kind::Record, &found.id), mode)?;
            }
            self.lock_control_interval(found.control_interval, locking.control_interval)?;
            (locked_id, locked_interval) = (Some(found.id), Some(found.control_interval));
        }
    }

    /// Completes a read whose record is in the response: its length, and what is left to report.
    #[inline(always)]
    pub fn deliver(&mut self, duplicate: bool) -> Result<(), Fault> {
        if self.open.config.journal.is_some() {
            self.journal_read()?;
        }
        set_length(self.open, self.request, self.response)?;
        if duplicate { Err(faults::duplicate_key()) } else { Ok(()) }
    }
}

/// Gives the length of the record that is in the response, and checks it against the command's area.
#[inline(always)]
pub fn set_length(
    open: &OpenFile,
    request: &Request<'_>,
    response: &mut Response,
) -> Result<(), Fault> {
    let length = response.data.len();
    response.length = Some(length);
    match request.into_length {
        Some(area) if area < length => {
            response.data.truncate(area);
            Err(faults::area_too_short(area, length))
        }
        Some(area) if area > length && open.config.fixed => {
            Err(faults::area_too_long(area, length))
        }
        _ => Ok(()),
    }
}
