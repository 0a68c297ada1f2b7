//! Every test runs under many schedules of its threads.

mod races;

use super::*;
use crate::sync::{FOR_EVER, explore};
use Mode::{Exclusive, OneOf, Shared};
use shuttle::thread::{self, Scope, ScopedJoinHandle};

fn name(key: &str) -> Name {
    Name::new(Kind::Record, 1, key.as_bytes())
}

fn take(table: &LockTable, owner: u64, key: &str, mode: Mode) -> Result<bool, Refusal> {
    table.acquire(Owner(owner), &name(key), mode, FOR_EVER, &AtomicBool::new(false))
}

fn waiting(table: &LockTable) -> Vec<u64> {
    table.waits().iter().map(|wait| wait.owner.0).collect()
}

/// Starts a request on a thread, and returns once it is in the queue.
fn queue<'s>(
    scope: &'s Scope<'s, '_>,
    table: &'s LockTable,
    (owner, key, mode): (u64, &'static str, Mode),
) -> ScopedJoinHandle<'s, Result<bool, Refusal>> {
    let handle = scope.spawn(move || take(table, owner, key, mode));
    while !waiting(table).contains(&owner) {
        assert!(!handle.is_finished(), "owner {owner} did not wait");
        thread::yield_now();
    }
    handle
}

#[test]
fn a_sharer_queues_behind_a_waiting_writer() {
    explore(40, || {
        let table = &LockTable::default();
        take(table, 1, "a", Shared).unwrap();
        thread::scope(|scope| {
            let writer = queue(scope, table, (2, "a", Exclusive));
            let readers =
                [queue(scope, table, (3, "a", Shared)), queue(scope, table, (4, "a", Shared))];
            assert_eq!(take(table, 1, "a", Shared), Ok(false));
            table.release_all(Owner(1));
            assert_eq!(waiting(table), [3, 4]);
            assert_eq!(writer.join().unwrap(), Ok(true));
            table.release_all(Owner(2));
            assert_eq!(readers.map(|reader| reader.join().unwrap()), [Ok(true), Ok(true)]);
        });
    });
}

#[test]
fn holds_are_counted() {
    explore(40, || {
        // A scheduler needs a second thread to choose from.
        thread::spawn(thread::yield_now);
        let table = &LockTable::default();
        take(table, 1, "a", Exclusive).unwrap();
        take(table, 1, "a", Exclusive).unwrap();
        table.release(Owner(1), &name("a"), Exclusive);
        assert_eq!(table.try_acquire(Owner(2), &name("a"), Shared), Err(Refusal::Busy));
        table.release(Owner(1), &name("a"), Exclusive);
        let state = table.state.lock();
        assert!(state.locks.is_empty() && state.held.is_empty());
    });
}

#[test]
fn the_request_that_closes_a_cycle_is_refused() {
    explore(40, || {
        let table = &LockTable::default();
        for (owner, key) in [(1, "a"), (2, "b"), (3, "c")] {
            take(table, owner, key, Exclusive).unwrap();
        }
        thread::scope(|scope| {
            queue(scope, table, (1, "b", Exclusive));
            queue(scope, table, (2, "c", Exclusive));
            assert_eq!(take(table, 3, "a", Exclusive), Err(Refusal::Deadlock));
            table.release_all(Owner(3));
            assert_eq!(waiting(table), [1]);
            table.release_all(Owner(2));
        });
    });
}

#[test]
fn a_cycle_through_a_queue_is_found() {
    explore(40, || {
        let table = &LockTable::default();
        take(table, 1, "a", Shared).unwrap();
        take(table, 3, "b", Exclusive).unwrap();
        thread::scope(|scope| {
            queue(scope, table, (2, "a", Exclusive));
            queue(scope, table, (3, "a", Shared));
            assert_eq!(take(table, 1, "b", Shared), Err(Refusal::Deadlock));
            table.release_all(Owner(1));
            table.release_all(Owner(2));
        });
    });
}

#[test]
fn two_sharers_that_both_want_more_deadlock() {
    explore(40, || {
        let table = &LockTable::default();
        take(table, 1, "a", Shared).unwrap();
        take(table, 2, "a", Shared).unwrap();
        thread::scope(|scope| {
            let first = queue(scope, table, (1, "a", Exclusive));
            assert_eq!(take(table, 2, "a", Exclusive), Err(Refusal::Deadlock));
            table.release_all(Owner(2));
            assert_eq!(first.join().unwrap(), Ok(true));
        });
    });
}

#[test]
fn a_wait_for_a_string_is_no_deadlock_while_any_holder_can_finish() {
    explore(40, || {
        let table = &LockTable::default();
        take(table, 1, "s", OneOf(2)).unwrap();
        take(table, 2, "s", OneOf(2)).unwrap();
        take(table, 3, "a", Exclusive).unwrap();
        thread::scope(|scope| {
            queue(scope, table, (1, "a", Exclusive));
            let third = queue(scope, table, (3, "s", OneOf(2)));
            assert_eq!(take(table, 2, "a", Exclusive), Err(Refusal::Deadlock));
            table.release_all(Owner(2));
            assert_eq!(third.join().unwrap(), Ok(true));
            table.release_all(Owner(3));
        });
        take(table, 1, "s", OneOf(2)).unwrap();
        assert_eq!(take(table, 1, "s", OneOf(2)), Err(Refusal::SelfDeadlock));
    });
}

#[test]
fn a_wait_ends_by_time_out_or_cancellation_and_leaves_the_queue() {
    explore(40, || {
        let table = &LockTable::default();
        take(table, 1, "a", Shared).unwrap();
        let brief = Duration::from_millis(1);
        assert_eq!(
            table.acquire(Owner(2), &name("a"), Exclusive, brief, &AtomicBool::new(false)),
            Err(Refusal::TimedOut)
        );
        let cancelled = &AtomicBool::new(false);
        thread::scope(|scope| {
            let writer =
                scope.spawn(|| table.acquire(Owner(2), &name("a"), Exclusive, FOR_EVER, cancelled));
            while waiting(table).is_empty() {
                thread::yield_now();
            }
            let reader = queue(scope, table, (3, "a", Shared));
            cancelled.store(true, Ordering::SeqCst);
            table.wake(Owner(2));
            assert_eq!(writer.join().unwrap(), Err(Refusal::Cancelled));
            assert_eq!(reader.join().unwrap(), Ok(true));
        });
    });
}

#[test]
fn retained_locks_refuse_at_once_until_their_heir_lets_go() {
    explore(40, || {
        let table = &LockTable::default();
        take(table, 1, "a", Exclusive).unwrap();
        take(table, 1, "b", Shared).unwrap();
        thread::scope(|scope| {
            let waiter = queue(scope, table, (2, "a", Shared));
            table.retain(Owner(1), Owner(9), |_| true);
            table.release_all(Owner(1));
            assert_eq!(waiter.join().unwrap(), Err(Refusal::Retained));
        });
        assert_eq!(take(table, 1, "a", Exclusive), Err(Refusal::Retained));
        assert_eq!(take(table, 2, "b", Exclusive), Ok(false));
        table.release_all(Owner(9));
        assert_eq!(take(table, 2, "a", Exclusive), Ok(false));
    });
}
