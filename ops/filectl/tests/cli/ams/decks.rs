//! Modal commands, and decks however they were saved.

use super::region;
use filectl_client::{CodePage, Region};

#[test]
fn condition_codes_steer_the_deck() {
    let sandbox = region("");
    for (deck, code) in [
        ("DELETE A\nIF MAXCC LE 08 THEN SET MAXCC = 0", 0),
        ("DELETE A\nSET MAXCC=0\nIF LASTCC=8 THEN SET MAXCC=3", 3),
        ("DELETE A\nLISTCAT\nIF LASTCC=0 THEN SET LASTCC=1", 8),
        ("SET LASTCC=5", 5),
        ("IF MAXCC>0 THEN SET MAXCC=1\nELSE DO\nDELETE A\nIF LASTCC=8 THEN SET MAXCC=2\nEND", 2),
        ("IF MAXCC>0 THEN\nDELETE A", 8),
        ("NONSENSE\nIF LASTCC=12 THEN SET MAXCC=6", 6),
        ("SET MAXCC=99\nSET MAXCC=0", 16),
        ("IF MAXCC=0 THEN DO\nSET LASTCC=16\nSET MAXCC=0\nEND", 16),
        ("PARM MARGINS(2 12)\n*SET MAXCC=70", 7),
        ("", 0),
    ] {
        sandbox.ams(deck, code, &["IDC0002I"]);
    }
    sandbox.ams(
        "DEF CL (NAME(A))\nIF MAXCC 0 THEN\nDELETE A",
        16,
        &["stdin:2: IF needs", "IDC3207I"],
    );
    sandbox.ams("LISTCAT; DELETE A", 0, &["stdin:1: what follows the semicolon is ignored"]);
    assert_eq!(sandbox.names(), "A");
    sandbox.run("ams missing.ams", "").expect(16, "missing.ams");
    sandbox.run("ams - -c missing.toml", "").expect(16, "missing.toml");
}

const JOB: &str = "//SAVED JOB (1),'A B',
//   CLASS=A
//ONE EXEC PGM=IDCAMS
//IN DD *
01 one
02
//SYSIN DD *
  DELETE T.K /* may be there */
  IF MAXCC ¬= 0 THEN -
     SET MAXCC=0
  DEFINE CLUSTER (NAME(T.+
     K) KEYS(2 0) RECORDSIZE(8 80))
  REPRO INFILE(IN) OUTDATASET(T.K)
/*
//
";

#[test]
fn a_job_gives_the_same_result_however_it_was_saved() {
    let sandbox = region("");
    let numbered = JOB
        .lines()
        .zip(1..)
        .map(|(line, n)| format!("{line:72}{:08}\n", n * 100))
        .collect::<String>();
    let cards = JOB.lines().map(|line| format!("{line:80}")).collect::<String>();
    let saved: [Vec<u8>; 8] = [
        JOB.into(),
        format!("\u{FEFF}{}\r\n\x1A", JOB.replace('\n', "\r\n")).into(),
        format!("\u{FEFF}{JOB}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        JOB.replace(' ', "\t").into(),
        JOB.lines().map(|line| format!("{line:80}\n")).collect::<String>().into(),
        CodePage::IBM_037.encode(&cards).unwrap(),
        CodePage::IBM_1047.encode(&numbered).unwrap(),
        numbered.into(),
    ];
    for deck in saved {
        let listing = sandbox.run("ams -", deck).expect(0, "");
        assert!(listing.contains("records processed: 2"), "{listing}");
        assert_eq!(sandbox.run("unload T.K - --format text", "").expect(0, ""), "01 one\n02\n");
    }
}

#[test]
fn free_form_lines_are_never_cut() {
    let sandbox = region("");
    sandbox.ams(&format!("DEFINE CLUSTER (NAME(T.K) {:>60}", "KEYS(3 1) RECORDSIZE(9 9))"), 0, &[]);
    sandbox.ams(&format!("{:72}AIX", "DELETE T.K"), 8, &["is of type CLUSTER"]);
}

#[test]
fn garbage_never_panics() {
    let sandbox = region("");
    let region = Region::open(sandbox.path("region.toml")).unwrap();
    let options = filectl_ams::Options { seq_dir: sandbox.path("seq"), ..Default::default() };
    std::fs::create_dir(&options.seq_dir).unwrap();
    let commands = "DEF AIX (NAME(T.X) REL(T.K) KEYS(1 1)) DATA(CISZ(512))\n BIX IDS(T.K) ODS(T.X)\n LISTC LVL(T) ALL
        PRINT IDS(T.K) FKEY(X'30') TKEY('1*')\n IF LASTCC>0 THEN DO\n ALTER T.* NEWNM(T.*) TO(99365)\n END\n ELSE DEL (A.** B) MASK";
    let procedure = "//P PROC A=1\n//S EXEC PGM=IEBGENER,COND=(4,LT)\n//SYSUT1 DD *\nx\n//SYSUT2 DD DSN=A.G(+&A),DCB=(RECFM=VB)
// PEND\n// IF (RC=0 & ¬ABEND) THEN\n//C EXEC P,A=2,PARM.S='x'\n//S.SYSUT2 DD DISP=(MOD,DELETE)\n// DD DSN=*.SYSUT1\n// ENDIF";
    let pieces: Vec<_> = "(|)|'|-\n|+\n|\n|\n//|/*|*/|,|,\n// |=|*|&|.|;| |\t|é|\0|99999999999999999999|0| IF | DO | DD | EXEC P".split('|').collect();
    let (mut random, mut codes) = (fastrand::Rng::with_seed(7), std::collections::BTreeSet::new());
    for round in 0..600 {
        let mut deck: Vec<char> =
            [JOB, commands, procedure, commands, procedure][round % 5].chars().collect();
        for _ in 0..random.usize(1..6) {
            let at = random.usize(..deck.len());
            let piece = pieces[random.usize(..pieces.len())].repeat(if random.u8(..20) == 0 {
                70
            } else {
                1
            });
            deck.splice(at..deck.len().min(at + random.usize(..6)), piece.chars());
        }
        let (deck, mut listing) = (String::from_iter(deck), Vec::new());
        codes.insert(
            filectl_ams::run(&region, "deck", deck.as_bytes(), &options, &mut listing).ok(),
        );
        assert!(
            !String::from_utf8(listing).unwrap().contains(|c: char| c.is_control() && c != '\n')
        );
    }
    assert!(
        [None, Some(0), Some(12), Some(16)].iter().all(|code| codes.contains(code)),
        "{codes:?}"
    );
}
