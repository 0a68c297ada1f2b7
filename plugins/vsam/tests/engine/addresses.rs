//! RBAs, RRNs and control intervals, by the worked cases.

use crate::rig::*;
use filectl_plugin::catalog::Organization;
use filectl_plugin::{ErrorKind, Index};

fn esds(ci_size: u32) -> Rig {
    Rig::new(&spec(Organization::Esds, ci_size, 1 << 23), TINY_POOL)
}

fn append(rig: &Rig, length: usize) -> Logged {
    let rba = rig.set.next_address(length).unwrap();
    rig.apply(Logged::new(&id(rba), None, Some(&vec![rba as u8; length]))).unwrap()
}

fn addresses(ci_size: u32, lengths: &[usize]) -> Vec<u64> {
    let rig = esds(ci_size);
    lengths.iter().for_each(|&length| drop(append(&rig, length)));
    rig.examine();
    rig.numbers(Index::BASE)
}

#[test]
fn esds_addresses_follow_the_rdf_rules() {
    let fixed: Vec<_> = (0..120).map(|i| i / 51 * 4096 + i % 51 * 80).collect();
    assert_eq!(addresses(4096, &[80; 120]), fixed);
    assert_eq!(addresses(512, &[100, 100, 100, 150, 46]), [0, 100, 200, 300, 450]);
    assert_eq!(addresses(512, &[100, 100, 100, 150, 47]), [0, 100, 200, 300, 512]);
    assert_eq!(addresses(512, &[251, 251, 252, 252]), [0, 251, 512, 1024]);
    assert_eq!(addresses(4096, &[4089; 3]), [0, 4096, 8192]);
}

#[test]
fn a_spanned_record_takes_whole_control_intervals() {
    assert_eq!(addresses(512, &[10, 505, 506, 10]), [0, 512, 1024, 2048]);
    assert_eq!(addresses(512, &[1004, 1005, 10, 10]), [0, 1024, 2560, 2570]);
}

#[test]
fn records_of_megabytes_come_back() {
    let rig = Rig::new(&ksds(4096), TINY_POOL);
    let lengths = [100, 5 << 20, 100, 1 << 20];
    [0, 2, 3, 1].into_iter().for_each(|n| drop(rig.put(n, "span", lengths[n as usize])));
    rig.examine();
    let rows = rig.reopened().rows(Index::BASE).unwrap();
    assert!(
        rows.iter()
            .map(|row| row.record.clone())
            .eq((0..).zip(lengths).map(|(n, l)| record(n, "span", l)))
    );
}

#[test]
fn a_backed_out_esds_record_is_hidden_and_its_address_is_not_reused() {
    let rig = esds(512);
    assert_eq!(rig.get(Index::BASE, 7), Ok(None));
    append(&rig, 100);
    rig.apply(append(&rig, 100).reversed()).unwrap();
    rig.examine();
    let rig = rig.reopened();
    append(&rig, 100);
    assert_eq!(rig.numbers(Index::BASE), [0, 200]);
    assert_eq!(rig.get(Index::BASE, 100), Ok(None));
    for rba in [1, 101, 300, 512] {
        assert_eq!(kind(rig.get(Index::BASE, rba)), Some(ErrorKind::BadAddress));
    }
    assert_eq!(rig.statistics().high_used_rba, 512);
}

#[test]
fn changes_that_cannot_be_made_are_refused() {
    let rig = esds(512);
    append(&rig, 100);
    assert_eq!(kind(rig.store(0, None)), Some(ErrorKind::Unsupported));
    assert_eq!(kind(rig.store(0, Some(b"short"))), Some(ErrorKind::BadLength));
    assert_eq!(kind(rig.set.load(&id(101), b"x")), Some(ErrorKind::BadAddress));
    assert_eq!(kind(rig.set.load(&id(0), b"x")), Some(ErrorKind::Duplicate));
    let rig = Rig::new(&ksds(512), TINY_POOL);
    assert_eq!(kind(rig.set.load(&id(1), b"short")), Some(ErrorKind::BadLength));
    assert_eq!(kind(rig.set.load(&id(1), &id(2))), Some(ErrorKind::Invalid));
    assert_eq!(kind(rig.apply(Logged::new(&id(1), Some(&id(1)), None))), Some(ErrorKind::NotFound));
    assert!(!rig.statistics().ever_loaded);
}

#[test]
fn a_ksds_control_interval_holds_what_the_rdf_rules_allow() {
    let intervals = |lengths: &[usize]| {
        let rig = Rig::new(&ksds(512), TINY_POOL);
        (0..).zip(lengths).for_each(|(number, &length)| drop(rig.put(number, "x", length)));
        rig.rows(Index::BASE).unwrap().iter().map(|row| row.ci).collect::<Vec<_>>()
    };
    assert_eq!(intervals(&[100, 100, 100, 150, 46]), [0; 5]);
    assert_eq!(intervals(&[100, 100, 100, 150, 47]), [0, 0, 0, 0, 1]);
    assert_eq!(intervals(&[251, 251, 252, 252]), [0, 0, 1, 2]);
}

#[test]
fn a_loaded_ksds_is_addressed_like_an_esds() {
    let rig = Rig::new(&ksds(4096), TINY_POOL);
    assert_eq!(rig.get(Index::ADDRESS, 0), Ok(None));
    rig.load(0..200, 80);
    for (i, row) in (0..).zip(rig.rows(Index::ADDRESS).unwrap()) {
        assert_eq!((number(&row.position), row.id), (i / 51 * 4096 + i % 51 * 80, id(i)));
    }
    assert_eq!(rig.get(Index::ADDRESS, 4096 + 80), Ok(Some(record(52, "load", 80))));
    for rba in [81, 4080, u64::MAX] {
        assert_eq!(kind(rig.get(Index::ADDRESS, rba)), Some(ErrorKind::BadAddress));
    }
}

#[test]
fn an_rrds_is_sparse() {
    let mut spec = spec(Organization::Rrds, 512, 100);
    spec.cluster.attributes.average_length = 100;
    let rig = Rig::new(&spec, TINY_POOL);
    rig.load([2_000_000_000, 1, 4, 5], 100);
    assert_eq!(rig.examine(), 1);
    let intervals: Vec<_> = rig.rows(Index::BASE).unwrap().iter().map(|row| row.ci).collect();
    assert_eq!(intervals, [0, 0, 1, 499_999_999]);
    assert_eq!(rig.get(Index::BASE, 2), Ok(None));
}

#[test]
fn statistics_outlast_a_reopening() {
    let rig = Rig::new(&ksds(512), TINY_POOL);
    rig.load((0..10).map(|n| 2 * n), 100);
    rig.put(3, "new", 100);
    rig.put(4, "changed", 100);
    rig.store(6, None).unwrap();
    rig.examine();
    let s = rig.reopened().statistics();
    assert_eq!((s.records, s.inserted, s.updated, s.deleted, s.retrieved), (10, 1, 1, 1, 2));
    assert_eq!((s.ever_loaded, s.ci_splits, s.high_used_rba), (true, 1, 3 * 512));
    assert_eq!(s.stored_bytes, rig.disk.used_bytes());
    rig.set.report_metrics();
    rig.set.report_metrics();
    assert_eq!(rig.host.counter("ci_splits_total"), 1);
}

#[test]
fn only_an_empty_cluster_can_be_redefined() {
    let mut rig = Rig::new(&ksds(512), TINY_POOL);
    rig.put(1, "x", 20);
    rig.examine();
    rig.spec.cluster.key.length = 9;
    assert_eq!(kind(rig.on(rig.disk.reopen())), Some(ErrorKind::Invalid));
    rig.store(1, None).unwrap();
    rig.examine();
    rig.reopened().set.load(b"123456789", b"123456789").unwrap();
}

#[test]
fn an_option_is_refused() {
    use filectl_plugin::{FileSpec, Plugin};
    let mut file = FileSpec::default();
    assert!(filectl_vsam_engine::Vsam::plan(&file).is_ok());
    file.options.insert("speed".into(), true.into());
    assert_eq!(filectl_vsam_engine::Vsam::plan(&file).unwrap_err().option, "speed");
}
