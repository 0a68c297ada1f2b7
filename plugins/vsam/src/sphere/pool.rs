//! The buffer pool: one budget and one clock over the pages of all open spheres.

use super::Sphere;
use crate::tree::Buffers;
use parking_lot::Mutex;
use std::sync::Arc;

/// The most that one sweep evicts beyond what it must. Evicting in batches makes writes sequential.
const BATCH_BYTES: usize = 1024 * 1024;

/// Pages are evicted only between operations, so none is ever pinned, and the pool can exceed its
/// budget by the pages of the operations in flight.
pub(crate) struct Pool {
    budget: usize,
    pub(super) buffers: Arc<Buffers>,
    clock: Mutex<Clock>,
}

#[derive(Default)]
struct Clock {
    spheres: Vec<Arc<Sphere>>,
    /// The sphere that the hand is in.
    hand: usize,
}

impl Pool {
    pub fn new(budget: usize) -> Self {
        Self { budget, buffers: Arc::default(), clock: Mutex::default() }
    }

    pub fn budget(&self) -> usize {
        self.budget
    }

    pub(super) fn join(&self, sphere: &Arc<Sphere>) {
        self.clock.lock().spheres.push(sphere.clone());
    }

    /// Once this returns, no eviction writes to the sphere's file.
    pub(super) fn leave(&self, sphere: &Arc<Sphere>) {
        self.clock.lock().spheres.retain(|member| !Arc::ptr_eq(member, sphere));
    }

    /// Brings the pool within its budget, as far as it can. The caller holds no sphere's state.
    #[inline]
    pub(super) fn relieve(&self, may_block: bool) {
        if self.buffers.used() > self.budget {
            self.evict(may_block);
        }
    }

    #[cold]
    fn evict(&self, may_block: bool) {
        let batch = BATCH_BYTES.min(self.budget / 16);
        // Another thread's eviction will do, unless it is falling behind.
        let behind = || self.buffers.used() > self.budget.saturating_add(batch);
        let Some(mut clock) = self.clock.try_lock().or_else(|| behind().then(|| self.clock.lock()))
        else {
            return;
        };
        // The rest of one turn, a turn that clears reference bits, and a turn that evicts.
        let mut visits = 3 * clock.spheres.len();
        while visits > 0 && self.buffers.used() > self.budget {
            let sphere = &clock.spheres[clock.hand % clock.spheres.len()];
            let wrapped = sphere.exclusive().map_or(true, |mut state| {
                let spare_writes = !may_block && state.forest.is_mostly_clean();
                let may_write = !state.starved && !spare_writes;
                let excess = self.buffers.used().saturating_sub(self.budget - batch);
                let sweep = state.forest.sweep(excess, may_write);
                state.starved |= sweep.outcome.is_err();
                sweep.wrapped
            });
            if wrapped {
                clock.hand = clock.hand.wrapping_add(1);
                visits -= 1;
            }
        }
    }
}
