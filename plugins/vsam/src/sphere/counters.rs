//! Counts that readers keep without sharing a cache line.

use crossbeam_utils::CachePadded;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

const STRIPES: usize = 16;

#[derive(Clone, Copy)]
pub(super) enum Counter {
    /// Operations that found all their pages in memory.
    Hits,
    /// Pages read.
    Misses,
    /// Records delivered.
    Retrieved,
}

/// Each thread adds to its own stripe.
#[derive(Default)]
pub(super) struct Counters([CachePadded<[AtomicU64; 3]>; STRIPES]);

impl Counters {
    #[inline]
    pub fn add(&self, counter: Counter, amount: u64) {
        static THREADS: AtomicUsize = AtomicUsize::new(0);
        thread_local!(static STRIPE: usize = THREADS.fetch_add(1, Relaxed) % STRIPES);
        self.0[STRIPE.with(|&stripe| stripe)][counter as usize].fetch_add(amount, Relaxed);
    }

    pub fn total(&self, counter: Counter) -> u64 {
        self.0
            .iter()
            .map(|stripe| stripe[counter as usize].load(Relaxed))
            .fold(0, u64::wrapping_add)
    }

    /// The count since the last call.
    pub fn take(&self, counter: Counter) -> u64 {
        self.0.iter().map(|stripe| stripe[counter as usize].swap(0, Relaxed)).sum()
    }
}
