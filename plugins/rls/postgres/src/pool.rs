//! A bounded number of connections.

use crate::link::Link;
use filectl_plugin::Result;
use parking_lot::{Condvar, Mutex};
use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::time::Duration;

pub struct Pool {
    state: Mutex<State>,
    freed: Condvar,
}

struct State {
    idle: Vec<Link>,
    /// How many more may be lent, whether idle or yet to be opened.
    free: u32,
}

/// A place in a pool, with its connection. Dropping it closes the connection, which makes the
/// server back out; [`give_back`](Self::give_back) keeps it for the next.
pub struct Loan {
    link: Link,
    place: Place,
}

struct Place(Arc<Pool>);

impl Drop for Place {
    fn drop(&mut self) {
        self.0.state.lock().free += 1;
        self.0.freed.notify_one();
    }
}

impl Pool {
    pub fn new(size: u32) -> Arc<Self> {
        let state = Mutex::new(State { idle: Vec::new(), free: size.max(1) });
        Arc::new(Self { state, freed: Condvar::new() })
    }

    /// A connection, unless all are still lent after `limit`.
    pub fn lend(
        self: &Arc<Self>,
        limit: Duration,
        connect: impl FnOnce() -> Result<Link>,
    ) -> Result<Option<Loan>> {
        let mut state = self.state.lock();
        if state.free == 0 {
            self.freed.wait_while_for(&mut state, |state| state.free == 0, limit);
        }
        let Some(free) = state.free.checked_sub(1) else { return Ok(None) };
        state.free = free;
        let mut idle = state.idle.pop();
        drop(state);
        let place = Place(Arc::clone(self));
        while idle.as_mut().is_some_and(|link| !link.is_alive()) {
            idle = self.state.lock().idle.pop();
        }
        Ok(Some(Loan { link: idle.map_or_else(connect, Ok)?, place }))
    }

    pub fn is_all_lent(&self) -> bool {
        self.state.lock().free == 0
    }

    pub fn close_idle(&self) {
        self.state.lock().idle.clear();
    }
}

impl Loan {
    /// The connection must have no transaction and no lock.
    pub fn give_back(self) {
        self.place.0.state.lock().idle.push(self.link);
    }
}

impl Deref for Loan {
    type Target = Link;

    fn deref(&self) -> &Link {
        &self.link
    }
}

impl DerefMut for Loan {
    fn deref_mut(&mut self) -> &mut Link {
        &mut self.link
    }
}
