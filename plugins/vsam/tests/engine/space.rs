//! Space on disk and in the buffer pool.

use crate::rig::*;
use fastrand::Rng;
use filectl_plugin::{ErrorKind, Get, Index, Plugin};
use filectl_testkit::sim::{SimDisk, SimHost};
use filectl_vsam_engine::Vsam;

#[test]
fn a_sorted_load_is_dense_and_written_in_large_pieces() {
    for budget in [2 << 20, LARGE_POOL] {
        let rig = Rig::new(&ksds(4096), budget);
        rig.load(0..26_000, 300);
        rig.examine();
        assert_eq!(rig.statistics().high_used_rba, 2000 * 4096);
        assert!(rig.disk.used_bytes() <= 26_000 * 300 * 115 / 100);
        assert!(rig.disk.operations() < 100);
    }
}

#[test]
fn the_longest_unspanned_record_takes_one_control_interval_on_disk() {
    let rig = Rig::new(&ksds(4096), LARGE_POOL);
    rig.load(0..1000, 4089);
    rig.examine();
    assert!(rig.disk.used_bytes() < 1060 * 4096);
}

#[test]
fn an_ascending_run_in_the_middle_fills_its_pages() {
    let rig = Rig::new(&ksds(512), LARGE_POOL);
    rig.load([0, 10_000, 10_001], 100);
    (1..=1000).for_each(|number| drop(rig.put(number, "run", 100)));
    assert!(rig.statistics().high_used_rba <= 203 * 512);
}

#[test]
fn the_file_stops_growing_under_churn() {
    for budget in [TINY_POOL, LARGE_POOL] {
        let (rig, mut rng) = (Rig::new(&ksds(1024), budget), Rng::with_seed(1));
        let mut sizes = Vec::new();
        for number in 0..8000 {
            rig.put(number, "queue", if number % 50 == 0 { rng.usize(1000..6000) } else { 200 });
            number.checked_sub(500).map(|oldest| rig.store(oldest, None).unwrap());
            if number % 200 == 0 {
                rig.checkpoint(number).unwrap();
                sizes.push(rig.disk.used_bytes());
            }
        }
        assert!(sizes[39] <= sizes[10] * 11 / 10, "{sizes:?}");
    }
}

#[test]
fn sparse_pages_merge_and_empty_ones_go() {
    let rig = Rig::new(&ksds(1024), TINY_POOL);
    rig.load(0..4000, 50);
    let full = rig.examine();
    let (kept, dropped): (Vec<_>, Vec<_>) = (0..4000).partition(|number| number % 20 == 0);
    dropped.into_iter().for_each(|number| drop(rig.store(number, None).unwrap()));
    assert!(rig.examine() < full / 6);
    kept.into_iter().for_each(|number| drop(rig.store(number, None).unwrap()));
    assert_eq!(rig.examine(), 0);
    assert!(rig.statistics().ever_loaded);
}

#[test]
fn a_full_disk_refuses_new_changes_but_not_reads_or_backout() {
    let rig = Rig::new(&ksds(512), TINY_POOL);
    rig.load(0..100, 100);
    rig.examine();
    rig.disk.set_capacity(Some(rig.disk.used_bytes()));
    let mut done = Vec::new();
    let refusal = (100..1000).find_map(|number| {
        rig.store(number, Some(&record(number, "x", 100))).map(|change| done.push(change)).err()
    });
    assert_eq!(refusal.map(|error| error.kind()), Some(ErrorKind::NoSpace));
    assert_eq!(rig.numbers(Index::BASE).len(), 100 + done.len());
    done.iter().rev().for_each(|change| drop(rig.apply(change.reversed()).unwrap()));
    // The reserve is enough for this.
    rig.examine();
    rig.disk.set_capacity(None);
    rig.load(100..1000, 100);
    rig.examine();
}

/// Each megabyte of a load is written in the background, while these changes are made.
#[test]
fn pages_that_change_while_a_load_writes_them_keep_the_change() {
    for (budget, checkpoint) in [(LARGE_POOL, false), (LARGE_POOL, true), (2 << 20, false)] {
        let rig = Rig::new(&ksds(4096), budget);
        rig.load(0..1100, 1000);
        rig.put(3, "changed", 1000);
        (8..40).for_each(|number| drop(rig.store(number, None).unwrap()));
        if checkpoint {
            assert!(rig.set.begin_checkpoint().unwrap());
        }
        rig.load(1100..3400, 1000);
        if checkpoint {
            rig.set.finish_checkpoint(1).unwrap();
            assert_eq!(rig.reopened().statistics().records, 1100 - 32);
        }
        rig.examine();
        let rig = rig.reopened();
        assert_eq!(rig.numbers(Index::BASE), Vec::from_iter((0..8).chain(40..3400)));
        assert_eq!(rig.get(Index::BASE, 3).unwrap(), Some(record(3, "changed", 1000)));
    }
}

#[test]
fn a_load_whose_writes_fail_is_refused_and_keeps_what_it_took() {
    let rig = Rig::new(&ksds(4096), LARGE_POOL);
    rig.disk.set_capacity(Some(rig.disk.used_bytes() + (1 << 19)));
    let load = |number| rig.set.load(&id(number), &record(number, "load", 1000));
    let (taken, refusal) = (0..5000).find_map(|n| Some((n, load(n).err()?))).unwrap();
    assert_eq!(refusal.kind(), ErrorKind::NoSpace);
    rig.disk.set_capacity(None);
    rig.examine();
    assert_eq!(rig.reopened().numbers(Index::BASE), Vec::from_iter(0..taken));
}

#[test]
fn a_checkpoint_without_room_succeeds_later() {
    let rig = Rig::new(&ksds(512), LARGE_POOL);
    rig.load(0..2000, 100);
    rig.disk.set_capacity(Some(rig.disk.used_bytes()));
    assert_eq!(kind(rig.checkpoint(1)), Some(ErrorKind::NoSpace));
    assert_eq!(kind(rig.set.finish_checkpoint(1)), Some(ErrorKind::Invalid));
    assert_eq!(kind(rig.store(0, None)), Some(ErrorKind::NoSpace));
    assert_eq!(rig.reopened().statistics().records, 0);
    rig.disk.set_capacity(None);
    rig.store(0, None).unwrap();
    rig.examine();
    assert_eq!(rig.reopened().statistics().records, 1999);
}

#[test]
fn spheres_share_one_budget() {
    let host = SimHost::new(&SimDisk::new(), 150 * 4096);
    let vsam = Vsam::start(host.clone()).unwrap();
    let [first, second] = ["a", "b"].map(|stem| {
        let mut spec = ksds(4096);
        (spec.stem, spec.create) = (stem.into(), true);
        let set = vsam.open(&spec).unwrap();
        (0..100).for_each(|number| set.load(&id(number), &record(number, stem, 4000)).unwrap());
        set
    });
    let misses_in_a_pass = || {
        let before = host.counter("buffer_misses_total");
        (0..100).for_each(|number| {
            first.get(&Get::new(Index::BASE, &id(number)), &mut |_| {}).unwrap()
        });
        first.report_metrics();
        host.counter("buffer_misses_total") - before
    };
    assert!(misses_in_a_pass() >= 50);
    drop(second);
    misses_in_a_pass();
    let hits = host.counter("buffer_hits_total");
    assert_eq!(misses_in_a_pass(), 0);
    assert_eq!(host.counter("buffer_hits_total"), hits + 100);
}

#[test]
fn a_call_that_may_not_block_changes_nothing() {
    let mut spec = ksds(512);
    add_index(&mut spec, 4, 8);
    let rig = Rig::new(&spec, LARGE_POOL);
    rig.load(0..100, 100);
    rig.examine();
    let rig = rig.reopened();
    rig.disk.set_cold(true);
    let key = id(5);
    let get = || rig.set.get(&Get::new(Index::BASE, &key).blocking(false), &mut |_| {});
    assert_eq!(kind(get()), Some(ErrorKind::WouldBlock));
    let old = rig.get(Index::BASE, 5).unwrap();
    get().unwrap();
    // The record is cached now, but its index entry is not.
    let logged = Logged::new(&key, old.as_deref(), None);
    let (mut change, mut token) = (logged.change(), Vec::new());
    change.may_block = false;
    assert_eq!(kind(rig.set.apply(&change, &mut token)), Some(ErrorKind::WouldBlock));
    assert_eq!((rig.get(Index::BASE, 5).unwrap(), token.len()), (old, 0));
    rig.disk.set_cold(false);
    rig.set.apply(&change, &mut token).unwrap();
    rig.examine();
}
