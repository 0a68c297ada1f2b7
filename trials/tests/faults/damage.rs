//! Flipped bits, truncation and missing files.

use crate::workload::{End, Length, WORKLOADS};
use crate::{BANK, audited, bank, open};
use filectl_client::{Condition, ErrorKind, Region};
use filectl_plugin::io::Storage;
use filectl_testkit::sim::SimDisk;
use filectl_trials::transfer;

fn names(disk: &SimDisk, prefix: &str) -> Vec<String> {
    let mut names = disk.list().unwrap();
    names.retain(|name| name.starts_with(prefix));
    names.sort();
    names
}

fn content(disk: &SimDisk, name: &str) -> Vec<u8> {
    disk.contents(name).unwrap()
}

fn put(disk: &SimDisk, name: &str, bytes: &[u8]) {
    let file = disk.create(name).unwrap();
    file.write_at(bytes, 0).and_then(|()| file.sync()).and_then(|()| disk.sync()).unwrap();
}

fn everything(disk: &SimDisk) -> Vec<(Vec<u8>, String)> {
    names(disk, "").into_iter().map(|name| (content(disk, &name), name)).collect()
}

fn edit(disk: &SimDisk, name: &str, change: impl FnOnce(&mut Vec<u8>)) {
    let mut bytes = content(disk, name);
    change(&mut bytes);
    put(disk, name, &bytes);
}

/// The disk of a bank that crashed after 150 transfers, of which a checkpoint holds 50.
fn crashed() -> SimDisk {
    let disk = SimDisk::new();
    let region = bank(&disk, 50);
    ["LEFT", "RIGHT", "HISTORY"]
        .iter()
        .for_each(|file| region.catalog().verify(&format!("BANK.{file}")).unwrap());
    let task = region.task().unwrap();
    (50..150).for_each(|id| transfer(&task, id).unwrap());
    disk.power_on(0)
}

fn try_audit(region: &Region) -> Result<usize, String> {
    filectl_trials::audit(&region.task().unwrap())
        .map(|ids| ids.len())
        .map_err(|error| error.to_string())
}

#[test]
fn a_flipped_bit_or_a_truncation_anywhere_is_harmless_or_reported() {
    let (crashed, mut random, mut reported) = (crashed(), fastrand::Rng::with_seed(5), 0);
    for name in names(&crashed, "") {
        let used = content(&crashed, &name).iter().rposition(|&byte| byte != 0).unwrap();
        for trial in 0..12 * crate::seeds().end {
            let (disk, at) = (crashed.power_on(0), random.usize(..used));
            edit(&disk, &name, |bytes| {
                if trial % 4 == 0 { bytes.truncate(at) } else { bytes[at] ^= 1 << random.u8(..8) }
            });
            match open(&disk, BANK)
                .map_err(|error| error.to_string())
                .and_then(|region| try_audit(&region))
            {
                // Nothing follows the last flush to say that it was whole.
                Ok(count) => assert!(
                    count == 150 || (count == 149 && used - at < 400),
                    "{name} at {at}: {count}"
                ),
                Err(message) => {
                    assert!(message.contains(&name), "{name} at {at}: {message}");
                    reported += 1;
                }
            }
        }
    }
    assert!(reported > 20, "{reported}");
}

#[test]
fn damage_to_a_closed_region_of_any_access_method_is_named_and_never_served() {
    let (mut random, mut reported) = (fastrand::Rng::with_seed(6), 0);
    for (workload, found) in
        WORKLOADS.iter().filter(|(name, _)| ["vsam", "rls", "bdam", "BLDINDEX"].contains(name))
    {
        let (closed, mut model) = found();
        model.live(&closed, 0, Length::Full).unwrap();
        for name in names(&closed, "ds") {
            let used = content(&closed, &name).iter().rposition(|&byte| byte != 0).unwrap() as u64;
            for trial in 0..8 * crate::seeds().end {
                // Half of the flips fall among the headers.
                let at = random.u64(..if trial % 2 == 0 { used } else { used.min(8192) });
                // Each header slot has its turn: its twin must be as new.
                let at = [(1, 4100), (3, 8196)]
                    .iter()
                    .find(|slot| slot.0 == trial)
                    .map_or(at, |slot| slot.1);
                let disk = closed.power_on(0);
                if trial % 8 == 0 {
                    disk.truncate(&name, at)
                } else {
                    disk.flip(&name, at, 1 << random.u8(..8))
                }
                .unwrap();
                match model.live(&disk, 0, Length::None) {
                    Ok(()) => {}
                    Err(End::Failed(message))
                        if ["T.", &name, "byte"].iter().all(|part| message.contains(part)) =>
                    {
                        reported += 1
                    }
                    Err(end) => panic!("{workload}: {name} at {at}, trial {trial}: {end:?}"),
                }
            }
        }
    }
    println!("{reported} reported");
    assert!(reported > 10, "{reported}");
}

#[test]
fn damage_in_the_middle_of_the_log_is_not_taken_for_its_end() {
    let disk = crashed();
    let segment = &names(&disk, "log-")[1];
    edit(&disk, segment, |bytes| bytes[4000..4600].fill(0));
    let before = everything(&disk);
    let error = open(&disk, BANK).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Damaged);
    assert!(error.message().contains(segment) && error.message().contains("at byte"), "{error}");
    assert!(everything(&disk) == before, "it changed the region");
}

#[test]
fn a_missing_log_segment_is_reported() {
    let crashed = crashed();
    let segments = names(&crashed, "log-");
    for segment in
        segments.iter().filter(|name| content(&crashed, name)[512..].iter().any(|&byte| byte != 0))
    {
        let disk = crashed.power_on(0);
        disk.remove(segment).unwrap();
        assert_eq!(
            open(&disk, BANK).map(drop).map_err(|error| error.kind()),
            Err(ErrorKind::Damaged),
            "{segment}"
        );
    }
}

#[test]
fn one_copy_of_the_catalog_or_control_record_mends_the_other_and_none_is_reported() {
    for name in ["catalog", "control"] {
        let disk = crashed();
        for copy in ["a", "b"] {
            disk.remove(&format!("{name}.{copy}")).unwrap();
            assert_eq!(audited(&open(&disk, BANK).unwrap()), 150);
        }
        names(&disk, name).iter().for_each(|copy| edit(&disk, copy, |bytes| bytes[60] ^= 1));
        let error = open(&disk, BANK).unwrap_err();
        assert!(error.kind() == ErrorKind::Damaged && error.message().contains(name), "{error}");
    }
}

#[test]
fn a_newer_format_is_refused_untouched() {
    let disk = crashed();
    edit(&disk, "catalog.a", |bytes| *bytes = b"filectl catalog 2 9 2 00000000\n{}\n".to_vec());
    let before = disk.operations();
    let error = open(&disk, BANK).unwrap_err();
    assert!(
        error.kind() == ErrorKind::Unsupported && error.message().contains("version 2"),
        "{error}"
    );
    assert_eq!(disk.operations(), before);
}

#[test]
fn a_missing_data_set_stops_neither_restart_nor_the_log_and_recovers_when_it_returns() {
    let disk = SimDisk::new();
    let region = bank(&disk, 40);
    let loser = region.task().unwrap();
    loser.file("HISTORY").write(&[7; 8], &[7; 32]).unwrap();
    loser.file("LEFT").delete(&[0; 8]).unwrap();
    // Its flush takes the loser's records to the disk too.
    let winner = region.task().unwrap();
    winner.file("RIGHT").write(&[7; 8], &[7; 16]).and(winner.commit()).unwrap();
    let disk = disk.power_on(0);
    let history = names(&disk, "ds000003").remove(0);
    let away = content(&disk, &history);
    disk.remove(&history).unwrap();

    let region = open(&disk, BANK).unwrap();
    let task = region.task().unwrap();
    let error = task.file("HISTORY").read(&[0; 8]).unwrap_err();
    assert!(error.is(Condition::NotOpen) && error.message().contains(&history), "{error}");
    let refusal = region.catalog().delete("BANK.HISTORY", Default::default()).unwrap_err();
    assert!(refusal.message().contains("retained locks"), "{refusal}");
    // The loser's change to the other data set has been backed out, and the log moves on.
    let first_segment = names(&disk, "log-").remove(0);
    for _ in 0..600 {
        let record = task.file("LEFT").read_for_update(&[0; 8]).unwrap().to_vec();
        task.file("LEFT").rewrite(&record).and(task.commit()).unwrap();
    }
    region.catalog().verify("BANK.LEFT").unwrap();
    assert!(!names(&disk, "log-").contains(&first_segment));

    let disk = disk.power_on(0);
    put(&disk, &history, &away);
    assert_eq!(audited(&open(&disk, BANK).unwrap()), 40);
    assert_eq!(names(&disk, "ds000003"), [history]);
}
