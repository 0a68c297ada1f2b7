//! REPRO and PRINT.

use super::{KSDS, loaded, region};

#[test]
fn ranges_choose_records() {
    let sandbox = loaded("a1.. a2.. b1.. b2.. c1..");
    let deck = " DEF CL (NAME(T.E) NIXD RECSZ(4 4))\n DEF CL (NAME(T.R) NUMD RECSZ(4 4))
        REPRO IDS(T.K) ODS(T.E)\n REPRO IDS(T.K) ODS(T.R)";
    sandbox.ams(deck, 0, &["IDC0005I records processed: 5"]);
    for (range, want) in [
        ("T.K) SKIP(1) COUNT(2)", "a2..b1.."),
        ("T.K) FROMKEY('a2') TOKEY('b1')", "a2..b1.."),
        ("T.K) FKEY('b*') TKEY('b*')", "b1..b2.."),
        ("T.K) FKEY(X'62') COUNT(1)", "b1.."),
        ("T.K) SKIP(3) TOKEY('b')", "b2.."),
        ("T.K) TOKEY(A)", ""),
        ("T.E) FADDR(4) TADDR(9)", "a2..b1.."),
        ("T.R) FNUM(4) TNUM(9)", "b2..c1.."),
    ] {
        sandbox.ams(&format!(" REPRO ODS(OUT) IDS({range}"), 0, &[]);
        assert_eq!(sandbox.bytes("OUT"), want.as_bytes(), "{range}");
    }
    for (range, cause) in [
        ("T.K) FKEY(ABC)", "IDC3310I"),
        ("T.E) FKEY(A)", "IDC3311I"),
        ("T.K) TNUM(1)", "IDC3311I"),
        ("T.E) FADDR(5)", "RBA 5"),
    ] {
        sandbox.ams(&format!(" PRINT IDS({range}"), 12, &[cause]);
    }
}

#[test]
fn refused_records_are_skipped_up_to_the_limit() {
    let sandbox = loaded("02aa");
    let repro = |records: &str, options: &str, code, pieces: &[&str]| {
        sandbox.write("in.txt", records.replace(' ', "\n"));
        sandbox.ams_with(
            "--dd IN=in.txt,format=text",
            &format!(" REPRO IFILE(IN) ODS(T.K) {options}"),
            code,
            pieces,
        );
        sandbox.records("T.K")
    };
    let pieces = [
        "IDC3302I",
        "IDC3308I in.txt: line 2",
        "IDC3315I in.txt: line 3",
        "IDC3314I in.txt: line 5",
        "processed: 2",
    ];
    assert_eq!(repro("01bb 02bb 03bbb 05bb 04bb", "", 8, &pieces), "01bb 02aa 05bb");
    assert_eq!(repro("02cc 03cc", "REPLACE", 0, &[]), "01bb 02cc 03cc 05bb");
    assert_eq!(
        repro("07 07 06 06 06 08", "", 12, &["IDC31467I", "processed: 1"]),
        "01bb 02cc 03cc 05bb 07"
    );
    assert!(repro("08 08 08 08 08 09", "ERRORLIMIT(5)", 8, &[]).ends_with("07 08 09"));
    assert!(repro("10", "REUSE", 12, &["IDC3300I"]).ends_with("07 08 09"));
    sandbox.ams(" ALTER T.K REUSE", 0, &[]);
    assert_eq!(repro("10", "REUSE", 0, &[]), "10");
}

#[test]
fn slots_are_kept_between_numbered_clusters_and_else_filled_from_one() {
    let sandbox = loaded("01aa 02bb 03cc");
    let deck = " DEF CL (NAME(T.R) NUMD RECSZ(4 4))\n DEF CL (NAME(T.S) MODEL(T.R))
        REPRO IDS(T.K) ODS(T.R)\n REPRO IDS(T.R) ODS(T.S) SKIP(2)\n PRINT IDS(T.S) CHAR";
    sandbox.ams(deck, 0, &["RELATIVE RECORD NUMBER - 3\n03cc"]);
    sandbox.ams(" REPRO IDS(T.K) ODS(T.S)", 8, &["IDC3308I T.K: record 3"]);
    assert_eq!(sandbox.records("T.S"), "01aa 02bb 03cc");
}

#[test]
fn empty_and_missing_inputs() {
    let sandbox = region("[files.K]\ndsname = 'T.K'");
    sandbox.write("EMPTY", "");
    sandbox.ams(&format!("{KSDS} REPRO IDS(EMPTY) ODS(T.K)"), 0, &["processed: 0"]);
    sandbox.ams(" PRINT IDS(EMPTY) COUNT(1)", 4, &[]);
    sandbox.ams(" REPRO IDS(T.K) ODS(OUT)", 12, &["IDC3300I", "IDC3351I", "160"]);
    sandbox.ams(" REPRO IDS(NO.SUCH) ODS(T.K)", 12, &["IDC3300I stdin:1: NO.SUCH"]);
    sandbox
        .run("exec -", "WRITE FILE(K) RIDFLD('01') FROM('01aa')\nDELETE FILE(K) RIDFLD('01')")
        .expect(0, "");
    sandbox.ams(" REPRO IDS(T.K) ODS(OUT)", 0, &["processed: 0"]);
    sandbox.ams(" REPRO IDS(T.K) ODS(T.K)", 12, &["into itself"]);
}

#[test]
fn flat_files_are_found_by_name_and_keep_their_format() {
    let sandbox = loaded("01aa 02bb");
    std::fs::create_dir(sandbox.path("seq")).unwrap();
    let deck = " REPRO IDS(T.K) OFILE(VAR)\n REPRO IFILE(VAR) ODS(T.COPY)\n REPRO IDS(T.K) ODS(T.PS)\n REPRO IDS(T.PS) ODS(T.TXT) SKIP(1)";
    sandbox.ams_with(
        "--seq-dir seq --dd var=a,b,format=rdw --dd T.TXT=out.txt,format=text",
        deck,
        0,
        &[],
    );
    assert_eq!(sandbox.bytes("a,b"), b"\0\x08\0\x0001aa\0\x08\0\x0002bb");
    assert_eq!(sandbox.bytes("seq/T.COPY"), sandbox.bytes("a,b"));
    assert_eq!(
        (sandbox.bytes("seq/T.PS"), sandbox.bytes("out.txt")),
        (b"01aa02bb".into(), b"02bb\n".into())
    );

    for name in ["ODS('../X')", "OFILE(../X)", "ODS(T(../../X))"] {
        sandbox.ams_with("--seq-dir seq", &format!(" REPRO IDS(T.K) {name}"), 12, &["IDC3203I"]);
    }
    assert!(!sandbox.path("X").exists());
    sandbox.write("SHORT", "03cc04d");
    sandbox.ams(" REPRO IDS(SHORT) ODS(T.K)", 12, &["SHORT: record 2 at byte 4"]);
    assert_eq!(sandbox.records("T.K"), "01aa 02bb");
    sandbox.run("ams - --dd IN=x,fromat=text", "").expect(2, "unknown option");
}

#[test]
fn print_shows_no_control_codes() {
    let sandbox = region("codepage = 'ibm-037'");
    sandbox.write("IN", b"\xC1\x27\x25\xF1");
    let deck = format!(
        "{KSDS} REPRO IDS(IN) ODS(T.K)\n PRINT IDS(T.K) CHAR\n PRINT IDS(T.K) HEX\n PRINT IDS(T.K) /* \x1B[2J */"
    );
    let pieces = [
        "KEY OF RECORD - A.\nA..1\n",
        "KEY OF RECORD - C127\nC12725F1\n",
        "000000  C12725F1 ",
        "*A..1*",
    ];
    assert!(!sandbox.ams(&deck, 0, &pieces).contains(|c: char| c.is_control() && c != '\n'));
    sandbox.ams_with(
        "--dd IN=IN,lrecl=2",
        " PRINT IFILE(IN) SKIP(1) CHAR OFILE(REPORT)",
        0,
        &["processed: 1"],
    );
    assert_eq!(sandbox.bytes("REPORT"), b"RECORD SEQUENCE NUMBER - 2\n.1\n\n");
}
