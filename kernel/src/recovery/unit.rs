//! A unit of work in the log: its changes, the room that its backout needs, and its commit.

use super::commit::Span;
use super::decisions::Decisions;
use super::record::{Logged, OVERHEAD_BYTES, Record, Role, UnitId};
use super::shunt::Shunted;
use crate::region::Region;
use crate::sphere::Sphere;
use filectl_locks::{Name, Owner};
use filectl_log::{Lsn, stored_length};
use filectl_plugin::{Change, DataSet, Phase};
use filectl_types::service::GlobalId;
use filectl_types::{Error, ErrorKind, Result};
use foldhash::HashMap;
use parking_lot::Mutex;
use serde_bytes::Bytes;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};

/// Room for the record that ends a unit of work.
const END_BYTES: u64 = stored_length(OVERHEAD_BYTES);
/// The token that room is made for. A longer one makes its own.
const USUAL_TOKEN_BYTES: usize = 128;
/// Room is reserved this much ahead, so that few changes need the log's mutex for it.
const AHEAD_BYTES: u64 = 4 << 10;

/// The units of work that may still have to be backed out.
pub struct Units {
    epoch: u32,
    next: AtomicU64,
    /// No record of each is before this LSN. Its task goes with it.
    pins: Mutex<HashMap<UnitId, (Lsn, Owner)>>,
    /// Those that wait for another region's decision, with or without a task.
    pub(super) prepared: Mutex<BTreeMap<UnitId, (GlobalId, Owner)>>,
    pub decisions: Decisions,
    pub(super) shunted: Mutex<BTreeMap<UnitId, Shunted>>,
}

impl Units {
    pub fn new(epoch: u32) -> Self {
        Self {
            epoch,
            next: AtomicU64::new(1),
            pins: Mutex::default(),
            prepared: Mutex::default(),
            decisions: Decisions::default(),
            shunted: Mutex::default(),
        }
    }

    /// The first record that a backout could need.
    pub fn first_needed(&self) -> Option<Lsn> {
        self.pins.lock().values().map(|(first, _)| *first).min()
    }

    pub(super) fn pin(&self, id: UnitId, owner: Owner, first: impl FnOnce() -> Lsn) {
        // The LSN is read under the mutex, or a trim could miss the pin and pass it.
        let mut pins = self.pins.lock();
        pins.insert(id, (first(), owner));
    }

    pub(super) fn pin_of(&self, id: UnitId) -> Option<Lsn> {
        self.pins.lock().get(&id).map(|(first, _)| *first)
    }

    /// Each one's id and task, oldest first.
    pub fn in_flight(&self) -> Vec<(String, Owner)> {
        let pins: BTreeMap<_, _> =
            self.pins.lock().iter().map(|(id, (_, owner))| (*id, *owner)).collect();
        pins.into_iter().map(|(id, owner)| (id.to_string(), owner)).collect()
    }
}

/// A task's current unit of work.
#[derive(Default)]
pub struct Unit {
    /// The task that has it.
    pub(super) owner: Owner,
    pub(super) span: Span,
    /// Given at its first change.
    id: Option<UnitId>,
    /// Whether it has made a recoverable change, and so needs an end record.
    pinned: bool,
    /// Whether any such change was to more than a data table.
    pub(super) on_disk: bool,
    /// Whether any was to a data set that has a forward recovery log.
    pub(super) forwarded: bool,
    /// The next change to undo, or 0.
    pub(super) last: Lsn,
    /// Where its last change to an unrecoverable file ends.
    pub(super) unrecoverable_end: Lsn,
    /// Reserved in the log and not yet used.
    room: u64,
    /// How much of that its backout could need.
    owed: u64,
    payload: Vec<u8>,
    token: Vec<u8>,
}

/// A change that a task asks for.
pub struct Edit<'a> {
    pub sphere: &'a Sphere,
    pub file: &'a str,
    pub change: Change<'a>,
    /// The locks that the plugin named for it.
    pub keys: &'a [Name],
    pub recoverable: bool,
}

impl<'a> Edit<'a> {
    fn logged(&self) -> Logged<'a> {
        let role = if self.recoverable { Role::Recoverable } else { Role::Unrecoverable };
        Logged::new(role, self.sphere.layout.id, self.file, &self.change)
    }
}

impl Unit {
    /// The first unit of work of a task.
    pub fn new(owner: Owner) -> Self {
        Self { owner, ..Self::default() }
    }

    /// A unit of work that restart found unfinished.
    pub(super) fn unfinished(id: UnitId, last: Lsn) -> Self {
        Self { id: Some(id), pinned: true, on_disk: true, forwarded: true, last, ..Self::default() }
    }

    pub(super) fn id(&mut self, region: &Region) -> UnitId {
        let Units { epoch, next, .. } = &region.units;
        let new = || UnitId { epoch: *epoch, sequence: next.fetch_add(1, Ordering::Relaxed) };
        *self.id.get_or_insert_with(new)
    }

    /// Applies a change and logs it, or does neither.
    pub fn change(&mut self, region: &Region, store: &dyn DataSet, edit: &Edit<'_>) -> Result<()> {
        let mut logged = edit.logged();
        if !edit.recoverable && edit.sphere.in_memory {
            let apply = || store.apply(&edit.change, &mut Vec::new());
            return edit
                .sphere
                .change(region, &edit.change, apply, |()| Ok(Default::default()))
                .map(drop);
        } else if !edit.recoverable {
            self.unrecoverable_end = self.apply(region, store, edit, logged, self.owed)?.1;
            return Ok(());
        }
        self.pin(region)?;
        self.on_disk |= !edit.sphere.in_memory;
        self.forwarded |= edit.sphere.forwarded.load(Ordering::Relaxed);
        logged.previous = self.last.0;
        logged.keys = edit.keys.iter().map(|name| (name.index, Bytes::new(&name.key))).collect();
        let owed = self.owed + longest_record(edit);
        check_size(region, owed)?;
        self.last = self.apply(region, store, edit, logged, owed)?.0;
        self.owed = owed + self.token.len().saturating_sub(USUAL_TOKEN_BYTES) as u64;
        Ok(())
    }

    /// Makes sure that [`witness`](Self::witness) will not fail.
    pub fn prepare_to_witness(&mut self, region: &Region, edit: &Edit<'_>) -> Result<()> {
        region.log.check().and_then(|()| region.log.relieve())?;
        if edit.recoverable {
            self.pin(region)?;
            check_size(region, self.owed + longest_record(edit))?;
        }
        self.make_room(region, self.owed + 2 * longest_record(edit))
    }

    /// Logs a change that a facility has made, for a journal's sake. Then this log has the outcome
    /// of the unit of work too, and its backout logs a reversal.
    pub fn witness(&mut self, region: &Region, edit: &Edit<'_>) -> Result<()> {
        let mut logged = edit.logged();
        logged.unit = self.id(region);
        if !edit.recoverable {
            self.unrecoverable_end = self.append(region, &Record::Change(logged), self.owed)?.1;
            return Ok(());
        }
        (logged.previous, self.on_disk) = (self.last.0, true);
        self.owed += longest_record(edit);
        self.last = self.append(region, &Record::Change(logged), self.owed)?.0;
        Ok(())
    }

    /// Holds the log from here on, with room for its end record.
    pub(super) fn pin(&mut self, region: &Region) -> Result<()> {
        if !self.pinned {
            self.owe(region, END_BYTES)?;
            region.units.pin(self.id(region), self.owner, || region.log.end());
            self.pinned = true;
        }
        Ok(())
    }

    /// Keeps this much more room for its end.
    pub(super) fn owe(&mut self, region: &Region, bytes: u64) -> Result<()> {
        self.make_room(region, self.owed + bytes).map(|()| self.owed += bytes)
    }

    /// Applies and logs any change, leaving at least `keep` bytes of room.
    pub(super) fn apply(
        &mut self,
        region: &Region,
        store: &dyn DataSet,
        edit: &Edit<'_>,
        logged: Logged<'_>,
        keep: u64,
    ) -> Result<(Lsn, Lsn)> {
        let first = edit.change.phase == Phase::First;
        if first {
            region.log.check()?;
        }
        self.make_room(region, keep + longest_record(edit))?;
        let mut token = std::mem::take(&mut self.token);
        token.clear();
        let unit = self.id(region);
        let (written, given) = (&mut token, logged.token);
        let placed = edit.sphere.change(
            region,
            &edit.change,
            move || store.apply(&edit.change, written).map(|()| &*written),
            |token| {
                let mut logged = logged.clone();
                (logged.unit, logged.token) = (unit, if first { Bytes::new(token) } else { given });
                let keep = keep + token.len().saturating_sub(USUAL_TOKEN_BYTES) as u64;
                self.append(region, &Record::Change(logged), keep)
            },
        );
        self.token = token;
        placed
    }

    fn make_room(&mut self, region: &Region, wanted: u64) -> Result<()> {
        if let Some(short) = wanted.checked_sub(self.room).filter(|&short| short > 0) {
            let ahead = region.log.reserve(short + AHEAD_BYTES).map(|()| short + AHEAD_BYTES);
            self.room += ahead.or_else(|_| region.log.reserve(short).map(|()| short))?;
        }
        Ok(())
    }

    /// Logs a record, leaving at least `keep` bytes of room.
    pub(super) fn append(
        &mut self,
        region: &Region,
        record: &Record<'_>,
        keep: u64,
    ) -> Result<(Lsn, Lsn)> {
        record.encode(&mut self.payload)?;
        let length = stored_length(self.payload.len());
        self.make_room(region, keep + length)?;
        self.room -= length;
        let placed = region.log.append(&self.payload);
        region.signals.logged(placed.1);
        Ok(placed)
    }

    /// The room that records outside its backout must leave.
    pub(super) fn owed(&self) -> u64 {
        self.owed
    }

    /// Logs a record that belongs to no running unit of work.
    pub fn log_alone(region: &Region, record: &Record<'_>) -> Result<Lsn> {
        let mut none = Self::default();
        let placed = none.append(region, record, 0);
        none.end(region);
        placed.map(|(lsn, _)| lsn)
    }

    /// Whether it has made a recoverable change.
    pub fn is_recoverable(&self) -> bool {
        self.pinned
    }

    /// Lets go of the log, and becomes the task's next unit of work.
    pub(super) fn end(&mut self, region: &Region) {
        self.leave_span(region);
        if let Some(id) = self.id.take().filter(|_| self.pinned) {
            region.units.pins.lock().remove(&id);
        }
        region.log.unreserve(self.room);
        let (payload, token) = (std::mem::take(&mut self.payload), std::mem::take(&mut self.token));
        *self = Self { payload, token, ..Self::new(self.owner) };
    }
}

/// What its backout could log stands for what it has logged, which is never more.
fn check_size(region: &Region, owed: u64) -> Result<()> {
    let limit = region.config.region.unit_log_limit;
    if owed <= limit {
        return Ok(());
    }
    let message =
        format!("the unit of work has reached `unit_log_limit` ({limit} bytes); commit more often");
    Err(Error::new(ErrorKind::NoSpace, message))
}

/// Above the room that the record of this change takes, or that of its reversal.
fn longest_record(edit: &Edit<'_>) -> u64 {
    let Change { id, before, after, token, .. } = edit.change;
    let images = before.map_or(0, <[u8]>::len) + after.map_or(0, <[u8]>::len);
    let keys: usize = edit.keys.iter().map(|name| name.key.len() + 8).sum();
    stored_length(OVERHEAD_BYTES + id.len() + images + keys + token.len().max(USUAL_TOKEN_BYTES))
}
