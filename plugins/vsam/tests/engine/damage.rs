//! Stored bytes that have changed are reported, and never served.

use crate::rig::*;
use filectl_plugin::io::Storage;
use filectl_plugin::{ErrorKind, Index, Level};
use filectl_testkit::sim::SimDisk;

fn stored() -> Rig {
    let mut spec = ksds(512);
    add_index(&mut spec, 4, 8);
    let rig = Rig::new(&spec, LARGE_POOL);
    rig.load(0..60, 100);
    rig.checkpoint(9).unwrap();
    rig
}

fn offset_of(disk: &SimDisk, bytes: &[u8]) -> u64 {
    disk.contents(FILE).unwrap().windows(bytes.len()).position(|window| window == bytes).unwrap()
        as u64
}

#[test]
fn no_flipped_bit_is_served_and_examine_sees_all_that_reads_do() {
    let rig = stored();
    let content = |rig: &Rig| [Index::BASE, Index(1)].map(|index| rig.rows(index));
    let (expected, mut reported) = (content(&rig), 0);
    for offset in (0..rig.disk.used_bytes()).step_by(97) {
        let disk = rig.disk.reopen();
        disk.flip(FILE, offset, 1 << (offset % 8)).unwrap();
        let error = match rig.on(disk) {
            Err(error) => Some(error),
            Ok(flipped) => {
                assert_eq!(flipped.set.checkpoint_lsn(), Ok(9));
                let found = content(&flipped);
                assert!(
                    found
                        .iter()
                        .zip(&expected)
                        .all(|(found, rows)| found.is_err() || found == rows)
                );
                let error = found.into_iter().find_map(Result::err);
                let faults = flipped.set.examine().unwrap().faults;
                assert!(error.as_ref().is_none_or(|error| faults == [error.to_string()]));
                error
            }
        };
        if let Some(error) = error {
            assert!(
                error.kind() == ErrorKind::Damaged && error.message().contains(FILE),
                "{error}"
            );
            reported += 1;
        }
    }
    assert!(reported > 60 * 100 / 97);
}

#[test]
fn damage_is_named_and_spares_other_control_intervals() {
    let rig = stored();
    let start = offset_of(&rig.disk, &record(15, "load", 100)) / 512 * 512;
    rig.disk.flip(FILE, start + 200, 1).unwrap();
    let expected = format!(
        "{FILE}: data CI 3 of T.BASE at byte {start} is damaged: the checksum does not match"
    );
    // The page is still cached and sound here, yet EXAMINE goes by the file.
    assert_eq!(rig.set.examine().unwrap().faults, [&*expected]);
    let rig = rig.reopened();
    assert_eq!(rig.get(Index::BASE, 17).unwrap_err().message(), expected);
    assert_eq!(kind(rig.set.load(&id(17), &id(17))), Some(ErrorKind::Damaged));
    assert_eq!(rig.get(Index::BASE, 20), Ok(Some(record(20, "load", 100))));
}

#[test]
fn a_sound_page_in_the_wrong_place_is_caught() {
    let rig = stored();
    let old = offset_of(&rig.disk, &record(0, "load", 100)) as usize / 512 * 512;
    let stale = rig.disk.contents(FILE).unwrap()[old..old + 512].to_vec();
    rig.put(0, "loadmore", 100);
    rig.examine();
    let new = offset_of(&rig.disk, &record(0, "loadmore", 100)) / 512 * 512;
    rig.disk.open(FILE).unwrap().write_at(&stale, new).unwrap();
    assert_eq!(kind(rig.reopened().get(Index::BASE, 0)), Some(ErrorKind::Damaged));
}

#[test]
fn a_damaged_header_slot_is_repaired_with_a_warning() {
    for slot in [4096, 8192] {
        let rig = stored();
        rig.disk.flip(FILE, slot + 1, 4).unwrap();
        assert_eq!(rig.set.examine().unwrap().faults.len(), 1);
        let rig = rig.reopened();
        assert_eq!(rig.set.checkpoint_lsn(), Ok(9));
        assert!(matches!(&rig.host.messages()[..], [(Level::Warn, text)] if text.contains(FILE)));
        assert_eq!(rig.reopened().host.messages(), []);
    }
}

#[test]
fn truncation_is_reported() {
    let rig = stored();
    let last = offset_of(&rig.disk, &record(59, "load", 100));
    for size in (0..last).step_by(1001) {
        let disk = rig.disk.reopen();
        disk.truncate(FILE, size).unwrap();
        assert_eq!(kind(rig.on(disk)), Some(ErrorKind::Damaged), "{size}");
    }
    let open = rig.reopened();
    open.disk.truncate(FILE, last).unwrap();
    assert_eq!(kind(open.rows(Index::BASE)), Some(ErrorKind::Damaged));
    assert_ne!(open.set.examine().unwrap().faults.len(), 0);
    assert_eq!(kind(rig.on(SimDisk::new())), Some(ErrorKind::NotFound));
}

#[test]
fn a_newer_format_is_refused_untouched() {
    let rig = stored();
    let disk = rig.disk.reopen();
    disk.flip(FILE, 8, 3).unwrap();
    let error = rig.on(disk.clone()).err().unwrap();
    assert!(error.kind() == ErrorKind::Unsupported && error.message().contains("version 2"));
    assert_eq!(disk.operations(), 0);
}

#[test]
fn examine_finds_an_index_that_disagrees_with_its_base() {
    let rig = stored();
    // A change with a false before-image leaves the record's old key in the index.
    let (before, after) = (record(3, "none", 100), record(3, "else", 100));
    rig.apply(Logged::new(&id(3), Some(&before), Some(&after))).unwrap();
    rig.checkpoint(10).unwrap();
    let expected = "T.AIX1: its 61 entries do not match the base's 60 keys; rebuild it";
    assert_eq!(rig.set.examine().unwrap().faults, [expected]);
    rig.set.build_index(Index(1)).unwrap();
    rig.examine();
}
