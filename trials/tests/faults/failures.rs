//! A disk that fails or fills up while the power stays on.

use crate::model::Oracle;
use crate::workload::{End, live};
use crate::{BANK, audited, bank, open};
use filectl_client::{Condition, ErrorKind};
use filectl_testkit::sim::{Lasting, SimDisk};
use filectl_trials::transfer;

#[test]
fn whichever_operation_fails_nothing_acknowledged_is_lost() {
    let faults = [ErrorKind::Io, ErrorKind::NoSpace]
        .map(|kind| [(kind, Lasting::Once), (kind, Lasting::ForGood)]);
    let faults = faults.as_flattened();
    for seed in crate::seeds() {
        let healthy = SimDisk::new();
        live(&healthy, &mut Oracle::default(), seed + 200, 70, 8).unwrap();
        // One run takes the four kinds of fault in turn; more seeds take each at every operation.
        let stride = if crate::seeds().end > 1 { 1 } else { faults.len() + 1 };
        for case in (0..healthy.operations() as usize * faults.len()).step_by(stride) {
            let (operation, (kind, lasting)) =
                ((case / faults.len()) as u64, faults[case % faults.len()]);
            let (disk, mut oracle) = (SimDisk::new(), Oracle::default());
            disk.fail_at(operation, kind, lasting);
            let place = format!("seed {seed}, {kind:?} {lasting:?} at {operation}");
            let ended = live(&disk, &mut oracle, seed + 200, 70, 8);
            assert!(!matches!(ended, Err(End::Wrong(_))), "{place}: {ended:?}");
            let after = live(&disk.power_on(operation), &mut oracle, 0, 0, 8);
            assert!(after.is_ok(), "{place}: {after:?}");
        }
    }
}

#[test]
fn a_full_disk_gives_nospace_and_the_region_goes_on_once_there_is_room() {
    let disk = SimDisk::new();
    let region = bank(&disk, 0);
    let task = region.task().unwrap();
    disk.set_capacity(Some(disk.used_bytes()));
    let (done, error) = (0..100_000).find_map(|id| Some((id, transfer(&task, id).err()?))).unwrap();
    assert_eq!((error.condition(), error.resp2()), (Condition::NoSpace, 100), "{error}");
    task.rollback().unwrap();
    assert_eq!(audited(&region), done as usize);

    disk.set_capacity(None);
    (done..done + 50).for_each(|id| transfer(&task, id).unwrap());
    assert_eq!(audited(&open(&disk.power_on(0), BANK).unwrap()), done as usize + 50);
}

#[test]
fn a_long_unit_of_work_that_fills_the_disk_can_still_be_backed_out() {
    let disk = SimDisk::new();
    let region = bank(&disk, 5);
    let task = region.task().unwrap();
    disk.set_capacity(Some(disk.used_bytes() + (600 << 10)));
    let write =
        |id: u64| task.file("HISTORY").write(&id.to_be_bytes(), &id.to_be_bytes().repeat(4));
    let (written, error) = (10..1_000_000).find_map(|id| Some((id, write(id).err()?))).unwrap();
    assert!(written > 500 && error.is(Condition::NoSpace), "{written}: {error}");
    task.rollback().unwrap();
    assert_eq!(audited(&region), 5);

    // So can restart, on the disk as full as it is.
    let full = disk.power_on(0);
    full.set_capacity(Some(full.used_bytes()));
    assert_eq!(audited(&open(&full, BANK).unwrap()), 5);
}

#[test]
fn a_failed_sync_stops_writes_and_says_that_the_outcome_is_unknown() {
    let disk = SimDisk::new();
    let region = bank(&disk, 3);
    let (task, other) = (region.task().unwrap(), region.task().unwrap());
    other.file("HISTORY").write(&[9; 8], &[9; 32]).unwrap();
    // A commit is one write and one sync.
    disk.fail_at(disk.operations() + 1, ErrorKind::Io, Lasting::Once);
    let error = transfer(&task, 3).unwrap_err();
    assert!(error.is(Condition::IoError) && error.message().contains("unknown"), "{error}");

    let operations = disk.operations();
    assert!(transfer(&task, 3).unwrap_err().is(Condition::Locked));
    assert!(task.file("HISTORY").write(&[8; 8], &[8; 32]).unwrap_err().is(Condition::IoError));
    assert!(other.commit().unwrap_err().is(Condition::RolledBack));
    assert!(task.file("HISTORY").read(&0u64.to_be_bytes()).is_ok());
    assert!(region.close().is_err());
    assert_eq!(disk.operations(), operations, "it wrote again");
    assert_eq!(audited(&open(&disk.power_on(0), BANK).unwrap()), 3);
}

#[test]
fn a_crash_anywhere_in_a_long_backout_recovers() {
    let long_unit = |disk: &SimDisk, cut_after: u64| {
        let region = bank(disk, 5);
        let task = region.task().unwrap();
        for id in 10..2500u64 {
            task.file("HISTORY").write(&id.to_be_bytes(), &id.to_be_bytes().repeat(4)).unwrap();
        }
        region.catalog().verify("BANK.HISTORY").unwrap();
        let start = disk.operations();
        disk.cut_at(start.saturating_add(cut_after));
        task.rollback().unwrap();
        drop((task, region));
        disk.operations() - start
    };
    let operations = long_unit(&SimDisk::new(), u64::MAX);
    for cut in (0..operations).step_by(operations as usize / 6) {
        let disk = SimDisk::new();
        long_unit(&disk, cut);
        assert_eq!(audited(&open(&disk.power_on(cut), BANK).unwrap()), 5, "cut {cut}");
    }
}

#[test]
fn a_unit_of_work_that_only_reads_writes_nothing() {
    let disk = SimDisk::new();
    let region = bank(&disk, 2);
    let (task, operations) = (region.task().unwrap(), disk.operations());
    task.file("LEFT").read_for_update(&[0; 8]).unwrap();
    task.commit().unwrap();
    assert_eq!(disk.operations(), operations);
}

#[test]
fn a_unit_of_work_past_its_limits_is_refused_and_can_still_commit() {
    for (limit, fitting) in
        [("unit_lock_limit = 50", 48..52), ("unit_log_limit = '64KiB'", 100..400)]
    {
        let disk = SimDisk::new();
        drop(bank(&disk, 0));
        let region = open(&disk, &format!("{limit}\n{BANK}")).unwrap();
        let task = region.task().unwrap();
        let write =
            |id: u64| task.file("HISTORY").write(&id.to_be_bytes(), &id.to_be_bytes().repeat(4));
        let (written, error) = (0..1000).find_map(|id| Some((id, write(id).err()?))).unwrap();
        assert!(fitting.contains(&written), "{written}");
        assert!(error.is(Condition::NoSpace) && error.message().contains(&limit[..14]), "{error}");
        task.commit().unwrap();
        write(written).unwrap();
        assert_eq!(task.file("HISTORY").browse_all().unwrap().count() as u64, written + 1);
    }
}
