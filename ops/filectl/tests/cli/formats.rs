//! Regions that releases have left, which every later one must open.
//!
//! A fixture is never changed. When a format changes, add one: run these tests with
//! `FILECTL_NEW_FIXTURE` naming a new directory in `tests/fixtures`.

use crate::Sandbox;
use crate::journals::{brief, copy_tree};
use crate::serve::Server;
use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

const REGION: &str = r#"[region]
name = "FIXTURE"
log_segment_size = "16KiB"
checkpoint_interval = "1h"

[facilities.default]
url = "unix:socket"
datasets = ["SHARED.**"]

[files]
K = { dsname = "T.K", recovery = "all", journal = { name = "J", read = "readonly", add = "all" } }
E.dsname = "T.E"
R.dsname = "T.R"
S = { dsname = "SHARED.K", access = "rls" }
C = { access = "cfdt", options = { key_length = 2, record_size = 8 } }
D = { dsname = "T.D", access = "bdam", options = { block_size = 4, blocks = 4 } }
"#;
const FACILITY: &str = "[region]\nname = \"FACILITY\"\nlog_segment_size = \"16KiB\"\n";
const DECK: &str = " DEFINE CLUSTER (NAME(T.R) NUMBERED RECORDSIZE(4 4) CISZ(512))
 DEFINE CLUSTER (NAME(T.K) KEYS(2 0) RECORDSIZE(4 8) CISZ(512))
 DEFINE AIX (NAME(T.K.AIX) RELATE(T.K) KEYS(1 2) NONUNIQUEKEY UPGRADE)
 DEFINE PATH (NAME(T.K.PATH) PATHENTRY(T.K.AIX))
 DEFINE CLUSTER (NAME(T.E) NONINDEXED RECORDSIZE(4 8) CISZ(512))
 DEFINE CLUSTER (NAME(SHARED.K) KEYS(2 0) RECORDSIZE(4 8) CISZ(512))
 DEFINE GDG (NAME(T.G) LIMIT(3))";

/// Commands that name record `number` of each of these files.
fn each(verb: &str, files: &str, number: u8) -> String {
    let line = |file| {
        let id = match file {
            'E' => "RBA".into(),
            'R' => format!("RIDFLD({number}) RRN"),
            'D' => format!("RIDFLD(X'00000{}')", number - 1),
            _ => format!("RIDFLD('0{number}')"),
        };
        let record = format!(" FROM('0{number}{}{file}')", 9 - number);
        format!("{verb} FILE({file}) {id}{}", if verb == "WRITE" { &record } else { "" })
    };
    files.chars().map(line).collect::<Vec<_>>().join("\n")
}

fn start_facility(sandbox: &Sandbox) -> Server {
    sandbox.launch("facility facility --listen unix:socket")
}

/// A region and a facility that have crashed. Record 1 of each file is in a checkpoint, 2 has been
/// committed since, and 3 has not. T.R's record 2 was set aside while its data set was away.
fn crashed() -> Sandbox {
    let sandbox = Sandbox::new();
    let exec = |script: String| sandbox.run("exec -", script).expect(0, "");
    sandbox.write("region.toml", REGION);
    fs::create_dir(sandbox.path("facility")).unwrap();
    sandbox.write("facility/facility.toml", FACILITY);
    let facility = start_facility(&sandbox);
    sandbox.run("ams -", DECK).expect(0, "");
    exec(each("WRITE", "KERSCD", 1));
    facility.stop();
    let facility = start_facility(&sandbox);

    let server = sandbox.serve("");
    exec(each("WRITE", "R", 2));
    drop(server);
    let away = &sandbox.files_like("data", ".vsam")[0];
    fs::rename(away, sandbox.path("away")).unwrap();
    exec(each("READ", "K", 1));
    fs::rename(sandbox.path("away"), away).unwrap();

    let server = sandbox.serve("");
    let unfinished = sandbox.hold(&each("WRITE", "KESCD", 3));
    sandbox.run("backup T.K k.backup", "").expect(0, "");
    exec(each("WRITE", "KESCD", 2));
    drop((facility, server, unfinished));
    assert_eq!(sandbox.files_like("data", ".redo-").len(), 1);
    sandbox
}

fn fixtures() -> Vec<Sandbox> {
    let all = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures")).unwrap();
    let copy = |fixture: PathBuf| {
        let sandbox = Sandbox::new();
        copy_tree(&fixture, &sandbox.path(""));
        sandbox
    };
    all.map(|entry| copy(entry.unwrap().path())).collect()
}

fn check(sandbox: &Sandbox) {
    let _facility = start_facility(sandbox);
    for (name, records) in [
        ("T.K", "018K 027K"),
        ("T.K.PATH", "027K 018K"),
        ("T.E", "018E 027E"),
        ("T.R", "018R 027R"),
        ("SHARED.K", "018S 027S"),
    ] {
        assert_eq!(sandbox.records(name), records);
    }
    let blocks = sandbox.run("unload T.D - --format fixed", "").expect(0, "");
    assert_eq!(blocks, "018D027D\0\0\0\0\0\0\0\0");
    // The last add would be a duplicate if it had not been backed out.
    let table = [each("READ", "C", 1), each("READ", "C", 2), each("WRITE", "C", 3)].join("\n");
    let results = sandbox.run("exec -", table).expect(0, "");
    assert!(results.contains("018C") && results.contains("027C"), "{results}");
    sandbox.run("ams -", " EXAMINE NAME(T.K)\n LISTCAT ENTRIES(T.G)").expect(0, "");
    assert_eq!(
        brief(&sandbox.entries("J")),
        "tie-up, before-add 018K, add 018K, commit, read 018K, before-add 036K, add 036K, backup, \
         before-add 027K, add 027K, commit, undo 036K, backout"
    );
    for (option, records) in [("--no-forward", "018K"), ("", "027K 018K")] {
        sandbox.run(&format!("restore T.K k.backup {option}"), "").expect(0, "");
        assert_eq!(sandbox.records("T.K.PATH"), records);
    }
}

#[test]
fn this_release_opens_what_it_and_each_earlier_one_left() {
    let own = crashed();
    if let Some(new) = std::env::var_os("FILECTL_NEW_FIXTURE") {
        let leftovers = ["data", "facility/data", "journals"].map(|at| own.files_like(at, ".lock"));
        leftovers
            .iter()
            .flatten()
            .chain([&own.path("log")])
            .for_each(|f| fs::remove_file(f).unwrap());
        copy_tree(&own.path(""), Path::new(&new));
    }
    let earlier = fixtures();
    assert!(!earlier.is_empty());
    earlier.iter().chain([&own]).for_each(check);
}

/// The same file, as if in version 2 of its format.
fn make_newer(path: &Path) {
    let mut bytes = fs::read(path).unwrap();
    if let Some(name) = bytes.strip_prefix(b"filectl ").and_then(|b| b.split(|&b| b == b' ').next())
    {
        bytes = [b"filectl ", name, b" 2 99 2 00000000\n{}\n"].concat();
    } else {
        bytes[8] = 2;
    }
    if bytes.starts_with(b"FCTLJRNL") || bytes.starts_with(b"FCTLBKUP") {
        let checksum = crc32fast::hash(&bytes[..12]);
        bytes[12..16].copy_from_slice(&checksum.to_le_bytes());
    }
    fs::write(path, bytes).unwrap();
}

#[test]
fn a_newer_version_of_each_format_is_refused_untouched() {
    let fixture = fixtures().pop().unwrap();
    // Which files are newer, what meets them, and which files must then be as they were.
    for (directory, newer, command, untouched) in [
        ("data", "control.a", "unload T.K - --format text", "."),
        ("data", "catalog.b", "unload T.K - --format text", "."),
        ("data", "journals.a", "unload T.K - --format text", "."),
        ("data", "log-", "unload T.K - --format text", "."),
        ("data", ".vsam", "unload T.K - --format text", ".vsam"),
        ("data", ".vsam", "unload T.D - --format fixed", ".vsam"),
        ("data", ".redo-", "unload T.R - --format text", "ds000001"),
        ("journals", "J.0", "journal print J", "J."),
        ("journals", "FORWARD.0", "restore T.K k.backup", "FORWARD."),
        ("", "k.backup", "restore T.K k.backup", "k.backup"),
    ] {
        let sandbox = fixture.twin();
        let _facility = start_facility(&sandbox);
        sandbox.files_like(directory, newer).iter().for_each(|path| make_newer(path));
        let contents = || -> BTreeMap<_, _> {
            let files = [untouched, newer].map(|part| sandbox.files_like(directory, part)).concat();
            let files = files.into_iter().filter(|path| !path.ends_with("region.lock"));
            files.map(|path| (path.clone(), fs::read(path).unwrap())).collect()
        };
        let before = contents();
        sandbox.run(command, "").expect(1, "version 2");
        assert!(contents() == before, "{newer}");
    }
}
