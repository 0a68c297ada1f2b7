//! Power cuts at each I/O, under the crash model of `filectl_plugin::io`.

use crate::mix::{Focus, Mix};
use crate::sweep::{Point, sweep};
use crate::workload::{End, Length, WORKLOADS, Workload};
use filectl_plugin::io::Storage;
use filectl_testkit::sim::SimDisk;

/// Lives once with the power cut after this many operations. Returns false if it ended before that.
fn cut_short(
    disk: &SimDisk,
    workload: &mut dyn Workload,
    seed: u64,
    length: Length,
    cut: u64,
) -> Result<bool, String> {
    disk.cut_at(cut);
    match workload.live(disk, seed, length) {
        Err(End::Wrong(fault)) => Err(fault),
        Err(End::Failed(error)) if !disk.is_cut() => Err(error),
        _ => Ok(disk.is_cut()),
    }
}

/// Cuts a workload, then cuts the recovery or the work that follows it, and checks what is left.
/// Returns how many cuts there were.
fn cut_twice(point: Point, prepare: impl Fn(&SimDisk)) -> Result<u64, String> {
    let (Point { seed, operation: cut, .. }, (disk, mut workload)) = (point, (point.found)());
    prepare(&disk);
    let was_cut = cut_short(&disk, &mut *workload, seed, Length::Full, cut)?;
    let mut random = fastrand::Rng::with_seed(seed << 32 | cut);
    // A killed process leaves its unsynced writes to the next, and the next cut can lose them.
    let disk = if random.u8(..4) == 0 { disk.reopen() } else { disk.power_on(random.u64(..16)) };
    prepare(&disk);
    let cut_again = cut_short(&disk, &mut *workload, cut, Length::Brief, random.u64(..70))?;
    cut_short(&disk.power_on(random.u64(..)), &mut *workload, 0, Length::None, u64::MAX)?;
    Ok(u64::from(was_cut) + u64::from(cut_again))
}

#[test]
fn cuts_lose_no_commit_and_tear_none_in_any_workload() {
    sweep("power cuts", crate::setting("FILECTL_CUTS", 300), 1, |point| cut_twice(point, |_| {}));
}

/// How many of a restart's first operations may precede its syncs of what a killed run left.
const EARLY_OPERATIONS: u64 = 32;

/// Kills a workload, then cuts the restart so that either the directory's changes or the files'
/// are lost, which catches a restart that acts on what it has read before making that durable.
fn kill_then_cut(Point { found, seed, operation, kind }: Point) -> Result<u64, String> {
    let ((disk, mut workload), kind) = (found(), kind as u64);
    cut_short(&disk, &mut *workload, seed, Length::Full, operation)?;
    let disk = disk.reopen();
    let was_cut = cut_short(&disk, &mut *workload, 0, Length::None, kind / 2)?;
    cut_short(&disk.power_on(2 + kind % 2), &mut *workload, 0, Length::None, u64::MAX)?;
    Ok(u64::from(was_cut))
}

#[test]
fn kills_with_a_cut_soon_after_lose_nothing_in_any_workload() {
    sweep("kills", crate::setting("FILECTL_CUTS", 100), 2 * EARLY_OPERATIONS, kill_then_cut);
}

#[test]
fn a_restart_keeps_the_log_until_the_anchor_that_gives_it_up_is_durable() {
    let live = |disk: &SimDisk, cut| {
        disk.cut_at(cut);
        crate::open(disk, crate::BANK).and_then(|region| region.close()).is_ok()
    };
    let crashed = SimDisk::new();
    let region = crate::bank(&crashed, 80);
    let crashed = crashed.power_on(0);
    drop(region);
    assert!(crashed.list().unwrap().iter().filter(|name| name.starts_with("log-")).count() > 1);
    let anchor = |disk: &SimDisk| disk.contents("control.a").unwrap();
    let mut unsynced_anchors = 0;
    for kill in 0.. {
        let killed = crashed.reopen();
        if live(&killed, kill) {
            break;
        }
        if anchor(&killed.reopen()) == anchor(&killed.power_on(0)) {
            continue;
        }
        unsynced_anchors += 1;
        for cut in 0..8 {
            let disk = killed.reopen();
            live(&disk, cut);
            let region = crate::open(&disk.power_on(2), crate::BANK).unwrap();
            assert_eq!(crate::audited(&region), 80);
        }
    }
    assert!(unsynced_anchors > 0);
}

#[test]
fn a_cut_at_each_operation_of_recovery_loses_nothing() {
    let mut cuts = 0;
    for (seed, first) in
        crate::seeds().flat_map(|seed| [150, 210, 270].map(|first| (seed + 100, first)))
    {
        let (crashed, mut mix) = (SimDisk::new(), Mix::new("vsam", Focus::Commands));
        mix.steps *= 10;
        assert!(cut_short(&crashed, &mut mix, seed, Length::Full, first).unwrap());
        for cut in 0.. {
            let (disk, mut mix) = (crashed.power_on(first), mix.clone());
            if !cut_short(&disk, &mut mix, 0, Length::None, cut).unwrap() {
                break;
            }
            cut_short(&disk.power_on(cut), &mut mix, 0, Length::None, u64::MAX).unwrap();
            cuts += 1;
        }
    }
    println!("{cuts} power cuts in recovery");
    assert!(cuts > 30, "only {cuts} cuts");
}

/// Whether a workload's checks notice that the disk ignores the syncs of some files.
fn is_caught(found: crate::workload::Founder, prefix: &'static str) -> bool {
    let ignored =
        move |name: &str| name.starts_with(prefix) && name.is_empty() == prefix.is_empty();
    (20..400).step_by(7).any(|operation| {
        let point = Point { found, seed: 0, operation, kind: 0 };
        std::panic::catch_unwind(|| cut_twice(point, |disk| disk.ignore_syncs(ignored)))
            .map_or(true, |cuts| cuts.is_err())
    })
}

#[test]
fn leaving_out_any_kind_of_sync_is_caught() {
    for prefix in ["ds0", "catalog", "control", ""] {
        assert!(is_caught(WORKLOADS[0].1, prefix), "nothing needs the syncs of {prefix:?}");
    }
    for &(name, found) in WORKLOADS {
        assert!(is_caught(found, "log-"), "{name} does not need the syncs of the log");
    }
}

#[test]
fn long_runs_match_a_plain_map_through_splits_rollbacks_and_reopening() {
    for seed in crate::seeds() {
        let (mut disk, mut mix) = (SimDisk::new(), Mix::new("vsam", Focus::Commands));
        (mix.steps, mix.keys) = (700, 400);
        for life in 0..6 {
            mix.live(&disk, seed * 10 + life, Length::Full).unwrap();
            disk = disk.power_on(life);
        }
        mix.live(&disk, 0, Length::None).unwrap();
        let stored = mix.oracle.certain.clusters.values().flatten();
        let bytes: usize = stored.map(|(_, stored)| stored.record.len()).sum();
        assert!(bytes > 64 << 10, "{bytes} bytes fit in the pool");
    }
}
