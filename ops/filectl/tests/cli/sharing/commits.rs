//! Commits that are cut short at each of their steps.

use super::region::{DEFINE_SHARED, Exec, FILES, outcome, region, stocked};
use super::relay::Point::{self, After, Before};
use super::relay::Relay;
use super::{Facility, Home, Postgres};

const PREPARE_SQL: &str = "PREPARE TRANSACTION";
const COMMIT_SQL: &str = "COMMIT PREPARED";
/// A field of the Prepare frame; the kind and the EIBFN of a SYNCPOINT.
const PREPARE_FRAME: &str = "\"sequence\"";
const COMMIT_FRAME: &str = "\x11\x16\x02";

fn write(exec: &mut Exec, files: &[&str], key: u32) {
    for file in files {
        exec.run(&format!("WRITE FILE({file}) RIDFLD('{key}') FROM('{key}new')"));
    }
}

/// Checks that every file has the record or that none has, and that it is not locked.
#[track_caller]
fn check(exec: &mut Exec, files: &[&str], key: u32, committed: bool) {
    for file in files {
        let read = format!("READ FILE({file}) RIDFLD('{key}') UPDATE");
        exec.expect(&read, if committed { "NORMAL" } else { "NOTFND" });
        if !committed {
            write(exec, &[file], key);
        }
    }
    exec.run("SYNCPOINT ROLLBACK");
}

fn told(committed: bool) -> &'static str {
    if committed { "NORMAL" } else { "ROLLEDBACK" }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_one_phase_commit_whose_answer_is_lost_is_resolved() {
    let mut database = Postgres::start("");
    let (relay, url) = Relay::to_postgres(database.port);
    let region = stocked(&url, "");
    let mut exec = Exec::start(&region);
    for (key, point, committed, crashes) in [
        (10, Before("10new"), false, false),
        (11, After("11new", ""), true, false),
        (12, Before("12new"), false, true),
        (13, After("13new", ""), true, true),
    ] {
        write(&mut exec, &["K"], key);
        let stopped = relay.stop_at(point, || exec.send("SYNCPOINT"));
        if crashes {
            database.kill();
            database.restart();
        }
        drop(stopped);
        assert_eq!(outcome(&exec.receive().unwrap()), told(committed), "{point:?}");
        check(&mut exec, &["K"], key, committed);
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Loss {
    Link,
    Region,
    Facility,
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_unit_of_work_over_three_homes_is_whole_after_a_crash_at_each_step() {
    let (mut database, mut socket) = (Postgres::start(""), Facility::start());
    let (to_database, url) = Relay::to_postgres(database.port);
    let (to_socket, far) = Relay::to_socket(&socket.url());
    let shape = "key_length = 2, record_size = 8";
    let settings = format!(
        "facilities.far = {{ url = '{far}', datasets = ['FAR.*'] }}
        files.FAR = {{ dsname = 'FAR.K', access = 'rls' }}
        files.T = {{ access = 'cfdt', options = {{ {shape} }} }}
        files.FART = {{ access = 'cfdt', options = {{ {shape}, facility = 'far' }} }}"
    );
    let region = stocked(&url, &settings);
    region.run("ams -", DEFINE_SHARED.replace("S.K", "FAR.K")).expect(0, "");
    let files = &["K", "T", "FAR", "FART", "OWN"];

    // Whether the step is the database's, and whether the region has decided by then.
    let steps: [(Point, bool, bool); 8] = [
        (Before(PREPARE_SQL), true, false),
        (After(PREPARE_SQL, PREPARE_SQL), true, false),
        (Before(PREPARE_FRAME), false, false),
        (After(PREPARE_FRAME, ""), false, false),
        (Before(COMMIT_SQL), true, true),
        (After(COMMIT_SQL, COMMIT_SQL), true, true),
        (Before(COMMIT_FRAME), false, true),
        (After(COMMIT_FRAME, ""), false, true),
    ];
    let trials =
        steps.iter().flat_map(|s| [Loss::Link, Loss::Region, Loss::Facility].map(|l| (s, l)));
    let mut exec = Exec::start(&region);
    for (key, (&(point, in_database, committed), loss)) in (10..).zip(trials) {
        println!("{point:?}, {loss:?}");
        let (relay, home): (_, &mut dyn Home) =
            if in_database { (&to_database, &mut database) } else { (&to_socket, &mut socket) };
        write(&mut exec, files, key);
        let stopped = relay.stop_at(point, || exec.send("SYNCPOINT"));
        if loss == Loss::Region {
            // The facility still has the connection, as when a machine fails, and must be fenced.
            drop(exec);
            exec = Exec::start(&region);
        } else {
            if loss == Loss::Facility {
                home.kill();
                home.restart();
            }
            drop(stopped);
            assert_eq!(outcome(&exec.receive().unwrap()), told(committed));
        }
        check(&mut exec, files, key, committed);
    }
    assert_eq!(database.sql("SELECT count(*) FROM pg_prepared_xacts"), "0");
}

#[test]
fn doubt_in_a_facility_locks_other_regions_out_until_its_region_is_back() {
    let mut socket = Facility::start();
    let (relay, url) = Relay::to_socket(&socket.url());
    let (first, files) = (stocked(&url, ""), &["K", "OWN"]);
    let second = region(&socket.url(), FILES);
    let mut other = Exec::start(&second);
    for (key, point, committed) in
        [(10, After(PREPARE_FRAME, ""), false), (11, Before(COMMIT_FRAME), true)]
    {
        let mut exec = Exec::start(&first);
        write(&mut exec, files, key);
        let _stopped = relay.stop_at(point, || exec.send("SYNCPOINT"));
        drop(exec);
        socket.kill();
        socket.restart();
        other.expect(&format!("READ FILE(K) RIDFLD('{key}') UPDATE"), "LOCKED");
        let mut exec = Exec::start(&first);
        check(&mut exec, &files[1..], key, committed);
        check(&mut other, &files[..1], key, committed);
    }
}

#[test]
fn an_operator_decides_for_a_region_that_will_not_return() {
    let socket = Facility::start();
    let (relay, url) = Relay::to_socket(&socket.url());
    let (first, second) = (stocked(&url, ""), region(&socket.url(), FILES));
    let [mut exec, mut other] = [&first, &second].map(Exec::start);
    write(&mut exec, &["K"], 10);
    let stopped = relay.stop_at(Before(COMMIT_FRAME), || exec.send("SYNCPOINT"));
    drop((exec, stopped));
    other.expect("READ FILE(K) RIDFLD('10') UPDATE", "LOCKED");
    assert!(socket.operate("INQUIRE LOCKS RETAINED").contains("S.K KEY('10')"));
    assert_eq!(other.run("INQUIRE DSNAME(S.K)")["dsnames"][0]["retained_locks"], true);
    other.run("SET DSNAME(S.K) COMMIT");
    check(&mut other, &["K"], 10, true);
}
