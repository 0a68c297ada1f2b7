use super::*;
use crate::statement::{Action, FileCommand, Operand};
use filectl_client::{Busy, IdKind, Operations, Options};

fn statement(line: &str) -> Statement {
    parse(line, CodePage::LATIN1).unwrap_or_else(|error| panic!("{line}: {error:?}")).unwrap().1
}

fn command(line: &str, page: CodePage) -> FileCommand {
    match parse(line, page).unwrap().unwrap().1.action {
        Action::Request(command) => command,
        other => panic!("{other:?}"),
    }
}

#[test]
fn spellings_of_one_command_agree() {
    for (plain, others) in [
        (
            "READ FILE(K) RIDFLD('A1')",
            &[
                "exec cics read dataset('k  ') ridfld(x'41 31') end-exec.",
                "\tA : CECI READ FILE ( K ) , RIDFLD(A1) INTO(WS-AREA); # why",
                "READ RIDFLD(\"A1\")FILE(K) SET LENGTH(3)",
            ][..],
        ),
        ("SYNCPOINT ROLLBACK", &["rollback"]),
        ("SYNCPOINT NOHANDLE", &["SYNCPOINT RESP(&R) RESP2(&S)"]),
        ("READ FILE(K) RIDFLD(258) RRN", &["READ FILE(K) RRN RIDFLD(X'0102')"]),
        ("INQUIRE FILE(K)", &["CEMT I FI(K)"]),
        ("INQUIRE FILE(*)", &["I FILE", "INQ FIL ALL"]),
        ("INQUIRE DSNAME(A.*)", &["CEMT I DS(a.*)"]),
        ("INQUIRE TASK", &["I TA", "I TASKS ALL", "I TAS(*)"]),
        ("INQUIRE LOCKS WAITING", &["I ENQ WA", "I WAITING LOCKS", "I LO(*) WAITER"]),
        ("SET TASK(7) PURGE", &["S TA(7) FORCEPURGE", "SET TASK(7) PURGETYPE(PURGE)"]),
        ("SET UOW(1.2) BACKOUT", &["S UOW(1.2) FO", "SET UOW('1.2') UOWSTATE(BACKOUT)"]),
        ("SET DSNAME(A) UNAVAILABLE COMMIT", &["S DSN(A) UNA UOWACTION(COMMIT)"]),
        ("SET EXIT(AUDIT) DISABLED", &["S EX(audit) DIS"]),
        ("SET FILE(K) DSNAME(A)", &["SET DSNAME(A) FILE(K)"]),
        (
            "SET FILE(K) CLOSED ENABLED FORCE UPDATABLE NOTREADABLE",
            &[
                "CEMT S FI(K) CLO ENA FO UPD NOREAD",
                "SET FILE(K) OPENSTATUS(CLOSED) ENABLED BUSY(FORCE) UPDATE READ(NOTREADABLE)",
            ],
        ),
    ] {
        others.iter().for_each(|other| assert_eq!(statement(other), statement(plain), "{other}"));
    }
}

#[test]
fn values_reach_the_request() {
    let write = command("WRITE FILE(K) RIDFLD(X'41') FROM('A''#)') MASSINSERT", CodePage::IBM_037);
    assert_eq!(write.ridfld, Some(Operand::Bytes(vec![0x41])));
    assert_eq!(write.from, Some(Operand::Bytes(vec![0xC1, 0x7D, 0x7B, 0x5D])));
    assert_eq!(write.request.options, Options::MASSINSERT);

    let read =
        command("READNEXT FILE(E) RIDFLD(1) XRBA TOKEN(&t) REQID(-2) LENGTH(9)", CodePage::LATIN1);
    assert_eq!(read.ridfld, Some(Operand::Bytes(1u64.to_be_bytes().into())));
    assert_eq!((read.request.id_kind, read.request.reqid), (IdKind::Xrba, -2));
    assert_eq!((read.token.as_deref(), read.request.into_length), (Some("&T"), Some(9)));
    assert_eq!(read.request.options, Options::TOKEN | Options::UPDATE);

    let Action::SetFile(change) = statement("SET FILE(K) NOWAIT ADD NOBROWSE DSN(a.b)").action
    else {
        panic!("not a SET");
    };
    assert_eq!((change.permit, change.forbid), (Operations::ADD, Operations::BROWSE));
    assert_eq!((change.busy, change.dsname.as_deref()), (Busy::NoWait, Some("A.B")));
}

#[test]
fn mistakes_have_a_column_and_a_cause() {
    for (line, want) in [
        ("RAED FILE(K)", "1: unknown command `RAED`; did you mean `READ`?"),
        ("B:", "3: expected a command"),
        ("READ FILE(K) RIDFD('A')", "14: unknown option `RIDFD` of READ; did you mean `RIDFLD`?"),
        ("READ FILE(K)", "1: READ needs RIDFLD"),
        ("WRITE FILE(K) FROM('é')", "1: WRITE needs RIDFLD"),
        ("WRITE FROM('é') FILE(K", "23: expected `)` to close FILE(, found the end of the line"),
        ("READ FILE(K) RIDFLD('A)", "21: this quote is never closed; a command takes one line"),
        ("READ RIDFLD(‘A’)", "13: expected a value, found `‘`; use straight quotes"),
        ("READ RIDFLD(X'4G')", "16: 'G' is not a hexadecimal digit"),
        ("READ RIDFLD(X'414')", "15: a hexadecimal literal needs an even number of digits"),
        ("READ FILE(K) GTEQ EQUAL", "19: EQUAL conflicts with GTEQ"),
        ("READ FILE(K) DATASET(L)", "14: FILE is given twice"),
        ("READ FILE", "6: FILE needs a value in parentheses"),
        ("READ UPDATE(1)", "6: UPDATE takes no value"),
        ("DELETE FILE(K) XRBA", "16: DELETE does not take XRBA"),
        ("DELETE FILE(K) GENERIC", "1: DELETE needs RIDFLD"),
        ("READ FILE(K) RIDFLD(1) RRN KEYLENGTH(4)", "28: KEYLENGTH conflicts with RRN"),
        ("READNEXT FILE(K) CONSISTENT TOKEN(&T)", "29: TOKEN conflicts with CONSISTENT"),
        ("READ FILE(K) RIDFLD(-1) RBA", "21: RIDFLD takes a number from 0 to 4294967295"),
        ("REWRITE FILE(K) FROM(AREA)", "22: FROM takes 'text', X'hex' or a &variable"),
        (
            "REWRITE FILE(K) FROM('€')",
            "22: FROM cannot be converted: code page latin1 has no '€' (U+20AC)",
        ),
        ("SET FILE(K)", "1: SET needs something to change, such as OPEN or CLOSED"),
        ("SET FILE CLOSED", "5: FILE needs a name in parentheses, or ALL"),
        ("SET FILE(K) ALL CLOSED", "13: ALL conflicts with a name"),
        ("SET TASK(*) PURGE", "10: TASK takes one task's number, or its name in this script"),
        ("SET UOW(1.2)", "1: SET needs something to change, such as COMMIT or BACKOUT"),
        ("SET FILE(K) E", "13: `E` could be ENABLED or EMPTYREQ"),
        ("SET FILE(K) OPENSTATUS(AJAR)", "24: OPENSTATUS takes OPEN or CLOSED"),
        ("SYNCPOINT \x1B", "11: expected a keyword, found the control code X'1B'"),
    ] {
        let error = parse(line, CodePage::LATIN1).unwrap_err();
        assert_eq!(format!("{}: {}", error.column(line), error.cause), want);
    }
}

#[test]
fn a_line_cut_anywhere_is_an_error_at_worst() {
    let line = "B: EXEC CICS WRITE FILE(é) RIDFLD(X'41') FROM('é''\u{A0}') LENGTH(4) END-EXEC.";
    for (end, _) in line.char_indices() {
        if let Err(error) = parse(&line[..end], CodePage::LATIN1) {
            assert!(error.at <= end, "{error:?}");
        }
        assert!(line.is_char_boundary(complete(&line[..end], &[]).0));
    }
}

#[test]
fn completion_follows_the_table() {
    let files = ["ACCT".to_owned(), "SLOTS".to_owned()];
    let offers = |line| complete(line, &files).1;
    assert_eq!(offers("B: exec cics readn"), ["READNEXT "]);
    assert_eq!(offers("READ fi"), ["FILE("]);
    assert_eq!(complete("READ FILE(a", &files), (10, vec!["ACCT) ".to_owned()]));
    assert_eq!(offers("READ FILE(A) G"), ["GENERIC ", "GTEQ "]);
    assert_eq!(offers("READ FILE(A) EQUAL G"), ["GENERIC "]);
    assert_eq!(offers("I T"), ["TASK"]);
    assert_eq!(offers("S TASK(1) FO"), ["FORCEPURGE "]);
    assert!(offers("READ RIDFLD('G").is_empty());
    assert!(help("endbr").contains("REQID(..)") && help("").contains("STARTBR"));
}
