//! Journals, backups and restores, under power cuts, failing disks and damage.

use crate::config;
use filectl_client::{ErrorKind, Region, Result};
use filectl_journal::{Event, Feed, Stored};
use filectl_kernel::{Kernel, Parts};
use filectl_plugin::io::Storage;
use filectl_testkit::sim::{Lasting, SimDisk};
use filectl_trials::{audit, found, transfer};
use filectl_types::service::{Admin, GlobalId, RegionService, Resync, Until};
use filectl_types::{Command, Request, Response};
use std::sync::Arc;

const NAMES: [&str; 3] = ["LEFT", "RIGHT", "HISTORY"];
const FILES: &str = r#"
[journals]
FORWARD.segment_size = "2KiB"
J.segment_size = "1KiB"
[files]
LEFT = { dsname = "BANK.LEFT", recovery = "all" }
RIGHT = { dsname = "BANK.RIGHT", recovery = "all" }
HISTORY = { dsname = "BANK.HISTORY", recovery = "all", journal = "J" }
"#;

type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;

/// A region whose streams and backups are on `other`, which may be the same disk.
fn kernel(data: &SimDisk, other: &SimDisk, files: &str) -> Result<Kernel> {
    let (built_ins, other) = (crate::built_ins(), other.clone());
    let volumes: filectl_kernel::Volumes = Arc::new(move |_, _| Ok(Arc::new(other.clone())));
    Kernel::open_with(config(files), Parts::new(&built_ins), Arc::new(data.clone()), volumes)
}

fn open(data: &SimDisk, other: &SimDisk, files: &str) -> Result<Region> {
    Ok(Region::from_service(config(files), Box::new(kernel(data, other, files)?)))
}

fn back_up(region: &Region, file: &str) -> Result<()> {
    let (name, path) = (format!("BANK.{file}"), format!("{file}.backup").into());
    region.admin(Admin::Backup { name, path, verify: true }).map(drop)
}

fn restore(region: &Region, file: &str) -> Result<()> {
    let (name, path) = (format!("BANK.{file}"), format!("{file}.backup").into());
    region.admin(Admin::Restore { name, path, until: Until::End, replace: false }).map(drop)
}

/// Founds a bank with transfers 0 and 1 and a backup of each cluster, and closes it.
fn prepare(data: &SimDisk, other: &SimDisk) {
    let region = open(data, other, FILES).unwrap();
    found(&region, &NAMES).unwrap();
    (0..2).for_each(|id| transfer(&region.task().unwrap(), id).unwrap());
    NAMES.iter().for_each(|file| back_up(&region, file).unwrap());
    region.close().unwrap();
}

/// Makes transfers from 2 on, around a backup that has uncommitted work in it, and a restore.
/// `done` is told how many there are after each.
fn work(region: &Region, mut done: impl FnMut(usize)) -> Outcome {
    let (task, loser) = (region.task()?, region.task()?);
    for id in 2..16 {
        match id {
            4 => loser.file("HISTORY").write(&[7; 8], &[7; 32])?,
            6 => back_up(region, "HISTORY")?,
            9 => loser.rollback()?,
            12 => restore(region, "LEFT")?,
            _ => {}
        }
        transfer(&task, id)?;
        done(id as usize + 1);
    }
    drop((task, loser));
    Ok(region.close()?)
}

/// The entries of a stream, as far as it can be read, and what ended the read.
fn read(disk: &SimDisk, stream: &str, committed: bool) -> (Vec<Stored>, Result<()>) {
    let (mut feed, mut all) = (Feed::new(Arc::new(disk.clone()), stream, committed, None), vec![]);
    loop {
        match feed.next_entry() {
            Ok(Some((_, stored))) => all.push(stored),
            end => return (all, end.map(drop)),
        }
    }
}

/// Whether the same events are at the same positions, as far as `start` goes.
fn begins_with(all: &[Stored], start: &[Stored]) -> bool {
    let same =
        |(a, b): (&Stored, &Stored)| a.position == b.position && a.entry.event == b.entry.event;
    start.len() <= all.len() && all.iter().zip(start).all(same)
}

fn require(holds: bool, otherwise: &str) -> Outcome {
    if holds { Ok(()) } else { Err(otherwise.into()) }
}

/// Requires the journal to hold each transfer once, and the backups to lead to the same books in a
/// region that has nothing else.
fn check_streams(region: &Region, other: &SimDisk, acknowledged: usize) -> Outcome {
    let ids = audit(&region.task()?)?;
    require((acknowledged..=acknowledged + 1).contains(&ids.len()), "the books are wrong")?;
    region.admin(Admin::CopyJournals)?;
    let (entries, end) = read(other, "J", true);
    let added = entries.iter().filter_map(|stored| match &stored.entry.event {
        Event::Change(change) => change.id.first_chunk().copied().map(u64::from_be_bytes),
        _ => None,
    });
    require(end.map(|()| added.eq(ids.iter().copied()))?, "the journal is wrong")?;
    require(rebuilt(&other.reopen())? == ids.len(), "the restored books are wrong")
}

/// How many transfers a new region gets from the backups and streams.
fn rebuilt(other: &SimDisk) -> Outcome<usize> {
    let region = open(&SimDisk::new(), other, FILES)?;
    NAMES.iter().try_for_each(|file| restore(&region, file))?;
    Ok(audit(&region.task()?)?.len())
}

/// Cuts [`work`] at every `stride`th I/O, and returns how many cuts there were.
fn cut_everywhere(seed: u64, stride: usize, spoil: impl Fn(&SimDisk)) -> Result<u64, String> {
    let start = SimDisk::new();
    prepare(&start, &start);
    for (cuts, cut) in (0..).zip((0..).step_by(stride)) {
        let (disk, mut acknowledged) = (start.power_on(0), 2);
        spoil(&disk);
        disk.cut_at(cut);
        let worked = open(&disk, &disk, FILES).map(|region| work(&region, |n| acknowledged = n));
        let was_cut = disk.is_cut();
        assert!(was_cut || matches!(worked, Ok(Ok(()))), "{worked:?}");
        // A follower may have seen all that was written, synced or not.
        let seen = read(&disk.reopen(), "J", false).0;
        let mut random = fastrand::Rng::with_seed(seed << 32 | cut);
        let disk = if cut % 4 == 3 { disk.reopen() } else { disk.power_on(random.u64(..16)) };
        disk.cut_at(random.u64(..60));
        drop(open(&disk, &disk, FILES));
        let disk = disk.power_on(random.u64(..16));
        let check = || {
            let region = open(&disk, &disk, FILES)?;
            check_streams(&region, &disk, acknowledged)?;
            require(begins_with(&read(&disk, "J", false).0, &seen), "an entry has changed")
        };
        check().map_err(|fault| format!("seed {seed}, cut at {cut}: {fault}"))?;
        if !was_cut {
            return Ok(cuts);
        }
    }
    unreachable!("the work has an end")
}

#[test]
fn a_cut_at_each_operation_leaves_streams_and_backups_that_agree_with_the_books() {
    let cuts: u64 = crate::seeds().map(|seed| cut_everywhere(seed, 1, |_| {}).unwrap()).sum();
    println!("{cuts} power cuts with streams");
    assert!(cuts > 200, "only {cuts} cuts");
}

#[test]
fn leaving_out_the_syncs_of_a_stream_its_routes_or_a_backup_is_caught() {
    for prefix in ["J.", "FORWARD.", "journals.", "unfinished-"] {
        let spoil = |disk: &SimDisk| disk.ignore_syncs(move |name| name.starts_with(prefix));
        let caught = (0..4).any(|seed| cut_everywhere(seed, 13, spoil).is_err());
        assert!(caught, "nothing was lost without the syncs of {prefix}");
    }
}

#[test]
fn each_commit_outlives_the_data_directory() {
    let (data, other) = (SimDisk::new(), SimDisk::new());
    prepare(&data, &other);
    let check = |count| assert_eq!(rebuilt(&other.power_on(0)).unwrap(), count);
    work(&open(&data, &other, FILES).unwrap(), check).unwrap();
}

#[test]
fn commits_go_on_while_the_streams_disk_fails_and_the_streams_catch_up() {
    let start = [SimDisk::new(), SimDisk::new()];
    prepare(&start[0], &start[1]);
    let faults = [(ErrorKind::Io, Lasting::Once), (ErrorKind::NoSpace, Lasting::ForGood)];
    for (operation, (kind, lasting)) in (0..45).flat_map(|at| faults.map(|fault| (at, fault))) {
        let [data, other] = start.each_ref().map(|disk| disk.power_on(0));
        let region = open(&data, &other, FILES).unwrap();
        let task = region.task().unwrap();
        transfer(&task, 2).unwrap();
        other.fail_at(other.operations() + operation, kind, lasting);
        (3..12).for_each(|id| transfer(&task, id).unwrap());
        region.catalog().verify("BANK.LEFT").unwrap();
        other.mend();
        region.admin(Admin::CopyJournals).unwrap();
        assert_eq!(rebuilt(&other.power_on(0)).unwrap(), 12, "{kind:?} at {operation}");
        check_streams(&region, &other, 12).unwrap();
    }
}

#[test]
fn work_that_is_in_doubt_at_a_backup_is_restored_as_it_is_later_decided() {
    for commit in [false, true] {
        let (data, other) = (SimDisk::new(), SimDisk::new());
        prepare(&data, &other);
        let unit = GlobalId { coordinator: "another".into(), epoch: 1, sequence: 1 };
        let crashing = kernel(&data, &other, FILES).unwrap();
        let (mut task, mut write) =
            (crashing.begin().unwrap(), Request::new(Command::Write, "LEFT"));
        (write.ridfld, write.from) = (Some(&[7; 8][..]), Some(&[7; 16][..]));
        task.execute(&write, &mut Response::default());
        task.prepare(&unit).unwrap();

        let [data, other] = [data, other].map(|disk| disk.power_on(0));
        let region = open(&data, &other, FILES).unwrap();
        // Enough for its records to be carried to the log's tail.
        for id in 100..400u64 {
            let task = region.task().unwrap();
            task.file("RIGHT").write(&id.to_be_bytes(), &id.to_be_bytes().repeat(4)).unwrap();
        }
        region.catalog().verify("BANK.RIGHT").unwrap();
        back_up(&region, "LEFT").unwrap();
        assert!(restore(&region, "LEFT").unwrap_err().message().contains("in doubt"));
        region.admin(Admin::Resync(Resync::Resolve { unit, commit })).unwrap();
        restore(&region, "LEFT").unwrap();
        assert_eq!(region.task().unwrap().file("LEFT").get(&[7; 8]).unwrap().is_some(), commit);
    }
}

#[test]
fn a_synchronous_entry_outlives_a_cut_right_after_its_command() {
    let files = "[files.LEFT]\ndsname = 'BANK.LEFT'
        journal = { name = 'J', read = 'all', sync_read = true, sync_write = true }";
    let disk = SimDisk::new();
    let region = open(&disk, &disk, files).unwrap();
    found(&region, &["LEFT"]).unwrap();
    let task = region.task().unwrap();
    let after_a_cut = || {
        let disk = disk.power_on(0);
        open(&disk, &disk, files).and_then(|region| region.close()).unwrap();
        read(&disk, "J", false).0.into_iter().map(|stored| stored.entry.event).collect::<Vec<_>>()
    };
    task.file("LEFT").read(&[0; 8]).unwrap();
    assert!(matches!(after_a_cut()[..], [Event::TieUp { .. }, Event::Read { .. }]));
    task.file("LEFT").delete(&[0; 8]).unwrap();
    assert!(matches!(after_a_cut()[2..], [Event::Change(_), Event::Change(_), Event::End { .. }]));
}

#[test]
fn seeded_damage_to_a_stream_or_a_backup_is_harmless_or_refused() {
    let (data, other) = (SimDisk::new(), SimDisk::new());
    prepare(&data, &other);
    work(&open(&data, &other, FILES).unwrap(), |_| {}).unwrap();
    let (sound, mut names) = (read(&other, "FORWARD", false).0, other.list().unwrap());
    names.retain(|name| name.starts_with("FORWARD.0") || name == "HISTORY.backup");
    names.sort();
    let (mut random, mut refused) = (fastrand::Rng::with_seed(6), 0);
    for trial in 0..300 * crate::seeds().end {
        let name =
            &names[if trial % 3 == 0 { names.len() - 1 } else { random.usize(..names.len()) }];
        let ([data, other], size) =
            ([&data, &other].map(|disk| disk.power_on(0)), other.contents(name).unwrap().len());
        // Half of them are in the header, the mark or the first frame.
        let reach = if random.bool() { size } else { size.min(140) };
        let at = random.usize(..reach);
        let (file, length) = (other.open(name).unwrap(), random.usize(1..=64.min(size - at)));
        match random.u8(..4) {
            0 => file.set_size(at as u64),
            1 => other.flip(name, at as u64, 1 << random.u8(..8)),
            2 => file.write_at(&vec![0xFF; length], at as u64),
            _ => file.write_at(&other.contents(name).unwrap()[size - length..], at as u64),
        }
        .unwrap();
        let place = format!("trial {trial}, {name} at {at}");
        assert!(begins_with(&sound, &read(&other, "FORWARD", false).0), "{place}");
        let region = open(&data, &other, FILES).unwrap();
        if let Err(error) = restore(&region, "HISTORY") {
            let named = [&**name, "stream FORWARD"].iter().any(|n| error.message().contains(n));
            assert!(named, "{place}: {error}");
            refused += 1;
        }
        assert_eq!(crate::audited(&region), 16, "{place}");
    }
    println!("{refused} restores refused");
    assert!(refused > 150, "{refused}");
}
