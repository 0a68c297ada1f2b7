//! How a task takes locks, and for how long it holds them.
//!
//! A command gathers its locks as [`Hold`]s. When it ends they are released, unless a request
//! sequence has taken them over or they have been kept until the syncpoint.

use super::faults;
use super::step::Step;
use super::turns::Turn;
use crate::files::FileName;
use crate::region::Region;
use filectl_locks::{Kind, Mode, Name, Owner, Refusal};
use filectl_types::{Condition, Fault, Options};
use std::sync::atomic::AtomicBool;
use std::time::Instant;

/// Takes locks for one command.
pub struct Locker<'a> {
    pub region: &'a Region,
    pub owner: Owner,
    pub cancelled: &'a AtomicBool,
    /// Whether the command has had to wait.
    pub waited: bool,
    /// Whether the command asks for `IN_TURN`.
    pub in_turn: bool,
    turn: Option<Turn<'a>>,
}

impl<'a> Locker<'a> {
    #[inline]
    pub fn new(region: &'a Region, owner: Owner, cancelled: &'a AtomicBool) -> Self {
        Self { region, owner, cancelled, waited: false, in_turn: false, turn: None }
    }

    /// Takes a lock, waiting up to `lock_timeout`. A wait counts against `file`.
    pub fn wait(&mut self, name: &Name, mode: Mode, file: &str) -> Result<(), Refusal> {
        let Region { locks, telemetry, config, .. } = self.region;
        // The end of an ESDS is held for microseconds. Once one task sleeps for it, all the others
        // must queue behind that one and sleep too, so it is better to let the holder run.
        for attempt in 0..if name.kind == Kind::EsdsWrite { 64 } else { 1 } {
            match locks.try_acquire(self.owner, name, mode) {
                Err(Refusal::Busy) if attempt < 3 => (0..48).for_each(|_| std::hint::spin_loop()),
                Err(Refusal::Busy) => std::thread::yield_now(),
                settled => return settled,
            }
        }
        let began = self.begin_wait();
        let outcome =
            locks.acquire(self.owner, name, mode, config.region.lock_timeout, self.cancelled);
        match outcome {
            Err(Refusal::Deadlock | Refusal::SelfDeadlock) => telemetry.count("deadlocks_total"),
            Ok(false) => {}
            _ => self.end_wait(name.kind, file, began),
        }
        outcome.map(drop)
    }

    /// Puts the command in line, if it asks for that, and returns the time for `end_wait`.
    pub fn begin_wait(&mut self) -> Instant {
        if self.in_turn && self.turn.is_none() {
            self.turn = Some(self.region.tasks.turns.join(self.owner));
        }
        Instant::now()
    }

    /// Counts a wait that has ended, and returns when it is the command's turn to go on.
    pub fn end_wait(&mut self, kind: Kind, file: &str, began: Instant) {
        self.waited = true;
        if kind != Kind::File {
            if let Some(file) = FileName::new(file).and_then(|name| self.region.files.get(name)) {
                *file.waits.lock().entry(kind.name()).or_default() += 1;
            }
            let labels = [("file", file), ("kind", kind.name())];
            self.region.telemetry.histogram("lock_wait_seconds", &labels).record(began.elapsed());
        }
        if let Some(turn) = &self.turn {
            turn.wait(self.region);
        }
    }

    /// As [`wait`](Self::wait), with a refusal as the condition or abend that it causes.
    pub fn acquire(&mut self, name: &Name, mode: Mode, file: &str, rls: bool) -> Result<(), Fault> {
        self.wait(name, mode, file).map_err(|refusal| self.fault(refusal, name, file, rls))
    }

    #[cold]
    fn fault(&self, refusal: Refusal, name: &Name, file: &str, rls: bool) -> Fault {
        let what = match name.kind {
            Kind::Record if name.index == 0 => format!("a record of {file}"),
            Kind::Record => format!("a unique alternate key of {file}"),
            Kind::Range => format!("a range of {file} that a MASSINSERT has"),
            Kind::ControlInterval => format!("a control interval of {file}"),
            Kind::EsdsWrite => format!("the end of {file}"),
            Kind::String => format!("one of the `strings` of {file}"),
            Kind::File => format!("the users of {file}"),
        };
        match refusal {
            Refusal::Busy => {
                Fault::new(Condition::RecordBusy, 107, format!("another task holds {what}"))
            }
            Refusal::Retained => {
                let message =
                    format!("{what} has a retained lock: its unit of work failed or is in doubt");
                Fault::new(Condition::Locked, 106, message)
            }
            Refusal::Deadlock => {
                let message = format!("waiting for {what} would be a deadlock");
                Fault::abend(if rls { b"AFCW" } else { b"AFCF" }, message)
            }
            Refusal::SelfDeadlock => {
                faults::self_deadlock(&format!("it needs {what}, and has them all"))
            }
            Refusal::TimedOut => {
                self.region.telemetry.count("lock_timeouts_total");
                let limit = self.region.config.region.lock_timeout;
                let message = format!("the wait for {what} outlasted `lock_timeout` ({limit:?})");
                Fault::abend(if rls { b"AFCV" } else { b"AKCS" }, message)
            }
            Refusal::Cancelled => Fault::abend(b"AFCY", format!("purged while waiting for {what}")),
        }
    }
}

/// One hold on a lock.
pub struct Hold {
    pub name: Name,
    pub mode: Mode,
    /// Releasing it does nothing, so it lasts until the syncpoint.
    kept: bool,
}

pub type Holds = smallvec::SmallVec<[Hold; 2]>;

impl Step<'_, '_> {
    pub fn name(&self, kind: Kind, key: &[u8]) -> Name {
        Name::new(kind, self.open.sphere.layout.id, key)
    }

    /// Takes a lock for this command.
    pub fn lock(&mut self, name: Name, mode: Mode) -> Result<(), Fault> {
        if self.open.exclusive {
            return Ok(());
        }
        self.check_lock_limit(&name)?;
        let (rls, file) = (self.open.can.record_level_sharing, &self.file.name);
        let may_wait = !self.has(Options::NOSUSPEND) || name.kind != Kind::Record;
        let taken = match self.keeper(&name) {
            Some(shared) => self.lock_at_facility(shared, &name, mode, may_wait)?,
            None if may_wait => self.locker.wait(&name, mode, file),
            None => self.locker.region.locks.try_acquire(self.locker.owner, &name, mode),
        };
        taken.map_err(|refusal| {
            let fault = self.locker.fault(refusal, &name, file, rls);
            match refusal {
                Refusal::TimedOut if self.on_named_table() => {
                    Fault::abend(b"AFCY", fault.message().to_owned())
                }
                _ => fault,
            }
        })?;
        self.work.holds.push(Hold { name, mode, kept: false });
        Ok(())
    }

    /// Asks the table only when the task's own count, which never falls, reaches the limit.
    #[inline]
    fn check_lock_limit(&mut self, name: &Name) -> Result<(), Fault> {
        let Locker { region, owner, .. } = *self.locker;
        let limit = region.config.region.unit_lock_limit as usize;
        if self.work.locks_taken >= limit && name.kind == Kind::Record {
            self.work.locks_taken = region.locks.count(owner) + self.work.sessions.lock_count();
            let has_it = || match self.keeper(name) {
                Some(shared) => self.work.sessions.holds(shared, name),
                None => region.locks.holders(name).contains(&owner),
            };
            if self.work.locks_taken >= limit && !has_it() {
                let message = format!(
                    "the unit of work has reached `unit_lock_limit` ({limit} locks); commit more often"
                );
                return Err(Fault::new(Condition::NoSpace, 100, message));
            }
        }
        self.work.locks_taken += 1;
        Ok(())
    }

    /// Abends if one of the task's own request sequences holds this lock in a conflicting way. The
    /// lock table would grant it, but to VSAM each sequence is a stranger.
    pub fn check_not_own(&self, name: &Name, mode: Mode) -> Result<(), Fault> {
        let conflicts =
            |hold: &Hold| hold.name == *name && (mode, hold.mode) != (Mode::Shared, Mode::Shared);
        if !self.work.sequence_holds().any(conflicts) {
            return Ok(());
        }
        self.locker.region.telemetry.count("deadlocks_total");
        Err(faults::self_deadlock(match name.kind {
            Kind::Record => "an update, browse or MASSINSERT of its own has this record",
            _ => "an update, browse or MASSINSERT of its own has this control interval (`ci_lock`)",
        }))
    }

    /// Takes control of a control interval, if the region asks for that.
    pub fn lock_control_interval(&mut self, number: u64, mode: Mode) -> Result<(), Fault> {
        // A table's readers wait for nobody.
        if !self.open.ci_lock || (mode == Mode::Shared && self.open.table.is_some()) {
            return Ok(());
        }
        let name = self.name(Kind::ControlInterval, &number.to_be_bytes());
        self.check_not_own(&name, mode)?;
        self.lock(name, mode)
    }

    /// Keeps this command's record locks until the syncpoint.
    pub fn keep_record_locks(&mut self) {
        self.work.holds.iter_mut().for_each(|hold| hold.kept |= hold.name.kind == Kind::Record);
        self.kept = true;
    }

    pub fn release(&self, holds: impl IntoIterator<Item = Hold>) {
        for hold in holds.into_iter().filter(|hold| !hold.kept) {
            match self.keeper(&hold.name) {
                None => self.locker.region.locks.release(self.locker.owner, &hold.name, hold.mode),
                Some(shared) => self.unlock_at_facility(shared, &hold.name, hold.mode),
            }
        }
    }

    /// Releases the locks that this command has taken since it had `count`.
    #[inline]
    pub fn release_since(&mut self, count: usize) {
        while self.work.holds.len() > count {
            let hold = self.work.holds.pop();
            self.release(hold);
        }
    }

    /// Hands this command's locks of the chosen kinds to a request sequence.
    pub fn hand_over(&mut self, to: &mut Holds, chosen: impl Fn(Kind) -> bool) {
        let (taken, left): (Holds, Holds) =
            self.work.holds.drain(..).partition(|hold| chosen(hold.name.kind));
        to.extend(taken);
        self.work.holds = left;
    }
}
