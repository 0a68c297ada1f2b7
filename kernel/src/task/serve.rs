//! This kernel as a facility: a task here is another region's session.
//!
//! It uses each sphere through a file that stands in for that region's, so that utilities, quiesce
//! and retained locks treat it as they treat any user.

use super::{Cell, FileUse, Locker, State};
use crate::files::OpenFile;
use crate::recovery::Edit;
use crate::region::Region;
use filectl_locks::{Kind, Mode, Name, Refusal};
use filectl_plugin::{Change, Entry, Get, Index, Scan};
use filectl_types::facility::{self, Answer, Call, Found, KeyLock, RecordEdit, Target};
use filectl_types::{Command, Error, ErrorKind, Fault, Request, Result};
use std::ops::Bound;
use std::sync::Arc;
use std::time::Duration;

/// A scan's answer ends once it is this long.
const ANSWER_BYTES: usize = 1 << 20;

fn found(entry: &Entry<'_>) -> Found {
    Found { position: entry.position.into(), id: entry.id.into(), record: entry.record.into() }
}

fn lock_of(lock: KeyLock<'_>) -> (Name, Mode) {
    let name = match lock.index {
        KeyLock::END => Name::new(Kind::EsdsWrite, lock.target.sphere, &[]),
        index => Name { index, ..Name::new(Kind::Record, lock.target.sphere, lock.key) },
    };
    (name, if lock.exclusive { Mode::Exclusive } else { Mode::Shared })
}

fn refused(refusal: Refusal) -> Answer {
    Answer::Refused(match refusal {
        Refusal::Busy => facility::Refusal::Busy,
        Refusal::Retained => facility::Refusal::Retained,
        Refusal::Deadlock | Refusal::SelfDeadlock => facility::Refusal::Deadlock,
        Refusal::TimedOut => facility::Refusal::TimedOut,
        Refusal::Cancelled => facility::Refusal::Cancelled,
    })
}

/// A killed region's sessions end by themselves, but its next run must not see their changes, or miss
/// a prepare that was on its way.
fn fence(region: &Region, caller: &Cell, uuid: &str, epoch: u32) -> Answer {
    let mut earlier = region.tasks.all();
    earlier.retain(|cell| {
        cell.owner != caller.owner
            && cell.origin.get().is_some_and(|origin| origin.0 == uuid && origin.1 < epoch)
    });
    let abend = Fault::abend(b"AFCY", "its region has restarted");
    region.tasks.purge(region, &earlier, &abend, Some(&caller.purged));
    Answer::Done
}

impl State {
    pub(super) fn serve(
        &mut self,
        region: &Region,
        cell: &Cell,
        call: &Call<'_>,
    ) -> Result<Answer> {
        let (target, locks) = match *call {
            _ if self.work.unit.is_prepared() => {
                return Err(Error::new(ErrorKind::Invalid, "the unit of work has prepared"));
            }
            Call::Introduce { region, epoch } => {
                cell.origin.get_or_init(|| (region.into(), epoch));
                return Ok(Answer::Done);
            }
            Call::Fence { region: uuid, epoch } => return Ok(fence(region, cell, uuid, epoch)),
            Call::Lock { lock: KeyLock { target, .. }, .. }
            | Call::Unlock(KeyLock { target, .. })
            | Call::Reserve { target, .. }
            | Call::Change(RecordEdit { target, .. }) => (target, true),
            Call::Get { target, .. } | Call::Scan { target, .. } => (target, false),
            _ => return Err(Error::new(ErrorKind::Unsupported, "this facility does not do that")),
        };
        let locker = &mut Locker::new(region, cell.owner, &cell.purged);
        let Some(open) = self.join(locker, target, locks)? else { return Ok(Answer::Stale) };
        let answer = self.answer(locker, &open, call);
        // Here the kind would say that the session is lost.
        answer.or_else(|error| match error.kind() {
            ErrorKind::Unavailable if !open.is_serving() && !locks => {
                self.serve(region, cell, call)
            }
            ErrorKind::Unavailable => Err(Error::new(ErrorKind::Io, error.to_string())),
            _ => Err(error),
        })
    }

    /// The open sphere, unless the target is stale. With `locks` it stays open until the syncpoint.
    fn join(
        &mut self,
        locker: &mut Locker<'_>,
        target: Target,
        locks: bool,
    ) -> Result<Option<Arc<OpenFile>>> {
        let region = locker.region;
        let is_it = |open: &Arc<OpenFile>| open.sphere.layout.id == target.sphere;
        let known = self.uses.iter().position(|used| used.open.as_ref().is_some_and(is_it));
        if let Some(used) = known.map(|at| &self.uses[at]).filter(|used| used.counted) {
            return Ok(used.open.clone());
        }
        let is_current =
            || region.catalog.get().stamps().get(&target.sphere) == Some(&target.stamp);
        let Some(file) =
            is_current().then(|| region.files.stand_in(region, target.sphere)).flatten()
        else {
            return Ok(None);
        };
        let at =
            self.uses.iter().position(|used| Arc::ptr_eq(&used.file, &file)).unwrap_or_else(|| {
                self.uses.push(FileUse::new(file));
                self.uses.len() - 1
            });
        let used = &mut self.uses[at];
        let entered = used
            .enter(locker, &Request::new(if locks { Command::Write } else { Command::Read }, ""));
        if !is_current() {
            used.leave(region, locker.owner);
            return Ok(None);
        }
        entered.map_err(|fault| Error::new(ErrorKind::InUse, fault.message().to_owned()))?;
        Ok(used.open.clone())
    }

    fn answer(
        &mut self,
        locker: &mut Locker<'_>,
        open: &OpenFile,
        call: &Call<'_>,
    ) -> Result<Answer> {
        let (region, owner) = (locker.region, locker.owner);
        match *call {
            Call::Lock { lock, wait_ms, .. } => {
                let ((name, mode), limit) = (lock_of(lock), Duration::from_millis(wait_ms));
                let granted = match wait_ms {
                    0 => region.locks.try_acquire(owner, &name, mode),
                    _ => {
                        region.locks.acquire(owner, &name, mode, limit, locker.cancelled).map(drop)
                    }
                };
                Ok(granted.map_or_else(refused, |()| Answer::Done))
            }
            Call::Unlock(lock) => {
                let (name, mode) = lock_of(lock);
                region.locks.release(owner, &name, mode);
                Ok(Answer::Done)
            }
            Call::Reserve { length, .. } => open
                .sphere
                .call(region, |store| store.next_address(length as usize))
                .map(Answer::Number),
            Call::Change(ref edit) => self.change_for(locker, open, edit),
            _ => read(region, open, call),
        }
    }

    fn change_for(
        &mut self,
        locker: &mut Locker<'_>,
        open: &OpenFile,
        edit: &RecordEdit<'_>,
    ) -> Result<Answer> {
        let Some(limit) = edit.limit.filter(|_| edit.before.is_none()) else {
            return self.log_change(locker.region, open, edit).map(|()| Answer::Done);
        };
        // Adds to a table take turns, so that its count stays true.
        let (region, turn) = (locker.region, Name::new(Kind::EsdsWrite, edit.target.sphere, &[]));
        let taken = locker.acquire(&turn, Mode::Exclusive, "", true);
        taken.map_err(|fault| Error::new(ErrorKind::InUse, fault.message().to_owned()))?;
        let is_full = open.sphere.call(region, |store| {
            let mut duplicate = false;
            store.get(&Get::new(Index::BASE, edit.id), &mut |_| duplicate = true)?;
            Ok(!duplicate && store.statistics(Index::BASE)?.records >= limit.into())
        });
        let answer = is_full.and_then(|is_full| match is_full {
            true => Ok(Answer::Full),
            false => self.log_change(region, open, edit).map(|()| Answer::Done),
        });
        region.locks.release(locker.owner, &turn, Mode::Exclusive);
        answer
    }

    fn log_change(
        &mut self,
        region: &Region,
        open: &OpenFile,
        given: &RecordEdit<'_>,
    ) -> Result<()> {
        let mut change = Change::new(given.id, given.before, given.after);
        (change.via, change.upgrade) = (Index(given.via), given.upgrade);
        let unique = given.indexes.iter().filter(|index| index.unique);
        let keys = unique.flat_map(|index| {
            let name = |key| Name {
                index: index.index,
                ..Name::new(Kind::Record, given.target.sphere, key)
            };
            index.old.into_iter().chain(index.new).map(name)
        });
        let (sphere, keys) = (&*open.sphere, keys.collect::<Vec<_>>());
        let edit = Edit { sphere, file: "", change, keys: &keys, recoverable: given.recoverable };
        region.log.relieve()?;
        sphere.call(region, |store| self.work.unit.change(region, store, &edit))
    }
}

fn read(region: &Region, open: &OpenFile, call: &Call<'_>) -> Result<Answer> {
    open.sphere.call(region, |store| {
        let (mut entries, mut bytes, mut more) = (Vec::new(), 0, false);
        match *call {
            Call::Get { id, .. } => {
                store.get(&Get::new(Index::BASE, id), &mut |entry| entries.push(found(entry)))?
            }
            Call::Scan { index, start, included, backward, limit, .. } => {
                let bound = if included { Bound::Included } else { Bound::Excluded };
                let mut scan = Scan::new(Index(index), start.map_or(Bound::Unbounded, bound));
                scan.backward = backward;
                store.scan(&scan, &mut |entry| {
                    entries.push(found(entry));
                    bytes += entry.record.len();
                    more = entries.len() >= limit as usize || bytes >= ANSWER_BYTES;
                    !more
                })?;
            }
            _ => {}
        }
        Ok(Answer::Entries { entries, more })
    })
}
