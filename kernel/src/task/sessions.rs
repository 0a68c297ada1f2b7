//! A task's sessions at facilities, and the commands' steps that go through them.

use super::ship::Remotes;
use super::step::Step;
use super::{Locker, State, faults};
use crate::Key;
use crate::files::OpenFile;
use crate::region::Region;
use crate::sharing::{Facilities, Home, Shared, Store, unexpected};
use crate::shipping::Mirror;
use filectl_locks::{Kind, Mode, Name, Owner, Refusal};
use filectl_plugin::{Change, DataSet};
use filectl_types::facility::{self, Answer, Call, KeyLock};
use filectl_types::{Condition, Error, ErrorKind, Fault, Result};
use foldhash::HashMap;
use parking_lot::Mutex;
use std::collections::hash_map::Entry;
use std::sync::Arc;
use std::sync::atomic::Ordering;

#[derive(Default)]
pub struct Sessions {
    /// Only the task uses them; the mutex lets a search, which borrows the task's work, do so.
    list: Mutex<Vec<Session>>,
    /// The stripes of the spheres that it has changed.
    touched: u64,
}

struct Session {
    home: Arc<Home>,
    /// `None` once it has been lost with locks or changes, and so with the unit of work.
    mirror: Option<Mirror>,
    /// How many holds it has on each lock.
    held: HashMap<Held, usize>,
    changed: bool,
}

/// A lock's sphere, index and key.
type Held = (u64, u32, Key);

fn held(lock: &KeyLock<'_>) -> Held {
    (lock.target.sphere, lock.index, Key::from_slice(lock.key))
}

impl Session {
    /// Whether it has no changes, and no more than this many holds.
    fn has_at_most(&self, holds: usize) -> bool {
        !self.changed && self.held.len() <= holds && self.held.values().sum::<usize>() <= holds
    }

    fn call(&mut self, region: &Region, call: &Call<'_>) -> Result<Answer> {
        if matches!(call, Call::Change(_)) && !self.changed && !self.home.is_plugged() {
            let (uuid, epoch) = (region.control.identity(), region.control.epoch());
            self.call(region, &Call::Introduce { region: &uuid, epoch })?;
        }
        let lost = "it was lost in this unit of work, which must be backed out";
        let mirror =
            self.mirror.as_mut().ok_or_else(|| Error::new(ErrorKind::Unavailable, lost))?;
        let answer = mirror.task.share(call);
        match (call, &answer) {
            (_, Err(error))
                if matches!(error.kind(), ErrorKind::Unavailable | ErrorKind::Panic) =>
            {
                mirror.connection.fell_out_of_step();
                self.mirror = None;
            }
            (Call::Lock { lock, .. }, Ok(Answer::Done)) => {
                *self.held.entry(held(lock)).or_default() += 1
            }
            (Call::Unlock(lock), _) => {
                if let Entry::Occupied(mut holds) = self.held.entry(held(lock)) {
                    *holds.get_mut() -= 1;
                    if *holds.get() == 0 {
                        holds.remove();
                    }
                }
            }
            // A database has made an unrecoverable change durable already.
            (Call::Change(edit), Ok(Answer::Done)) => {
                self.changed |= edit.recoverable || !self.home.is_plugged()
            }
            _ => {}
        }
        answer
    }
}

impl Sessions {
    /// Makes a call in the task's session at a facility, which begins if need be.
    fn call(
        &self,
        region: &Region,
        owner: Owner,
        shared: &Shared,
        call: &Call<'_>,
    ) -> Result<Answer> {
        let (mut list, home) = (self.list.lock(), &shared.home);
        let known = list.iter().position(|session| Arc::ptr_eq(&session.home, home));
        let mut answer = None;
        if let Some(at) = known {
            answer = Some(list[at].call(region, call));
            // Nothing went with it, so a facility that has restarted since can carry on.
            if list[at].mirror.is_none() && list[at].has_at_most(0) {
                (_, answer) = (list.swap_remove(at), None);
            }
        }
        let answer = answer.unwrap_or_else(|| {
            let mirror = Some(home.connection.begin(region, owner)?);
            let mut session = Session {
                home: Arc::clone(home),
                mirror,
                held: HashMap::default(),
                changed: false,
            };
            let answer = session.call(region, call);
            list.extend(Some(session).filter(|session| session.mirror.is_some()));
            answer
        });
        if matches!(answer, Ok(Answer::Stale)) {
            shared.stale.store(true, Ordering::SeqCst);
        }
        answer.map_err(|error| home.blame(error))
    }

    /// Ends the session if it has no changes and at most this many holds, so that it keeps neither a
    /// connection nor a utility waiting.
    fn end_if_idle(&self, home: &Arc<Home>, holds: usize) -> bool {
        let idle = |s: &mut Session| {
            Arc::ptr_eq(&s.home, home) && s.mirror.is_some() && s.has_at_most(holds)
        };
        self.list.lock().extract_if(.., idle).count() > 0
    }

    /// How many locks the task has at facilities.
    pub fn lock_count(&self) -> usize {
        self.list.lock().iter().map(|session| session.held.len()).sum()
    }

    pub fn holds(&self, shared: &Shared, name: &Name) -> bool {
        let lock = held(&key_lock(shared, name, Mode::Shared));
        let has = |s: &Session| Arc::ptr_eq(&s.home, &shared.home) && s.held.contains_key(&lock);
        self.list.lock().iter().any(has)
    }

    /// Makes participants in a two-phase commit of those that have changes, or have been lost.
    pub fn enlist(&mut self, remotes: &mut Remotes) {
        let matters = |session: &mut Session| session.changed || session.mirror.is_none();
        for Session { home, mirror, .. } in self.list.get_mut().extract_if(.., matters) {
            remotes.adopt(&home.connection.sysid, mirror);
        }
    }

    /// Backs out the rest.
    #[inline]
    pub fn end(&mut self) {
        self.list.get_mut().clear();
    }

    /// Tells this region's browses that the unit of work has ended.
    #[inline]
    pub fn announce(&mut self, region: &Region) {
        if self.touched != 0 {
            region.facilities.touch(std::mem::take(&mut self.touched));
        }
    }
}

impl State {
    /// Commits in one phase, if all the recoverable work is at one facility that can. After a fault
    /// the caller backs out.
    #[inline]
    pub(super) fn commit_alone(&mut self, region: &Region) -> Result<(), Fault> {
        let list = self.work.sessions.list.get_mut();
        let mut changed =
            list.iter_mut().filter(|session| session.changed || session.mirror.is_none());
        let (Some(session), None) = (changed.next(), changed.next()) else { return Ok(()) };
        if !session.home.is_plugged()
            || self.work.unit.is_recoverable()
            || self.remotes.have_changes()
        {
            return Ok(());
        }
        let patience_ms = region.config.region.lock_timeout.as_millis() as u64;
        let answer = session.call(region, &Call::Commit { patience_ms });
        let unknown = |cause: String| {
            let message =
                format!("the outcome is unknown: {}: {cause}", session.home.connection.sysid);
            Fault::new(Condition::IoError, 120, message)
        };
        match answer {
            Ok(Answer::Unknown(cause)) => return Err(unknown(cause)),
            Err(error) if error.kind() == ErrorKind::Panic => {
                return Err(unknown(error.to_string()));
            }
            Err(error) => {
                return Err(Fault::new(
                    Condition::RolledBack,
                    0,
                    session.home.blame(error).to_string(),
                ));
            }
            Ok(_) => session.changed = false,
        }
        Ok(())
    }
}

#[cold]
fn fault(open: &OpenFile, error: Error) -> Fault {
    match error.kind() {
        ErrorKind::Unavailable | ErrorKind::Config | ErrorKind::NotAllowed => {
            let resp2 = if open.can.record_level_sharing { 130 } else { 131 };
            Fault::new(Condition::SysIdError, resp2, error.to_string())
        }
        ErrorKind::InUse => Fault::new(Condition::NotOpen, 60, error.to_string()),
        _ => faults::from_error(error),
    }
}

fn key_lock<'a>(shared: &Shared, name: &'a Name, mode: Mode) -> KeyLock<'a> {
    let index = if name.kind == Kind::EsdsWrite { KeyLock::END } else { name.index };
    KeyLock { target: shared.target, index, key: &name.key, exclusive: mode == Mode::Exclusive }
}

impl<'a> Step<'a, '_> {
    /// The facility that keeps this lock, unless the region does.
    #[inline]
    pub fn keeper(&self, name: &Name) -> Option<&'a Shared> {
        self.open.shared.as_ref().filter(|_| matches!(name.kind, Kind::Record | Kind::EsdsWrite))
    }

    /// Makes calls for this command. They run on its own thread unless the file says otherwise: the
    /// thread has to wait either way, and waking a worker can cost as much as the round trip.
    fn caller(&self, shared: &Shared) -> impl Fn(&Call<'_>) -> Result<Answer> + Sync {
        let (sessions, Locker { region, owner, .. }) = (&self.work.sessions, &*self.locker);
        let pooled = self.open.config.always_pool;
        move |call| {
            let make = || sessions.call(region, *owner, shared, call);
            let waits = matches!(call, Call::Lock { wait_ms: 1.., .. } | Call::Attach { .. });
            if pooled && !waits { region.srb.run(make) } else { make() }
        }
    }

    fn call(&self, shared: &Shared, call: &Call<'_>) -> Result<Answer> {
        self.caller(shared)(call)
    }

    /// Runs `act` on the file's sphere at its facility. A scan asks for `batch` entries at a time.
    pub fn at_facility<R>(
        &self,
        shared: &Shared,
        batch: usize,
        act: impl FnOnce(&Store<'_>) -> Result<R>,
    ) -> Result<R, Fault> {
        let store = Store {
            call: &self.caller(shared),
            layout: &self.open.view.layout,
            target: shared.target,
            batch: batch as u32,
            recoverable: self.open.recoverable,
            limit: shared.limit,
        };
        act(&store).map_err(|error| fault(self.open, error))
    }

    pub fn lock_at_facility(
        &mut self,
        shared: &Shared,
        name: &Name,
        mode: Mode,
        may_wait: bool,
    ) -> Result<Result<(), Refusal>, Fault> {
        let (region, open, lock) = (self.locker.region, self.open, key_lock(shared, name, mode));
        let patience_ms = region.config.region.lock_timeout.as_millis() as u64;
        let ask =
            |this: &Self, call: Call<'_>| this.call(shared, &call).map_err(|e| fault(open, e));
        let request = |wait_ms| Call::Lock { lock, lasting: open.recoverable, wait_ms };
        let mut answer = ask(self, request(0))?;
        if matches!(answer, Answer::Crowded) {
            answer = match ask(self, Call::Attach { wait_ms: patience_ms })? {
                Answer::Done => ask(self, request(0))?,
                Answer::Refused(facility::Refusal::TimedOut) => {
                    let sysid = &shared.home.connection.sysid;
                    let message = format!(
                        "the wait for one of the `connections` of {sysid} outlasted `lock_timeout`"
                    );
                    return Err(Fault::abend(b"AFCV", message));
                }
                refused => refused,
            };
        }
        if may_wait && matches!(answer, Answer::Refused(facility::Refusal::Busy)) {
            let began = self.locker.begin_wait();
            answer = ask(self, request(patience_ms))?;
            if matches!(answer, Answer::Refused(facility::Refusal::Deadlock)) {
                region.telemetry.count("deadlocks_total");
            } else {
                self.locker.end_wait(name.kind, &self.file.name, began);
            }
        }
        let refusal = match answer {
            Answer::Done => return Ok(Ok(())),
            Answer::Stale => return self.at_facility(shared, 1, |store| Err(store.stale())),
            Answer::Refused(facility::Refusal::Busy) => Refusal::Busy,
            Answer::Refused(facility::Refusal::Retained) => Refusal::Retained,
            Answer::Refused(facility::Refusal::Deadlock) => Refusal::Deadlock,
            Answer::Refused(facility::Refusal::TimedOut) => Refusal::TimedOut,
            Answer::Refused(_) => Refusal::Cancelled,
            _ => return Err(faults::from_error(unexpected())),
        };
        self.work.sessions.end_if_idle(&shared.home, 0);
        Ok(Err(refusal))
    }

    /// The RBA of the record that this command adds, unless the end of the ESDS must be locked again.
    pub fn reserve_at_facility(
        &self,
        shared: &Shared,
        length: usize,
    ) -> Result<Option<u64>, Fault> {
        self.at_facility(shared, 1, |store| match store.next_address(length) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(None),
            address => address.map(Some),
        })
    }

    pub fn unlock_at_facility(&self, shared: &Shared, name: &Name, mode: Mode) {
        if !self.work.sessions.end_if_idle(&shared.home, 1) {
            // A session that is lost has no locks, and the next command or the syncpoint says so.
            let _ = self.call(shared, &Call::Unlock(key_lock(shared, name, mode)));
        }
    }

    /// As `change`, with the facility's log in place of the region's.
    pub fn change_at_facility(
        &mut self,
        shared: &Shared,
        change: &Change<'_>,
    ) -> Result<(), Fault> {
        let mut keys = Vec::new();
        let record = self.name(Kind::Record, &[]);
        self.at_facility(shared, 1, |store| {
            store.locks(change, &mut |index, key| {
                keys.push(Name { index: index.0, key: key.into(), ..record });
            })
        })?;
        keys.into_iter().try_for_each(|name| self.lock(name, Mode::Exclusive))?;
        self.journaling(*change, |this| {
            this.at_facility(shared, 1, |store| store.apply(change, &mut Vec::new()))
        })?;
        let stripe = Facilities::stripe(shared.target);
        self.locker.region.facilities.touch(stripe);
        self.work.sessions.touched |= stripe;
        Ok(())
    }
}
