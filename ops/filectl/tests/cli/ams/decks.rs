//! Modal commands, and decks however they were saved.

use super::region;
use filectl_client::CodePage;

#[test]
fn condition_codes_steer_the_deck() {
    let sandbox = region("");
    for (deck, code) in [
        ("DELETE A\nIF MAXCC LE 08 THEN SET MAXCC = 0", 0),
        ("DELETE A\nSET MAXCC=0\nIF LASTCC=8 THEN SET MAXCC=3", 3),
        ("DELETE A\nLISTCAT\nIF LASTCC=0 THEN SET LASTCC=1", 8),
        ("SET LASTCC=5", 5),
        ("IF MAXCC>0 THEN SET MAXCC=1\nELSE DO\nDELETE A\nIF LASTCC=8 THEN SET MAXCC=2\nEND", 2),
        ("IF MAXCC>0 THEN\nDELETE A", 8),
        ("NONSENSE\nIF LASTCC=12 THEN SET MAXCC=6", 6),
        ("SET MAXCC=99\nSET MAXCC=0", 16),
        ("IF MAXCC=0 THEN DO\nSET LASTCC=16\nSET MAXCC=0\nEND", 16),
        ("PARM MARGINS(2 12)\n*SET MAXCC=70", 7),
        ("", 0),
    ] {
        sandbox.ams(deck, code, &["IDC0002I"]);
    }
    sandbox.ams(
        "DEF CL (NAME(A))\nIF MAXCC 0 THEN\nDELETE A",
        16,
        &["stdin:2: IF needs", "IDC3207I"],
    );
    sandbox.ams("LISTCAT; DELETE A", 0, &["stdin:1: what follows the semicolon is ignored"]);
    assert_eq!(sandbox.names(), "A");
    sandbox.run("ams missing.ams", "").expect(16, "missing.ams");
    sandbox.run("ams - -c missing.toml", "").expect(16, "missing.toml");
}

const JOB: &str = "//SAVED JOB (1),'A B',
//   CLASS=A
//ONE EXEC PGM=IDCAMS
//IN DD *
01 one
02
//SYSIN DD *
  DELETE T.K /* may be there */
  IF MAXCC ¬= 0 THEN -
     SET MAXCC=0
  DEFINE CLUSTER (NAME(T.+
     K) KEYS(2 0) RECORDSIZE(8 80))
  REPRO INFILE(IN) OUTDATASET(T.K)
/*
//
";

#[test]
fn a_job_gives_the_same_result_however_it_was_saved() {
    let sandbox = region("");
    let numbered = JOB
        .lines()
        .zip(1..)
        .map(|(line, n)| format!("{line:72}{:08}\n", n * 100))
        .collect::<String>();
    let cards = JOB.lines().map(|line| format!("{line:80}")).collect::<String>();
    let saved: [Vec<u8>; 8] = [
        JOB.into(),
        format!("\u{FEFF}{}\r\n\x1A", JOB.replace('\n', "\r\n")).into(),
        format!("\u{FEFF}{JOB}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        JOB.replace(' ', "\t").into(),
        JOB.lines().map(|line| format!("{line:80}\n")).collect::<String>().into(),
        CodePage::IBM_037.encode(&cards).unwrap(),
        CodePage::IBM_1047.encode(&numbered).unwrap(),
        numbered.into(),
    ];
    for deck in saved {
        let listing = sandbox.run("ams -", deck).expect(0, "");
        assert!(listing.contains("records processed: 2"), "{listing}");
        assert_eq!(sandbox.run("unload T.K - --format text", "").expect(0, ""), "01 one\n02\n");
    }
}

#[test]
fn free_form_lines_are_never_cut() {
    let sandbox = region("");
    sandbox.ams(&format!("DEFINE CLUSTER (NAME(T.K) {:>60}", "KEYS(3 1) RECORDSIZE(9 9))"), 0, &[]);
    sandbox.ams(&format!("{:72}AIX", "DELETE T.K"), 8, &["is of type CLUSTER"]);
}

#[test]
fn input_past_a_limit_is_refused_with_the_limit() {
    let sandbox = region("");
    sandbox.ams(&format!("DEFINE CLUSTER {}", "(".repeat(100_000)), 12, &["more than 6 deep"]);
    sandbox.ams(&"IF MAXCC=0 THEN DO\n".repeat(1000), 16, &["stdin:11: IF is nested more than 10"]);
    let step = "//S EXEC PGM=IEFBR14\n";
    for (job, cause) in [
        (format!("// IF {}RC=0 THEN\n{step}// ENDIF", "^".repeat(40)), "more than 15 deep"),
        ("//P PROC\n//S EXEC P\n// PEND\n//S EXEC P".into(), "more than 15 deep"),
        (step.repeat(1001), "more than 1000 steps"),
    ] {
        sandbox.run("ams -", format!("//J JOB\n{job}")).expect(16, cause);
    }
    std::fs::File::create(sandbox.path("huge")).unwrap().set_len(1 << 30).unwrap();
    for (command, status) in [("ams huge", 16), ("csd huge", 1), ("check -c huge", 2)] {
        sandbox.run(command, "").expect(status, "huge: it is longer than 256 MiB");
    }
}

#[test]
fn no_name_leads_to_another_directory() {
    let sandbox = super::loaded("01ab");
    std::fs::create_dir(sandbox.path("seq")).unwrap();
    let outside = sandbox.path("X");
    for name in ["../X", "A(../../X)", "..", &format!("'{}'", outside.display())] {
        for command in [
            format!("DEFINE CLUSTER (NAME({name}))"),
            format!("ALTER T.K NEWNAME({name})"),
            format!("REPRO IDS(T.K) ODS({name})"),
            format!("REPRO IDS(T.K) OFILE({name})"),
        ] {
            sandbox.ams_with("--seq-dir seq", &command, 12, &["stdin:1: "]);
        }
        let job = format!("//S EXEC PGM=IEBGENER\n//SYSUT1 DD *\nx\n//SYSUT2 DD DSN={name}");
        sandbox.run("ams - --seq-dir seq", format!("//J JOB\n{job}")).expect(16, "stdin:5: ");
    }
    assert!(!outside.exists() && sandbox.names() == "T.K");
}
