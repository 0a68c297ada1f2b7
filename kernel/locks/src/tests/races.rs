//! Owners that race freely. A wait that never ends, be it a lost wake-up or a deadlock that the
//! table missed, fails the test by itself.

use super::*;
use shuttle::rand::{Rng, thread_rng};
use std::collections::HashSet;

/// The holds that the table has granted, as their owners know them. Its mutex is not the
/// scheduler's, so that looking adds no point at which threads switch.
#[derive(Default)]
struct Holds(std::sync::Mutex<Vec<(u64, &'static str, Mode)>>);

impl Holds {
    fn granted(&self, owner: u64, key: &'static str, mode: Mode) {
        let mut holds = self.0.lock().unwrap();
        let mut rivals = holds.iter().filter(|hold| hold.1 == key);
        let admitted = match mode {
            OneOf(limit) => rivals.count() < limit as usize,
            _ => rivals.all(|hold| hold.0 == owner || (hold.2, mode) == (Shared, Shared)),
        };
        assert!(admitted, "{owner} was granted {key} {mode:?} beside {holds:?}");
        holds.push((owner, key, mode));
    }

    fn release_all(&self, table: &LockTable, owner: u64) {
        let held: HashSet<_> = table.held_by(Owner(owner)).into_iter().map(|held| held.0).collect();
        let mut holds = self.0.lock().unwrap();
        let known = holds.extract_if(.., |hold| hold.0 == owner).map(|hold| name(hold.1)).collect();
        drop(holds);
        assert_eq!(held, known);
        table.release_all(Owner(owner));
    }
}

fn any<T: Copy, const N: usize>(choices: [T; N]) -> T {
    choices[thread_rng().gen_range(0..N)]
}

/// Runs `work` as each of four owners at once, and requires that the table ends empty.
fn race(work: impl Fn(&LockTable, &Holds, u64) + Sync) {
    let (table, holds, work) = (&LockTable::default(), &Holds::default(), &work);
    thread::scope(|scope| {
        for owner in 1..=4 {
            scope.spawn(move || {
                work(table, holds, owner);
                holds.release_all(table, owner);
            });
        }
    });
    assert_eq!((table.statuses(1), table.waits()), (vec![], vec![]));
}

#[test]
fn no_grant_conflicts_and_every_deadlock_is_found() {
    explore(1500, || {
        race(|table, holds, owner| {
            for _ in 0..3 {
                let (key, mode) = match any(["a", "b", "s"]) {
                    "s" => ("s", OneOf(2)),
                    key => (key, any([Shared, Exclusive])),
                };
                let limit = any([FOR_EVER, FOR_EVER, FOR_EVER, Duration::ZERO]);
                match table.acquire(Owner(owner), &name(key), mode, limit, &AtomicBool::new(false))
                {
                    Ok(_) => holds.granted(owner, key, mode),
                    Err(Refusal::TimedOut) => assert_eq!(limit, Duration::ZERO),
                    Err(Refusal::Deadlock | Refusal::SelfDeadlock) => return,
                    Err(other) => panic!("{other:?}"),
                }
            }
        });
    });
}

#[test]
fn owners_that_lock_in_one_order_are_never_refused() {
    explore(500, || {
        race(|table, holds, owner| {
            let either = || any([Shared, Exclusive]);
            for (key, mode) in [("a", either()), ("b", either()), ("s", OneOf(2))] {
                if any([true, true, false]) {
                    take(table, owner, key, mode).unwrap();
                    holds.granted(owner, key, mode);
                }
            }
        });
    });
}

#[test]
fn a_cancellation_ends_a_wait_whenever_it_comes() {
    explore(500, || {
        let (table, cancelled) = (&LockTable::default(), &AtomicBool::new(false));
        let releases = any([true, false]);
        take(table, 1, "a", Shared).unwrap();
        thread::scope(|scope| {
            scope.spawn(|| {
                cancelled.store(true, Ordering::SeqCst);
                table.wake(Owner(2));
            });
            scope.spawn(move || releases.then(|| table.release_all(Owner(1))));
            // It may be queued behind the request that is cancelled.
            scope.spawn(|| {
                take(table, 3, "a", Shared).map(|_| table.release_all(Owner(3))).unwrap()
            });
            let outcome = table.acquire(Owner(2), &name("a"), Exclusive, FOR_EVER, cancelled);
            assert!(outcome == Err(Refusal::Cancelled) || releases && outcome.is_ok());
            assert_eq!(table.count(Owner(2)), usize::from(outcome.is_ok()));
            table.release_all(Owner(2));
        });
    });
}

#[test]
fn a_lock_that_is_being_retained_is_never_granted() {
    explore(200, || {
        let table = &LockTable::default();
        take(table, 1, "a", Exclusive).unwrap();
        thread::scope(|scope| {
            for (owner, mode) in [(2, Shared), (3, Exclusive)] {
                scope.spawn(move || {
                    assert_eq!(take(table, owner, "a", mode), Err(Refusal::Retained))
                });
            }
            table.retain(Owner(1), Owner(9), |_| true);
            table.release_all(Owner(1));
        });
        assert_eq!(table.holders(&name("a")), [Owner(9)]);
    });
}
