//! One command at its access method, and the request sequences that outlast it.

use super::browse::Browse;
use super::direct::{DirectBrowse, Spot};
use super::locking::{Hold, Holds};
use super::write::MassInsert;
use super::{Locker, faults};
use crate::Key;
use crate::files::{File, OpenFile};
use crate::recovery::{Edit, Unit};
use crate::region::Region;
use crate::sphere::Sphere;
use crate::tables::Watch;
use filectl_locks::{Kind, Mode, Name};
use filectl_plugin::{Change, DataSet};
use filectl_types::{Command, ErrorKind, Fault, IdKind, Options, Request, Response, Result, Token};

/// What a task has in hand.
#[derive(Default)]
pub struct Work {
    pub unit: Unit,
    pub sessions: super::sessions::Sessions,
    pub updates: Vec<Update>,
    /// Boxed, because the one in use is taken out and put back.
    #[allow(clippy::vec_box)]
    pub browses: Vec<Box<Browse>>,
    pub direct_browses: Vec<DirectBrowse>,
    pub mass_inserts: Vec<MassInsert>,
    /// The locks of the command that is running.
    pub holds: Holds,
    pub last_token: u32,
    /// About how many locks it has taken since the lock table last counted them.
    pub locks_taken: usize,
    /// Buffers for a record that is being changed, kept to spare allocations.
    pub before: Vec<u8>,
    pub after: Vec<u8>,
}

/// A READ UPDATE that no REWRITE, DELETE or UNLOCK has ended.
pub struct Update {
    pub slot: usize,
    pub token: Option<Token>,
    pub id: Key,
    /// The browse that read it, which holds its lock.
    pub reqid: Option<i16>,
    pub holds: Holds,
    /// In place of a lock, under the contention model.
    pub watch: Option<Box<Watch>>,
    /// Its record, in a direct data set.
    pub spot: Option<Box<Spot>>,
}

impl Work {
    pub fn has_sequence(&self, slot: usize) -> bool {
        self.browses.iter().any(|browse| browse.slot == slot)
            || self.updates.iter().any(|update| update.slot == slot)
            || self.direct_browses.iter().any(|browse| browse.slot == slot)
            || self.mass_inserts.iter().any(|run| run.slot == slot)
    }

    pub fn sequence_holds(&self) -> impl Iterator<Item = &Hold> {
        let updates = self.updates.iter().flat_map(|update| &update.holds);
        let browses = self.browses.iter().flat_map(|browse| browse.holds());
        let browses = browses.chain(self.direct_browses.iter().flat_map(DirectBrowse::holds));
        updates.chain(browses).chain(self.mass_inserts.iter().flat_map(MassInsert::holds))
    }

    /// Forgets every sequence. The caller releases their locks, with all the rest.
    pub fn end_sequences(&mut self) {
        self.updates.clear();
        self.browses.clear();
        self.direct_browses.clear();
        self.mass_inserts.clear();
    }
}

pub struct Step<'a, 'r> {
    pub locker: &'a mut Locker<'r>,
    pub work: &'a mut Work,
    /// The file's place among the task's uses.
    pub slot: usize,
    pub file: &'a File,
    pub open: &'a OpenFile,
    pub request: &'a Request<'a>,
    pub response: &'a mut Response,
    /// Whether it has kept locks until the syncpoint.
    pub kept: bool,
}

/// Calls the file's access method: on this thread if that can answer without waiting for a device,
/// and otherwise on a worker.
#[inline]
pub fn dispatch<R: Send>(
    region: &Region,
    open: &OpenFile,
    call: impl FnMut(&dyn DataSet, bool) -> Result<R> + Send,
) -> Result<R, Fault> {
    dispatch_to(region, open, &open.sphere, call)
}

/// As [`dispatch`], to the file's sphere or to its cache.
#[inline(always)]
pub fn dispatch_to<R: Send>(
    region: &Region,
    open: &OpenFile,
    sphere: &Sphere,
    mut call: impl FnMut(&dyn DataSet, bool) -> Result<R> + Send,
) -> Result<R, Fault> {
    if !open.config.always_pool {
        match sphere.call(region, |store| call(store, false)) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            answered => return answered.map_err(faults::from_error),
        }
    }
    let shared =
        open.can.record_level_sharing || open.table.as_ref().is_some_and(|table| table.is_named());
    let pool = if shared { &region.srb } else { &region.concurrent };
    pool.run(|| sphere.call(region, |store| call(store, true))).map_err(faults::from_error)
}

impl Step<'_, '_> {
    #[inline(always)]
    pub fn perform(&mut self) -> Result<(), Fault> {
        if let Some(table) = &self.open.table {
            self.check_table(table)?;
        }
        self.check_rls_options()?;
        let outcome = match self.request.command {
            _ if self.open.can.direct => self.perform_direct(),
            _ if self.request.id_kind == IdKind::Position && self.open.allocated => {
                self.at_position()
            }
            Command::Read => self.read(),
            Command::Write => self.write(),
            Command::Rewrite => self.rewrite(),
            Command::Delete => self.delete(),
            Command::Unlock => self.unlock(),
            Command::StartBrowse => self.start_browse(),
            Command::ResetBrowse
            | Command::ReadNext
            | Command::ReadPrevious
            | Command::EndBrowse => self.continue_browse(),
            other => Err(faults::invalid(0, format!("{} is not a file command", other.name()))),
        };
        if !self.work.holds.is_empty() {
            self.release_since(0);
        }
        // Returned as it is, a success would be copied whole, and stall on the store of its tag.
        outcome?;
        Ok(())
    }

    #[inline]
    fn check_rls_options(&self) -> Result<(), Fault> {
        let options = self.request.options;
        if options.is_empty() || self.open.can.record_level_sharing {
            return Ok(());
        }
        let browsing = matches!(self.request.command, Command::ReadNext | Command::ReadPrevious);
        let (resp2, what) = if options.contains(Options::CONSISTENT) {
            (52, "CONSISTENT")
        } else if options.contains(Options::REPEATABLE) {
            (53, "REPEATABLE")
        } else if browsing && self.is_for_update() && !self.on_named_table() {
            (54, "UPDATE in a browse")
        } else if options.contains(Options::NOSUSPEND) && !self.open.allocated {
            (55, "NOSUSPEND")
        } else {
            return Ok(());
        };
        Err(faults::invalid(resp2, format!("{what} needs a file with access = \"rls\"")))
    }

    /// Reads from the file's sphere, wherever that is, or from its cache. A scan is likely to visit `batch` entries.
    #[inline]
    pub fn read_from<R: Send>(
        &self,
        sphere: &Sphere,
        batch: usize,
        mut read: impl FnMut(&dyn DataSet, bool) -> Result<R> + Send,
    ) -> Result<R, Fault> {
        match &self.open.shared {
            None => dispatch_to(self.locker.region, self.open, sphere, read),
            Some(shared) => self.at_facility(shared, batch, |store| read(store, true)),
        }
    }

    pub fn has(&self, option: Options) -> bool {
        self.request.options.contains(option)
    }

    pub fn is_for_update(&self) -> bool {
        self.request.options.intersects(Options::UPDATE | Options::TOKEN)
    }

    /// Takes one of the file's strings, if it has a limit, for a command that begins a sequence.
    #[inline]
    pub fn take_string(&mut self) -> Result<(), Fault> {
        match self.open.config.strings {
            Some(limit) => self.lock(self.file.strings_name(), Mode::OneOf(limit)),
            None => Ok(()),
        }
    }

    /// Ends the pending update that the command names, whose locks become the command's.
    pub fn take_update(&mut self) -> Option<Update> {
        let named =
            |update: &Update| update.slot == self.slot && update.token == self.request.token;
        let mut update = self.work.updates.swap_remove(self.work.updates.iter().rposition(named)?);
        self.work.holds.append(&mut update.holds);
        Some(update)
    }

    /// Changes a record whose lock the task holds: locks what else the change needs, applies it and
    /// logs it.
    pub fn change(
        &mut self,
        id: &[u8],
        before: Option<&[u8]>,
        after: Option<&[u8]>,
    ) -> Result<(), Fault> {
        let open = self.open;
        let mut change = Change::new(id, before, after);
        (change.via, change.upgrade) = (open.view.index, open.view.upgrade);
        if let (Some(table), None, Some(record)) = (&open.table, before, after) {
            self.check_admitted(table, id, record)?;
        }
        match &open.shared {
            None => self.change_here(change)?,
            Some(shared) => self.change_at_facility(shared, &change)?,
        }
        open.table.iter().for_each(|table| table.note_change(id));
        if open.recoverable {
            self.keep_record_locks();
        }
        if open.config.journal.is_some() { self.await_journal(before.is_none()) } else { Ok(()) }
    }

    #[inline]
    fn change_here(&mut self, change: Change<'_>) -> Result<(), Fault> {
        let (region, open) = (self.locker.region, self.open);
        let mut keys = Vec::new();
        if !open.view.layout.indexes.is_empty() {
            let named = open.sphere.call(region, |store| {
                keys.clear();
                store.locks(&change, &mut |index, key| {
                    keys.push(Name { index: index.0, ..self.name(Kind::Record, key) })
                })
            });
            named.map_err(faults::from_error)?;
            keys.iter().try_for_each(|name| self.lock(name.clone(), Mode::Exclusive))?;
        }
        let journaled = open.config.journal.is_some();
        if let (true, None, Some(record)) = (journaled, change.before, change.after) {
            self.journal_before_add(change.id, record)?;
        }
        region.log.relieve().map_err(faults::from_error)?;
        let (unit, sphere, recoverable) = (&mut self.work.unit, &*open.sphere, open.recoverable);
        let mut edit = Edit { sphere, file: &self.file.name, change, keys: &keys, recoverable };
        dispatch(region, open, |store, may_block| {
            edit.change.may_block = may_block;
            unit.change(region, store, &edit)
        })
    }
}
