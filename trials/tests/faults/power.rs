//! Power cuts at each I/O, under the crash model of `filectl_plugin::io`.

use crate::model::Oracle;
use crate::workload::{End, live};
use filectl_testkit::sim::SimDisk;

const STEPS: usize = 130;
const KEYS: u16 = 8;

/// Lives once with the power cut after this many operations. Returns false if it ended before that.
fn cut_short(
    disk: &SimDisk,
    oracle: &mut Oracle,
    seed: u64,
    steps: usize,
    cut: u64,
) -> Result<bool, String> {
    disk.cut_at(cut);
    match live(disk, oracle, seed, steps, KEYS) {
        Err(End::Wrong(fault)) => Err(fault),
        Err(End::Failed(error)) if !disk.is_cut() => Err(error),
        _ => Ok(disk.is_cut()),
    }
}

/// Cuts a workload at every `stride`th I/O, then cuts the recovery or the work that follows it, and
/// checks what is left. Returns how many cuts there were.
fn cut_everywhere(seed: u64, stride: usize, prepare: impl Fn(&SimDisk)) -> Result<u64, String> {
    let mut cuts = 0;
    for cut in (0..).step_by(stride) {
        let at = |fault| format!("seed {seed}, cut at {cut}: {fault}");
        let (disk, mut oracle) = (SimDisk::new(), Oracle::default());
        prepare(&disk);
        let was_cut = cut_short(&disk, &mut oracle, seed, STEPS, cut).map_err(at)?;
        let mut random = fastrand::Rng::with_seed(seed << 32 | cut);
        // A killed process leaves its unsynced writes to the next, and the next cut can lose them.
        let disk = if cut % 4 == 3 { disk.reopen() } else { disk.power_on(random.u64(..16)) };
        prepare(&disk);
        let cut_again = cut_short(&disk, &mut oracle, cut, 12, random.u64(..70)).map_err(at)?;
        cut_short(&disk.power_on(random.u64(..)), &mut oracle, 0, 0, u64::MAX).map_err(at)?;
        cuts += u64::from(was_cut) + u64::from(cut_again);
        if !was_cut {
            break;
        }
    }
    Ok(cuts)
}

#[test]
fn a_cut_at_each_operation_loses_no_commit_and_tears_none() {
    let cuts: u64 = crate::seeds().map(|seed| cut_everywhere(seed, 1, |_| {}).unwrap()).sum();
    println!("{cuts} power cuts");
    assert!(cuts > 300, "only {cuts} cuts");
}

#[test]
fn a_cut_at_each_operation_of_recovery_loses_nothing() {
    let mut cuts = 0;
    for (seed, first) in
        crate::seeds().flat_map(|seed| [150, 210, 270].map(|first| (seed + 100, first)))
    {
        let (crashed, mut oracle) = (SimDisk::new(), Oracle::default());
        assert!(cut_short(&crashed, &mut oracle, seed, 10 * STEPS, first).unwrap());
        for cut in 0.. {
            let (disk, mut oracle) = (crashed.power_on(first), oracle.clone());
            if !cut_short(&disk, &mut oracle, 0, 0, cut).unwrap() {
                break;
            }
            cut_short(&disk.power_on(cut), &mut oracle, 0, 0, u64::MAX).unwrap();
            cuts += 1;
        }
    }
    println!("{cuts} power cuts in recovery");
    assert!(cuts > 30, "only {cuts} cuts");
}

#[test]
fn leaving_out_any_kind_of_sync_is_caught() {
    for prefix in ["log-", "ds0", "catalog", "control", ""] {
        let ignored =
            move |name: &str| name.starts_with(prefix) && name.is_empty() == prefix.is_empty();
        let outcome = cut_everywhere(0, 7, |disk| disk.ignore_syncs(ignored));
        assert!(outcome.is_err(), "nothing was lost without the syncs of {prefix:?}");
    }
}

#[test]
fn long_runs_match_a_plain_map_through_splits_rollbacks_and_reopening() {
    for seed in crate::seeds() {
        let (mut disk, mut oracle) = (SimDisk::new(), Oracle::default());
        for life in 0..6 {
            live(&disk, &mut oracle, seed * 10 + life, 700, 400).unwrap();
            disk = disk.power_on(life);
        }
        live(&disk, &mut oracle, 0, 0, 1).unwrap();
        let bytes: usize =
            oracle.certain.clusters.values().flatten().map(|(_, s)| s.record.len()).sum();
        assert!(bytes > 64 << 10, "{bytes} bytes fit in the pool");
    }
}
