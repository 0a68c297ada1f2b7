//! Histories of concurrent readers and writers, held to what each level of read integrity promises.
//!
//! Records come in pairs. A writer counts both of a pair up by one, by way of a draft or a delete,
//! and then commits or rolls back. So a record says whether it was ever meant to be seen, and the
//! counts say in which order the commits came.

use filectl_client::catalog::{Cluster, Entry, KeyField, Organization};
use filectl_client::{Condition, FileResult, Options, Region, Task};
use filectl_testkit::seeded::seeds;
use parking_lot::Mutex;
use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread::{scope, yield_now};
use std::time::{Duration, Instant};

const PAIRS: u8 = 2;
const WRITERS: u64 = 3;
/// Only a run in which an expected anomaly cannot happen takes this long.
const PATIENCE: Duration = Duration::from_secs(120);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Anomaly {
    /// A draft, a delete or a change that was then rolled back.
    Dirty,
    /// Two reads of one pair in one unit of work disagreed.
    Unrepeatable,
}

#[derive(Clone, Copy, PartialEq)]
struct Version {
    count: u64,
    commits: bool,
}

impl Version {
    /// Its length and all its bytes follow from the count, so that a mix of two versions shows.
    fn record(self, key: u8) -> Vec<u8> {
        let count = self.count.to_be_bytes().repeat(1 + self.count as usize % 40);
        [&[key, self.commits.into()], &count[..]].concat()
    }

    fn of(record: &[u8]) -> Self {
        let count = u64::from_be_bytes(*record[2..].first_chunk().unwrap());
        let version = Self { count, commits: record[1] == 1 };
        assert_eq!(record, version.record(record[0]), "a torn record");
        version
    }
}

#[derive(Default)]
struct History {
    /// The counts that each pair's acknowledged commits stored.
    commits: [Mutex<Vec<u64>>; PAIRS as usize],
    /// The highest of each.
    acknowledged: [AtomicU64; PAIRS as usize],
    anomalies: Mutex<BTreeSet<Anomaly>>,
    reads: AtomicU64,
    ended: AtomicBool,
}

impl History {
    fn write(&self, task: &Task, random: &mut fastrand::Rng) -> FileResult<()> {
        let (mut file, pair, commits) = (task.file("F"), random.u8(..PAIRS), random.u8(..4) > 0);
        let (mut counts, first) = (Vec::new(), random.u8(..2));
        // In either order, so that some deadlock.
        for key in [2 * pair + first, 2 * pair + 1 - first] {
            let before = Version::of(&file.read_for_update(&[key])?);
            assert!(before.commits, "READ UPDATE saw what was never committed");
            let count = before.count + 1;
            let record = Version { count, commits }.record(key);
            if random.bool() {
                file.delete_pending()?;
                yield_now();
                file.write(&[key], &record)?;
            } else {
                file.rewrite(&Version { count, commits: false }.record(key))?;
                yield_now();
                file.read_for_update(&[key])?;
                file.rewrite(&record)?;
            }
            counts.push(count);
        }
        assert_eq!(counts[0], counts[1], "half of a unit of work stands");
        if !commits {
            return task.rollback();
        }
        task.commit()?;
        self.commits[usize::from(pair)].lock().push(counts[0]);
        self.acknowledged[usize::from(pair)].fetch_max(counts[0], SeqCst);
        Ok(())
    }

    fn read(&self, task: &Task, random: &mut fastrand::Rng) -> FileResult<()> {
        let (mut file, pair, mut versions) = (task.file("F"), random.u8(..PAIRS), Vec::new());
        for key in [2 * pair, 2 * pair + 1, 2 * pair] {
            let floor = self.acknowledged[usize::from(pair)].load(SeqCst);
            let record = if random.bool() {
                file.get(&[key])?.map(|record| record.to_vec())
            } else {
                // A browse passes over a record whose delete is not yet committed.
                let next = file.browse_all()?.find(|next| !matches!(next, Ok(r) if r[0] < key));
                let Some(record) = next.transpose()?.filter(|r| r[0] == key) else { continue };
                Some(record.to_vec())
            };
            let version = record.as_deref().map(Version::of);
            assert!(version.is_none_or(|read| read.count >= floor), "a stale read");
            if !version.is_some_and(|read| read.commits) {
                self.anomalies.lock().insert(Anomaly::Dirty);
            }
            versions.push(version);
            self.reads.fetch_add(1, SeqCst);
            yield_now();
        }
        if versions.windows(2).any(|two| two[0] != two[1]) {
            self.anomalies.lock().insert(Anomaly::Unrepeatable);
        }
        task.commit()
    }

    /// Repeats a unit of work in a new task until `done`. If one fails, all end.
    fn repeat(
        &self,
        region: &Region,
        seed: u64,
        work: fn(&Self, &Task, &mut fastrand::Rng) -> FileResult<()>,
        done: impl Fn() -> bool,
    ) {
        struct Ending<'a>(&'a AtomicBool);
        impl Drop for Ending<'_> {
            fn drop(&mut self) {
                self.0.store(true, SeqCst);
            }
        }
        let (task, mut random) = (region.task().unwrap(), fastrand::Rng::with_seed(seed));
        let _ending = Ending(&self.ended);
        while !self.ended.load(SeqCst) && !done() {
            match work(self, &task, &mut random) {
                Err(error) if matches!(error.abend_code(), Some("AFCF" | "AFCW")) => {}
                // STARTBR finds nothing while every record is deleted.
                Err(error) if error.is(Condition::NotFound) && seed >= WRITERS => {}
                outcome => outcome.unwrap(),
            }
        }
    }
}

/// Runs until each of the `expected` anomalies has been seen, which shows that the checks can
/// fail, and requires that there is no other and that no update is lost.
fn check(file: &str, expected: &[Anomaly]) {
    let directory = tempfile::tempdir().unwrap();
    let config = format!("{}lock_timeout = '10m'\n[files.F]\ndsname = 'T.F'\n{file}", crate::SMALL);
    std::fs::write(directory.path().join("region.toml"), config).unwrap();
    let region = &Region::open(directory.path()).unwrap();
    let mut cluster = Cluster::new("T.F", Organization::Ksds, 10, 400);
    cluster.key = KeyField { length: 1, offset: 0 };
    region.catalog().define(Entry::Cluster(cluster)).unwrap();
    let mut loader = region.catalog().loader("T.F", Default::default()).unwrap();
    for key in 0..2 * PAIRS {
        loader.add(&Version { count: 0, commits: true }.record(key)).unwrap();
    }
    loader.finish().unwrap();
    let mut task = region.task().unwrap();
    let mut first = filectl_client::Request::new(filectl_client::Command::Read, "F");
    (first.ridfld, first.options) = (Some(&[0][..]), Options::AWAIT_LOAD);
    assert!(task.execute(&first).succeeded() && task.commit().is_ok());

    let (history, began) = (&History::default(), Instant::now());
    let commits = || history.acknowledged.iter().map(|count| count.load(SeqCst)).sum::<u64>();
    let done = move || {
        let shown = expected.iter().all(|anomaly| history.anomalies.lock().contains(anomaly));
        let enough = commits().min(history.reads.load(SeqCst)) >= 150 * seeds();
        enough && (shown || began.elapsed() > PATIENCE)
    };
    scope(|scope| {
        for seed in 0..WRITERS + 2 {
            let work = if seed < WRITERS { History::write } else { History::read };
            scope.spawn(move || history.repeat(region, seed, work, done));
        }
    });

    println!("{} commits, {} reads", commits(), history.reads.load(SeqCst));
    assert_eq!(Vec::from_iter(history.anomalies.lock().clone()), expected);
    for key in 0..2 * PAIRS {
        let mut counts = history.commits[usize::from(key / 2)].lock().clone();
        counts.sort_unstable();
        let last = Version::of(&task.file("F").read(&[key]).unwrap());
        assert!(last.commits && counts.into_iter().eq(1..=last.count), "an update was lost");
    }
}

#[test]
fn reads_without_locks_see_whole_records_and_every_acknowledged_commit() {
    for access in ["vsam", "rls", "cmt", "umt"] {
        check(&format!("access = '{access}'"), &[Anomaly::Dirty, Anomaly::Unrepeatable]);
    }
}

#[test]
fn consistent_reads_see_only_what_commits() {
    check("access = 'rls'\noptions.read_integrity = 'consistent'", &[Anomaly::Unrepeatable]);
}

#[test]
fn repeatable_reads_see_one_state_for_a_whole_unit_of_work() {
    check("access = 'rls'\noptions.read_integrity = 'repeatable'", &[]);
}
