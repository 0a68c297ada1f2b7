//! Locks, and the waits for them.

use super::Work;
use crate::link::{Failure, Sql};
use crate::server::{Presence, Server};
use filectl_plugin::Result;
use filectl_plugin::facility::{Answer, KeyLock, Refusal};
use ring::digest::{Context, SHA256};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};
use tokio_postgres::{Row, error::SqlState};

/// How many advisory locks a session keeps: within PostgreSQL's default share of 64 for each.
pub const ADVISORY_LOCKS: usize = 48;
const TICK: Duration = Duration::from_millis(20);

/// The holds on one key. PostgreSQL has been asked once for each mode that has any.
#[derive(Default)]
pub struct Held {
    pub sphere: u64,
    /// Shared, then exclusive.
    pub counts: [u32; 2],
    lasting: bool,
}

/// The advisory lock for a key. Every region must agree on it, so it is part of the schema. Two keys
/// that had the same would only wait for each other.
pub fn lock_name(sphere: u64, index: u32, key: &[u8]) -> i64 {
    let mut digest = Context::new(&SHA256);
    [&sphere.to_be_bytes()[..], &index.to_be_bytes(), key].iter().for_each(|b| digest.update(b));
    digest.finish().as_ref().first_chunk().map_or(0, |bytes| i64::from_be_bytes(*bytes))
}

/// `lock_timeout` takes 32 bits of milliseconds.
pub fn timeout_ms(wait_ms: u64) -> i64 {
    wait_ms.min(i32::MAX as u64) as i64
}

impl Work {
    pub(super) fn lock(
        &mut self,
        lock: KeyLock<'_>,
        lasting: bool,
        wait_ms: u64,
    ) -> Result<Answer> {
        let KeyLock { target, index, key, exclusive } = lock;
        let (name, mode) = (lock_name(target.sphere, index, key), usize::from(exclusive));
        let joined = self.state.joined.contains(&target.sphere);
        // The end of an ESDS needs no lock, but the first of any in a sphere has to join it.
        if (index == KeyLock::END && joined) || self.state.spilled.contains(&name) {
            return Ok(Answer::Done);
        }
        if let Some(held) = self.state.held.get_mut(&name).filter(|held| held.counts[mode] > 0) {
            held.counts[mode] += 1;
            return Ok(Answer::Done);
        }
        if !self.borrow(Duration::ZERO)? {
            return Ok(Answer::Crowded);
        }
        if index == KeyLock::END && self.reserves_with_locks() {
            return Ok(Answer::Done);
        } else if index == KeyLock::END {
            return self.claim(target, false, false, wait_ms);
        }
        if let Some(reserved) = &mut self.state.reservation
            && (index, exclusive) == (0, true)
            && reserved.is_for(target.sphere, key)
            && std::mem::take(&mut reserved.locked)
        {
            return Ok(self.note_granted(lock, name, lasting, None));
        }
        self.spill()?;
        let (sphere, stamp) = (target.sphere as i64, (!joined).then_some(target.stamp as i64));
        let take = Sql::Prepared(
            "SELECT * FROM filectl.take($1, $2, $3, $4, $5, $6, $7)",
            &[&sphere, &stamp, &name, &exclusive, &timeout_ms(wait_ms), &i64::from(index), &key],
        );
        let row = match self.wait_for(take, wait_ms)? {
            Ok(row) => row,
            Err(refusal) => return Ok(Answer::Refused(refusal)),
        };
        let outcome: i32 = row.get(0);
        self.state.joined.extend((!joined && outcome < 2).then_some(target.sphere));
        match outcome {
            0 => Ok(self.note_granted(lock, name, lasting, row.get(1))),
            3 => Ok(Answer::Stale),
            _ => Ok(Answer::Refused(Refusal::Busy)),
        }
    }

    /// `value` is what was under the key once it was locked.
    fn note_granted(
        &mut self,
        lock: KeyLock<'_>,
        name: i64,
        lasting: bool,
        value: Option<Vec<u8>>,
    ) -> Answer {
        let KeyLock { target, index, key, exclusive } = lock;
        let held = self.state.held.entry(name).or_default();
        (held.sphere, held.counts[usize::from(exclusive)]) = (target.sphere, 1);
        held.lasting |= lasting && exclusive;
        // What is known already may be a change that has not been sent.
        self.state.known.entry((target.sphere, index, key.into())).or_insert(value);
        Answer::Done
    }

    /// Runs a request of one row that may wait for a lock, in sight of `waits` and `cancel`.
    pub(super) fn wait_for(
        &mut self,
        request: Sql<'_>,
        wait_ms: u64,
    ) -> Result<Result<Row, Refusal>> {
        let cancelled = (wait_ms > 0).then(|| self.begin_waiting());
        let outcome = self.try_send(false, &[request], cancelled.as_deref());
        if cancelled.is_some() {
            self.end_waiting();
        }
        let failure = match outcome {
            Ok(mut rows) => return Ok(Ok(rows.remove(0))),
            Err(failure) => failure,
        };
        let name = self.link().map(|link| link.name.clone()).unwrap_or_default();
        let error = self.lose(&failure);
        Ok(Err(match failure {
            Failure::Refused(SqlState::T_R_DEADLOCK_DETECTED, _) => Refusal::Deadlock,
            Failure::Refused(SqlState::LOCK_NOT_AVAILABLE, _) => Refusal::TimedOut,
            Failure::Cancelled => {
                // Otherwise the backend notices by itself, a little later.
                let _ = self.server.errand(|link| Server::end_backend(link, &name));
                Refusal::Cancelled
            }
            _ => return Err(error),
        }))
    }

    fn begin_waiting(&self) -> Arc<AtomicBool> {
        let mut sessions = self.server.sessions.lock();
        Arc::clone(sessions.entry(self.number).or_default().waiting.insert(Arc::default()))
    }

    fn end_waiting(&self) {
        let mut sessions = self.server.sessions.lock();
        match &self.state.link {
            Some(link) => {
                sessions.insert(self.number, Presence { pid: Some(link.pid), waiting: None })
            }
            None => sessions.remove(&self.number),
        };
    }

    /// Returns whether it has a connection.
    fn borrow(&mut self, limit: Duration) -> Result<bool> {
        if self.state.link.is_none() {
            self.state.link = self.server.lend(limit)?;
            if self.state.link.is_some() {
                self.end_waiting();
            }
        }
        Ok(self.state.link.is_some())
    }

    pub(super) fn attach(&mut self, wait_ms: u64) -> Result<Answer> {
        if self.borrow(Duration::ZERO)? {
            return Ok(Answer::Done);
        }
        let (began, cancelled) = (Instant::now(), self.begin_waiting());
        let answer = loop {
            match self.borrow(TICK) {
                Ok(false) if cancelled.load(Ordering::SeqCst) => {
                    break Ok(Answer::Refused(Refusal::Cancelled));
                }
                Ok(false) if began.elapsed().as_millis() >= wait_ms.into() => {
                    break Ok(Answer::Refused(Refusal::TimedOut));
                }
                Ok(false) => {}
                borrowed => break borrowed.map(|_| Answer::Done),
            }
        };
        self.end_waiting();
        answer
    }

    /// PostgreSQL's lock table has a fixed size, so a large unit of work turns its locks into rows.
    fn spill(&mut self) -> Result<()> {
        if self.state.held.len() < ADVISORY_LOCKS {
            return Ok(());
        }
        let movable = |held: &Held| held.lasting && held.counts[0] == 0;
        let moved = self.state.held.extract_if(|_, held| movable(held));
        let (names, mut spheres): (Vec<_>, Vec<_>) =
            moved.map(|(name, held)| (name, held.sphere as i64)).unzip();
        if !names.is_empty() {
            spheres.dedup();
            self.transact(Sql::Prepared("SELECT filectl.spill($1, $2)", &[&spheres, &names]))?;
            self.state.spilled.extend(names);
            self.state.known.clear();
        }
        Ok(())
    }

    pub(super) fn unlock(&mut self, lock: KeyLock<'_>) -> Result<Answer> {
        let KeyLock { target, index, key, exclusive } = lock;
        let (name, mode) = (lock_name(target.sphere, index, key), usize::from(exclusive));
        let Some(held) = self.state.held.get_mut(&name) else { return Ok(Answer::Done) };
        if held.counts[mode] != 1 {
            held.counts[mode] = held.counts[mode].saturating_sub(1);
            return Ok(Answer::Done);
        }
        held.counts[mode] = 0;
        held.lasting &= !exclusive;
        if held.counts == [0, 0] {
            self.state.held.remove(&name);
            self.state.known.remove(&(target.sphere, index, key.into()));
        }
        self.send(false, &[Sql::Prepared("SELECT filectl.release($1, $2)", &[&name, &exclusive])])?;
        Ok(Answer::Done)
    }

    /// PostgreSQL grants a lock as it is released, so a session that is about to run is not listed.
    pub(super) fn waits(&self) -> Result<Answer> {
        let sessions = self.server.sessions.lock().clone();
        let waiting = || sessions.iter().filter(|(_, presence)| presence.waiting.is_some());
        let number = |pid: i32| sessions.iter().find(|(_, p)| p.pid == Some(pid)).map(|(n, _)| *n);
        let (pids, mut waits) = (waiting().filter_map(|(_, p)| p.pid).collect::<Vec<_>>(), vec![]);
        if !pids.is_empty() {
            let blocking = "SELECT pid, pg_blocking_pids(pid) FROM unnest($1::integer[]) pid";
            for row in self.server.errand(|link| link.query(blocking, &[&pids]))? {
                let blockers = row.get::<_, Vec<i32>>(1).into_iter();
                let blockers: Vec<_> = blockers.map(|pid| number(pid).unwrap_or(0)).collect();
                waits.extend(
                    number(row.get(0)).filter(|_| !blockers.is_empty()).zip(Some(blockers)),
                );
            }
        }
        let attached: Vec<_> = sessions.values().filter_map(|p| number(p.pid?)).collect();
        if self.server.is_crowded() {
            let queued = waiting().filter(|(_, presence)| presence.pid.is_none());
            waits.extend(queued.map(|(number, _)| (*number, attached.clone())));
        }
        Ok(Answer::Waits(waits))
    }

    pub(super) fn cancel(&self, session: u64) -> Answer {
        let sessions = self.server.sessions.lock();
        if let Some(cancelled) = sessions.get(&session).and_then(|p| p.waiting.as_ref()) {
            cancelled.store(true, Ordering::SeqCst);
        }
        Answer::Done
    }
}
