//! The limit on tasks.

use crate::settings::Settings;
use arc_swap::ArcSwap;
use filectl_types::{Error, ErrorKind, Result};
use parking_lot::{Condvar, Mutex};
use std::time::Instant;

/// How many callers may wait for a place. Any more are refused at once, so that waiters cannot use
/// up the connections that operators and resynchronisation need.
pub const WAITERS: usize = 128;

#[derive(Default)]
pub struct Admission {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    tasks: usize,
    waiters: usize,
    closed: bool,
}

/// One of `max_tasks`, until it is dropped.
pub struct Place<'a>(&'a Admission);

impl Admission {
    pub fn enter(&self, settings: &ArcSwap<Settings>) -> Result<Place<'_>> {
        let deadline = Instant::now() + settings.load().server.task_wait;
        let mut state = self.state.lock();
        loop {
            let limit = settings.load().server.max_tasks;
            if state.closed {
                return Err(crate::stopping());
            } else if state.tasks < limit {
                state.tasks += 1;
                return Ok(Place(self));
            } else if state.waiters >= WAITERS || Instant::now() >= deadline {
                let message = format!(
                    "the region is at its limit of {limit} tasks; try again, or raise \
                     `server.max_tasks`"
                );
                return Err(Error::new(ErrorKind::Unavailable, message));
            }
            state.waiters += 1;
            self.changed.wait_until(&mut state, deadline);
            state.waiters -= 1;
        }
    }

    pub fn waiters(&self) -> usize {
        self.state.lock().waiters
    }

    /// Has waiters look at the limit again.
    pub fn wake_all(&self) {
        let _state = self.state.lock();
        self.changed.notify_all();
    }

    pub fn close(&self) {
        self.state.lock().closed = true;
        self.changed.notify_all();
    }
}

impl Drop for Place<'_> {
    fn drop(&mut self) {
        self.0.state.lock().tasks -= 1;
        self.0.changed.notify_one();
    }
}
