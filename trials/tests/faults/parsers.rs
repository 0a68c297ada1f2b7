//! Damaged copies of good input, through each parser and on into a region.
//!
//! None may panic, print a control code, or leave a data set unsound. Pages and log records lie
//! behind checksums, and frames behind a socket, so their own crates test those.

use filectl_client::{Config, Region};
use filectl_records::{Format, Layout, Reader, Writer};
use filectl_script::{Mode, Settings, Style};
use filectl_testkit::seeded::mutations;
use filectl_testkit::sim::SimDisk;
use filectl_translator::Unsupported;
use std::fs;
use std::io::Cursor;

const FILES: &str = "
[files]
K.dsname = 'T.K'
P.dsname = 'T.P'
E.dsname = 'T.E'
R.dsname = 'T.R'
";

const DEFINITIONS: &str = "
 DEFINE CLUSTER (NAME(T.K) KEYS(2 0) RECORDSIZE(8 80))
 DEFINE AIX (NAME(T.X) RELATE(T.K) KEYS(1 2))
 DEFINE PATH (NAME(T.P) PATHENTRY(T.X))
 DEFINE CLUSTER (NAME(T.E) NONINDEXED RECORDSIZE(8 80))
 DEFINE CLUSTER (NAME(T.R) NUMBERED RECORDSIZE(4 4))";

const RECORDS: &str = "WRITE FILE(K) RIDFLD(01) FROM('01one')
WRITE FILE(K) RIDFLD(X'1B9B') FROM(X'1B9B6F1B5B324A')
WRITE FILE(E) RBA FROM(X'1B5B324A9B07')
WRITE FILE(R) RIDFLD(1) RRN FROM('slot')";

/// Gives `check` a region of its own for each input, and examines what it leaves.
fn in_regions(
    samples: &[impl AsRef<[u8]>],
    rounds: u64,
    mut check: impl FnMut(&Region, &[u8]) -> bool,
) {
    let disk = SimDisk::new();
    let region = crate::open(&disk, FILES).unwrap();
    assert_eq!(run_deck(&region, DEFINITIONS.as_bytes(), &Default::default()), Some(0));
    assert!(run_script(&region, RECORDS.as_bytes(), Style::Plain));
    region.close().unwrap();
    mutations(samples, rounds, |input| {
        let region = crate::open(&disk.power_on(0), FILES).unwrap();
        let accepted = check(&region, input);
        for name in ["T.K", "T.E", "T.R"] {
            // The input may have deleted it.
            let faults = region.catalog().examine(name).map(|report| report.faults);
            assert_eq!(faults.unwrap_or_default(), [""; 0]);
        }
        region.close().unwrap();
        accepted
    });
}

#[track_caller]
fn assert_harmless(text: &str) {
    assert!(!text.contains(|c: char| c.is_control() && c != '\n'), "{text:?}");
    assert!(!text.contains("panicked"), "{text}");
}

fn run_deck(region: &Region, deck: &[u8], options: &filectl_ams::Options) -> Option<u8> {
    let mut listing = Vec::new();
    let code = filectl_ams::run(region, "deck", deck, options, &mut listing);
    assert_harmless(str::from_utf8(&listing).unwrap());
    code.inspect_err(|error| assert_harmless(error.message())).ok()
}

/// Flat files go to a directory that is two deep in one that must stay otherwise empty.
fn check_decks(samples: &[&str]) {
    in_regions(samples, 300, |region, deck| {
        let outer = tempfile::tempdir().unwrap();
        let seq_dir = outer.path().join("a/b");
        fs::create_dir_all(&seq_dir).unwrap();
        let code = run_deck(region, deck, &filectl_ams::Options { seq_dir, ..Default::default() });
        for directory in [outer.path(), &outer.path().join("a")] {
            assert_eq!(fs::read_dir(directory).unwrap().count(), 1);
        }
        code.is_some_and(|code| code < 12)
    });
}

#[test]
fn idcams() {
    check_decks(&[
        " DEF AIX (NAME(T.Y) REL(T.K) KEYS(1 1) UNQK) DATA(CISZ(512))\n BIX IDS(T.K) ODS(T.Y)
 LISTC LVL(T) ALL\n PRINT IDS(T.K) FKEY(X'1B') TKEY('1*') CHAR\n PRINT IDS(T.E) FADDR(0) COUNT(1)
 IF LASTCC>0 THEN DO\n ALTER T.* NEWNM(T.*) TO(99365)\n END\n ELSE DEL (A.** T.Y) MASK",
        " DELETE T.N /* may be there */\n IF MAXCC ¬= 0 THEN -\n SET MAXCC=0
 DEFINE CLUSTER (NAME(T.+\n N) KEYS(2 0) RECORDSIZE(8 80) SPANNED FOR(1) SHR(2 3)) -
 DATA(CISZ(4096))\n REPRO IDS(T.K) ODS(T.N) SKIP(1) REPLACE ELIMIT(4)\n EXAMINE NAME(T.N)",
        " PARM MARGINS(2 72)\n REPRO IDS(T.R) ODS(FLAT.A) FNUM(1) TNUM(B'101')
 ALTER FLAT.A NEWNAME(FLAT.B)\n REPRO IDS(FLAT.B) ODS(T.R)\n VERIFY DATASET(T.P)
 DEFINE CLUSTER (NAME(T.M) MODEL(T.K))\n ALTER T.M KEYS(3 1) RECSZ(9 9)\n DELETE FLAT.B",
    ]);
}

#[test]
fn jcl() {
    check_decks(&[
        "//SAVED JOB (1),'A B',\n//   CLASS=A,COND=(8,LT)\n// SET Q=T\n//ONE EXEC PGM=IDCAMS
//IN DD DATA,DLM=$$\n03 three\n04\n$$\n//OUT DD DSN=LIB(MEMBER),DISP=(NEW,CATLG),LRECL=80
//SYSIN DD *,SYMBOLS=JCLONLY\n  REPRO INFILE(IN) OUTDATASET(&Q..K)
  PRINT IDS(T.K) OUTFILE(OUT)\n/*\n//\n",
        "//P PROC A=1\n//S EXEC PGM=IEBGENER,COND=(4,LT)\n//SYSUT1 DD *\nx
//SYSUT2 DD DSN=A.G(+&A),DCB=(RECFM=VB)\n// PEND\n// IF (RC=0 & ¬ABEND) THEN
//C EXEC P,A=2,PARM.S='x'\n//S.SYSUT2 DD DISP=(MOD,DELETE)\n// ELSE\n//D EXEC PGM=IEFBR14
//X DD DSN=*.C.S.SYSUT2\n// DD DUMMY\n// ENDIF",
    ]);
}

fn run_script(region: &Region, script: &[u8], style: Style) -> bool {
    let (mut output, mut settings) = (Vec::new(), Settings::default());
    (settings.style, settings.keep_going) = (style, true);
    let lines = Box::new(filectl_text::Lines::new(Cursor::new(script.to_vec())));
    let ended = filectl_script::run(region, lines, &mut output, Mode::Batch, &settings);
    assert_harmless(str::from_utf8(&output).unwrap());
    ended.inspect_err(|stop| assert_harmless(&stop.to_string())).is_ok()
}

#[test]
fn scripts() {
    let samples = [
        "EXEC CICS READ FILE(K) RIDFLD(X'1B9B') UPDATE TOKEN(&T) INTO(&R) LENGTH(4) END-EXEC.
B: DELETE FILE(K) RIDFLD('') GENERIC KEYLENGTH(0) NUMREC\nI LOCKS\nCEMT I TASK
REWRITE FILE(K) TOKEN(&T) FROM(&R) LENGTH(9)\nSYNCPOINT ROLLBACK\nS FI(*) CLO FORCE",
        "STARTBR FILE(P) RIDFLD(X'FF') REQID(1)\nREADPREV FILE(P) REQID(1) SET(&R)
RESETBR FILE(P) RIDFLD('o') EQUAL REQID(1)\nREADNEXT FILE(P) KEYLENGTH(1) REQID(1)
WRITE FILE(K) RIDFLD('é') FROM('é ''o') MASSINSERT\nUNLOCK FILE(K)\nREAD FILE(K) RIDFLD(0) RBA",
        "READ FILE(E) RIDFLD(0) XRBA UPDATE\nREWRITE FILE(E) FROM(\"abcdef\")
WRITE FILE(R) RIDFLD(7) RRN FROM('abcd')\nSTARTBR FILE(R) RIDFLD(2) RRN\nREADNEXT FILE(R) RRN
SYNCPOINT\nSET FILE(R) CLOSED DISABLED DSNAME(T.K) STRINGS(1)\nI DSNAME(T.*)\nI FILE(R)",
    ];
    let mut styles = [Style::Plain, Style::Json].into_iter().cycle();
    in_regions(&samples, 400, |region, script| run_script(region, script, styles.next().unwrap()));
}

#[test]
fn csd() {
    let long = format!("{:>71}*00000100\r\nNG.NAME) ADD(Y)", "DEFINE FILE(L) DSNAME(MY.LO");
    let samples = [
        "* note\nDELETE GROUP(G) ALL\nDEFINE PROGRAM(P) GROUP(G)\n DEFINE FILE(A) GROUP(G)
DESCRIPTION(Ann's file (old))\n DSN(A.B) RECORDF(F) RECOV(BACKOUT) STRINGS(007)\nDELETE(YES)
ALTER FILE(A) GROUP(G) RLSACCESS(YES) READINTEG(CONSISTENT)\nADD GROUP(G) LIST(L)",
        "//J JOB\n//S EXEC PGM=DFHCSDUP\n//SYSIN DD *\n DEFINE FILE(T) GROUP(G) TABLE(CF)
 CFDTPOOL(P) KEYLENGTH(4) RECORDSIZE(80) MAXNUMRECS(10) UPDATEMODEL(CONTENTION)\n/*",
        &long,
    ];
    mutations(&samples, 3000, |deck| match filectl_csd::import(deck) {
        Ok(import) => {
            import.notes.iter().chain([&import.tables]).for_each(|text| assert_harmless(text));
            Config::parse(&format!("region.name = 'T'\n{}", import.tables), "region.toml").unwrap();
            true
        }
        Err(error) => {
            assert_harmless(&error.to_string());
            false
        }
    });
}

#[test]
fn configuration() {
    let sample = "[region]\nname = 'R'\ncodepage = 'ibm-037'\nlock_timeout = '30s'
buffer_pool = '256MiB'\ndefault_ci_size = 4096\n[metrics]\nlisten = '127.0.0.1:9464'
[pools]\nsrb = 4\n[[exits]]\nplugin = 'audit'\nfiles = ['A*']\n[connections.FOR1]
url = 'unix:a.sock'\n[users.u]\nuid = 7\nread = ['*']\n[files.A]\ndsname = 'A.B'\nstrings = 2
operations = ['read']\noptions = { n = 1 }\n[files.B]\nremote = { sysid = 'FOR1', name = 'B' }";
    mutations(&[sample], 2000, |bytes| {
        let config = filectl_text::decode_text(bytes).map(|text| Config::parse(&text, "r.toml"));
        config.is_ok_and(|config| config.inspect_err(|e| assert_harmless(e.message())).is_ok())
    });
}

#[test]
fn translator() {
    let sample = "#line 1 \"p.cbl\"\n PROGRAM-ID. P.\n DATA DIVISION.\n LINKAGE SECTION.
 01 DFHCOMMAREA PIC X.\n PROCEDURE DIVISION USING A.\n S SECTION.
 EXEC CICS HANDLE CONDITION NOTFND(L) ERROR END-EXEC\n#line 7 \"copy.cpy\"
 EXEC CICS READ FILE('K') RIDFLD(A OF B (1:2)) INTO(R) LENGTH(LENGTH OF R) UPDATE RESP(N) END-EXEC
 IF N = DFHRESP(NORMAL) DISPLAY 'it''s' X'41' END-IF.\n L. EXEC CICS RETURN END-EXEC.
 END PROGRAM P.\n";
    mutations(&[sample], 3000, |source| {
        let _ = filectl_translator::clean_source(source);
        let found = filectl_translator::translate(source, Unsupported::Refuse).diagnostics;
        found.iter().for_each(|diagnostic| assert_harmless(&diagnostic.to_string()));
        found.is_empty()
    });
}

#[test]
fn record_formats() {
    let formats = [Format::Fixed, Format::Rdw, Format::Bdw, Format::Text];
    let samples = formats.map(|format| {
        let mut writer = Writer::new(Vec::new(), Layout::new(format));
        (0..4).for_each(|n| writer.write(format!("{n:06}ACCOUNT   ").as_bytes()).unwrap());
        writer.finish().unwrap()
    });
    mutations(&samples, 2000, |file| {
        let read = |&format: &Format| {
            let length = (format == Format::Fixed).then_some(16);
            let mut reader = Reader::new(file, Layout { length, ..Layout::new(format) }, None)?;
            let mut total = 0;
            while let Some((_, record)) = reader.read()? {
                total += record.len();
            }
            assert!(total <= file.len(), "{format} gave more than the file holds");
            Ok::<_, filectl_records::Error>(())
        };
        let refusals = formats.iter().filter_map(|format| read(format).err());
        refusals.inspect(|error| assert_harmless(&error.to_string())).count() < formats.len()
    });
}
