//! `load` and `unload`.

use super::{KSDS, loaded, region};

#[test]
fn export_then_import_keeps_every_record() {
    let sandbox = region("codepage = 'ibm-037'");
    let define = |name| format!(" DEF CL (NAME({name}) NIXD SPANNED RECSZ(10 70000))\n");
    sandbox.ams(&["T.A", "T.RDW", "T.BDW", "T.TEXT"].map(define).concat(), 0, &[]);
    let text = format!("é\ntrailing  \n{}\n \n", "long".repeat(17_000));
    assert_eq!(
        sandbox.run("load t.a - --format text", &text).expect(0, ""),
        "loaded 4 records into T.A\n"
    );
    for format in ["rdw", "bdw", "text"] {
        sandbox.run(&format!("unload T.A out --format {format}"), "").expect(0, "");
        sandbox.run(&format!("load T.{format} out --format {format}"), "").expect(0, "");
        assert!(
            sandbox.run(&format!("unload T.{format} - --format text"), "").expect(0, "") == text,
            "{format}"
        );
    }
}

#[test]
fn only_text_is_padded_and_converted() {
    let sandbox = region("codepage = 'ibm-037'");
    sandbox.ams(KSDS, 0, &[]);
    sandbox.run("load T.K - --format text", "\u{FEFF}A1\r\nA2b\n\n\x1A").expect(0, "");
    sandbox.run("load T.K - --format fixed", b"\xF1\xF1\x00\x1C").expect(0, "");
    sandbox.run("unload T.K out --format fixed", "").expect(0, "");
    assert_eq!(sandbox.bytes("out"), b"\xC1\xF1\x40\x40\xC1\xF2\x82\x40\xF1\xF1\x00\x1C");
}

#[test]
fn a_failed_load_adds_nothing() {
    let sandbox = loaded("05aa");
    for (options, input, cause) in [
        ("text", &b"01bb\n05bb\n"[..], "--replace"),
        ("text", b"01bb\n01cc\n", "standard input: line 2"),
        ("text", b"02bb\n01bb\n", "--sort"),
        ("text", b"01bb\n02bbb\n", "line 2"),
        ("text", b"01bb02bb", "try --format fixed"),
        ("text --sort", b"02bb\n01bb\n02cc\n", "line 3"),
        ("text --reuse", b"01bb\n", "REUSE"),
        ("fixed", b"01bb02b", "record 2 at byte 4"),
        ("fixed", b"01bb\r\n02bb\r\n", "CRLF"),
        (
            "rdw",
            b"\0\x08\0\x0001bb\xF0\xF2\xF0\xF2",
            "record 2 at byte 8: RDW F0F2F0F2 looks like EBCDIC digits",
        ),
    ] {
        sandbox.run(&format!("load T.K - --format {options}"), input).expect(1, cause);
    }
    sandbox.run("load T.J - --format text", "").expect(1, "T.J is not in the catalog");
    sandbox.run("load T.K missing --format text", "").expect(1, "missing: ");
    sandbox.run("load T.K - --format fixed --lrecl 0", "").expect(2, "record length");
    assert_eq!(sandbox.records("T.K"), "05aa");
}

#[test]
fn a_refusal_far_into_the_input_names_its_own_record() {
    let sandbox = region("");
    sandbox.ams(" DEF CL (NAME(T.K) KEYS(6 0) RECSZ(50 50))", 0, &[]);
    let input: String =
        (1..20_000).map(|n| format!("{:06}{:44}", if n == 12_345 { 7 } else { n }, "")).collect();
    sandbox.run("load T.K - --format fixed", input).expect(1, "record 12345 at byte 617200");
    assert_eq!(sandbox.records("T.K"), "");
}

#[test]
fn replace_reuse_and_lrecl() {
    let sandbox = loaded("01aa 03aa");
    sandbox.run("load T.K - --format fixed --lrecl 3 --replace", "02b03b").expect(0, "");
    assert_eq!(sandbox.records("T.K"), "01aa 02b 03b");
    sandbox.ams(" ALTER T.K REUSE", 0, &[]);
    sandbox.run("load T.K - --format text --reuse", "09\n08").expect(1, "line 2");
    assert_eq!(sandbox.records("T.K"), "01aa 02b 03b");
    sandbox.run("load T.K - --format text --reuse --sort", "09\n08").expect(0, "");
    assert_eq!(sandbox.records("T.K"), "08 09");
}

#[test]
fn the_order_of_another_code_page_is_named_and_can_be_sorted() {
    for (page, input, order, want) in [
        ("latin1", "aa\nAA\n11", "EBCDIC", "11 AA aa"),
        ("ibm-037", "11\nAA\naa", "ASCII", "aa AA 11"),
    ] {
        let sandbox = region(&format!("codepage = '{page}'"));
        sandbox.ams(KSDS, 0, &[]);
        sandbox
            .run("load T.K - --format text", input)
            .expect(1, &format!("in {order} order; --sort"));
        sandbox.run("load T.K - --format text --sort", input).expect(0, "");
        assert_eq!(sandbox.records("T.K"), want);
    }
}

#[test]
fn a_failed_unload_leaves_the_old_file() {
    let sandbox = loaded("01aa");
    sandbox.run("load T.K - --format fixed --lrecl 3", "02\n").expect(0, "");
    sandbox.write("out", "good");
    sandbox.run("unload T.K out --format fixed", "").expect(1, "out: record 2 has 3 bytes");
    sandbox
        .run("unload T.K out --format text", "")
        .expect(1, "out: record 2 has X'0A' at offset 2");
    assert_eq!(sandbox.bytes("out"), b"good");
    assert_eq!(sandbox.path("").read_dir().unwrap().count(), 3);
}

#[test]
#[ignore = "needs script, from util-linux"]
fn records_on_a_terminal_show_without_control_codes() {
    let sandbox = super::loaded("01ab");
    sandbox.run("load T.K - --format fixed", b"\x1B[J\x9B").expect(0, "");
    for output in ["- --format text", "- --format rdw", "/dev/stdout --format fixed"] {
        let unload = format!("'{}' unload T.K {output} 2>log", env!("CARGO_BIN_EXE_filectl"));
        let mut script = std::process::Command::new("script");
        script.args(["-qec", &unload, "/dev/null"]).current_dir(&sandbox.0);
        let shown = crate::Run(script.env_remove("FILECTL_CONFIG").output().unwrap());
        assert_eq!(shown.expect(0, ""), ".[J.\r\n01ab\r\n");
    }
}
