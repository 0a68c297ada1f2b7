//! Readers racing a writer and checkpoints.

use crate::rig::*;
use fastrand::Rng;
use filectl_plugin::Index;
use parking_lot::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

const RECORDS: u64 = 200;
const CHANGES: u64 = 3000;

/// Change `n` rewrites one even record, and adds or erases the odd one after it. A record's length
/// and all its bytes follow from the number of the change that wrote it.
fn version(number: u64, change: u64) -> Bytes {
    record(number, &format!("{change:08}"), 16 + change as usize * 37 % 600)
}

fn target(change: u64) -> u64 {
    change * 7 % (RECORDS / 2) * 2
}

/// The change that wrote a record, which must be whole.
fn written_by(record: &[u8]) -> u64 {
    let change = str::from_utf8(&record[8..16]).unwrap().parse().unwrap();
    assert_eq!(record, version(number(&record[..8]), change));
    change
}

fn read(rig: &Rig, done: &AtomicU64, rng: &mut Rng) {
    let latest = done.load(SeqCst);
    let found = rig.get(Index::BASE, target(latest)).unwrap().unwrap();
    assert!(written_by(&found) >= latest);
    let index = Index(rng.u32(..2));
    let rows = rig.rows(index).unwrap();
    assert!(rows.is_sorted_by(|a, b| a.position < b.position));
    rows.iter().for_each(|row| assert!(written_by(&row.record) <= CHANGES));
    if index == Index::BASE {
        assert_eq!(rows.iter().filter(|row| row.id[7] % 2 == 0).count() as u64, RECORDS / 2);
    } else {
        assert!(rows.iter().all(|row| row.position.starts_with(&row.record[14..16])));
    }
}

fn checkpoint(rig: &Rig, done: &AtomicU64, changes: &Mutex<()>) {
    let held = changes.lock();
    rig.set.begin_checkpoint().unwrap();
    let lsn = done.load(SeqCst);
    drop(held);
    rig.set.finish_checkpoint(lsn).unwrap();
    let copy = rig.on(rig.disk.power_on(lsn)).unwrap();
    assert_eq!(copy.set.examine().unwrap().faults, [""; 0]);
    let rows = copy.rows(Index::BASE).unwrap();
    assert_eq!(rows.iter().map(|row| written_by(&row.record)).max(), Some(lsn));
}

#[test]
fn readers_see_whole_changes_and_checkpoints_hold_exact_states() {
    for budget in [0, 48 * 1024, LARGE_POOL] {
        let mut spec = ksds(512);
        add_index(&mut spec, 2, 14);
        let (rig, done, changes) = (&Rig::new(&spec, budget), &AtomicU64::new(0), &Mutex::new(()));
        (0..RECORDS).for_each(|number| rig.set.load(&id(number), &version(number, 0)).unwrap());
        std::thread::scope(|scope| {
            let writer = scope.spawn(move || {
                for change in 1..=CHANGES {
                    let (_held, even) = (changes.lock(), target(change));
                    rig.store(even, Some(&version(even, change))).unwrap();
                    let absent = rig.get(Index::BASE, even + 1).unwrap().is_none();
                    rig.store(even + 1, absent.then_some(&version(even + 1, change))).unwrap();
                    done.store(change, SeqCst);
                }
            });
            let writer = std::sync::Arc::new(writer);
            for seed in 0..2 {
                let (writer, mut rng) = (writer.clone(), Rng::with_seed(seed));
                scope.spawn(move || {
                    while !writer.is_finished() {
                        read(rig, done, &mut rng);
                    }
                });
            }
            while !writer.is_finished() {
                checkpoint(rig, done, changes);
            }
        });
        rig.examine();
    }
}
