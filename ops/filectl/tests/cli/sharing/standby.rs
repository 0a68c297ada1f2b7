//! A PostgreSQL primary whose synchronous standby is away.

use super::region::{Exec, data, outcome, stocked};
use super::relay::{Point, Relay};
use super::{Home, Postgres};

const WAITERS: &str = "FROM pg_stat_activity WHERE wait_event = 'SyncRep'";

#[test]
#[ignore = "needs PostgreSQL"]
fn a_commit_waits_for_the_standby_though_it_is_cancelled_and_the_default_is_not_to() {
    let primary = Postgres::start("synchronous_commit = local\nclient_min_messages = error");
    let region = stocked(&primary.url(), "");
    let mut standby = primary.synchronous_standby();
    let mut exec = Exec::start(&region);
    exec.run("WRITE FILE(K) RIDFLD('10') FROM('10new')");
    standby.kill();
    exec.send("SYNCPOINT");
    primary.until(&format!("SELECT query ~ 'filectl.mark' {WAITERS}"), "t");
    primary.sql(&format!("SELECT pg_cancel_backend(pid) {WAITERS}"));
    primary.until(&format!("SELECT query ~ '^INSERT' {WAITERS}"), "t");
    standby.restart();
    assert_eq!(outcome(&exec.receive().unwrap()), "NORMAL");
    standby.until("SELECT count(*) FROM filectl.records WHERE id = '10'", "1");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_region_that_owes_a_commit_starts_without_the_standby() {
    let primary = Postgres::start("");
    let (relay, url) = Relay::to_postgres(primary.port);
    let region = stocked(&url, "");
    let mut standby = primary.synchronous_standby();
    let mut exec = Exec::start(&region);
    exec.run(
        "WRITE FILE(K) RIDFLD('10') FROM('10new')\nWRITE FILE(OWN) RIDFLD('10') FROM('10new')",
    );
    let stopped = relay.stop_at(Point::Before("COMMIT PREPARED"), || exec.send("SYNCPOINT"));
    drop((exec, stopped));
    standby.kill();

    let mut exec = Exec::start(&region);
    assert_eq!(data(&exec.run("READ FILE(OWN) RIDFLD('10')")), "10new");
    // The primary has the commit, but a failover could still undo it.
    let units = exec.run("INQUIRE UOW").to_string();
    assert!(units.contains("has yet to hear"), "{units}");
    drop(exec);
    standby.restart();
    let mut exec = Exec::start(&region);
    assert_eq!(data(&exec.run("READ FILE(K) RIDFLD('10') UPDATE")), "10new");
}
