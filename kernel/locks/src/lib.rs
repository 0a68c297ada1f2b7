//! The lock table: fair queues, deadlock detection and time-outs.
//!
//! Each lock has holders and a strict first-in, first-out queue: a request that the holders would
//! admit still waits behind an earlier one, so writers do not starve. The one exception is a
//! holder that asks for more, which goes first, because the queue cannot move until it has
//! finished. A release hands the lock to the next waiters under the table's mutex, so a snapshot
//! never shows a task waiting that is about to run.
//!
//! Holds are counted. An owner that takes a lock twice releases it twice, or all at once.
//!
//! Deadlock is sought when a wait begins, which is the only moment at which a cycle can close.
//! The request that would close it is refused, so the choice of victim is repeatable. One mutex
//! covers the table: it is held for a hash lookup, and gives the search a consistent view.

mod deadlock;
mod lock;
#[cfg(not(test))]
mod sync {
    pub use parking_lot::*;
    pub use std::sync::atomic;
}
#[cfg(test)]
#[path = "../../scheduled_sync.rs"]
mod sync;
#[cfg(test)]
mod tests;

use foldhash::HashMap;
use lock::Lock;
use smallvec::SmallVec;
use std::sync::Arc;
use std::time::{Duration, Instant};
use sync::atomic::{AtomicBool, Ordering};
use sync::{Condvar, Mutex};

/// Who holds or wants a lock. An owner waits for one lock at a time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Owner(pub u64);

/// What a lock protects.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    /// A record, or a unique alternate key.
    Record,
    /// The gap before a key, during a mass insert.
    Range,
    /// A control interval.
    ControlInterval,
    /// The end of an ESDS.
    EsdsWrite,
    /// A file's strings.
    String,
    /// A file's state, which its users share.
    File,
}

impl Kind {
    /// A short name, as metrics show it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Record => "record",
            Self::Range => "range",
            Self::ControlInterval => "ci",
            Self::EsdsWrite => "esds",
            Self::String => "string",
            Self::File => "file",
        }
    }
}

/// A lock's name.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Name {
    /// What it protects.
    pub kind: Kind,
    /// The data set or file.
    pub space: u64,
    /// Which of that data set's indexes.
    pub index: u32,
    /// The key.
    pub key: SmallVec<[u8; 24]>,
}

impl Name {
    /// A name in index 0.
    pub fn new(kind: Kind, space: u64, key: &[u8]) -> Self {
        Self { kind, space, index: 0, key: SmallVec::from_slice(key) }
    }
}

/// How a lock is held.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// With other sharers.
    Shared,
    /// Alone.
    Exclusive,
    /// As one of this many holds. The owner's own other holds count against it.
    OneOf(u32),
}

/// Why a lock was not granted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    /// It would have had to wait.
    Busy,
    /// It is retained for a unit of work that failed or is in doubt.
    Retained,
    /// Waiting would close a cycle of owners.
    Deadlock,
    /// The owner would wait for itself alone.
    SelfDeadlock,
    /// The wait outlasted its limit.
    TimedOut,
    /// The wait was cancelled.
    Cancelled,
}

/// An owner that is waiting.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Wait {
    /// Who.
    pub owner: Owner,
    /// For which lock.
    pub name: Name,
    /// The holders in its way, and the waiter just ahead of it.
    pub blockers: Vec<Owner>,
    /// For how long so far.
    pub waited: Duration,
}

/// A lock that is held.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Status {
    /// Which.
    pub name: Name,
    /// Whether it is held exclusively.
    pub exclusive: bool,
    /// Whether it is retained.
    pub retained: bool,
    /// Who holds it.
    pub holders: Vec<Owner>,
    /// Who waits for it, first in line first.
    pub waiters: Vec<Owner>,
}

/// The locks of one region.
#[derive(Default)]
pub struct LockTable {
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    locks: HashMap<Name, Lock>,
    /// The names that each owner holds, oldest first.
    held: HashMap<Owner, Vec<Name>>,
    waiters: HashMap<Owner, Waiter>,
}

struct Waiter {
    name: Name,
    mode: Mode,
    since: Instant,
    wake: Arc<Condvar>,
    /// Set by whoever takes it off the queue.
    outcome: Option<Result<(), Refusal>>,
}

impl LockTable {
    /// Takes a lock if that needs no wait.
    pub fn try_acquire(&self, owner: Owner, name: &Name, mode: Mode) -> Result<(), Refusal> {
        self.state.lock().try_acquire(owner, name, mode)
    }

    /// Takes a lock, waiting up to `limit`, and returns whether it waited. To cancel the wait,
    /// set `cancelled` and then call [`wake`](Self::wake).
    pub fn acquire(
        &self,
        owner: Owner,
        name: &Name,
        mode: Mode,
        limit: Duration,
        cancelled: &AtomicBool,
    ) -> Result<bool, Refusal> {
        let mut state = self.state.lock();
        match state.try_acquire(owner, name, mode) {
            Err(Refusal::Busy) => {}
            settled => return settled.map(|()| false),
        }
        let (since, wake) = (Instant::now(), Arc::new(Condvar::new()));
        let waiter = Waiter { name: name.clone(), mode, since, wake: wake.clone(), outcome: None };
        state.waiters.insert(owner, waiter);
        state.locks.entry(name.clone()).or_default().enqueue(owner, mode);

        let mut refusal = deadlock::find(&state, owner);
        loop {
            if let Some(outcome) = state.waiters.get(&owner).and_then(|waiter| waiter.outcome) {
                state.waiters.remove(&owner);
                return outcome.map(|()| true);
            }
            if let Some(refusal) =
                refusal.or(cancelled.load(Ordering::SeqCst).then_some(Refusal::Cancelled))
            {
                state.waiters.remove(&owner);
                state.update(name, |lock| lock.dequeue(owner));
                return Err(refusal);
            }
            if wake.wait_for(&mut state, limit.saturating_sub(since.elapsed())).timed_out() {
                refusal = Some(Refusal::TimedOut);
            }
        }
    }

    /// Makes a waiting owner look at its `cancelled` flag.
    pub fn wake(&self, owner: Owner) {
        if let Some(waiter) = self.state.lock().waiters.get(&owner) {
            waiter.wake.notify_one();
        }
    }

    /// Gives up one hold.
    pub fn release(&self, owner: Owner, name: &Name, mode: Mode) {
        let mut state = self.state.lock();
        let mut last = false;
        state.update(name, |lock| last = lock.release(owner, mode));
        if last
            && let Some(held) = state.held.get_mut(&owner)
            && let Some(at) = held.iter().rposition(|held| held == name)
        {
            held.remove(at);
            if held.is_empty() {
                state.held.remove(&owner);
            }
        }
    }

    /// Gives up every hold, retained ones too.
    pub fn release_all(&self, owner: Owner) {
        let mut state = self.state.lock();
        for name in state.held.remove(&owner).unwrap_or_default() {
            state.update(&name, |lock| lock.forget(owner));
        }
        // A unit of work may take millions of locks; the table does not stay that large.
        if state.locks.capacity() > 1 << 14 && state.locks.len() < state.locks.capacity() / 8 {
            state.locks.shrink_to_fit();
        }
    }

    /// Passes the exclusive locks that `keep` picks to `heir`, as retained locks: their waiters,
    /// and later requests, are refused at once.
    pub fn retain(&self, owner: Owner, heir: Owner, keep: impl Fn(&Name) -> bool) {
        let mut state = self.state.lock();
        let State { locks, held, waiters } = &mut *state;
        for name in held.remove(&owner).unwrap_or_default() {
            let lock = locks.get_mut(&name).filter(|_| keep(&name));
            let refused = lock.and_then(|lock| lock.retain(owner, heir));
            held.entry(if refused.is_some() { heir } else { owner }).or_default().push(name);
            for waiter in refused.into_iter().flatten() {
                settle(waiters, waiter, Err(Refusal::Retained));
            }
        }
    }

    /// Whether anybody is waiting for this lock.
    pub fn is_wanted(&self, name: &Name) -> bool {
        self.state.lock().locks.get(name).is_some_and(Lock::has_waiters)
    }

    /// Who holds this lock.
    pub fn holders(&self, name: &Name) -> Vec<Owner> {
        self.state.lock().locks.get(name).map(|lock| lock.holders().collect()).unwrap_or_default()
    }

    /// The locks that an owner holds, oldest first, and whether each is exclusive.
    pub fn held_by(&self, owner: Owner) -> Vec<(Name, bool)> {
        let state = self.state.lock();
        let exclusive = |name| state.locks.get(name).is_some_and(|lock| lock.is_exclusive(owner));
        let held = state.held.get(&owner).into_iter().flatten();
        held.map(|name| (name.clone(), exclusive(name))).collect()
    }

    /// How many locks an owner holds.
    pub fn count(&self, owner: Owner) -> usize {
        self.state.lock().held.get(&owner).map_or(0, Vec::len)
    }

    /// Up to `limit` locks: those with waiters, then retained ones, then the rest.
    pub fn statuses(&self, limit: usize) -> Vec<Status> {
        let state = self.state.lock();
        let of_rank = |rank| state.locks.iter().filter(move |(_, lock)| lock.rank() == rank);
        (0..3).flat_map(of_rank).take(limit).map(|(name, lock)| lock.status(name)).collect()
    }

    /// Every wait, as of one instant, in order of owner.
    pub fn waits(&self) -> Vec<Wait> {
        let state = self.state.lock();
        let wait = |(&owner, waiter): (&Owner, &Waiter)| {
            let blockers = state.blockers(owner)?;
            Some(Wait {
                owner,
                name: waiter.name.clone(),
                blockers,
                waited: waiter.since.elapsed(),
            })
        };
        let mut waits: Vec<_> = state.waiters.iter().filter_map(wait).collect();
        waits.sort_by_key(|wait| wait.owner);
        waits
    }
}

impl State {
    fn try_acquire(&mut self, owner: Owner, name: &Name, mode: Mode) -> Result<(), Refusal> {
        // A new lock admits anybody, so a refusal leaves no empty entry behind.
        if self.locks.entry(name.clone()).or_default().try_grant(owner, mode)? {
            self.held.entry(owner).or_default().push(name.clone());
        }
        Ok(())
    }

    /// Changes a lock, then grants it to the waiters that it now admits.
    fn update(&mut self, name: &Name, change: impl FnOnce(&mut Lock)) {
        let Some(lock) = self.locks.get_mut(name) else { return };
        change(lock);
        while let Some((owner, first)) = lock.grant_next() {
            if first {
                self.held.entry(owner).or_default().push(name.clone());
            }
            settle(&mut self.waiters, owner, Ok(()));
        }
        if lock.is_free() {
            self.locks.remove(name);
        }
    }

    /// Whom an owner is waiting for, if it is waiting.
    fn blockers(&self, owner: Owner) -> Option<Vec<Owner>> {
        let waiter = self.waiters.get(&owner).filter(|waiter| waiter.outcome.is_none())?;
        Some(self.locks.get(&waiter.name)?.blockers(owner, waiter.mode))
    }
}

fn settle(waiters: &mut HashMap<Owner, Waiter>, owner: Owner, outcome: Result<(), Refusal>) {
    if let Some(waiter) = waiters.get_mut(&owner) {
        waiter.outcome = Some(outcome);
        waiter.wake.notify_one();
    }
}
