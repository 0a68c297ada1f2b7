use super::*;
use std::collections::BTreeSet;

fn disk_with(name: &str, bytes: &[u8]) -> (SimDisk, Box<dyn File>) {
    let disk = SimDisk::new();
    let file = disk.create(name).unwrap();
    file.write_at(bytes, 0).unwrap();
    file.sync().unwrap();
    disk.sync().unwrap();
    (disk, file)
}

fn outcomes(disk: &SimDisk, name: &str) -> BTreeSet<Vec<u8>> {
    (0..400).map(|seed| disk.power_on(seed).contents(name).unwrap()).collect()
}

#[test]
fn unsynced_writes_land_vanish_reorder_and_tear_within_their_bytes() {
    let (disk, file) = disk_with("f", b"<....>");
    file.write_at(b"aaa", 1).unwrap();
    file.write_at(b"bbb", 2).unwrap();
    assert_eq!(disk.power_on(0).contents("f").unwrap(), b"<....>");
    assert_eq!(disk.power_on(1).contents("f").unwrap(), b"<abbb>");
    let seen = outcomes(&disk.reopen(), "f");
    for expected in [b"<aaa.>", b"<.bbb>", b"<aaab>"] {
        assert!(seen.contains(&expected[..]));
    }
    assert!(seen.iter().any(|bytes| bytes.iter().any(|byte| !b"<.ab>".contains(byte))));
    assert!(seen.iter().all(|bytes| matches!(bytes[..], [b'<', _, _, _, _, b'>'])));
    file.sync().unwrap();
    assert_eq!(outcomes(&disk, "f").len(), 1);
}

#[test]
fn a_rename_is_atomic_and_needs_the_directory_synced() {
    let (disk, _) = disk_with("f", b"old");
    let file = disk.create("f.new").unwrap();
    file.write_at(b"new", 0).unwrap();
    file.sync().unwrap();
    disk.rename("f.new", "f").unwrap();
    disk.ignore_syncs(str::is_empty);
    disk.sync().unwrap();
    assert_eq!(outcomes(&disk, "f"), [b"new".to_vec(), b"old".to_vec()].into());
    let disk = disk.reopen();
    disk.sync().unwrap();
    assert_eq!(outcomes(&disk, "f"), [b"new".to_vec()].into());
}

#[test]
fn a_cut_stops_all_io() {
    let (disk, file) = disk_with("f", b"x");
    disk.cut_at(disk.operations() + 1);
    file.write_at(b"y", 0).unwrap();
    assert!(!disk.is_cut());
    assert_eq!(file.sync().unwrap_err().kind(), ErrorKind::Io);
    assert_eq!(file.read_at(&mut [0], 0).unwrap_err().kind(), ErrorKind::Io);
    assert!(disk.is_cut());
    assert_eq!(disk.power_on(0).contents("f").unwrap(), b"x");
}

#[test]
fn a_retried_sync_does_not_save_earlier_writes() {
    let (disk, file) = disk_with("f", b"x");
    file.write_at(b"y", 0).unwrap();
    disk.fail_at(disk.operations(), ErrorKind::Io, Lasting::Once);
    file.sync().unwrap_err();
    file.sync().unwrap();
    assert_eq!(disk.contents("f").unwrap(), b"y");
    assert_eq!(disk.power_on(1).contents("f").unwrap(), b"x");
}

#[test]
fn a_full_disk_refuses_only_growth() {
    let (disk, file) = disk_with("f", b"abc");
    disk.set_capacity(Some(3));
    assert_eq!(file.write_at(b"xy", 2).unwrap_err().kind(), ErrorKind::NoSpace);
    file.write_at(b"xy", 1).unwrap();
    assert_eq!(disk.contents("f").unwrap(), b"axy");
}
