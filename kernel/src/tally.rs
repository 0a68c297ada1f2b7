//! Counts and latencies of requests, kept so that threads share no cache line.

use filectl_types::{Command, Condition};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

const SHARDS: usize = 16;
/// Bucket `n` holds latencies up to `2^n` µs, and the last all that are longer.
pub const BUCKETS: usize = 26;

/// One file's requests.
#[derive(Default)]
pub struct Tally {
    shards: [OnceLock<Box<[Counts<AtomicU64>; Command::ALL.len()]>>; SHARDS],
}

/// One command's requests.
#[derive(Default)]
#[repr(align(64))]
pub struct Counts<T> {
    pub nanoseconds: T,
    pub for_update: T,
    /// In the order of `Condition::ALL`.
    pub conditions: [T; Condition::ALL.len()],
    pub buckets: [T; BUCKETS],
}

fn this_threads_shard() -> usize {
    static NEXT: AtomicUsize = AtomicUsize::new(0);
    thread_local!(static SHARD: usize = NEXT.fetch_add(1, Relaxed) % SHARDS);
    SHARD.try_with(|shard| *shard).unwrap_or(0)
}

impl Tally {
    #[inline]
    pub fn record(
        &self,
        command: Command,
        for_update: bool,
        condition: Condition,
        nanoseconds: u64,
    ) {
        let counts = self.add(command, condition, 1, nanoseconds);
        if for_update {
            counts.for_update.fetch_add(1, Relaxed);
        }
    }

    /// Counts plain reads, at least one, that took this long together.
    pub fn record_run(&self, command: Command, count: u64, nanoseconds: u64) {
        self.add(command, Condition::Normal, count, nanoseconds);
    }

    #[inline(always)]
    fn add(
        &self,
        command: Command,
        condition: Condition,
        count: u64,
        nanoseconds: u64,
    ) -> &Counts<AtomicU64> {
        let counts = &self.shards[this_threads_shard()].get_or_init(Box::default)[command as usize];
        let microseconds_begun = (nanoseconds / count).saturating_sub(1) / 1000;
        let bucket = (u64::BITS - microseconds_begun.leading_zeros()) as usize;
        counts.nanoseconds.fetch_add(nanoseconds, Relaxed);
        counts.conditions[condition as usize].fetch_add(count, Relaxed);
        counts.buckets[bucket.min(BUCKETS - 1)].fetch_add(count, Relaxed);
        counts
    }

    pub fn total(&self, command: Command) -> Counts<u64> {
        let mut total = Counts::<u64>::default();
        let add = |sums: &mut [u64], counts: &[AtomicU64]| {
            sums.iter_mut().zip(counts).for_each(|(sum, count)| *sum += count.load(Relaxed));
        };
        for shard in self.shards.iter().filter_map(OnceLock::get) {
            let counts = &shard[command as usize];
            total.nanoseconds += counts.nanoseconds.load(Relaxed);
            total.for_update += counts.for_update.load(Relaxed);
            add(&mut total.conditions, &counts.conditions);
            add(&mut total.buckets, &counts.buckets);
        }
        total
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_latency_falls_in_the_first_bucket_that_is_not_below_it() {
        let tally = Tally::default();
        for nanoseconds in [0, 1000, 1001, 2000, 2001, 4000, 4001, 1 << 50] {
            tally.record(Command::Read, false, Condition::NotFound, nanoseconds);
        }
        let total = tally.total(Command::Read);
        assert_eq!((&total.buckets[..5], total.buckets[BUCKETS - 1]), (&[2, 2, 2, 1, 0][..], 1));
        assert_eq!(total.conditions[Condition::NotFound as usize], 8);
    }
}
