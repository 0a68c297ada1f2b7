//! What an access method implements: a narrow record store.
//!
//! The kernel owns the meaning of commands, and the locks, the log and backout. An access method
//! owns the bytes. It keeps nothing per task, and gets transactions and crash recovery by
//! offering one thing: an atomic checkpoint.
//!
//! # Identifiers and positions
//!
//! A record's *id* is its prime key, or its RBA or RRN in 8 bytes, big-endian. An [`Index`]
//! orders its entries by *position*, compared as unsigned bytes. In the base the position is the
//! id. In an alternate index it is the alternate key, followed by a tiebreaker of the plugin's
//! choosing that puts duplicates in their order of arrival.

use crate::{Locate, Located};
use filectl_types::catalog::{AlternateIndex, BuildReport, Cluster, ExamineReport, Statistics};
use filectl_types::{Error, ErrorKind, Result};
use serde::{Deserialize, Serialize};
use std::ops::Bound;
use std::os::fd::BorrowedFd;

/// An open sphere: a base cluster and its alternate indexes.
///
/// Reads come from many threads at once, also during a change or a checkpoint, and see each
/// change whole or not at all. The kernel makes one change at a time. Dropping the data set
/// closes it, and discards all that no finished checkpoint holds.
///
/// A call whose `may_block` is false may fail with `WouldBlock` in place of waiting for a
/// device, provided that it has changed nothing. The kernel repeats it on a worker thread, and
/// discards any entries that it had visited.
pub trait DataSet: Send + Sync {
    // ---- Reading ----

    /// Visits entries in order from the scan's start, until `visit` returns false or the index
    /// ends. `visit` only copies, so latches may be held across it. An entry of a stale alternate
    /// index whose record has gone is skipped.
    fn scan(&self, scan: &Scan<'_>, visit: &mut dyn FnMut(&Entry<'_>) -> bool) -> Result<()>;

    /// Visits the entry at exactly this position of [`Index::BASE`] or [`Index::ADDRESS`], if
    /// there is one.
    ///
    /// An RBA at which no record starts gives `BadAddress`, unless the cluster has no records at
    /// all, or an ESDS record was written there and backed out: then nothing is visited.
    fn get(&self, get: &Get<'_>, visit: &mut dyn FnMut(&Entry<'_>)) -> Result<()> {
        let scan = Scan::new(get.index, Bound::Included(get.position)).blocking(get.may_block);
        self.scan(&scan, &mut |entry| {
            if entry.position == get.position {
                visit(entry);
            }
            false
        })
    }

    /// As [`get`](Self::get), but copies the record to the start of `area` and returns its length.
    /// The rest of the area may be left with any bytes, and so may all of one that is too short.
    /// Optional: it spares a second copy to a store that cannot lend its records in place.
    fn copy_record(&self, get: &Get<'_>, area: &mut [u8]) -> Result<Option<usize>> {
        copy_by_get(self, get, area)
    }

    /// Works out a command on a direct data set, and changes nothing. For an update the kernel
    /// locks the block that is named and asks again, until the answer names the block that it
    /// holds. Required of a [`direct`](crate::AccessMethod::direct) access method.
    fn locate(&self, command: &Locate<'_>) -> Result<Located> {
        let _ = command;
        Err(unsupported("direct data sets"))
    }

    /// The memory that holds a table, for [`Plugin::attach`](crate::Plugin::attach) in other
    /// regions. Seal it so that they cannot change it. Optional.
    fn share(&self) -> Option<BorrowedFd<'_>> {
        None
    }

    // ---- Changing ----

    /// The RBA that the next record added to an ESDS will have, if it is this long. The kernel
    /// locks that RBA and adds the record before any other change. Required for an ESDS.
    fn next_address(&self, length: usize) -> Result<u64> {
        let _ = length;
        Err(unsupported("entry-sequenced data sets"))
    }

    /// Names the locks that a change needs beside its record's: each key that it would add to a
    /// unique alternate index or take from one. Holding them is what lets a backout succeed.
    /// This does no I/O. Optional.
    fn locks(&self, change: &Change<'_>, name: &mut dyn FnMut(Index, &[u8])) -> Result<()> {
        let _ = (change, name);
        Ok(())
    }

    /// Makes one change, wholly or not at all. The kernel has checked the record's length and
    /// prime key.
    ///
    /// In [`Phase::First`], an insert of an id that is there, or a repeat in a unique alternate
    /// index, gives `Duplicate`. A replace or an erase of an id that is not there gives
    /// `NotFound`. The plugin may append a few bytes to `token`, such as arrival numbers. They
    /// are logged, and come back in the other phases, to this build or a later one: give them a
    /// version.
    ///
    /// In the other phases the call must not fail for want of space. An erase in an ESDS happens
    /// only in [`Phase::Undo`]: it hides the record, whose RBA is not used again.
    fn apply(&self, change: &Change<'_>, token: &mut Vec<u8>) -> Result<()>;

    // ---- Checkpoints ----

    /// The LSN of the last finished checkpoint; 0 if there has been none. The log is trimmed up to
    /// it, so sync at open what a killed process may have left unsynced.
    fn checkpoint_lsn(&self) -> Result<u64>;

    /// Captures the present state for [`finish_checkpoint`](Self::finish_checkpoint), quickly,
    /// while changes are held, and returns true. Optional: if it returns false, changes stay
    /// held until the checkpoint is finished. A capture that is never finished is superseded by
    /// the next.
    fn begin_checkpoint(&self) -> Result<bool> {
        Ok(false)
    }

    /// Makes the captured state durable with this LSN, as one atomic step: after a crash, or an
    /// error, the sphere opens as this checkpoint or as the last, never as a mixture. After
    /// `NoSpace` the data set goes on serving and the kernel begins another later. After any other
    /// error the region stops writing, and recovers from the log at its next start.
    fn finish_checkpoint(&self, lsn: u64) -> Result<()>;

    // ---- Utilities ----

    /// Adds a record during a load, as an insert through the base would. Ids mostly ascend, and
    /// nothing else is using the sphere. A load is not logged: a checkpoint publishes it, or the
    /// data set is dropped. Optional: override it to fill pages without searching.
    fn load(&self, id: &[u8], record: &[u8]) -> Result<()> {
        self.apply(&Change::new(id, None, Some(record)), &mut Vec::new())
    }

    /// Empties an alternate index and fills it from the base, duplicates in order of id. Like a
    /// load, it is published by a checkpoint. Required with alternate indexes.
    fn build_index(&self, index: Index) -> Result<BuildReport> {
        let _ = index;
        Err(unsupported("alternate indexes"))
    }

    /// The counts of the base or of an alternate index. Optional: this one counts by scanning.
    fn statistics(&self, index: Index) -> Result<Statistics> {
        let mut statistics = Statistics::default();
        self.scan(&Scan::new(index, Bound::Unbounded), &mut |_| {
            statistics.records += 1;
            true
        })?;
        statistics.ever_loaded = statistics.records > 0;
        Ok(statistics)
    }

    /// Checks the whole sphere as it is stored, right after a checkpoint and with changes held.
    /// Optional: this one only reads every record.
    fn examine(&self) -> Result<ExamineReport> {
        let mut report = ExamineReport::default();
        let scanned = self.scan(&Scan::new(Index::BASE, Bound::Unbounded), &mut |_| {
            report.records += 1;
            true
        });
        report.faults.extend(scanned.err().map(|error| error.to_string()));
        Ok(report)
    }

    /// Hands counts kept since the last call to [`Host::count`](crate::Host::count). The kernel
    /// calls it about once a second. Optional.
    fn report_metrics(&self) {}

    /// Lets go of the sphere's files for good and returns true, so that a swap can open the next
    /// build first and drop this one once requests flow again. No call but the drop follows.
    /// Optional: it is for a data set whose memory takes long to free.
    fn detach(&self) -> bool {
        false
    }
}

/// The default of [`DataSet::copy_record`], for an implementation that only sometimes does better.
#[inline]
pub fn copy_by_get(
    store: &(impl DataSet + ?Sized),
    get: &Get<'_>,
    area: &mut [u8],
) -> Result<Option<usize>> {
    let mut length = None;
    store.get(get, &mut |entry| {
        if let Some(area) = area.get_mut(..entry.record.len()) {
            area.copy_from_slice(entry.record);
        }
        length = Some(entry.record.len());
    })?;
    Ok(length)
}

fn unsupported(what: &str) -> Error {
    Error::new(ErrorKind::Unsupported, format!("this access method has no {what}"))
}

/// Which order of a sphere's records: the base's, or an alternate index's.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Index(pub u32);

impl Index {
    /// The base cluster, by id.
    pub const BASE: Self = Self(0);
    /// A KSDS by RBA, in 8 bytes, big-endian. These addresses move as records are added.
    pub const ADDRESS: Self = Self(u32::MAX);
}

/// The sphere to open.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct OpenSpec {
    /// Which of the plugin's access methods.
    pub access: String,
    /// The sphere's files are named this, then `.`, then what the plugin likes. No other sphere
    /// ever has this stem. The kernel removes the files when the cluster is deleted. A restore
    /// brings them back under another stem, and its first checkpoint may have a lower LSN.
    pub stem: String,
    /// Create the sphere empty and durable, over anything that an interrupted attempt left.
    /// Without this, a missing file is an error.
    pub create: bool,
    /// The base cluster.
    pub cluster: Cluster,
    /// Its alternate indexes, under numbers that are never used again. One that the stored sphere
    /// lacks is empty, and a stored one that is not here has been deleted. One that is not
    /// `built` follows no changes. The list changes only when a checkpoint holds every change.
    pub indexes: Vec<(Index, AlternateIndex)>,
    /// The `options` table of the file that caused the open. Refuse what you do not know.
    pub options: serde_json::Map<String, serde_json::Value>,
    /// About how many records a new table is to be loaded with, or 0 if that is not known.
    pub expected_records: u64,
    /// What those records take in their source, with its indexes and free space.
    pub expected_bytes: u64,
}

/// The arguments of [`DataSet::get`].
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Get<'a> {
    /// [`Index::BASE`] or [`Index::ADDRESS`].
    pub index: Index,
    /// The id or the address.
    pub position: &'a [u8],
    /// Whether the call may wait for a device.
    pub may_block: bool,
}

impl<'a> Get<'a> {
    /// A read that may block.
    #[inline]
    pub fn new(index: Index, position: &'a [u8]) -> Self {
        Self { index, position, may_block: true }
    }

    /// Sets whether the call may wait for a device.
    #[inline]
    #[must_use]
    pub fn blocking(self, may_block: bool) -> Self {
        Self { may_block, ..self }
    }
}

/// The arguments of [`DataSet::scan`].
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Scan<'a> {
    /// Which order.
    pub index: Index,
    /// Where to start: the lower bound of positions, or going backward the upper. It may be of
    /// any length, and sorts before the positions that it is a prefix of.
    pub start: Bound<&'a [u8]>,
    /// Visit in descending order of position.
    pub backward: bool,
    /// Whether the call may wait for a device.
    pub may_block: bool,
}

impl<'a> Scan<'a> {
    /// A forward scan that may block.
    #[inline]
    pub fn new(index: Index, start: Bound<&'a [u8]>) -> Self {
        Self { index, start, backward: false, may_block: true }
    }

    /// Makes the scan go backward.
    #[must_use]
    pub fn reversed(self) -> Self {
        Self { backward: true, ..self }
    }

    /// Sets whether the call may wait for a device.
    #[inline]
    #[must_use]
    pub fn blocking(self, may_block: bool) -> Self {
        Self { may_block, ..self }
    }
}

/// A record, as a read finds it.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Entry<'a> {
    /// Its position in the index that was read.
    pub position: &'a [u8],
    /// Its id in the base.
    pub id: &'a [u8],
    /// Its bytes.
    pub record: &'a [u8],
    /// The number of the base's control interval that holds it, or its start.
    pub control_interval: u64,
}

impl<'a> Entry<'a> {
    /// An entry of the base, in control interval 0.
    #[inline]
    pub fn new(id: &'a [u8], record: &'a [u8]) -> Self {
        Self { position: id, id, record, control_interval: 0 }
    }
}

/// Why a change is being made. A plugin must handle each, so no later release adds one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    /// A task asked for it.
    First,
    /// Recovery is repeating it, with its token, on the state that it first met.
    Redo,
    /// It reverses an earlier change, whose token it has: its images are that change's, swapped.
    /// Recovery repeats a backout in this phase too.
    Undo,
}

/// One change to one record: an insert has no `before`, and an erase no `after`.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Change<'a> {
    /// The record's id.
    pub id: &'a [u8],
    /// The record as it is.
    pub before: Option<&'a [u8]>,
    /// The record as it will be.
    pub after: Option<&'a [u8]>,
    /// The index of the path in use, which follows the change even if it is NOUPGRADE.
    pub via: Index,
    /// Whether the other UPGRADE indexes follow it too. False through a NOUPDATE path.
    pub upgrade: bool,
    /// Why it is being made.
    pub phase: Phase,
    /// What the plugin left in the token in [`Phase::First`].
    pub token: &'a [u8],
    /// Whether the call may wait for a device.
    pub may_block: bool,
}

impl<'a> Change<'a> {
    /// A first change through the base, which may block.
    #[inline]
    pub fn new(id: &'a [u8], before: Option<&'a [u8]>, after: Option<&'a [u8]>) -> Self {
        let (via, phase) = (Index::BASE, Phase::First);
        Self { id, before, after, via, upgrade: true, phase, token: &[], may_block: true }
    }

    /// The change that reverses this one, given that `token` is set.
    #[must_use]
    pub fn reversed(self) -> Self {
        Self { before: self.after, after: self.before, phase: Phase::Undo, ..self }
    }
}
