//! IDCAMS, load and unload on data sets in a facility.

use super::region::{DEFINE_OWN, DEFINE_SHARED, Exec, FILES, data, region};
use super::{Home, in_both_homes};
use crate::Sandbox;
use filectl_client::{Condition, Region, catalog::KeyField};
use filectl_types::service::{Allocation, Disposition};

in_both_homes!(
    regions_share_a_catalog,
    an_open_file_follows_its_data_set,
    a_quiesce_reaches_every_region,
    batch_jobs_use_a_quiesced_data_set,
);

fn regions_share_a_catalog(home: &mut dyn Home) {
    let [one, two] = [(); 2].map(|()| region(&home.url(), FILES));
    let records: String = (0..3000).map(|n| format!("{n:04}{:02}\n", n % 7)).collect();
    one.write("in", &records);
    let deck = " DEFINE CLUSTER (NAME(OWN.A) KEYS(4 0) RECORDSIZE(6 6))
        REPRO INFILE(IN) OUTDATASET(OWN.A)
        DEFINE CLUSTER (NAME(S.A) KEYS(4 0) RECORDSIZE(6 6))
        REPRO INDATASET(OWN.A) OUTDATASET(S.A)
        DEFINE AIX (NAME(S.A.X) RELATE(S.A) KEYS(2 4))
        DEFINE PATH (NAME(S.A.P) PATHENTRY(S.A.X))
        BLDINDEX INDATASET(S.A) OUTDATASET(S.A.X)
        DEFINE CLUSTER (NAME(S.E) NONINDEXED RECORDSIZE(6 6) REUSE)
        REPRO INDATASET(S.A) OUTDATASET(S.E) COUNT(5)
        REPRO INDATASET(S.A) OUTDATASET(S.E) REUSE
        EXAMINE NAME(S.A)";
    one.run("ams - --dd IN=in,format=text", deck).expect(0, "");

    let listing = two.run("ams -", " LISTCAT ALL").expect(0, "");
    assert!(listing.contains("S.A.P") && listing.contains("3000") && !listing.contains("OWN.A"));
    let unload = |name| two.run(&format!("unload {name} - --format text"), "").expect(0, "");
    assert_eq!([unload("S.A"), unload("S.E")], [&*records; 2]);
    let mut by_path: Vec<_> = records.lines().collect();
    by_path.sort_by_key(|line| &line[4..]);
    assert_eq!(unload("S.A.P").lines().collect::<Vec<_>>(), by_path);

    // A load is all or nothing, and REPLACE keeps the index in step.
    two.write("more", "000099\n300099\n");
    two.run("load S.A more --format text", "").expect(1, "");
    assert_eq!(unload("S.A"), records);
    let replace = " REPRO INFILE(IN) OUTDATASET(S.A) REPLACE\n ALTER S.A NEWNAME(S.B)";
    two.run("ams - --dd IN=more,format=text", replace).expect(0, "");
    assert!(unload("S.A.P").ends_with("000099\n300099\n"));

    for deck in [" ALTER S.B NEWNAME(OWN.B)", " DEFINE PATH (NAME(OWN.P) PATHENTRY(S.B))"] {
        let refused = one.run("ams -", deck).0;
        let listing = String::from_utf8(refused.stdout).unwrap();
        assert!(!refused.status.success() && listing.contains("`datasets`"), "{listing}");
    }
    let group = " DEFINE GDG (NAME(S.G) LIMIT(2))\n ALTER S.G LIMIT(3)\n DELETE S.G GDG";
    one.run("ams -", group).expect(0, "");
    one.run("ams -", " DELETE S.B").expect(0, "");
    two.run("unload S.A.P - --format text", "").expect(1, "S.A.P");
}

fn an_open_file_follows_its_data_set(home: &mut dyn Home) {
    let settings = format!("{FILES}\nfiles.V.dsname = 'S.K'\nregion.lock_timeout = '300ms'");
    let [one, two] = [(); 2].map(|()| region(&home.url(), &settings));
    one.run("ams -", format!("{DEFINE_SHARED}\n{DEFINE_OWN}")).expect(0, "");
    let mut exec = Exec::start(&one);
    let refused = exec.expect("READ FILE(V) RIDFLD('01')", "NOTOPEN");
    assert!(refused["message"].as_str().unwrap().contains("access = \"rls\""));
    exec.run("WRITE FILE(K) RIDFLD('01') FROM('01old')\nSYNCPOINT");
    assert_eq!(exec.run("INQUIRE FILE(K)")["status"]["record_size"], 20);

    two.run("ams -", " DELETE S.K").expect(0, "");
    exec.expect("READ FILE(K) RIDFLD('01')", "NOTOPEN");
    two.run("ams -", DEFINE_SHARED).expect(0, "");
    exec.expect("READ FILE(K) RIDFLD('01')", "NOTFND");
    let index = " DEFINE AIX (NAME(S.X) RELATE(S.K) KEYS(2 2) UNIQUEKEY)";
    two.run("ams -", index).expect(0, "");
    exec.run("WRITE FILE(K) RIDFLD('01') FROM('01new')");
    exec.expect("WRITE FILE(K) RIDFLD('02') FROM('02new')", "DUPREC");
    assert_eq!(data(&exec.run("READ FILE(K) RIDFLD('01')")), "01new");
}

fn a_quiesce_reaches_every_region(home: &mut dyn Home) {
    let regions = [(); 2].map(|()| region(&home.url(), FILES));
    regions[0].run("ams -", DEFINE_SHARED).expect(0, "");
    let [mut one, mut two] = regions.each_ref().map(Exec::start);
    two.run("WRITE FILE(K) RIDFLD('01') FROM('01old')\nSYNCPOINT");
    one.run("READ FILE(K) RIDFLD('01')\nSET DSNAME(S.K) QUIESCED");
    assert_eq!(one.run("INQUIRE FILE(K)")["status"]["open"], "closed");
    let refused = two.expect("READ FILE(K) RIDFLD('01')", "NOTOPEN");
    assert!(refused["message"].as_str().unwrap().contains("UNQUIESCED"));
    one.run("SET DSNAME(S.K) UNQUIESCED");
    two.run("DELETE FILE(K) RIDFLD('01')");
    one.run("SET DSNAME(S.K) IMMQUIESCED\nSET DSNAME(S.K) UNQUIESCED");
    two.expect("SYNCPOINT", "ROLLEDBACK");
    two.run("READ FILE(K) RIDFLD('01')");
}

fn batch_jobs_use_a_quiesced_data_set(home: &mut dyn Home) {
    run_batch(&region(&home.url(), FILES));
}

#[test]
fn batch_jobs_use_a_quiesced_data_set_of_the_region() {
    let sandbox = Sandbox::new();
    sandbox.write("region.toml", format!("region.name = 'R'\n{FILES}"));
    run_batch(&sandbox);
}

fn run_batch(sandbox: &Sandbox) {
    sandbox.run("ams -", DEFINE_SHARED).expect(0, "");
    let quiesce = "WRITE FILE(K) RIDFLD('01') FROM('01old')\nSYNCPOINT\nSET DSNAME(S.K) QUIESCED";
    sandbox.run("exec -", quiesce).expect(0, "");
    sandbox.write("in", "02loaded\n");
    sandbox.run("load S.K in --format text", "").expect(0, "");

    // As a COBOL program's OPEN I-O does.
    let region = Region::open(sandbox.path("")).unwrap();
    let (batch, online) = (region.task().unwrap(), region.task().unwrap());
    let (keys, disposition) =
        (vec![KeyField { length: 2, offset: 0 }], Disposition::ExclusiveUnlessRls);
    let allocation = Allocation { file: None, dsname: "S.K".into(), keys, disposition };
    let name = batch.allocate(&allocation).unwrap().files.remove(0);
    batch.file(&name).write("03", b"03batch").unwrap();
    batch.commit().unwrap();
    assert!(online.file("K").read("01").unwrap_err().is(Condition::NotOpen));
    drop((batch, online, region));

    sandbox.run("exec -", "SET DSNAME(S.K) UNQUIESCED\nDELETE FILE(K) RIDFLD('01')").expect(0, "");
    assert_eq!(sandbox.run("unload S.K - --format text", "").expect(0, ""), "02loaded\n03batch\n");
}
