//! Group commit under many schedules of its callers. A flush that never returns fails by itself.

use super::*;
use crate::sync::explore;
use filectl_testkit::sim::{Lasting, SimDisk};
use shuttle::rand::{Rng, thread_rng};
use shuttle::thread;

const WRITERS: u8 = 3;
const ROUNDS: u8 = 2;

/// Segments hold two or three of the records, so that writers race to add more.
fn options(disk: &SimDisk, epoch: u32) -> Options {
    let (storage, on_flush) = (Arc::new(disk.clone()), Box::new(|_, _| {}));
    Options { storage, identity: [1; 16], epoch, segment_bytes: 512, on_flush }
}

fn created(disk: &SimDisk) -> (Log, Anchor) {
    let anchor = Log::create(&options(disk, 1)).unwrap();
    (Log::resume(options(disk, 1), anchor).unwrap(), anchor)
}

/// Adds a record, reads it back as a backout would, and flushes it.
fn commit(log: &Log, payload: &[u8]) -> Result<Lsn> {
    log.reserve(stored_length(payload.len()))?;
    let ((start, end), mut read) = (log.append(payload), Vec::new());
    if thread_rng().gen_bool(0.5) {
        log.read(start, &mut read)?;
        assert_eq!(read, payload);
    }
    log.flush(end).map(|()| start)
}

/// Each writer commits until it is refused. At each commit the power is cut on a copy of the disk.
/// Returns how many were acknowledged.
fn write_at_once(disk: &SimDisk, log: &Log, anchor: Anchor) -> usize {
    let write = |writer: u8| {
        let survives = |round: &u8| {
            let payload = [writer, *round].repeat(80);
            let Ok(start) = commit(log, &payload) else { return false };
            assert_durable(disk, anchor, start, &payload);
            true
        };
        (0..ROUNDS).take_while(survives).count()
    };
    thread::scope(|scope| {
        let writers: Vec<_> = (0..WRITERS).map(|id| scope.spawn(move || write(id))).collect();
        writers.into_iter().map(|writer| writer.join().unwrap()).sum()
    })
}

fn assert_durable(disk: &SimDisk, anchor: Anchor, start: Lsn, payload: &[u8]) {
    let recovered = Log::recover(options(&disk.power_on(0), 2), anchor).unwrap();
    assert!(recovered.end() > start, "an acknowledged commit was lost");
    let mut read = Vec::new();
    recovered.read(start, &mut read).unwrap();
    assert_eq!(read, payload);
}

#[test]
fn a_flush_that_returns_is_durable() {
    explore(300, || {
        let disk = SimDisk::new();
        let (log, anchor) = created(&disk);
        assert_eq!(write_at_once(&disk, &log, anchor), usize::from(WRITERS * ROUNDS));
    });
}

#[test]
#[should_panic = "an acknowledged commit was lost"]
fn a_flush_without_its_sync_is_caught() {
    explore(2, || {
        let disk = SimDisk::new();
        let (log, anchor) = created(&disk);
        disk.ignore_syncs(|name| name.starts_with("log-"));
        let start = commit(&log, b"lost").unwrap();
        assert_durable(&disk, anchor, start, b"lost");
    });
}

#[test]
fn a_failure_wakes_every_waiter_and_acknowledges_nothing_that_it_lost() {
    explore(300, || {
        let disk = SimDisk::new();
        let (log, anchor) = created(&disk);
        let failing = disk.operations() + thread_rng().gen_range(0..20);
        disk.fail_at(failing, ErrorKind::Io, Lasting::Once);
        let all = write_at_once(&disk, &log, anchor) == usize::from(WRITERS * ROUNDS);
        assert_eq!(all, log.check().is_ok());
    });
}

#[test]
fn trimming_and_growing_beside_writers_loses_nothing() {
    explore(200, || {
        let disk = SimDisk::new();
        let (log, _) = created(&disk);
        commit(&log, &[9; 1200]).unwrap();
        let anchor = log.anchor(log.end()).unwrap();
        thread::scope(|scope| {
            scope.spawn(|| log.trim(anchor.start, 2048).and_then(|()| log.prepare()).unwrap());
            assert_eq!(write_at_once(&disk, &log, anchor), usize::from(WRITERS * ROUNDS));
        });
    });
}
