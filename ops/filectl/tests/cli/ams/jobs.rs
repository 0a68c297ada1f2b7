//! Whole jobs.

use super::{KSDS, loaded, region};

/// An IDCAMS step that ends with `code`.
fn step(name: &str, code: u8, more: &str) -> String {
    format!("//{name} EXEC PGM=IDCAMS{more}\n//SYSIN DD *\n SET MAXCC={code}\n")
}

#[test]
fn utility_steps_prepare_a_load_and_can_run_again() {
    let sandbox = region("codepage = 'ibm-037'");
    let job = "//LOAD JOB CLASS=A,NOTIFY=&SYSUID
// SET HLQ=T,SIZE=4
//WIPE EXEC PGM=IEFBR14
//OLD DD DSN=&HLQ..PS,DISP=(MOD,DELETE,DELETE),UNIT=SYSDA
//MAKE EXEC PGM=IEBGENER
//SYSUT1 DD *
01a
/*
/*
//SYSUT2 DD DSN=&HLQ..PS,DISP=(NEW,CATLG),
//  DCB=(LRECL=&SIZE,RECFM=FB,BLKSIZE=0)
//SYSIN DD DUMMY
//MAKE EXEC PGM=IDCAMS,REGION=0M
//SYSPRINT DD SYSOUT=*
//SYSIN DD *,SYMBOLS=JCLONLY
 DELETE &HLQ..K
 SET MAXCC=0
 DEFINE CLUSTER (NAME(&HLQ..K) KEYS(2 0) RECSZ(&SIZE &SIZE))
// DD *
 REPRO INFILE(IN) OUTFILE(OUT)
//IN DD DSN=*.MAKE.SYSUT2,DISP=SHR
//   DD *
02&
//OUT DD DSN=T.K,DISP=OLD
//";
    for _ in 0..2 {
        sandbox.ams(
            job,
            0,
            &["of no effect here: UNIT", "records copied: 1", "processed: 2", "job LOAD ended"],
        );
        assert_eq!(
            (sandbox.bytes("T.PS"), sandbox.records("T.K")),
            (b"\xF0\xF1\x81\x40".into(), "01a 02&".into())
        );
    }
    sandbox.ams(
        "//S EXEC PGM=IEFBR14\n//A DD DSN=T.K,DISP=(OLD,DELETE)\n//B DD DSN=T.NEW,DISP=(,CATLG)",
        0,
        &[],
    );
    assert_eq!((sandbox.names(), sandbox.bytes("T.NEW")), (String::new(), Vec::new()));
}

#[test]
fn cond_and_if_choose_steps() {
    let sandbox = region("");
    let job = [
        step("A", 4, ""),
        step("B", 12, ",COND=(0,NE)"),
        step("C", 1, ",COND=((4,LT),(0,LE,B))"),
        "// IF A.RC = 4 & C.RUN THEN\n".into(),
        step("D", 8, ",COND=EVEN"),
        "// ELSE\n".into(),
        step("E", 12, ""),
        "// ENDIF\n".into(),
        step("F", 12, ",COND=(7,LT,D)"),
        step("G", 0, ""),
    ]
    .concat();
    sandbox.ams(
        &job,
        8,
        &["A ended", "B not run", "C ended", "D ended", "E not run", "F not run", "G ended"],
    );
    sandbox.ams(&format!("//J JOB COND=(4,EQ)\n{job}"), 4, &["G not run"]);
    sandbox.ams(&format!("//J JOB RESTART=G\n{job}"), 0, &["F not run", "G ended"]);
    sandbox.ams(
        &format!(
            "//J JOB\n{}//\n{}//K JOB\n{}",
            step("A", 4, ""),
            step("B", 12, ""),
            step("C", 5, ",COND=(0,NE)")
        ),
        5,
        &["are ignored"],
    );
}

#[test]
fn a_job_that_cannot_be_run_changes_nothing() {
    let sandbox = loaded("01aa");
    let delete = "//J JOB\n//DEL EXEC PGM=IDCAMS\n//SYSIN DD *\n DELETE T.K\n";
    let others =
        format!("{delete}//ORDER EXEC PGM=SORT\n//BUILD EXEC COMPILE\n//GO.IN DD DSN=<BAD>\n");
    sandbox
        .run("ams -", &others)
        .expect(16, "stdin:5: step ORDER runs SORT\nstdin:6: step BUILD calls procedure COMPILE");
    for (rest, cause) in [
        (
            "//S EXEC PGM=IEFBR14\n//A DD DSN=../X,DISP=(OLD,DELETE)",
            "stdin:6: `../X` is no data set name",
        ),
        ("//S EXEC PGM=IEFBR14\n//A DD DSN=&HLQ..X", "--set"),
        ("//S EXEC PGM=IEFBR14,COND=(0,NE,TYPO)", "TYPO is no earlier step"),
        ("//S EXEC PGM=IEFBR14,", "stdin:5: the statement is not complete"),
        ("//S EXEC PGM=IEBGENER\n//SYSIN DD *\n GENERATE MAXFLDS=1", "control statements"),
        ("/*\n LISTCAT", "already has a DD SYSIN"),
        ("// IF RC=0 THEN", "no ENDIF"),
        ("//P PROC\n// EXEC P\n// PEND\n// EXEC P", "nested more than 15 deep"),
    ] {
        sandbox.run("ams -", format!("{delete}{rest}")).expect(16, cause);
    }
    assert_eq!(sandbox.records("T.K"), "01aa");
    sandbox.ams_with(
        "--skip-other-programs",
        &others,
        0,
        &["(C) T.K deleted", "step ORDER skipped", "step BUILD skipped"],
    );
}

#[test]
fn procedures_members_and_generations() {
    let sandbox = loaded("01aa");
    std::fs::create_dir(sandbox.path("T.LIB")).unwrap();
    sandbox.write("T.LIB/COPY.prc", "//COPY PROC LIB=NONE\n//RUN EXEC PGM=IDCAMS\n//IN DD DUMMY\n//OUT DD DSN=NULLFILE,LRECL=4\n//SYSIN DD DSN=&LIB(CARDS),DISP=SHR");
    sandbox.write("cards.ctl", "/* From column 1. */\n REPRO INFILE(IN) OUTFILE(OUT)");
    sandbox.ams(" DEFINE GDG (NAME(T.G) LIMIT(5) SCRATCH)", 0, &["T.G.GnnnnV00"]);
    let job = "//J JOB\n// JCLLIB ORDER=('T.LIB')\n//SAVE EXEC COPY,LIB=&HLQ..LIB
//RUN.IN DD DSN=T.K,DISP=SHR\n//RUN.OUT DD DSN=T.G(+1),DISP=(NEW,CATLG)
//MORE EXEC PROC=COPY,LIB=T.LIB,COND=(0,NE,SAVE.RUN)\n//IN DD *\nlast\n//OUT DD DSN=T.G(+1),DISP=MOD";
    sandbox.ams_with("--set HLQ=T", job, 0, &["step SAVE.RUN ended", "step MORE.RUN ended"]);
    sandbox.load("T.K", "02bb");
    sandbox.ams_with("--set HLQ=T", job, 0, &[]);
    assert_eq!(
        (sandbox.bytes("T.G.G0001V00"), sandbox.bytes("T.G.G0002V00")),
        (b"01aalast".into(), b"01aa02bblast".into())
    );
    sandbox.ams(" PRINT IDS(T.G(-1)) CHAR", 0, &["\n01aalast\n"]);
    sandbox.ams(" DELETE T.G GDG", 8, &["FORCE"]);
    sandbox.ams(" DELETE T.G GDG FORCE\n PRINT IDS(T.G(0))", 12, &["no generation"]);
}

#[test]
fn record_formats_temporary_files_and_dispositions() {
    let sandbox = region("");
    sandbox.write("T.RDW", b"\0\x08\0\x0001aa");
    sandbox.write("T.BDW", b"\0\x14\0\0\0\x08\0\x0002bb\0\x08\0\x0003cc");
    let job = format!(
        "//JOIN EXEC PGM=IEBGENER\n//SYSUT1 DD DSN=T.RDW,DISP=SHR,RECFM=VB\n// DD DSN=T.BDW,DISP=SHR
//SYSUT2 DD DSN=&&BOTH,DISP=(,PASS)\n//LOAD EXEC PGM=IDCAMS\n//IN DD DSN=&&BOTH,DISP=(OLD,DELETE)\n{KSDS} REPRO IFILE(IN) ODS(T.K)"
    );
    sandbox.ams(&job, 0, &[]);
    assert_eq!(sandbox.records("T.K"), "01aa 02bb 03cc");

    let export = "//S EXEC PGM=IDCAMS\n//OUT DD DSN=T.RDW,DISP=(NEW,CATLG)\n REPRO IDS(T.K) OFILE(OUT)\n//T EXEC PGM=IEFBR14";
    sandbox.ams(export, 16, &["stdin:2: DISP=NEW, but the file T.RDW exists", "step T not run"]);
    sandbox.ams_with("--dd OUT=out.txt,format=text", export, 0, &[]);
    assert_eq!(sandbox.bytes("out.txt"), b"01aa\n02bb\n03cc\n");
    sandbox.ams("//S EXEC PGM=IDCAMS\n//IN DD DSN=T.RDW,DISP=(OLD,DELETE),LRECL=3\n REPRO IFILE(IN) ODS(T.K)", 12, &[]);
    assert_eq!(sandbox.bytes("T.RDW"), b"\0\x08\0\x0001aa");
}

#[test]
fn new_never_deletes_what_was_there_and_mod_keeps_lines_apart() {
    let sandbox = loaded("01aa");
    sandbox.ams(
        "//S EXEC PGM=IEFBR14\n//A DD DSN=T.K,DISP=(NEW,DELETE)",
        16,
        &["DISP=NEW, but T.K exists"],
    );
    sandbox.write("out.txt", "last");
    let job = "//S EXEC PGM=IDCAMS\n//OUT DD DSN=T.PS,DISP=MOD\n REPRO IDS(T.K) OFILE(OUT)";
    sandbox.ams_with("--dd T.PS=out.txt,format=text", job, 0, &[]);
    assert_eq!(sandbox.bytes("out.txt"), b"last\n01aa\n");
}

#[test]
fn commands_may_come_from_an_earlier_step() {
    let sandbox = region("codepage = 'ibm-273'");
    sandbox.write("NAMES", "// SET NAME='T.@1'");
    let job = "// INCLUDE MEMBER=NAMES
//WRITE EXEC PGM=IEBGENER\n//SYSUT2 DD DSN=&&CARDS,DISP=(,PASS)\n//SYSUT1 DD *,SYMBOLS=JCLONLY
*DEFINE CLUSTER -     remark\n*(NAME(&NAME))
//SHOW EXEC PGM=IEBGENER\n//SYSUT1 DD DSN=&&CARDS,DISP=OLD\n//SYSUT2 DD SYSOUT=*
//RUN EXEC PGM=IDCAMS,PARM='MARGINS(2 20)'\n//SYSIN DD DSN=&&CARDS,DISP=OLD";
    sandbox.ams(&format!("//J JOB TYPRUN=SCAN\n{job}"), 0, &["step RUN not run"]);
    assert_eq!(sandbox.names(), "");
    sandbox.ams(job, 0, &["step SHOW started", "*(NAME(T.@1))\n", "step RUN started"]);
    assert_eq!(sandbox.names(), "T.@1");
}
