//! `filectl backup` and `filectl restore`.

use super::{DECK, field, region, script};
use crate::Sandbox;
use crate::serve::until;
use filectl_client::Region;
use std::collections::BTreeMap;
use std::fs;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

pub const ALL: &str = "files.K.recovery = 'all'";
const WRITERS: u8 = 3;

/// Changes keys of its own until it is stopped, and returns the records that it has committed.
fn keep_changing(
    region: &Region,
    writer: u8,
    units: &AtomicUsize,
    stop: &AtomicBool,
) -> Vec<String> {
    let (task, mut random) = (region.task().unwrap(), fastrand::Rng::with_seed(writer.into()));
    let mut committed = BTreeMap::new();
    for unit in (0..200_000).take_while(|_| !stop.load(SeqCst)) {
        let (mut file, mut records) = (task.file("K"), committed.clone());
        for _ in 0..random.usize(1..5) {
            let key = format!("{writer}{}", random.alphanumeric());
            let (alternate, width) = (random.char('a'..'e'), random.usize(1..150));
            let record = format!("{key}{alternate}{unit:0width$}");
            if records.insert(key.clone(), record.clone()).is_none() {
                file.write(key.as_bytes(), record.as_bytes()).unwrap();
            } else if random.u8(..4) == 0 {
                records.remove(&key);
                file.delete(key.as_bytes()).unwrap();
            } else {
                file.read_for_update(key.as_bytes()).unwrap();
                file.rewrite(record.as_bytes()).unwrap();
            }
        }
        if random.u8(..5) == 0 {
            task.rollback().unwrap();
        } else {
            task.commit().unwrap();
            committed = records;
        }
        units.fetch_add(1, SeqCst);
    }
    committed.into_values().collect()
}

/// Backs T.K up while tasks of a running region change it. Returns the committed records, and what
/// keeps a unit of work open that began before the backup.
fn back_up_under_load(sandbox: &Sandbox) -> (String, impl Sized + use<>) {
    let region = Region::open(sandbox.path("region.toml")).unwrap();
    let (units, stop) = (AtomicUsize::new(0), AtomicBool::new(false));
    let await_more = || {
        let wanted = units.load(SeqCst) + 100;
        until(|| if units.load(SeqCst) < wanted { Err("no load".into()) } else { Ok(()) });
    };
    sandbox.change("90astays 91adeleted");
    let never_ends = sandbox.hold(&script("92anever =90bnever"));
    let [commits, backs_out] = [(); 2].map(|()| region.task().unwrap());
    commits.file("K").delete(b"91").unwrap();
    backs_out.file("K").write(b"93", b"93anever").unwrap();
    let (backup, mut records) = std::thread::scope(|scope| {
        let (region, units, stop) = (&region, &units, &stop);
        let start = |writer| scope.spawn(move || keep_changing(region, writer, units, stop));
        let writers: Vec<_> = (0..WRITERS).map(start).collect();
        await_more();
        let backup = sandbox.run("backup T.K k.backup", "");
        await_more();
        stop.store(true, SeqCst);
        (backup, writers.into_iter().flat_map(|w| w.join().unwrap()).collect::<Vec<_>>())
    });
    assert!(backup.expect(0, "").contains("keep stream"));
    backs_out.rollback().and(commits.commit()).unwrap();
    records.push("90astays".into());
    (records.join(" "), never_ends)
}

#[test]
fn a_cluster_lost_after_a_backup_under_load_comes_back_at_its_last_commit() {
    for access in ["vsam", "rls", "cmt"] {
        let crashed = region(&format!(
            "{ALL}\nfiles.K.access = '{access}'\nregion.checkpoint_log_size = '16KiB'
            journals.FORWARD = {{ dir = 'other-disk', segment_size = '16KiB' }}"
        ));
        let server = crashed.serve("");
        let (committed, never_ends) = back_up_under_load(&crashed);
        drop((server, never_ends));
        let by_alternate_key = crashed.twin().records("T.K.PATH");
        let losses: [fn(&Sandbox); 3] = [
            |sandbox| sandbox.lose_data_sets("data"),
            |sandbox| drop(sandbox.run("ams -", " DELETE T.K").expect(0, "")),
            |sandbox| fs::remove_dir_all(sandbox.path("data")).unwrap(),
        ];
        for (at, lose) in losses.iter().enumerate() {
            let sandbox = crashed.twin();
            lose(&sandbox);
            sandbox.run("restore T.K k.backup", "").expect(0, "");
            assert_eq!(sandbox.records("T.K"), committed, "{access}, loss {at}");
            assert_eq!(sandbox.records("T.K.PATH"), by_alternate_key, "{access}, loss {at}");
            // No lock is left, and the same backup still leads to the latest state.
            sandbox.change("=90alater");
            sandbox.lose_data_sets("data");
            sandbox.run("restore T.K k.backup", "").expect(0, "");
            assert_eq!(sandbox.records("T.K"), committed.replace("90astays", "90alater"));
        }
    }
}

#[test]
fn so_does_one_in_a_facility_whether_the_catalog_or_a_file_asks_for_the_log() {
    for (attribute, setting) in [("LOG(ALL) KEYS(2", ""), ("KEYS(2", ALL)] {
        let sandbox = Sandbox::new();
        let home = "facilities.default = { url = 'unix:socket', datasets = ['T.**'] }";
        sandbox.set_up(&format!("{home}\nfiles.K.access = 'rls'\n{setting}"));
        let start_facility = || sandbox.launch("facility home --listen unix:socket");
        let facility = start_facility();
        sandbox.run("ams -", DECK.replace("KEYS(2", attribute)).expect(0, "");
        sandbox.run("backup T.K empty.backup", "").expect(0, "");
        let server = sandbox.serve("");
        let (committed, never_ends) = back_up_under_load(&sandbox);
        drop((facility, server, never_ends));
        sandbox.lose_data_sets("home/data");
        let _facility = start_facility();
        let by_alternate_key = ["k", "empty"].map(|backup| {
            sandbox.run(&format!("restore T.K {backup}.backup"), "").expect(0, "");
            assert_eq!(sandbox.records("T.K"), committed, "{attribute}");
            sandbox.records("T.K.PATH")
        });
        assert_eq!(by_alternate_key[0], by_alternate_key[1]);
        assert_eq!(by_alternate_key[0].len(), committed.len());
        sandbox.change("=90alater");
        sandbox.run("restore T.K k.backup", "").expect(0, "");
        assert_eq!(sandbox.records("T.K"), committed.replace("90astays", "90alater"));
    }
}

#[test]
fn a_restore_stops_at_a_time_or_a_position_with_committed_work_only() {
    let sandbox = region(ALL);
    sandbox.change("01b 02a");
    sandbox.run("backup T.K.PATH k.backup", "").expect(0, "");
    sandbox.change("B:03a =01a . -02 . B:. 04b");
    let entries = sandbox.entries("FORWARD");
    let commits = entries.iter().filter(|entry| field(entry, "type") == "commit").skip(1);
    // The path has duplicates in their order of arrival.
    let states = ["02a 01a", "01a", "03a 01a", "03a 01a 04b"];
    assert_eq!(commits.clone().count(), states.len());
    for (commit, by_alternate_key) in commits.zip(states) {
        for point in [field(commit, "time"), field(commit, "position")] {
            sandbox.run(&format!("restore T.K k.backup --until {point}"), "").expect(0, "");
            assert_eq!(sandbox.records("T.K.PATH"), by_alternate_key, "{point}");
        }
    }
    sandbox.run("restore T.K k.backup --no-forward", "").expect(0, "");
    assert_eq!(sandbox.records("T.K"), "01b 02a");
    // A restore that went too far back costs nothing, until the cluster is changed.
    sandbox.run("restore T.K k.backup", "").expect(0, "");
    assert_eq!(sandbox.records("T.K"), "01a 03a 04b");
    sandbox.run("restore T.K k.backup --no-forward", "").expect(0, "");
    sandbox.change("05c");
    sandbox.run("restore T.K k.backup", "").expect(0, "");
    assert_eq!(sandbox.records("T.K"), "01b 02a 05c");
}

#[test]
fn a_backup_without_a_log_holds_what_had_committed_and_a_running_region_takes_it() {
    let sandbox = region("");
    sandbox.change("01a 02a");
    let server = sandbox.serve("");
    let unfinished = sandbox.hold(&script("-01 03a"));
    let report = sandbox.run("backup T.K k.backup", "").expect(0, "");
    assert!(report.contains("cannot be rolled forward"), "{report}");
    drop(unfinished);
    sandbox.change("=01b -02");
    sandbox.run("restore T.K k.backup --until 5", "").expect(1, "no forward recovery log");
    sandbox.run("restore T.K k.backup", "").expect(0, "");
    sandbox.change("03c");
    server.stop();
    assert_eq!(sandbox.records("T.K.PATH"), "01a 02a 03c");
}

#[test]
fn every_kind_of_data_set_comes_back_with_its_addresses() {
    let sandbox = Sandbox::new();
    sandbox.install("redb_store", "redb.so", ("", ""));
    sandbox.set_up(
        "plugins.redb = 'redb.so'\nfiles.K.access = 'redb'\nfiles.K.recovery = 'all'
        files.E.dsname = 'T.E'\nfiles.R = { dsname = 'T.R', recovery = 'all', forward_log = 'R' }
        [files.D]\ndsname = 'T.D'\naccess = 'bdam'\nrecovery = 'all'
        options = { block_size = 4, blocks = 9 }",
    );
    let deck = " DEFINE CLUSTER (NAME(T.K) KEYS(2 0) RECORDSIZE(4 4))
        DEFINE CLUSTER (NAME(T.R) NUMBERED RECORDSIZE(4 4))
        DEFINE CLUSTER (NAME(T.E) NONINDEXED RECORDSIZE(4 4) -
        LOG(ALL) LOGSTREAMID(T.E.LOG))";
    sandbox.run("ams -", deck).expect(0, "");
    let write = |number, end| {
        let ids = [
            format!("FILE(K) RIDFLD('0{number}')"),
            format!("FILE(R) RIDFLD({number}) RRN"),
            format!("FILE(D) RIDFLD(X'00000{number}')"),
            "FILE(E) RBA".into(),
        ];
        let lines = ids.map(|id| format!("WRITE {id} FROM('0{number}ab')\n")).concat();
        sandbox.run("exec -", lines + end).expect(0, "");
    };
    let names = ["T.K", "T.R", "T.D", "T.E"];
    let each =
        |verb| names.map(|n| sandbox.run(&format!("{verb} {n} {n}.backup"), "").expect(0, ""));
    let print = || names.map(|name| format!(" PRINT INDATASET({name}) HEX\n")).concat();
    write(1, "");
    let streams = each("backup").map(|report| report.split(' ').rev().nth(3).unwrap().to_owned());
    assert_eq!(streams, ["FORWARD", "R", "FORWARD", "T.E.LOG"]);
    write(3, "SYNCPOINT ROLLBACK");
    write(5, "");
    let before = sandbox.run("ams -", print()).expect(0, "");
    assert_eq!(before.matches("30356162").count(), names.len(), "{before}");
    sandbox.lose_data_sets("data");
    each("restore");
    assert_eq!(sandbox.run("ams -", print()).expect(0, ""), before);
}
