//! How `exec` stops, streams and prints. The conformance cases cover what the commands do.

use crate::Sandbox;
use filectl_text::CodePage;
use serde_json::{Value, json};
use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

/// A region whose file K has keys of one byte, and holds the record `0`.
fn region(settings: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    let config = "region.name = 'R'\nregion.log_segment_size = '64KiB'\nfiles.K.dsname = 'T.K'";
    sandbox.write("region.toml", format!("{config}\n{settings}"));
    sandbox.run("ams -", " DEFINE CLUSTER (NAME(T.K) KEYS(1 0) RECORDSIZE(4 40))").expect(0, "");
    sandbox.run("exec -", write(0)).expect(0, "");
    sandbox
}

fn write(key: u8) -> String {
    format!("WRITE FILE(K) RIDFLD('{key}') FROM('{key}')\n")
}

fn results(output: &str) -> Vec<Value> {
    output.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn stored_keys(sandbox: &Sandbox) -> String {
    sandbox.run("unload T.K - --format text", "").expect(0, "").replace('\n', "")
}

#[test]
fn stopping_backs_out_every_task_but_keeps_earlier_commits() {
    let missing = "READ FILE(K) RIDFLD('9')";
    let abend = "READ FILE(K) RIDFLD(0) UPDATE\nREAD FILE(K) RIDFLD(0) TOKEN(&T) NOHANDLE";
    for (line, option, status, message, keys) in [
        (missing, "", 1, "stdin:7: READ: NOTFND (RESP2 80)", "01"),
        (missing, "--keep-going", 0, "", "01234"),
        (&format!("{missing} NOHANDLE"), "", 0, "", "01234"),
        (abend, "", 1, "stdin:8: READ: abend AFCG", "01"),
        (abend, "--keep-going", 0, "", "0134"),
        ("  RAED", "--keep-going", 2, "stdin:7:3: unknown command `RAED`", "01"),
        ("REWRITE FILE(K) FROM(&R)", "", 2, "stdin:7: &R holds no record", "01"),
    ] {
        let sandbox = region("");
        // B has a change, is waiting for A, and has a commit queued.
        let [one, two, three, four] = [1, 2, 3, 4].map(write);
        let script = format!(
            "{one}SYNCPOINT\n{two}B: {three}B: READ FILE(K) RIDFLD(2) UPDATE NOHANDLE\n\
             B: SYNCPOINT\n{line}\n{four}"
        );
        sandbox.run(&format!("exec - {option}"), script).expect(status, message);
        assert_eq!(stored_keys(&sandbox), keys, "{line} {option}");
    }
}

#[test]
fn results_come_in_an_order_that_does_not_depend_on_timing() {
    let round = "READ FILE(K) RIDFLD(0) UPDATE\nb: READ FILE(K) RIDFLD(0) UPDATE\nB: SYNCPOINT\n\
                 # comment\nSYNCPOINT\n";
    let output = region("").run("exec --json -", round.repeat(50)).expect(0, "");
    let results = results(&output);
    let lines = results.iter().map(|result| result["line"].as_u64().unwrap());
    assert!(lines.eq((0..50).flat_map(|round| [1, 5, 2, 3].map(|line| 5 * round + line))));
    let want = json!({
        "line": 2, "task": "B", "command": "READ", "condition": "NORMAL", "resp": 0, "resp2": 0,
        "data": "30", "ridfld": "30", "length": 1, "waited": true,
        "eibfn": "0602", "eibrcode": "000000000000",
    });
    assert_eq!(results[2], want);
}

#[test]
fn input_runs_as_it_arrives_and_a_kill_backs_it_out() {
    let sandbox = region("region.lock_timeout = '200ms'");
    let mut command = sandbox.command("exec --json --keep-going");
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut output = BufReader::new(child.stdout.take().unwrap()).lines();
    // The last result is a time-out, which must not wait for more input.
    for (line, want) in [
        (write(1), "NORMAL"),
        ("SYNCPOINT\n".into(), "NORMAL"),
        (write(2), "NORMAL"),
        (format!("B: {}", write(2)), "ABEND"),
    ] {
        child.stdin.as_mut().unwrap().write_all(line.as_bytes()).unwrap();
        assert_eq!(results(&output.next().unwrap().unwrap())[0]["condition"], want);
    }
    child.kill().unwrap();
    child.wait().unwrap();
    assert_eq!(stored_keys(&sandbox), "01");
}

#[test]
fn a_closed_output_stops_the_script_quietly() {
    let sandbox = region("");
    sandbox.write("script", write(1));
    let mut command = sandbox.command("exec script");
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let done = command.stdout(writer).output().unwrap();
    assert_eq!((done.status.code(), done.stderr), (Some(1), vec![]));
    assert_eq!(stored_keys(&sandbox), "0");
    sandbox.run("exec absent", "").expect(1, "absent: No such file");
}

#[test]
fn plain_output_shows_records_without_control_codes() {
    let script = "WRITE FILE(K) RIDFLD(X'1B') FROM(X'1B5B324A9B41')\n\
                  STARTBR FILE(K) RIDFLD(X'00')\n\
                  READNEXT FILE(K)\n\
                  READNEXT FILE(K) INTO(&R)\n\
                  B: DELETE FILE(K) RIDFLD(&R)\n\
                  ROLLBACK\n\
                  INQUIRE FILE(*)";
    let want = "   1  WRITE K: NORMAL
   2  STARTBR K: NORMAL
   3  READNEXT K: NORMAL  RIDFLD(X'1B')  LENGTH(6)
      000000  1B5B324A 9B41                        |.[2J.A|
   4  READNEXT K: NORMAL  RIDFLD('0')  LENGTH(1)
      '0'
   5  B: DELETE K: NORMAL  NUMREC(1)
   6  SYNCPOINT ROLLBACK: NORMAL
   7  INQUIRE *: NORMAL
      K        OPEN   ENABLED  VSAM KSDS DSNAME(T.K) KEYS(1 0) RECORDSIZE(40) RECOVERY(BACKOUT) \
        READ BROWSE ADD UPDATE DELETE\n";
    assert_eq!(region("").run("exec -", script).expect(0, ""), want);
}

#[test]
fn a_script_may_be_saved_in_any_of_the_usual_ways() {
    let sandbox = region("");
    let script = "# Café\n\nREAD FILE(K) RIDFLD('0')\nREAD FILE(K) RIDFLD('é') NOHANDLE\n";
    let want = sandbox.run("exec --json -", script).expect(0, "");
    assert_eq!(results(&want)[1]["ridfld"], "e9");
    let windows = format!("\u{FEFF}{}\x1A", script.replace('\n', "\r\n"));
    let cards: String = script.lines().map(|line| format!("{line:80}")).collect();
    for saved in [
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        CodePage::LATIN1.encode(script).unwrap(),
        CodePage::IBM_037.encode(&cards).unwrap(),
    ] {
        assert_eq!(sandbox.run("exec --json -", saved).expect(0, ""), want);
    }
}
