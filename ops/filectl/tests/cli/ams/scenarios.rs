//! The life of each kind of cluster: jobs define and index it, and programs work on it.

use super::region;
use crate::Sandbox;

fn with_files(names: &[&str]) -> Sandbox {
    region(
        &names
            .iter()
            .map(|name| format!("[files.{name}]\ndsname = 'DOCK.{name}'\n"))
            .collect::<String>(),
    )
}

/// Runs a script, in which `=>` is followed by the condition and any record that is wanted.
#[track_caller]
fn program(sandbox: &Sandbox, script: &str) {
    let lines: Vec<_> =
        script.lines().map(|line| line.split_once(" => ").unwrap_or((line, "NORMAL"))).collect();
    let commands: String = lines.iter().map(|(command, _)| format!("{command}\n")).collect();
    let output = sandbox.run("exec - --json --keep-going", commands).expect(0, "");
    assert_eq!(output.lines().count(), lines.len(), "{output}");
    for ((command, want), result) in lines.iter().zip(output.lines()) {
        let (condition, record) = want.split_once(' ').unwrap_or((want, ""));
        let data: String = record.bytes().map(|byte| format!("{byte:02x}")).collect();
        let result = result.to_lowercase();
        assert!(
            result.contains(&format!("\"{}\"", condition.to_lowercase())) && result.contains(&data),
            "{command}: {result}"
        );
    }
}

/// A job that indexes a cluster, with the path defined last.
fn index(base: &str, path: &str, attributes: &str) -> String {
    format!(
        "//INDEX JOB\n//DEFINE EXEC PGM=IDCAMS,REGION=1M\n//SYSIN DD *
 DEFINE ALTERNATEINDEX -\n (NAME(DOCK.{path}.AIX) TRACKS(1 1) {attributes} -\n RELATE(DOCK.{base}))\n/*
//BUILD EXEC PGM=IDCAMS\n//BASE DD DSNAME=DOCK.{base},DISP=SHR\n//AIX DD DSNAME=DOCK.{path}.AIX,DISP=SHR\n//SYSIN DD *
 BLDINDEX INFILE(BASE) OUTFILE(AIX)\n DEFINE PATH (NAME(DOCK.{path}) PATHENTRY(DOCK.{path}.AIX))\n//"
    )
}

#[test]
fn an_esds_of_arrivals_with_a_unique_and_a_nonunique_path() {
    let sandbox = with_files(&["LOG", "BYNAME", "BYKIND"]);
    sandbox.ams(" DEFINE CLUSTER (NAME(DOCK.LOG) NONINDEXED RECORDSIZE(6 6))", 0, &[]);
    program(
        &sandbox,
        "WRITE FILE(LOG) RBA FROM('Tern.S')\nWRITE FILE(LOG) RBA FROM('Auk..M')\nWRITE FILE(LOG) RBA FROM('Skua.S')",
    );
    program(&sandbox, "WRITE FILE(LOG) RBA FROM('Gull.S')");
    sandbox.ams(
        " PRINT INDATASET(DOCK.LOG) CHARACTER",
        0,
        &["RBA OF RECORD - 0\nTern.S", "RBA OF RECORD - 18\nGull.S"],
    );
    sandbox.ams(&index("LOG", "BYNAME", "KEYS(4 0) RECORDSIZE(13 13) UNIQUEKEY"), 0, &["IDC0652I"]);
    sandbox.ams(
        &index("LOG", "BYKIND", "KEYS(1 5) RECORDSIZE(10 90) NONUNIQUEKEY"),
        0,
        &["IDC0652I"],
    );
    program(
        &sandbox,
        "STARTBR FILE(LOG) RIDFLD(X'FFFFFFFF') RBA
        READPREV FILE(LOG) RBA => NORMAL Gull.S
        READPREV FILE(LOG) RBA => NORMAL Skua.S
        ENDBR FILE(LOG)
        READ FILE(BYNAME) RIDFLD('Auk.') => NORMAL Auk..M
        READ FILE(BYNAME) RIDFLD('Wren') => NOTFND
        STARTBR FILE(BYKIND) RIDFLD('S')
        READNEXT FILE(BYKIND) => DUPKEY Tern.S
        READNEXT FILE(BYKIND) => DUPKEY Skua.S
        READNEXT FILE(BYKIND) => NORMAL Gull.S
        ENDBR FILE(BYKIND)
        READ FILE(LOG) RIDFLD(6) RBA UPDATE => NORMAL Auk..M
        REWRITE FILE(LOG) FROM('Auk.*M')
        DELETE FILE(LOG) RIDFLD(6) RBA => INVREQ
        WRITE FILE(LOG) RBA FROM('Tern.M') => DUPREC",
    );
    assert_eq!(sandbox.records("DOCK.BYNAME"), "Auk.*M Gull.S Skua.S Tern.S");
    sandbox.ams(" DELETE -\n DOCK.LOG", 0, &[]);
    assert_eq!(sandbox.names(), "");
}

#[test]
fn a_ksds_of_moorings_updated_directly_and_through_a_path() {
    let sandbox = with_files(&["BOATS", "BYBERTH"]);
    sandbox.ams(" DEFINE CLUSTER (NAME(DOCK.BOATS) INDEXED KEYS(4 0) RECORDSIZE(6 40))", 0, &[]);
    sandbox.load("DOCK.BOATS", "Coot31 Gull07 Skua52 Tern18");
    program(
        &sandbox,
        "WRITE FILE(BOATS) RIDFLD('Loon') FROM('Loon44')
        WRITE FILE(BOATS) RIDFLD('Gull') FROM('Gull99') => DUPREC
        READ FILE(BOATS) RIDFLD('Tern') UPDATE
        REWRITE FILE(BOATS) FROM('Tern02')
        DELETE FILE(BOATS) RIDFLD('Skua')
        DELETE FILE(BOATS) RIDFLD('Swan') => NOTFND",
    );
    assert_eq!(sandbox.records("DOCK.BOATS"), "Coot31 Gull07 Loon44 Tern02");
    sandbox.ams(&index("BOATS", "BYBERTH", "KEYS(2 4) RECORDSIZE(11 11) UNIQUEKEY"), 0, &[]);
    program(
        &sandbox,
        "WRITE FILE(BYBERTH) RIDFLD('20') FROM('Rail20')
        WRITE FILE(BYBERTH) RIDFLD('31') FROM('Teal31') => DUPREC
        WRITE FILE(BYBERTH) RIDFLD('60') FROM('Coot60') => DUPREC",
    );
    sandbox.ams(
        " PRINT INDATASET(DOCK.BYBERTH) CHARACTER FROMKEY(1)",
        0,
        &["KEY OF RECORD - 20\nRail20", "processed: 3"],
    );
    assert_eq!(sandbox.records("DOCK.BYBERTH"), "Tern02 Gull07 Rail20 Coot31 Loon44");
}

#[test]
fn an_rrds_of_lockers_filled_in_any_order() {
    let sandbox = with_files(&["LOCKERS"]);
    sandbox.ams(" DEFINE CLUSTER (NAME(DOCK.LOCKERS) NUMBERED RECORDSIZE(4 4))", 0, &[]);
    program(
        &sandbox,
        "WRITE FILE(LOCKERS) RIDFLD(40) RRN FROM('Coot')
        WRITE FILE(LOCKERS) RIDFLD(9) RRN FROM('Gull')
        WRITE FILE(LOCKERS) RIDFLD(17) RRN FROM('Skua')
        WRITE FILE(LOCKERS) RIDFLD(9) RRN FROM('Tern') => DUPREC
        DELETE FILE(LOCKERS) RIDFLD(40) RRN
        WRITE FILE(LOCKERS) RIDFLD(1) RRN FROM('Coot')
        DELETE FILE(LOCKERS) RIDFLD(2) RRN => NOTFND",
    );
    sandbox.load("DOCK.LOCKERS", "Loon");
    sandbox.ams(
        " PRINT INDATASET(DOCK.LOCKERS) CHARACTER",
        0,
        &["- 1\nCoot", "- 9\nGull", "- 17\nSkua", "- 18\nLoon", "processed: 4"],
    );
}
