//! Alternate indexes: what the seeded workloads leave out.

use crate::rig::*;
use filectl_plugin::{ErrorKind, Index, Phase};

const AIX: Index = Index(1);

fn rig(unique: bool) -> Rig {
    let mut spec = ksds(512);
    add_index(&mut spec, 4, 8).unique = unique;
    Rig::new(&spec, TINY_POOL)
}

#[test]
fn undo_restores_the_place_among_duplicates_despite_later_arrivals() {
    let rig = rig(false);
    [5, 3, 9].into_iter().for_each(|number| drop(rig.put(number, "same", 20)));
    let changes = [rig.store(5, None).unwrap(), rig.put(9, "else", 20)];
    rig.put(1, "same", 20);
    rig.put(3, "same", 40);
    assert_eq!(rig.numbers(AIX), [9, 3, 1]);
    changes.iter().for_each(|change| drop(rig.apply(change.reversed()).unwrap()));
    assert_eq!(rig.numbers(AIX), [5, 3, 9, 1]);
    rig.examine();
}

#[test]
fn a_change_among_many_duplicates_reads_few_pages() {
    let rig = rig(false);
    rig.load(0..10_000, 12);
    rig.examine();
    let rig = rig.reopened();
    rig.store(7_000, None).unwrap();
    rig.set.report_metrics();
    assert!((6..=12).contains(&rig.host.counter("buffer_misses_total")));
}

#[test]
fn locks_name_the_unique_keys_that_come_and_go() {
    let locks = |rig: &Rig, before: &str, after: &str| {
        let change = Logged::new(&id(1), Some(&record(1, before, 12)), Some(&record(1, after, 12)));
        let mut names = Vec::new();
        rig.set
            .locks(&change.change(), &mut |index, key| names.push((index, key.to_vec())))
            .unwrap();
        names
    };
    assert_eq!(locks(&rig(true), "a", "b"), [(AIX, b"aaaa".into()), (AIX, b"bbbb".into())]);
    assert_eq!(locks(&rig(true), "a", "a"), []);
    assert_eq!(locks(&rig(false), "a", "b"), []);
}

#[test]
fn a_token_from_a_later_release_is_refused() {
    let change = Logged::new(&id(1), None, Some(&record(1, "x", 12)));
    let rig = rig(false);
    let redone = rig.apply(Logged { phase: Phase::Redo, token: vec![2, 1, 0, 2], ..change });
    assert_eq!((kind(redone), rig.statistics().records), (Some(ErrorKind::Unsupported), 0));
}

#[test]
fn bldindex_merges_many_runs_and_reports_what_it_leaves_out() {
    let mut spec = ksds(4096);
    add_index(&mut spec, 4, 8).built = false;
    add_index(&mut spec, 4, 8).unique = true;
    spec.indexes[1].1.built = false;
    let rig = Rig::new(&spec, TINY_POOL);
    let key = |number: u64| number * 7919 % 5000;
    for number in 0..12_000 {
        rig.set.load(&id(number), &record(number, &format!("{:04}", key(number)), 12)).unwrap();
    }
    rig.put(12_000, "short", 11);
    assert_eq!(rig.numbers(AIX), [0u64; 0]);

    let mut expected: Vec<_> = (0..12_000).collect();
    expected.sort_by_key(|&number| key(number));
    let report = rig.set.build_index(AIX).unwrap();
    assert_eq!((report.indexed, report.too_short, report.repeated), (12_000, 1, 0));
    assert_eq!(rig.numbers(AIX), expected);

    expected.dedup_by_key(|number| key(*number));
    let report = rig.set.build_index(Index(2)).unwrap();
    assert_eq!((report.indexed, report.repeated), (5000, 7000));
    assert_eq!(report.repeated_keys[..2], [b"0000", b"0001"]);
    assert_eq!(rig.numbers(Index(2)), expected);
    rig.examine();
}

#[test]
fn a_deleted_index_gives_up_its_space() {
    let mut rig = rig(false);
    rig.load(0..4000, 12);
    rig.examine();
    let size = rig.disk.used_bytes();
    for number in 2..6 {
        rig.spec.indexes[0].0 = Index(number);
        rig = rig.reopened();
        assert_eq!(kind(rig.rows(Index(number - 1))), Some(ErrorKind::NotFound));
        assert_eq!(rig.numbers(Index(number)), [0u64; 0]);
        rig.examine();
        rig.set.build_index(Index(number)).unwrap();
        rig.examine();
    }
    assert!(rig.disk.used_bytes() < size * 3 / 2);
}
