//! Generation data groups.

use super::{Sandbox, loaded};

const SAVE: &str = "//J JOB\n//SAVE EXEC PGM=IEBGENER\n//SYSIN DD DUMMY\n//SYSUT1 DD *\nline
//SYSUT2 DD DSN=T.G(+1),DISP=(NEW,CATLG),LRECL=4";

/// The files of T.G, without that part of their names.
fn files(sandbox: &Sandbox) -> String {
    let names = std::fs::read_dir(&sandbox.0).unwrap().map(|entry| entry.unwrap().file_name());
    let own = names.filter_map(|name| Some(name.to_str()?.strip_prefix("T.G.G000")?.to_owned()));
    let mut own = Vec::from_iter(own);
    own.sort();
    own.join(" ")
}

#[test]
fn generations_beyond_the_limit_roll_off() {
    for (attributes, after_three, after_four) in [
        ("SCRATCH", "2V00 3V00", "3V00 4V00"),
        ("SCRATCH EMPTY", "3V00", "3V00 4V00"),
        ("", "1V00.old 2V00 3V00", "1V00.old 2V00.old 3V00 4V00"),
    ] {
        let sandbox = loaded("01aa");
        sandbox.ams(&format!(" DEFINE GDG (NAME(T.G) LIMIT(2) {attributes})"), 0, &[]);
        sandbox.ams(&[SAVE; 3].join("\n"), 0, &["T.G.G0001V00 rolls off"]);
        assert_eq!(files(&sandbox), after_three);
        sandbox.ams(" REPRO IDS(T.K) ODS(T.G(+1))", 0, &[]);
        assert_eq!(files(&sandbox), after_four);
        sandbox.ams(" PRINT IDS(T.G(-2))", 12, &["no generation"]);
    }
}

#[test]
fn a_generation_rolls_off_only_once_its_job_is_over_and_a_new_one_is_there() {
    let sandbox = loaded("01aa");
    sandbox.write("T.G.G0001V00", "1st.");
    sandbox.write("T.G.G0002V00", "2nd.");
    sandbox.ams(" DEFINE GDG (NAME(T.G) LIMIT(1) SCRATCH)", 0, &[]);
    sandbox.ams(" REPRO IDS(T.ABSENT) ODS(T.G(+1))", 12, &[]);
    assert_eq!(files(&sandbox), "1V00 2V00");
    let show = "//SHOW EXEC PGM=IDCAMS\n//OLD DD DSN=T.G(0),DISP=SHR,LRECL=4\n//SYSIN DD *";
    sandbox.ams(&format!("{SAVE}\n{show}\n PRINT INFILE(OLD) CHAR"), 0, &["\n2nd.\n"]);
    assert_eq!(files(&sandbox), "3V00");
}

#[test]
fn a_group_is_an_entry_of_the_catalog() {
    let sandbox = loaded("01aa");
    sandbox.ams(" DEFINE GDG (NAME(T.G) LIMIT(3) EMPTY)", 0, &[]);
    for (command, cause) in [
        ("DEFINE GDG (NAME(T.G) LIMIT(3))", "IDC3013I"),
        ("DEFINE GDG (NAME(T.H))", "needs LIMIT"),
        ("DEFINE GDG (NAME(T.H) LIMIT(65537))", "from 1 to 999"),
        ("DEFINE PATH (NAME(T.P) PATHENTRY(T.G))", "generation data group"),
        ("ALTER T.G NEWNAME(T.H)", "a group's name"),
        ("ALTER T.K LIMIT(2)", "does not apply"),
        ("REPRO IDS(T.K) ODS(T.G)", "name a generation"),
    ] {
        sandbox.ams(&format!(" {command}"), 12, &[cause]);
    }
    sandbox.run("unload T.G - --format text", "").expect(1, "is a generation data group");
    sandbox.ams(&[SAVE; 3].join("\n"), 0, &[]);
    let listed = ["GDG BASE", "LIMIT-", "-2 ", " SCRATCH", " EMPTY", "NONVSAM--T.G.G0002V00"];
    sandbox.ams(" ALTER T.G LIMIT(2) SCRATCH\n LISTCAT ENTRIES(T.G) ALL", 0, &listed);
    assert_eq!(files(&sandbox), "2V00 3V00");
    sandbox.ams(" DELETE T.G", 8, &["FORCE"]);
    sandbox.ams(" DELETE T.G.** MASK", 0, &["(A) T.G.G0003V00", "(B) T.G deleted"]);
    sandbox.ams(" DELETE T.G GDG", 8, &["IDC3012I"]);
}
