//! Sharing a number of faults among the workloads, their I/O operations and the machine's cores.

use crate::workload::{Founder, Length, WORKLOADS};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// One fault in one workload.
#[derive(Clone, Copy)]
pub struct Point {
    pub found: Founder,
    pub seed: u64,
    /// The I/O operation, counted from the region's start.
    pub operation: u64,
    /// Which of the kinds of fault.
    pub kind: usize,
}

/// Runs `trial`, which returns how many faults took effect, until there have been `total`. A
/// workload's share is spread evenly over one run of it. If the share is larger than that, every
/// operation gets every kind of fault, and the rest goes to further seeds.
pub fn sweep(what: &str, total: u64, kinds: u64, trial: fn(Point) -> Result<u64, String>) {
    let (mut sum, mut failures) = (0, Vec::new());
    let only = std::env::var("FILECTL_WORKLOAD").unwrap_or_default();
    let chosen: Vec<_> = WORKLOADS.iter().filter(|(name, _)| name.contains(&only)).collect();
    assert!(!chosen.is_empty(), "no workload is named {only}");
    for &&(name, found) in &chosen {
        let (share, mut count, mut seeds) = (total.div_ceil(chosen.len() as u64), 0, 0);
        while count < share {
            match sweep_once(found, seeds, share - count, kinds, trial) {
                Ok(more) => (count, seeds) = (count + more, seeds + 1),
                Err(failure) => {
                    println!("{name} FAILED at seed {seeds}, {failure}");
                    failures.push(name);
                    break;
                }
            }
        }
        println!("{name:>14}: {count} {what}, seeds: {seeds}");
        sum += count;
    }
    println!("{:>14}: {sum} {what}", "in all");
    assert!(failures.is_empty(), "{failures:?} failed");
}

fn sweep_once(
    found: Founder,
    seed: u64,
    wanted: u64,
    kinds: u64,
    trial: fn(Point) -> Result<u64, String>,
) -> Result<u64, String> {
    let (disk, mut workload) = found();
    workload.live(&disk, seed, Length::Full).map_err(|end| format!("with no fault: {end:?}"))?;
    let cases = disk.operations() * kinds;
    // An odd stride meets each kind in turn, as their number is a power of two.
    let stride = (cases / wanted) | 1;
    let points: Vec<_> = (stride / 2..cases).step_by(stride as usize).collect();
    let (cores, failed) =
        (std::thread::available_parallelism().map_or(1, usize::from), AtomicBool::new(false));
    let run = |&case: &u64| {
        let point = Point { found, seed, operation: case / kinds, kind: (case % kinds) as usize };
        let outcome =
            catch_unwind(AssertUnwindSafe(|| trial(point))).unwrap_or(Err("a panic".into()));
        failed.fetch_or(outcome.is_err(), Relaxed);
        outcome
            .map_err(|fault| format!("operation {}, kind {}: {fault}", point.operation, point.kind))
    };
    let count: Result<u64, _> = std::thread::scope(|scope| {
        let (points, failed, run) = (&points, &failed, &run);
        let worker = |core| {
            let own = points.iter().skip(core).step_by(cores).take_while(|_| !failed.load(Relaxed));
            scope.spawn(move || own.map(run).sum::<Result<u64, _>>())
        };
        let workers: Vec<_> = (0..cores).map(worker).collect();
        workers.into_iter().map(|worker| worker.join().unwrap()).sum()
    });
    count.and_then(|count| (count > 0).then_some(count).ok_or("no fault took effect".into()))
}
