use super::import;
use filectl_config::Config;
use filectl_types::{EnableStatus, Operations, Recovery};

fn tables(deck: &str) -> toml::Table {
    let all: toml::Table = import(deck.as_bytes()).unwrap().tables.parse().unwrap();
    all["files"].as_table().unwrap().clone()
}

fn config(deck: &str) -> Config {
    let tables = import(deck.as_bytes()).unwrap().tables;
    Config::parse(&format!("region.name = 'T'\n{tables}"), "region.toml").unwrap()
}

#[test]
fn what_is_not_said_takes_the_default_of_cics() {
    let file = &config("define file(a#1) group(g) dsname(my.data)").files["A#1"];
    assert_eq!(file.dsname.as_deref(), Some("MY.DATA"));
    assert_eq!((file.recovery, file.operations), (Recovery::None, Operations::READ));
    assert_eq!((file.strings, file.fixed, file.open_at_startup), (Some(1), false, false));
}

#[test]
fn a_command_runs_to_the_next_verb() {
    let deck = "\
* DEFINE FILE(NOT)
DELETE GROUP(G) ALL
DEFINE PROGRAM(P) GROUP(G) DESCRIPTION(DEFINE FILE(NOR))
 DEFINE FILE(A) GROUP(G)
DESCRIPTION(Ann's file (old))
   DSN(A.B) RECORDF(F) RECOV(BACKOUT) STRINGS(007)
DELETE(YES)
ADD (Y) STATUS(DISABLED), OPENTIME(STARTUP) NSRGROUP() LSRPOOLID(2)
   DEFINETIME(22/05/13 12:56:44)
ADD GROUP(G) LIST(L)";
    let files = config(deck).files;
    let file = &files["A"];
    assert_eq!((files.len(), file.description.as_deref()), (1, Some("Ann's file (old)")));
    assert_eq!(file.operations, Operations::READ | Operations::ADD | Operations::DELETE);
    assert_eq!((file.recovery, file.status), (Recovery::Backout, EnableStatus::Disabled));
    assert_eq!((file.strings, file.fixed, file.open_at_startup), (Some(7), true, true));
    assert_eq!(
        import(deck.as_bytes()).unwrap().notes,
        [
            "left out attributes that have no effect here: LSRPOOLID",
            "left out commands that define no file: ADD LIST (1), DEFINE PROGRAM (1)"
        ]
    );
}

#[test]
fn each_kind_of_file_gets_its_access_and_options() {
    let files = tables(
        "DEFINE FILE(R) DSNAME(D) RLSACCESS(YES) READINTEG(REPEATABLE)
         DEFINE FILE(C) DSNAME(D) TABLE(CICS) MAXNUMRECS(NOLIMIT)
         DEFINE FILE(U) DSNAME(D) TABLE(USER) MAXNUMRECS(50) RLSACCESS(YES)
         DEFINE FILE(F) DSNAME(D) TABLE(CF) KEYLENGTH(8) RECORDSIZE(80) TABLENAME(T)
         DEFINE FILE(L) DSNAME(D) TABLE(CF) LOAD(YES) UPDATEMODEL(CONTENTION)
         DEFINE FILE(X) REMOTESYSTEM(for1) KEYLENGTH(8)",
    );
    let show = |name: &str, key| files[name].get(key).map(|v| v.to_string()).unwrap_or_default();
    let access = ["R", "C", "U", "F"].map(|name| files[name]["access"].as_str().unwrap());
    assert_eq!(access, ["rls", "cmt", "umt", "cfdt"]);
    assert_eq!(show("R", "options"), r#"{ read_integrity = "repeatable" }"#);
    assert_eq!([show("C", "options"), show("U", "options")], ["", "{ max_records = 50 }"]);
    assert_eq!([show("F", "dsname"), show("L", "dsname")], ["", "\"D\""]);
    let options = &files["F"]["options"];
    assert_eq!([&options["key_length"], &options["record_size"]], [&8.into(), &80.into()]);
    assert_eq!(show("L", "options"), r#"{ update_model = "contention" }"#);
    let remote = &files["X"]["remote"];
    assert_eq!([&remote["sysid"], &remote["name"]], [&"FOR1".into(), &"X".into()]);
}

#[test]
fn later_commands_change_earlier_definitions() {
    let files = config(
        "DEFINE FILE(A) GROUP(OLD) DEFINE FILE(B) GROUP(G) DSNAME(FIRST) DEFINE FILE(C) GROUP(G)
         DEFINE GROUP(H) FILE(B) DSNAME(SECOND) DELETE GROUP(OLD) DELETE FILE(C) GROUP(G)
         DELETE PROGRAM(P) GROUP(H) ALTER FILE(*) GROUP(H) STRINGS(9)",
    )
    .files;
    assert_eq!(Vec::from_iter(files.keys()), ["B"]);
    assert_eq!((files["B"].dsname.as_deref(), files["B"].strings), (Some("SECOND"), Some(9)));
}

#[test]
fn a_job_a_report_and_numbered_cards_read_like_the_deck() {
    let clean = tables("DEFINE FILE(A) GROUP(G) DSNAME(MY.LONG.NAME) ADD(YES)");
    let job = "//J JOB\n// SET HLQ=MY\n//S1 EXEC PGM=IDCAMS\n//SYSIN DD *\n DELETE X\n/*\n\
               //S2 EXEC PGM=DFHCSDUP\n//SYSIN DD *,SYMBOLS=JCLONLY\n\
               DEFINE FILE(A) GROUP(G) DSNAME(&HLQ..LONG.NAME) ADD(YES)\n/*\n//\n";
    let report = "1 OBJECTS IN GROUPS   PAGE 1\n0FILE(A)     GROUP(G)   22.133 12:57\n\
                  DESCRIPTION()\n VSAM-PARAMETERS\n DSNAME(MY.LONG.NAME) PASSWORD()\n\
                  OPERATIONS\n ADD(YES)\n PROGRAM(P) GROUP(G)\n RELOAD(NO)\n";
    let cards = format!(
        "\u{FEFF}{:>71}*00000100\r\n{:72}00000200\r\n",
        "DEFINE FILE(A) GROUP(G) DSNAME(MY.LO", "NG.NAME) ADD(YES)"
    );
    for deck in [job, report, &cards] {
        assert_eq!(tables(deck), clean, "{deck}");
    }
}

#[test]
fn an_error_names_its_line_and_cause() {
    for (deck, line, cause) in [
        ("", 1, "no DFHCSDUP command"),
        ("DEFINE FILE(A)\n RECOVRY(ALL)", 2, "did you mean `RECOVERY`?"),
        ("DEFINE FILE(A)\n\n RE(YES)", 3, "`RE` could be READ or"),
        ("DEFINE FILE(A) ADD(MAYBE)", 1, "ADD(MAYBE) must be one of NO, YES"),
        ("DEFINE FILE(A) STRINGS(256)", 1, "from 1 to 255"),
        ("DEFINE FILE(A) ADD(YES) ADD(NO)", 1, "given twice"),
        ("DEFINE FILE(TOOLONGNAME)", 1, "1 to 8 characters"),
        ("DEFINE FILE(A)\nDSNAME(<HLQ>.A)", 2, "placeholder"),
        ("DEFINE FILE(A)\nDSNAME(A.B\n", 2, "never closed"),
        ("DEFINE PROGRAM(P)\nDEFNIE FILE(A)", 2, "did you mean `DEFINE`?"),
        ("DEFINE FILE(A) TABLE(CF)", 1, "KEYLENGTH"),
        (&"// SET A=X&A.&A\n".repeat(60), 7, "the value of A is longer than 255"),
    ] {
        let error = import(deck.as_bytes()).unwrap_err();
        assert!(error.line == line && error.to_string().contains(cause), "{deck}: {error:?}");
    }
}
