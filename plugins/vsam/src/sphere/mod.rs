//! An open sphere: its state behind one lock, and how operations get the pages that they miss.
//!
//! A read that the cache can answer holds one shard of the lock, so it writes no cache line that
//! other threads use. An operation that misses lets go of the lock while it reads the page.

mod alternate;
mod build;
mod change;
mod checkpoint;
mod counters;
mod data_set;
mod esds;
mod examine;
mod layout;
mod manifest;
mod open;
mod pool;
mod read;
mod token;

pub(crate) use data_set::OpenSphere;
pub use esds::Tail;
pub(crate) use pool::Pool;

use crate::disk::Store;
use crate::tree::{Attempt, Forest, Node, PageId, Wanted};
use alternate::Alternate;
use checkpoint::Checkpoints;
use counters::{Counter, Counters};
use crossbeam_utils::sync::{ShardedLock, ShardedLockReadGuard, ShardedLockWriteGuard};
use filectl_plugin::{Error, ErrorKind, Result};
use layout::Layout;
use manifest::{Counts, Totals};
use parking_lot::Mutex;
use smallvec::SmallVec;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

/// Locks are taken in this order: `checkpoints`, the pool's clock, `state`, the file's space.
struct Sphere {
    layout: Layout,
    state: ShardedLock<State>,
    checkpoints: Mutex<Checkpoints>,
    /// That of the last checkpoint, to be had without waiting for the next.
    checkpoint_lsn: AtomicU64,
    store: Arc<Store>,
    pool: Arc<Pool>,
    counters: Counters,
}

/// All that a change may alter.
struct State {
    forest: Forest,
    totals: Totals,
    base: Counts,
    alternates: Vec<Alternate>,
    /// All changes since the base was last empty have been loads, with no checkpoint between.
    loading: bool,
    /// The bytes that loads have appended since they last wrote their pages.
    backlog: usize,
    /// Changed pages could not be written, so new changes must wait until they can.
    starved: bool,
}

impl Sphere {
    #[inline]
    fn shared(&self) -> Result<ShardedLockReadGuard<'_, State>> {
        self.state.read().map_err(|_| self.poisoned())
    }

    #[inline]
    fn exclusive(&self) -> Result<ShardedLockWriteGuard<'_, State>> {
        self.state.write().map_err(|_| self.poisoned())
    }

    fn poisoned(&self) -> Error {
        self.layout.error(ErrorKind::Panic, "an earlier call panicked; close and reopen it")
    }

    /// Repeats a read until it has all its pages.
    #[inline]
    fn read<T>(&self, may_block: bool, mut step: impl FnMut(&State) -> Attempt<T>) -> Result<T> {
        let state = self.shared()?;
        let wanted = match step(&state) {
            Ok(done) => {
                self.counters.add(Counter::Hits, 1);
                return Ok(done);
            }
            Err(miss) => state.forest.wanted(miss.page),
        };
        drop(state);
        let outcome = self.retry(wanted, may_block, &mut |state| step(state));
        self.pool.relieve(may_block);
        outcome
    }

    /// Repeats a change until it has all its pages. It must alter nothing before its last miss.
    #[inline]
    fn write<T>(
        &self,
        may_block: bool,
        mut step: impl FnMut(&mut State) -> Attempt<T>,
    ) -> Result<T> {
        let mut state = self.exclusive()?;
        let attempt = step(&mut state).map_err(|miss| state.forest.wanted(miss.page));
        drop(state);
        let outcome = match attempt {
            Ok(done) => {
                self.counters.add(Counter::Hits, 1);
                Ok(done)
            }
            Err(wanted) => self.retry(wanted, may_block, &mut step),
        };
        self.pool.relieve(may_block);
        outcome
    }

    /// Fetches pages until `step` is done. Other threads may evict or move a page before it is
    /// used, so one that is missed twice is read under the lock. That bounds the tries, however
    /// small the pool.
    #[cold]
    fn retry<T>(
        &self,
        mut wanted: Wanted,
        may_block: bool,
        step: &mut dyn FnMut(&mut State) -> Attempt<T>,
    ) -> Result<T> {
        let mut missed = SmallVec::<[PageId; 8]>::new();
        loop {
            missed.push(wanted.page);
            let fetched = match self.fetch(&wanted, may_block) {
                // The place may just have been reused. Only a read under the lock can tell.
                Err(error) if error.kind() == ErrorKind::Damaged => None,
                fetched => Some(fetched?),
            };
            let mut state = self.exclusive()?;
            if let Some(node) = fetched {
                state.forest.install(&wanted, node);
            }
            loop {
                let miss = match step(&mut state) {
                    Ok(done) => return Ok(done),
                    Err(miss) => miss,
                };
                wanted = state.forest.wanted(miss.page);
                if miss.progressed {
                    missed.clear();
                }
                if !missed.contains(&miss.page) {
                    break;
                }
                state.forest.install(&wanted, self.fetch(&wanted, may_block)?);
            }
            drop(state);
            if missed.is_empty() {
                self.pool.relieve(may_block);
            }
        }
    }

    fn fetch(&self, wanted: &Wanted, may_block: bool) -> Result<Node> {
        let node = wanted.fetch(&self.store, &self.pool.buffers, may_block)?;
        self.counters.add(Counter::Misses, 1);
        Ok(node)
    }
}
