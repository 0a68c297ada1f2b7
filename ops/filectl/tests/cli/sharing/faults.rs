//! Waits between regions, large units of work, and facilities that fail.

use super::region::{DEFINE_SHARED, Exec, FILES, data, outcome, region, stocked};
use super::{Facility, Home, Postgres, in_both_homes};
use crate::plugins::{Driver, swap};
use filectl_types::{Command, Options, Request};

in_both_homes!(
    a_deadlock_between_regions_is_found,
    a_large_unit_of_work_keeps_its_locks,
    a_lost_facility_is_reported_and_found_again,
    locks_at_a_facility_count_against_the_limit,
    a_unit_of_work_outlasts_a_swap_of_its_plugin,
);

fn a_deadlock_between_regions_is_found(home: &mut dyn Home) {
    let regions = [stocked(&home.url(), ""), region(&home.url(), FILES)];
    let [mut one, mut two] = regions.each_ref().map(Exec::start);
    one.run("DELETE FILE(K) RIDFLD('01')");
    two.run("DELETE FILE(K) RIDFLD('02')");
    one.send("READ FILE(K) RIDFLD('02') UPDATE");
    two.send("READ FILE(K) RIDFLD('01') UPDATE");
    let results = [one.receive().unwrap(), two.receive().unwrap()];
    let mut outcomes = results.each_ref().map(outcome);
    outcomes.sort_unstable();
    assert_eq!(outcomes, ["AFCW", "NORMAL"]);
}

/// More locks than PostgreSQL's table holds, through both kinds of commit.
fn a_large_unit_of_work_keeps_its_locks(home: &mut dyn Home) {
    let regions = [
        stocked(&home.url(), ""),
        region(&home.url(), &format!("{FILES}\nregion.lock_timeout = '200ms'")),
    ];
    let [mut one, mut two] = regions.each_ref().map(Exec::start);
    one.run("READ FILE(K) RIDFLD('01') UPDATE\nUNLOCK FILE(K)");
    for key in 0x8000..0x8100 {
        one.run(&format!("WRITE FILE(K) RIDFLD(X'{key:04X}') FROM(X'{key:04X}00')"));
    }
    two.expect("READ FILE(K) RIDFLD('01') UPDATE NOSUSPEND", "RECORDBUSY");
    two.expect("WRITE FILE(K) RIDFLD(X'8000') FROM(X'800001')", "AFCV");
    two.run("READ FILE(K) RIDFLD('02') UPDATE NOSUSPEND\nSYNCPOINT");
    one.run("DELETE FILE(K) RIDFLD(X'8000')\nDELETE FILE(OWN) RIDFLD('01')\nSYNCPOINT");
    two.run("READ FILE(K) RIDFLD('01') UPDATE NOSUSPEND");
    assert_eq!(two.run("DELETE FILE(K) RIDFLD(X'80') KEYLENGTH(1) GENERIC")["numrec"], 255);
    two.run("SYNCPOINT");
    one.expect("READ FILE(K) RIDFLD(X'80') KEYLENGTH(1) GENERIC", "NOTFND");
}

fn locks_at_a_facility_count_against_the_limit(home: &mut dyn Home) {
    let region = stocked(&home.url(), "region.unit_lock_limit = 20");
    let mut exec = Exec::start(&region);
    let mut write =
        |key| exec.ask(&format!("WRITE FILE(K) RIDFLD('{key}') FROM('{key}new')")).unwrap();
    let refused = (10..99).find(|&key| outcome(&write(key)) == "NOSPACE");
    assert!(matches!(refused, Some(29 | 30)), "{refused:?}");
    exec.run("DELETE FILE(K) RIDFLD('10')\nSYNCPOINT\nDELETE FILE(K) RIDFLD('01')");
}

fn a_lost_facility_is_reported_and_found_again(home: &mut dyn Home) {
    let region = stocked(&home.url(), "");
    let mut exec = Exec::start(&region);
    exec.run("DELETE FILE(K) RIDFLD('01')\nDELETE FILE(OWN) RIDFLD('01')");
    exec.run("B: DELETE FILE(K) RIDFLD('02')");
    home.kill();
    exec.expect("B: SYNCPOINT", "ROLLEDBACK");
    exec.expect("B: READ FILE(K) RIDFLD('01')", "SYSIDERR");
    exec.expect("WRITE FILE(K) RIDFLD('03') FROM('03new')", "SYSIDERR");
    exec.run("B: WRITE FILE(OWN) RIDFLD('02') FROM('02new')\nB: SYNCPOINT");
    home.restart();
    exec.expect("READ FILE(K) RIDFLD('01')", "SYSIDERR");
    exec.expect("SYNCPOINT", "ROLLEDBACK");
    exec.run("READ FILE(K) RIDFLD('01')\nREAD FILE(K) RIDFLD('02')\nREAD FILE(OWN) RIDFLD('01')");
    // A task that has only read does not notice a restart.
    home.kill();
    home.restart();
    exec.run("READ FILE(K) RIDFLD('01') UPDATE");

    // Utilities need only the homes of the data sets that they name.
    drop(exec);
    home.kill();
    assert_eq!(region.run("unload OWN.K - --format text", "").expect(0, ""), "01old\n02new\n");
    region.run("ams -", " PRINT INDATASET(OWN.K)").expect(0, "");
    region.run("unload S.K - --format text", "").expect(1, "facility default");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_unit_of_work_spans_two_facilities_and_a_cycle_through_them_times_out() {
    let (database, mut socket) = (Postgres::start(""), Facility::start());
    let far = format!(
        "facilities.far = {{ url = '{}', datasets = ['FAR.*'] }}
        files.FAR = {{ dsname = 'FAR.K', access = 'rls' }}\nregion.lock_timeout = '1s'",
        socket.url()
    );
    let region = stocked(&database.url(), &far);
    region.run("ams -", DEFINE_SHARED.replace("S.K", "FAR.K")).expect(0, "");
    let mut exec = Exec::start(&region);
    let change = "DELETE FILE(K) RIDFLD('01')\nDELETE FILE(OWN) RIDFLD('01')
        WRITE FILE(FAR) RIDFLD('01') FROM('01new')";
    exec.run(change);
    socket.kill();
    exec.expect("SYNCPOINT", "ROLLEDBACK");
    socket.restart();
    exec.run(change);
    exec.run("SYNCPOINT\nREAD FILE(FAR) RIDFLD('01') UPDATE\nB: DELETE FILE(K) RIDFLD('02')");
    exec.send("READ FILE(K) RIDFLD('02') UPDATE\nB: READ FILE(FAR) RIDFLD('01') UPDATE");
    assert!([exec.receive(), exec.receive()].iter().flatten().any(|end| outcome(end) == "AFCV"));
    assert_eq!(database.sql("SELECT count(*) FROM pg_prepared_xacts"), "0");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_task_waits_for_one_of_the_connections() {
    let database = Postgres::start("");
    let region = stocked(&database.url(), "facilities.default.connections = 1");
    let mut exec = Exec::start(&region);
    exec.run("DELETE FILE(K) RIDFLD('01')");
    assert_eq!(data(&exec.run("B: READ FILE(K) RIDFLD('02')")), "02old");
    exec.send("B: DELETE FILE(K) RIDFLD('02')\nSYNCPOINT");
    let results = [exec.receive().unwrap(), exec.receive().unwrap()];
    assert!(results.iter().all(|result| outcome(result) == "NORMAL"), "{results:?}");
    assert!(results.iter().any(|result| result["task"] == "B" && result["waited"] == true));
}

fn a_unit_of_work_outlasts_a_swap_of_its_plugin(home: &mut dyn Home) {
    let region = stocked(&home.url(), "files.KSDS = { dsname = 'S.K', access = 'rls' }");
    region.install("filectl_rls", "rls.so", ("", ""));
    let config = filectl_client::Config::load(region.path("")).unwrap();
    let kernel = filectl_client::Region::open_kernel(config).unwrap();
    let [mut old, mut new] = [(); 2].map(|()| Driver::new(&kernel));
    assert_eq!(old.on(Command::Read, "01", Options::UPDATE), "01old");
    swap(&kernel, "rls", Some("rls.so")).unwrap();
    assert_eq!(new.on(Command::Read, "01", Options::UPDATE | Options::NOSUSPEND), "RECORDBUSY");
    old.must(Command::Rewrite, "01new");
    assert_eq!(old.run(&Request::syncpoint()), "NORMAL");
    assert_eq!(new.on(Command::Read, "01", Options::UPDATE), "01new");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_silent_database_is_given_up_and_found_again() {
    let database = Postgres::start("");
    let region = stocked(&database.url(), "");
    let mut exec = Exec::start(&region);
    exec.run("DELETE FILE(K) RIDFLD('01')");
    database.frozen(|| {
        exec.expect("READ FILE(K) RIDFLD('02')", "SYSIDERR");
        exec.expect("SYNCPOINT", "ROLLEDBACK");
        exec.run("READ FILE(OWN) RIDFLD('01')");
    });
    let mut tries = (0..1000).map(|_| {
        std::thread::sleep(std::time::Duration::from_millis(100));
        exec.ask("READ FILE(K) RIDFLD('01') UPDATE").unwrap()
    });
    assert_eq!(data(&tries.find(|result| outcome(result) != "SYSIDERR").unwrap()), "01old");
}
