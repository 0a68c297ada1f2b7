//! `filectl cobol build`, and the C API.

use super::{LIBRARY, Run, Sandbox, cics::region};
use std::{path::Path, process::Command};

fn source(name: &str, lines: &str) -> String {
    let text = format!("IDENTIFICATION DIVISION.\nPROGRAM-ID. {name}.\n{lines}");
    text.lines().map(|line| format!("       {}\n", line.trim())).collect()
}

#[test]
#[ignore = "needs GnuCOBOL"]
fn errors_name_the_users_own_lines() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "READIT.cpy",
        "       EXEC CICS READ FILE('A') RIDFLD('1')\n         INTO(NOWHERE) END-EXEC\n",
    );
    let program = source("P", "PROCEDURE DIVISION.\nCOPY READIT.\nMOVE 1 TO NOTHING-HERE.");
    sandbox.write("p.cbl", format!("CBL CICS('SP')\n{program}"));
    sandbox.build("p.cbl -o p").expect(1, "READIT.cpy:2: error: 'NOWHERE' is not defined");
    sandbox.build("p.cbl -o p").expect(1, "p.cbl:6: error: 'NOTHING-HERE' is not defined");
    sandbox.write("p.cbl", source("P", "PROCEDURE DIVISION.\nCOPY ABSENT."));
    sandbox.build("p.cbl -o p").expect(1, "p.cbl:4: error: ABSENT");
    sandbox.build("p.cbl -o p.cbl").expect(2, "would overwrite a source");
}

#[test]
#[ignore = "needs GnuCOBOL"]
fn a_batch_program_gets_its_parm_and_commits_at_its_end() {
    let sandbox = region();
    let lines = "ENVIRONMENT DIVISION. INPUT-OUTPUT SECTION. FILE-CONTROL.
        SELECT F ASSIGN TO ACCT ORGANIZATION INDEXED RECORD KEY K.
        DATA DIVISION. FILE SECTION. FD F. 01 R. 05 K PIC XX.
        05 PIC X(6). LINKAGE SECTION.
        01 GIVEN. 05 N PIC S9(4) COMP. 05 T PIC X(8).
        PROCEDURE DIVISION USING GIVEN.
        DISPLAY N '/' T '/' IF N = 0 GOBACK.
        OPEN EXTEND F WRITE R FROM T MOVE 4 TO RETURN-CODE GOBACK.";
    sandbox.write("p.cbl", source("DAY-END", lines));
    sandbox.build("p.cbl -o p").expect(0, "");
    let run = |words: &[&str]| Run(sandbox.program("p").args(words).output().unwrap());
    assert_eq!(run(&[]).expect(0, ""), "+0000/        /\n");
    assert_eq!(run(&[&"07/31,YY".repeat(40)]).expect(4, ""), "+0320/07/31,YY/\n");
    run(&["two", "words"]).expect(2, "as one argument");
    assert_eq!(sandbox.records("ACCOUNTS"), "07/31,YY");
}

#[test]
#[ignore = "needs GnuCOBOL"]
fn copybooks_are_found_in_the_other_case() {
    let sandbox = Sandbox::new();
    for (file, name) in [("lower.cpy", "LOWER"), ("UPPER.cpy", "Upper")] {
        sandbox.write(file, "       MOVE 1 TO NOWHERE.\n");
        sandbox.write("p.cbl", source("P", &format!("PROCEDURE DIVISION.\nCOPY {name}.")));
        sandbox.build("p.cbl -o p").expect(1, &format!("{file}:1: error: 'NOWHERE'"));
    }
}

#[test]
#[ignore = "needs GnuCOBOL"]
fn a_command_that_is_lacking_is_an_error_or_an_abend() {
    let sandbox = region();
    sandbox.write(
        "p.cbl",
        source("P", "PROCEDURE DIVISION.\nDISPLAY 'before'\nEXEC CICS SEND MAP('M') END-EXEC."),
    );
    sandbox.build("p.cbl -o p").expect(1, "p.cbl:5: error: EXEC CICS SEND MAP is not supported");
    sandbox
        .build("p.cbl -o p --allow-unsupported -- -std=ibm-strict")
        .expect(0, "p.cbl:5: warning");
    assert_eq!(
        sandbox.run("cobol run p", "").expect(1, "abend AEY9 in P: p.cbl:5: EXEC CICS SEND"),
        "before\n"
    );
}

#[test]
#[ignore = "needs GnuCOBOL"]
fn a_batch_program_can_call_a_cics_module() {
    let sandbox = region();
    sandbox.write(
        "main.cbl",
        source(
            "MAIN1",
            "DATA DIVISION. WORKING-STORAGE SECTION.
        01 REC PIC X(8) VALUE '07called'.
        PROCEDURE DIVISION. CALL 'ADDREC' USING REC. DISPLAY REC.",
        ),
    );
    sandbox.write(
        "add.cbl",
        source(
            "ADDREC",
            "DATA DIVISION. LINKAGE SECTION. 01 DFHCOMMAREA PIC X(8).
        PROCEDURE DIVISION.
        EXEC CICS WRITE FILE('ACCT') FROM(DFHCOMMAREA)
            RIDFLD(DFHCOMMAREA) END-EXEC
        MOVE 'returned' TO DFHCOMMAREA. EXEC CICS RETURN END-EXEC.",
        ),
    );
    sandbox.build("main.cbl -o main -- -debug").expect(0, "");
    let built = sandbox.build("add.cbl -o ADDREC.so --module -- -debug");
    assert_eq!(String::from_utf8_lossy(&built.0.stderr), "");
    assert_eq!(Run(sandbox.program("main").output().unwrap()).expect(0, ""), "returned\n");
    assert_eq!(sandbox.records("ACCOUNTS"), "07called");
}

#[test]
#[ignore = "needs GnuCOBOL"]
fn the_library_is_found_in_a_package_or_its_command_is_named() {
    let sandbox = Sandbox::new();
    sandbox.write("p.cbl", source("P", "PROCEDURE DIVISION. DISPLAY 'runs'."));
    for directory in ["Ann's prefix/bin", "Ann's prefix/lib/filectl"] {
        std::fs::create_dir_all(sandbox.path(directory)).unwrap();
    }
    let copy = Command::new("cp")
        .arg(env!("CARGO_BIN_EXE_filectl"))
        .arg(sandbox.path("Ann's prefix/bin"))
        .status();
    assert!(copy.unwrap().success());
    let mut build = sandbox.program("Ann's prefix/bin/filectl");
    build.args(["cobol", "build", "p.cbl", "-o", "p"]).env_remove("FILECTL_LIB_DIR");
    // The advice runs in any directory, through a shell.
    let message = String::from_utf8(build.output().unwrap().stderr).unwrap();
    let advice =
        format!("cargo() {{ printf '%s\\n' \"$@\"; }}; {}", message.lines().last().unwrap());
    let words = Run(Command::new("sh").args(["-c", &advice]).output().unwrap()).expect(0, "");
    let after = |flag| Path::new(words.lines().skip_while(|word| *word != flag).nth(1).unwrap());
    assert!(after("--manifest-path").with_file_name("Cargo.lock").is_file(), "{message}");
    assert!(after("--target-dir").ends_with("Ann's prefix/lib/filectl"), "{message}");
    let link = sandbox.path("Ann's prefix/lib/filectl/libfilectl.so");
    std::os::unix::fs::symlink(LIBRARY.join("libfilectl.so"), link).unwrap();
    Run(build.output().unwrap()).expect(0, "");
    let ran = sandbox.program("p").env_remove("LD_LIBRARY_PATH").output();
    assert_eq!(Run(ran.unwrap()).expect(0, ""), "runs\n");
}

#[test]
#[ignore = "needs a C compiler"]
fn the_c_api_runs_the_manuals_example_and_every_command() {
    let manual = include_str!("../../../../../docs/c-api.md");
    let example = manual.split("```c\n").nth(1).unwrap().split("```").next().unwrap();
    let include = concat!(env!("CARGO_MANIFEST_DIR"), "/../../sdk/cobol/include");
    let linked = [
        (example, "libfilectl.so", "42Ada"),
        (include_str!("api.c"), "libfilectl.a", "01uno 02two"),
    ];
    for (source, library, records) in linked {
        let sandbox = region();
        sandbox.write("main.c", source);
        let mut cc = Command::new("cc");
        cc.args(["-std=c99", "-Wall", "-Wextra", "-Werror", "main.c", "-I", include]);
        cc.arg(LIBRARY.join(library)).args(["-lm", "-lpthread", "-ldl"]).current_dir(&sandbox.0);
        Run(cc.output().unwrap()).expect(0, "");
        Run(sandbox.program("a.out").output().unwrap()).expect(0, "");
        assert_eq!(sandbox.records("ACCOUNTS"), records);
    }
}
