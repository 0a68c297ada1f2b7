use super::*;

fn program(statements: &str, unsupported: Unsupported) -> Translation {
    let text = format!("#line 1 \"p.cbl\"\n PROGRAM-ID. P.\n PROCEDURE DIVISION.\n {statements}\n");
    translate(text.as_bytes(), unsupported)
}

#[test]
fn a_mistake_is_reported_at_its_own_line() {
    for (command, expected) in [
        (
            "READ FILE(F)\n INTO(A)\n RIDFDL(K)",
            "5: error: READ has no option RIDFDL; did you mean `RIDFLD`?",
        ),
        ("READ FILE(F) RIDFLD(K)", "3: error: READ needs INTO or SET"),
        ("READ FILE(F) RIDFLD(K) INTO('A')", "3: error: INTO needs a data item, not a constant"),
        ("ENDBR", "3: error: ENDBR needs FILE"),
        ("ENDBR FILE(A) DATASET(B)", "3: error: FILE is given twice"),
        ("STARTBR FILE(F) RIDFLD(K) GENERIC", "3: error: GENERIC needs KEYLENGTH"),
        ("STARTBR FILE(F) RIDFLD(K) RBA RRN", "3: error: RBA and RRN exclude each other"),
        ("UNLOCK\n FILE(F(1)", "4: error: `FILE(` is never closed"),
        ("UNLOCK FILE()", "3: error: `FILE(` has no value"),
        ("RAED FILE(F)", "3: error: unknown command RAED; did you mean `READ`?"),
        (
            "HANDLE CONDITION NOTFOUND(X)",
            "3: error: `NOTFOUND` is not a condition; did you mean `NOTFND`?",
        ),
        ("RETURN\n EXEC CICS RETURN", "3: error: EXEC has no END-EXEC"),
        ("", "3: error: EXEC CICS has no command"),
    ] {
        let found =
            program(&format!("EXEC CICS {command} END-EXEC."), Unsupported::Abend).diagnostics;
        assert_eq!(
            Vec::from_iter(found.iter().map(ToString::to_string)),
            [format!("p.cbl:{expected}")]
        );
    }
}

#[test]
fn other_commands_are_errors_unless_allowed() {
    for command in [
        "CICS SEND MAP('M')",
        "CICS WRITE OPERATOR TEXT(T)",
        "CICS RETURN TRANSID('T')",
        "SQL COMMIT",
    ] {
        for (choice, is_error) in [(Unsupported::Refuse, true), (Unsupported::Abend, false)] {
            let found = program(&format!("\n EXEC {command} END-EXEC."), choice).diagnostics;
            assert_eq!((found.len(), found[0].line, found[0].is_error), (1, 4, is_error));
            assert!(found[0].cause.contains("is not supported"), "{command}");
        }
    }
}

#[test]
fn a_batch_program_is_left_alone() {
    let text =
        b"#line 1 \"p\"\n PROGRAM-ID. P.\n PROCEDURE DIVISION.\n DISPLAY 'it''s \xE9 EXEC CICS'.\n";
    let translation = translate(text, Unsupported::Refuse);
    assert_eq!((&translation.text[..], translation.start), (&text[..], Start::Plain));
}

#[test]
fn no_prefix_of_a_program_makes_it_panic() {
    let text = " PROGRAM-ID. P. DATA DIVISION. LINKAGE SECTION. 01 DFHCOMMAREA PIC X. PROCEDURE \
                DIVISION USING A. S SECTION. EXEC CICS HANDLE ABEND LABEL(L) END-EXEC DFHRESP(END).";
    let cics = (0..=text.len())
        .map(|n| translate(&text.as_bytes()[..n], Unsupported::Abend).start)
        .filter(|start| matches!(start, Start::Task(_)));
    assert_eq!(Vec::from_iter(cics).pop(), Some(Start::Task("P".into())));
}

#[test]
fn compiler_options_go_and_lines_keep_their_numbers() {
    let body = "      * CBL\n       PROGRAM-ID. P.\n           PROCESS\n";
    let source = format!("CBL CICS('SP')\n000100 process nodynam\n{body}");
    let utf16 = Vec::from_iter(source.encode_utf16().flat_map(u16::to_le_bytes));
    let ebcdic = "ibm-037".parse::<filectl_text::CodePage>().unwrap().encode(&source).unwrap();
    for saved in [
        source.clone().into(),
        source.replace('\n', "\r").into(),
        format!("\u{FEFF}{source}").into(),
        utf16,
        ebcdic,
    ] {
        assert_eq!(clean_source(&saved).unwrap(), format!("\n\n{body}").as_bytes());
    }
}
