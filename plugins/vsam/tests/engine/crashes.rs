//! Power cuts, kills and failures at every I/O.

use crate::rig::*;
use fastrand::Rng;
use filectl_plugin::{ErrorKind, Index, OpenSpec, Result};
use filectl_testkit::sim::{Lasting, SimDisk};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

const ROUNDS: u64 = 4;
const POOL: u64 = 24 * 1024;

fn sphere() -> OpenSpec {
    let mut spec = ksds(512);
    add_index(&mut spec, 2, 8);
    spec
}

type Content = Vec<(Bytes, Bytes)>;

fn content(rig: &Rig) -> Result<Content> {
    let rows = [rig.rows(Index::BASE)?, rig.rows(Index(1))?].concat();
    Ok(rows.into_iter().map(|row| (row.position, row.record)).collect())
}

/// Repeats a step once if the disk was full.
fn persist<T>(step: impl Fn() -> Result<T>) -> Result<T> {
    step().or_else(|error| if error.kind() == ErrorKind::NoSpace { step() } else { Err(error) })
}

fn churn(rig: &Rig, rng: &mut Rng) -> Result<()> {
    for _ in 0..12 {
        let number = rng.u64(..40);
        let after = record(number, ["a", "b", "c"][rng.usize(..3)], rng.usize(20..700));
        let erase = rng.u8(..4) == 0 && rig.get(Index::BASE, number)?.is_some();
        persist(|| rig.store(number, (!erase).then_some(&after)))?;
    }
    Ok(())
}

/// What a workload had been told when it stopped.
#[derive(Default)]
struct History {
    /// The content that each checkpoint captured, by LSN.
    captured: Vec<Content>,
    finished: u64,
}

impl History {
    fn work(&mut self, rig: &Rig) -> Result<()> {
        let mut rng = Rng::with_seed(7);
        self.captured.push(Content::new());
        for lsn in 1..=ROUNDS {
            churn(rig, &mut rng)?;
            if lsn == 3 {
                persist(|| rig.set.build_index(Index(1)))?;
            }
            self.captured.push(content(rig)?);
            rig.set.begin_checkpoint()?;
            churn(rig, &mut rng)?;
            match rig.set.finish_checkpoint(lsn) {
                Err(error) if error.kind() == ErrorKind::NoSpace => {
                    self.captured[lsn as usize] = content(rig)?;
                    rig.checkpoint(lsn)?
                }
                finished => finished?,
            }
            self.finished = lsn;
        }
        Ok(())
    }

    /// The LSN that the sphere opens at, if it is a whole checkpoint and no older than `least`.
    fn recovered(&self, disk: SimDisk, least: u64) -> Option<u64> {
        let rig = Rig::start(disk, &sphere(), LARGE_POOL, false).ok()?;
        let lsn = rig.set.checkpoint_lsn().ok().filter(|&lsn| lsn >= least)?;
        let sound = rig.set.examine().ok()?.faults.is_empty();
        (sound && self.captured.get(lsn as usize) == Some(&content(&rig).ok()?)).then_some(lsn)
    }
}

/// Runs the workload with a fault at each of its I/Os in turn. Returns how many runs `judge` failed.
fn at_every_io(
    start: impl Fn() -> Rig,
    inject: impl Fn(&SimDisk, u64),
    judge: impl Fn(&Rig, &History, u64) -> bool,
) -> usize {
    let rig = start();
    let first = rig.disk.operations();
    History::default().work(&rig).unwrap();
    assert!(rig.disk.operations() > first + 10 * ROUNDS);
    let fails = |&operation: &u64| {
        let (rig, mut history) = (start(), History::default());
        inject(&rig.disk, operation);
        let _ = history.work(&rig);
        !judge(&rig, &history, operation)
    };
    (first..=rig.disk.operations()).filter(fails).count()
}

fn fresh() -> Rig {
    Rig::new(&sphere(), POOL)
}

fn survives_power_cuts(rig: &Rig, history: &History, operation: u64) -> bool {
    let mut seeds = [0, 1].into_iter().chain((2..6).map(|seed| seed + 6 * operation));
    seeds.all(|seed| history.recovered(rig.disk.power_on(seed), history.finished).is_some())
}

#[test]
fn a_power_cut_leaves_the_last_checkpoint_or_the_new_one() {
    assert_eq!(at_every_io(fresh, SimDisk::cut_at, survives_power_cuts), 0);
}

/// What the next process finds must stay, though the killed one had not synced it.
#[test]
fn a_kill_and_then_a_power_cut_lose_nothing_that_was_seen() {
    let judge = |rig: &Rig, history: &History, operation| {
        let disk = rig.disk.reopen();
        let Some(seen) = history.recovered(disk.clone(), history.finished) else { return false };
        churn(&Rig::start(disk.clone(), &sphere(), 0, false).unwrap(), &mut Rng::with_seed(1))
            .unwrap();
        [0, operation]
            .into_iter()
            .all(|seed| history.recovered(disk.power_on(seed), seen).is_some())
    };
    assert_eq!(at_every_io(fresh, SimDisk::cut_at, judge), 0);
}

#[test]
fn a_failed_io_harms_no_checkpoint() {
    for (kind, lasting) in [(ErrorKind::NoSpace, Lasting::Once), (ErrorKind::Io, Lasting::ForGood)]
    {
        let inject = |disk: &SimDisk, operation| disk.fail_at(operation, kind, lasting);
        let judge = |rig: &Rig, history: &History, seed| {
            history.recovered(rig.disk.power_on(seed), history.finished).is_some()
        };
        assert_eq!(at_every_io(fresh, inject, judge), 0);
    }
}

#[test]
fn a_failed_sync_is_final() {
    let rig = fresh();
    rig.set.begin_checkpoint().unwrap();
    // An unchanged sphere writes its manifest, and then syncs.
    rig.disk.fail_at(rig.disk.operations() + 1, ErrorKind::NoSpace, Lasting::Once);
    assert_eq!(kind(rig.set.finish_checkpoint(1)), Some(ErrorKind::Io));
    assert_eq!(kind(rig.checkpoint(1)), Some(ErrorKind::Io));
}

#[test]
fn creation_is_durable_and_can_be_repeated_after_a_cut() {
    let rig = fresh();
    rig.on(rig.disk.power_on(0)).unwrap().examine();
    for operation in 0..rig.disk.operations() {
        let disk = SimDisk::new();
        disk.cut_at(operation);
        assert_eq!(kind(Rig::start(disk.clone(), &sphere(), POOL, true)), Some(ErrorKind::Io));
        Rig::start(disk.power_on(operation), &sphere(), POOL, true).unwrap().examine();
    }
}

#[test]
fn each_of_a_checkpoints_syncs_is_needed() {
    for skipped in 0..2 {
        let start = || {
            let (rig, syncs) = (fresh(), AtomicU64::new(0));
            rig.disk.ignore_syncs(move |_| syncs.fetch_add(1, Relaxed) % 2 == skipped);
            rig
        };
        assert_ne!(at_every_io(start, SimDisk::cut_at, survives_power_cuts), 0);
    }
}
