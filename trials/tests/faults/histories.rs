//! Many tasks at once, with checkpoints and operators in their way.

use crate::{BANK, audited, bank, open};
use filectl_client::{Busy, Condition, FileChange};
use filectl_testkit::sim::SimDisk;
use filectl_trials::transfer;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

#[test]
fn no_update_is_lost_among_deadlocks_closes_purges_and_checkpoints() {
    let disk = SimDisk::new();
    let region = &bank(&disk, 0);
    let (committed, working) = (&AtomicUsize::new(0), &AtomicBool::new(true));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let operator = region.task().unwrap();
            for busy in [Busy::Wait, Busy::Force, Busy::NoWait].into_iter().cycle() {
                let (mut change, seen) = (FileChange::default(), committed.load(Ordering::SeqCst));
                (change.open, change.busy) = (Some(false), busy);
                operator.set_file("LEFT", &change).unwrap();
                change.open = Some(true);
                while let Err(error) = operator.set_file("LEFT", &change) {
                    assert_eq!(error.resp2(), 22, "{error}");
                    std::thread::yield_now();
                }
                region.catalog().verify("BANK.HISTORY").unwrap();
                while committed.load(Ordering::SeqCst) < seen + 20 {
                    if !working.load(Ordering::SeqCst) {
                        return;
                    }
                    std::thread::yield_now();
                }
            }
        });
        let work = |worker: u64| {
            let task = region.task().unwrap();
            for id in worker * 1000..worker * 1000 + 150 {
                while let Err(error) = transfer(&task, id) {
                    let expected = matches!(error.abend_code(), Some("AFCF" | "AFCY"));
                    assert!(expected || error.is(Condition::NotOpen), "{error}");
                    // A purge may come at any moment.
                    let _ = task.rollback();
                    std::thread::yield_now();
                }
                committed.fetch_add(1, Ordering::SeqCst);
            }
        };
        let workers: Vec<_> = (0..8).map(|worker| scope.spawn(move || work(worker))).collect();
        let ends: Vec<_> = workers.into_iter().map(|worker| worker.join()).collect();
        working.store(false, Ordering::SeqCst);
        ends.into_iter().for_each(|end| end.unwrap());
    });
    assert_eq!(audited(region), 1200);
    assert_eq!(audited(&open(&disk.power_on(0), BANK).unwrap()), 1200);
}

#[test]
fn a_read_that_must_wait_for_the_device_moves_to_the_pool() {
    let disk = SimDisk::new();
    drop(bank(&disk, 100));
    let built_ins = [filectl_vsam_engine::module()];
    let parts = filectl_kernel::Parts::new(&built_ins);
    let kernel = filectl_kernel::Kernel::open_on(
        crate::config(BANK),
        parts,
        std::sync::Arc::new(disk.clone()),
    )
    .unwrap();
    disk.set_cold(true);
    let (mut task, mut response) =
        (kernel.begin_for(Default::default()).unwrap(), Default::default());
    let mut read = filectl_client::Request::new(filectl_client::Command::Read, "LEFT");
    read.ridfld = Some(&[0; 8]);
    for _ in 0..5 {
        task.execute(&read, &mut response);
        assert_eq!((&response.fault, response.length), (&None, Some(16)));
    }
    // The miss hops, and the hits do not.
    assert!(
        kernel.metrics().contains("filectl_pool_jobs_total{pool=\"concurrent\"} 1\n"),
        "{}",
        kernel.metrics()
    );
}
