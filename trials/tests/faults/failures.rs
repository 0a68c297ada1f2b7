//! A disk that fails or fills up while the power stays on.

use crate::sweep::sweep;
use crate::workload::{End, Length};
use crate::{BANK, audited, bank, open};
use filectl_client::catalog::{Cluster, Entry, LoadOptions, Organization};
use filectl_client::{Condition, ErrorKind, Region};
use filectl_testkit::sim::{Lasting, SimDisk};
use filectl_trials::transfer;

const FAULTS: [(ErrorKind, Lasting); 4] = [
    (ErrorKind::Io, Lasting::Once),
    (ErrorKind::Io, Lasting::ForGood),
    (ErrorKind::NoSpace, Lasting::Once),
    (ErrorKind::NoSpace, Lasting::ForGood),
];

#[test]
fn whichever_operation_fails_nothing_acknowledged_is_lost() {
    let total = crate::setting("FILECTL_FAULTS", 200);
    sweep("failed operations", total, FAULTS.len() as u64, |point| {
        let ((disk, mut workload), (kind, lasting)) = ((point.found)(), FAULTS[point.kind]);
        disk.fail_at(point.operation, kind, lasting);
        if let Err(End::Wrong(fault)) = workload.live(&disk, point.seed, Length::Full) {
            return Err(fault);
        }
        let after = workload.live(&disk.power_on(point.operation), 0, Length::None);
        after
            .map(|()| u64::from(disk.operations() > point.operation))
            .map_err(|end| format!("{end:?}"))
    });
}

#[test]
fn a_reload_that_fails_anywhere_leaves_the_old_records_or_the_new() {
    let load = |region: &Region, record: &[u8]| -> filectl_client::Result<()> {
        let mut options = LoadOptions::default();
        options.reuse = true;
        let mut loader = region.catalog().loader("T.K", options)?;
        loader.add(record)?;
        Ok(loader.finish().map(drop)?)
    };
    for operation in 0.. {
        let disk = SimDisk::new();
        let (region, mut cluster) =
            (open(&disk, "").unwrap(), Cluster::new("T.K", Organization::Ksds, 3, 3));
        (cluster.key.length, cluster.attributes.reuse, cluster.attributes.erase) = (3, true, true);
        region.catalog().define(Entry::Cluster(cluster)).unwrap();
        load(&region, b"old").unwrap();
        let failing = disk.operations() + operation;
        disk.fail_at(failing, ErrorKind::Io, Lasting::Once);
        let loaded = load(&region, b"new").is_ok();
        for seed in 0..2 {
            let region = open(&disk.power_on(seed), "").unwrap();
            let mut reader = region.catalog().reader("T.K", &[]).unwrap();
            let (_, record) = reader.next_record().unwrap().unwrap();
            assert!(record == b"new" || (record == b"old" && !loaded), "operation {operation}");
        }
        if disk.operations() <= failing {
            return assert!(operation > 20);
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
