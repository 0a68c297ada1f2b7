//! DEFINE, ALTER, DELETE, LISTCAT, BLDINDEX, VERIFY and EXAMINE.

use super::{KSDS, loaded, region};

const INDEX: &str = " DEF AIX (NAME(T.X) REL(T.K) KEYS(1 2))\n DEF PATH (NAME(T.P) PENT(T.X))\n";

/// What LISTCAT ALL says of an entry, with `=` for each run of hyphens.
#[track_caller]
fn assert_listed(sandbox: &crate::Sandbox, name: &str, fields: &str) {
    let listing = sandbox.ams(&format!(" LISTC ENT({name}) ALL"), 0, &[]);
    let field = |word: &str| {
        word.split_once("--").map_or(word.into(), |(name, value)| {
            format!("{name}={}", value.trim_start_matches('-'))
        })
    };
    let found: Vec<_> = listing.split_whitespace().map(field).collect();
    fields
        .split_whitespace()
        .for_each(|field| assert!(found.iter().any(|own| own == field), "no {field}:\n{listing}"));
}

#[test]
fn define_takes_defaults_components_short_forms_and_models() {
    let sandbox = region("");
    sandbox.ams(
        " DEFINE CLUSTER (NAME(T.A))",
        0,
        &["IDC0508I", "IDC0512I", "T.A.DATA", "IDC0509I", "T.A.INDEX", "IDC0001I", "IDC0002I"],
    );
    assert_listed(
        &sandbox,
        "T.A",
        "KEYLEN=64 RKP=0 AVGLRECL=4089 MAXLRECL=4089 CISIZE=4096 SHROPTNS(1,3) INDEXED NOREUSE",
    );
    sandbox.ams(" DEF CL (NAME(T.S) NIXD SPND KEYS(1 1) FSPC(10 10))", 0, &["of no effect"]);
    assert_listed(&sandbox, "T.S", "KEYLEN=0 AVGLRECL=4086 MAXLRECL=32600 NONINDEXED SPANNED");

    let deck = " DEF CL (NAME(T.B) IXD KEYS(1 1) RUS ERAS SHR(2) LOG(ALL) LSID(T.LOG) TO(2999032)) -
         DATA (NAME(T.BD) KEYS(X'0A' B'11') RECSZ(20,40) CISZ(8000)) IX (NAME(T.BI) CISZ(512)) CAT(ANY)
         DEF CL (NAME(T.C) MODEL(T.B) RECSZ(30 30) NRUS)";
    sandbox.ams(deck, 0, &[]);
    assert_listed(
        &sandbox,
        "T.B",
        "T.BD T.BI KEYLEN=10 RKP=3 MAXLRECL=40 CISIZE=8192 SHROPTNS(2,3) REUSE ERASE LOG=ALL EXPIRATION=2999.032",
    );
    assert_listed(
        &sandbox,
        "T.C",
        "T.C.DATA KEYLEN=10 MAXLRECL=30 CISIZE=8192 NOREUSE ERASE LOGSTREAMID=T.LOG",
    );
}

#[test]
fn parameters_without_effect_are_reported_once() {
    let deck = " DEF CL (NAME(T.A) CYL(1 1) VOL(<VOLSER>))\n DEF CL (NAME(T.B) CYLINDERS(1) SPEED)";
    region("").ams(
        deck,
        0,
        &["stdin:1: accepted, but of no effect here: CYLINDERS, VOLUMES\n", "here: SPEED\n"],
    );
}

#[test]
fn a_wrong_definition_is_not_stored() {
    let sandbox = loaded("01aa");
    sandbox.ams(KSDS, 12, &["IDC3013I stdin:1", "IDC3009I", "reason 38", "IDC3003I"]);
    for (deck, pieces) in [
        ("DEF CL (NAME(T.A) KEYS(4 7) RECSZ(10 10))", &["IDC3009I stdin:1", "IDC3003I"][..]),
        (
            "DEF CL (NAME(T.A) -\n RECORDSIZ(1 1))",
            &["IDC3211I stdin:2", "did you mean `RECORDSIZE`", "IDC3202I"],
        ),
        ("DEF CL (NAME(T.A) IXD NIXD)", &["NONINDEXED conflicts with INDEXED"]),
        ("DEF CL (NAME(T.A) KEYS(1 0) KEYS(1 0))", &["KEYS is given twice"]),
        ("DEF CL (NAME(T.A) KEYS(1))", &["KEYS has 1 values, but takes 2"]),
        ("DEF CL (NAME(T.A) KEYS(A 0))", &["needs a number"]),
        ("DEF CL (NAME(T.A) RECSZ(1 4294967297))", &["too large"]),
        (
            "DEF CL (NAME(T.A)\n KEYS(1 0))",
            &["stdin:1: this ( is not closed", "stdin:2: `KEYS` is not a command"],
        ),
        ("DEF CL (NAME(<HLQ>.A))", &["IDC3203I", "placeholder"]),
        ("DEF CL (KEYS(1 0))", &["IDC3214I", "NAME"]),
        ("DEF AIX (NAME(T.A))", &["IDC3214I", "RELATE"]),
        ("DEF AIX (NAME(T.A) REL(T.NONE))", &["IDC3012I"]),
        ("DEF PATH (NAME(T.A) MODEL(T.K))", &["not PATH"]),
        ("DEF CL (NAME(T.A)) DATA (UNIQUEKEY)", &["does not apply"]),
    ] {
        sandbox.ams(deck, 12, pieces);
    }
    assert_eq!((sandbox.names().as_str(), sandbox.records("T.K").as_str()), ("T.K", "01aa"));
}

#[test]
fn delete_takes_dependents_along_and_minds_type_and_retention() {
    let sandbox = loaded("01aa");
    sandbox.ams(INDEX, 0, &[]);
    sandbox.ams(" DELETE T.NONE", 8, &["IDC3012I stdin:1", "IDC3009I", "reason 42", "IDC0551I"]);
    for deck in [" DELETE T.K AIX", " DELETE T.K.DATA", " ALTER T.K FOR(10)\n DELETE T.K"] {
        sandbox.ams(deck, 8, &["IDC0551I"]);
    }
    sandbox.ams(" DELETE (T.P ../T.K) PURGE", 12, &["IDC3203I"]);
    assert_eq!(sandbox.names(), "T.K T.P T.X");
    sandbox.ams(
        " DEL (T.NONE T.K/SECRET) CL PRG",
        8,
        &["(R) T.P", "(G) T.X", "(D) T.K.DATA", "(I) T.K.INDEX", "(C) T.K deleted"],
    );
    assert_eq!(sandbox.names(), "");
}

#[test]
fn generic_names_and_masks() {
    let sandbox = region("");
    let define = |name| format!(" DEF CL (NAME({name}))\n");
    sandbox.ams(&(["A.B1", "A.B2.C", "A.D.E.C", "Z"].map(define).concat() + KSDS + INDEX), 0, &[]);
    for file in ["README", "A.FILE"] {
        sandbox.write(file, "x");
    }
    sandbox.ams(" LISTCAT LEVEL(A.*.C) CLUSTER", 0, &["A.B2.C", "entries listed: 1"]);
    sandbox.ams(
        " LISTCAT ENTRIES(A.NONE A.FILE)",
        4,
        &["IDC3012I", "IDC3009I", "IDC1566I", "NONVSAM ------- A.FILE"],
    );
    sandbox.ams(" DELETE A.B%", 12, &["MASK"]);
    sandbox.ams(" DELETE (T.* A.* *)", 0, &[]);
    assert_eq!(sandbox.names(), "A.B2.C A.D.E.C");
    assert_eq!(["README", "A.FILE"].map(|file| sandbox.path(file).exists()), [true, false]);
    sandbox.ams(" ALTER A.*.C NEWNAME(A.*.N)\n DELETE A.**.C MASK", 0, &[]);
    assert_eq!(sandbox.names(), "A.B2.N");
    sandbox.ams(" DELETE Q.*", 8, &["IDC3012I"]);
}

#[test]
fn alter() {
    let sandbox = region("");
    sandbox.ams(&format!("{KSDS} ALTER T.K.DATA KEYS(1 0) RECSZ(3 3) SHR(4 4) NEWNAME(T.D)\n ALTER T.K LOG(UNDO)\n{INDEX}"), 0, &["IDC0531I"]);
    assert_listed(&sandbox, "T.K", "T.D KEYLEN=1 MAXLRECL=3 SHROPTNS(4,4) LOG=UNDO REC-TOTAL=0");
    sandbox.load("T.K", "1ab 2aa");
    sandbox.ams(" ALTER T.K KEYS(2 0)", 12, &["IDC3009I stdin:1"]);
    sandbox.ams(" ALTER T.NONE REUSE", 12, &["IDC3012I"]);
    sandbox.ams(" ALTER T.K NEWNAME(T.X)", 12, &["IDC3013I"]);
    sandbox.ams(" ALTER T.K NEWNAME(T.N) NULLIFY(LOG) INHIBIT\n ALTER T.X NOUPGRADE", 0, &[]);
    assert_listed(&sandbox, "T.N", "T.D T.K.INDEX LOG=(NULL) REC-TOTAL=2 INH-UPDATE");
    assert_listed(&sandbox, "T.X", "AXRKP=2 NOUPGRADE NONUNIQKEY");
    assert_eq!(sandbox.records("T.P"), "2aa 1ab");
    sandbox.run("load T.N - --format text", "3aa").expect(1, "nothing was loaded");

    sandbox.write("F.OLD", "x");
    sandbox.ams(" ALTER F.OLD NEWNAME(F.NEW)", 0, &[]);
    assert_eq!(sandbox.bytes("F.NEW"), b"x");
}

#[test]
fn bldindex_warns_of_records_left_out() {
    let sandbox = region("");
    sandbox.ams(&format!(" DEF CL (NAME(T.K) KEYS(2 0) RECSZ(3 4))\n{INDEX}"), 0, &[]);
    sandbox.ams(" BLDINDEX IDS(T.K) ODS(T.X)", 12, &["IDC3300I", "IDC3351I", "160"]);
    sandbox.load("T.K", "01b2 02a 03c1 04d1");
    sandbox.ams(" BIX IDS(T.K) ODS(T.P)", 0, &["IDC0652I T.X built"]);
    sandbox.ams(
        " DEF AIX (NAME(T.U) REL(T.K) KEYS(1 3) UNQK)\n BIX IDS(T.K) ODS(T.U)",
        4,
        &["IDC1644I", "IDC1645I", "'1'"],
    );
    assert_eq!(sandbox.records("T.U"), "03c1 01b2");
    sandbox.ams(" BIX IDS(T.K) ODS(T.K)", 12, &["not an alternate index of T.K"]);
    sandbox.ams(" BIX IDS(T.P) ODS(T.X)", 12, &["not a base cluster"]);
}

#[test]
fn verify_and_examine() {
    let sandbox = loaded("01aa 02bb");
    sandbox.ams(
        " VFY DATASET(T.K)\n EXAMINE NAME(T.K) INDEXTEST DATATEST",
        0,
        &["records: 2", "IDC01724I", "IDC01709I"],
    );
    sandbox.ams_with("--dd IN=T.K", " VERIFY FILE(IN)", 0, &[]);
    for deck in [" VERIFY DATASET(T.J)", " EXAMINE NAME(T.J)"] {
        sandbox.ams(deck, 12, &["IDC3300I stdin:1: T.J is not in the catalog"]);
    }

    let (mut paths, mut damaged) = (vec![sandbox.path("data")], 0);
    while let Some(path) = paths.pop() {
        paths.extend(path.read_dir().into_iter().flatten().map(|entry| entry.unwrap().path()));
        let mut bytes = std::fs::read(&path).unwrap_or_default();
        if let Some(at) = bytes.windows(4).position(|window| window == b"02bb") {
            bytes[at + 2] = b'x';
            std::fs::write(&path, bytes).unwrap();
            damaged += 1;
        }
    }
    assert!(damaged > 0);
    sandbox.ams(" EXAMINE NAME(T.K)", 8, &["IDC11700I", "IDC21701I"]);
    sandbox.ams(" PRINT IDS(T.K)", 12, &["IDC3003I"]);
}
