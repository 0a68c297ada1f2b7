//! EXEC CICS, through cics.cbl.

use super::{Run, Sandbox, build_once};
use std::{path::PathBuf, sync::LazyLock};

static PROGRAM: LazyLock<PathBuf> = LazyLock::new(|| build_once("cics", include_str!("cics.cbl")));

pub(super) fn region() -> Sandbox {
    Sandbox::for_programs(
        "[files]\nACCT.dsname = 'ACCOUNTS'\nLOG.dsname = 'EVENTS'\nSLOTS.dsname = 'SLOTS'",
        " DEFINE CLUSTER(NAME(ACCOUNTS) KEYS(2 0) RECORDSIZE(4 8))
          DEFINE CLUSTER(NAME(EVENTS) NONINDEXED RECORDSIZE(8 8))
          DEFINE CLUSTER(NAME(SLOTS) NUMBERED RECORDSIZE(8 8))",
    )
}

/// Checks a task's exit status and message, its lines of output, and what it leaves in ACCT.
#[track_caller]
fn check(choice: &str, (status, message): (i32, &str), lines: &str, records: &str) {
    let sandbox = region();
    let mut command =
        sandbox.command(&format!("cobol run --commarea {choice} --length 8 --transid T1"));
    command.arg(&*PROGRAM).env("COB_CURRENT_DATE", "2024/02/29 13:05:09");
    let output = Run(command.output().unwrap()).expect(status, message);
    assert_eq!(Vec::from_iter(output.lines().map(str::trim_end)).join("|"), lines);
    assert_eq!(sandbox.records("ACCOUNTS"), records);
}

#[test]
#[ignore = "needs GnuCOBOL"]
fn file_commands_take_and_give_the_programs_items() {
    let lines = "02s +0008 +00000011 ACCT    .|01first|02 02second.|01 01c     .|01         .|\
                 +0002 +00000008 +00000007|answer";
    check("files", (0, ""), lines, "01first 02second");
}

#[test]
#[ignore = "needs GnuCOBOL"]
fn a_condition_goes_to_its_label_or_abends() {
    let lines = "ignored +00000014|missing +00000080|other +00000012";
    check("handle", (1, "abend AEIM in TOP1: READ FILE(ACCT): NOTFND"), lines, "");
}

#[test]
#[ignore = "needs GnuCOBOL"]
fn time_is_told_in_each_form() {
    let lines = "+0124060 +0130509 T1   +0008|+000003918200709 29/02/202413.05.092024060 +00000004|\
                 +00000016 +00000006|answer";
    check("time", (0, ""), lines, "01first");
}

#[test]
#[ignore = "needs GnuCOBOL"]
fn an_abend_climbs_the_links_to_a_handler() {
    check("link", (0, ""), "1ello|1ello|SOFT      INNER   TEST1   .|answer", "01first");
    check("abend", (1, "abend SOFT in INNER"), "1ello|1ello", "");
    check("cancel", (1, "abend HARD in INNER"), "1ello|1ello", "");
}
