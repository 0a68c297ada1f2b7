//! The system log by itself.

use filectl_log::{Anchor, Log, Lsn, Options, stored_length};
use filectl_plugin::io::Storage;
use filectl_testkit::sim::SimDisk;
use std::sync::Arc;

fn options(disk: &SimDisk, epoch: u32) -> Options {
    let storage = Arc::new(disk.clone());
    Options {
        storage,
        identity: [1; 16],
        epoch,
        segment_bytes: 4096,
        on_flush: Box::new(|_, _| {}),
    }
}

fn add(log: &Log, payload: &[u8]) -> (Lsn, Lsn) {
    log.reserve(stored_length(payload.len())).unwrap();
    log.append(payload)
}

fn payloads(log: &Log, anchor: Anchor) -> Vec<Vec<u8>> {
    let (mut reader, mut all) = (log.reader(anchor.start).unwrap(), Vec::new());
    while let Some((_, payload)) = reader.next_record().unwrap() {
        all.push(payload.to_vec());
    }
    all
}

#[test]
fn a_record_left_beyond_the_end_never_comes_back() {
    let disk = SimDisk::new();
    let anchor = Log::create(&options(&disk, 1)).unwrap();
    let log = Log::resume(options(&disk, 1), anchor).unwrap();
    let (torn, _) = add(&log, b"torn");
    log.flush(add(&log, b"landed").1).unwrap();
    disk.open("log-0000000000000000").unwrap().write_at(&[0; 4], 512 + torn.0).unwrap();

    // The next run's first record ends just where the one that landed begins.
    let log = Log::recover(options(&disk, 2), anchor).unwrap();
    log.flush(add(&log, b"next").1).unwrap();
    let later = log.anchor(log.end()).unwrap();
    assert_eq!(payloads(&Log::recover(options(&disk, 3), anchor).unwrap(), anchor), [b"next"]);
    assert!(payloads(&Log::recover(options(&disk, 3), later).unwrap(), later).is_empty());
}

#[test]
fn segments_are_recycled_and_their_old_records_stay_dead() {
    let disk = SimDisk::new();
    let mut anchor = Log::create(&options(&disk, 1)).unwrap();
    let log = Log::resume(options(&disk, 1), anchor).unwrap();
    for round in 0..200 {
        anchor = log.anchor(log.end()).unwrap();
        log.trim(anchor.start, 16 << 10).unwrap();
        // One in ten spans several segments, and the rest line up with the last time round.
        let payload = vec![round; if round % 10 == 0 { 9192 } else { 1000 }];
        log.flush(add(&log, &payload).1).unwrap();
        let recovered = Log::recover(options(&disk.power_on(0), 2), anchor).unwrap();
        assert_eq!(payloads(&recovered, anchor), [payload]);
    }
    assert!(disk.used_bytes() < 40 << 10, "{}", disk.used_bytes());
}

#[test]
fn each_flush_that_returns_is_durable_whoever_wrote_it() {
    let disk = SimDisk::new();
    let anchor = Log::create(&options(&disk, 1)).unwrap();
    // Others gather the next group meanwhile.
    let on_flush = Box::new(|_, _| std::thread::yield_now());
    let log = &Log::resume(Options { on_flush, ..options(&disk, 1) }, anchor).unwrap();
    std::thread::scope(|scope| {
        for thread in 0..8 {
            let disk = &disk;
            scope.spawn(move || {
                for number in 0..40 {
                    let (start, end) = add(log, &[thread, number]);
                    let mut payload = Vec::new();
                    log.read(start, &mut payload).unwrap();
                    assert_eq!(payload, [thread, number]);
                    log.flush(end).unwrap();
                    assert!(
                        Log::recover(options(&disk.power_on(0), 2), anchor).unwrap().end() >= end
                    );
                }
            });
        }
    });
    assert_eq!(payloads(log, anchor).len(), 320);
}

#[test]
fn every_caller_of_a_flush_is_answered_and_none_too_soon() {
    for stop_after in (0..40).step_by(3) {
        let disk = SimDisk::new();
        let anchor = Log::create(&options(&disk, 1)).unwrap();
        let log = &Log::resume(options(&disk, 1), anchor).unwrap();
        let commit = |thread: u8| {
            for round in 0..40 {
                if (thread, round) == (0, stop_after) {
                    log.stop(&filectl_plugin::Error::new(filectl_plugin::ErrorKind::Io, "test"));
                }
                let Ok(()) = log.reserve(stored_length(1)) else { return };
                let (_, end) = log.append(&[thread]);
                let Ok(()) = log.flush(end) else { return };
                assert!(log.anchor(Lsn::FIRST).unwrap().durable >= end);
            }
        };
        std::thread::scope(|scope| (0..8).for_each(|n| drop(scope.spawn(move || commit(n)))));
    }
}
