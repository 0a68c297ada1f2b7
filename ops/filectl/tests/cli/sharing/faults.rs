//! Waits between regions, large units of work, and facilities that fail.

use super::region::{DEFINE_OWN, DEFINE_SHARED, Exec, FILES, data, outcome, region};
use super::{Facility, Home, Postgres, in_both_homes};
use crate::Sandbox;
use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

in_both_homes!(
    a_deadlock_between_regions_is_found,
    a_large_unit_of_work_keeps_its_locks,
    a_lost_facility_is_reported_and_found_again,
);

/// A region with the records 01 and 02 in K, and 01 in OWN.
fn stocked(url: &str, settings: &str) -> Sandbox {
    let sandbox = region(url, &format!("{FILES}\n{settings}"));
    sandbox.run("ams -", format!("{DEFINE_SHARED}\n{DEFINE_OWN}")).expect(0, "");
    let write = |(file, key)| format!("WRITE FILE({file}) RIDFLD('{key}') FROM('{key}old')\n");
    sandbox
        .run("exec -", [("K", "01"), ("K", "02"), ("OWN", "01")].map(write).concat())
        .expect(0, "");
    sandbox
}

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

/// What a relay does to the next request that it is armed for.
#[derive(Clone, Copy, PartialEq)]
enum Cut {
    Request,
    Answer,
}

/// Relays connections to a server, and cuts the one that next sends the bytes it is armed with.
fn relay(port: u16) -> (u16, Arc<Mutex<Option<(&'static str, Cut)>>>) {
    let (listener, armed) = (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::new(Mutex::new(None)));
    let result = (listener.local_addr().unwrap().port(), Arc::clone(&armed));
    std::thread::spawn(move || {
        for mut client in listener.incoming().flatten() {
            let (mut server, armed) =
                (TcpStream::connect(("127.0.0.1", port)).unwrap(), armed.clone());
            let (mut answers, mut back) =
                (server.try_clone().unwrap(), client.try_clone().unwrap());
            [&server, &client].iter().for_each(|stream| stream.set_nodelay(true).unwrap());
            let (answered, has_answered) = std::sync::mpsc::channel::<()>();
            std::thread::spawn(move || (std::io::copy(&mut answers, &mut back), drop(answered)));
            std::thread::spawn(move || {
                let mut buffer = [0; 1 << 16];
                while let Ok(length @ 1..) = client.read(&mut buffer) {
                    let text = String::from_utf8_lossy(&buffer[..length]);
                    let cut = armed.lock().unwrap().take_if(|(mark, _)| text.contains(*mark));
                    if cut.is_some() {
                        let _ = client.shutdown(Shutdown::Write);
                    }
                    if !matches!(cut, Some((_, Cut::Request))) {
                        let _ = server.write_all(&buffer[..length]);
                    }
                    if matches!(cut, Some((_, Cut::Answer))) {
                        let _ = has_answered.recv();
                    }
                }
                server.shutdown(Shutdown::Both)
            });
        }
    });
    result
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_commit_whose_answer_is_lost_is_resolved() {
    let database = Postgres::start("");
    let (port, armed) = relay(database.port);
    let region = stocked(&format!("postgres://filectl@127.0.0.1:{port}/postgres"), "");
    let mut exec = Exec::start(&region);
    let trials = [
        ("10new", Cut::Request, Some("ROLLEDBACK")),
        ("11new", Cut::Answer, None),
        ("PREPARE TRANSACTION", Cut::Answer, Some("ROLLEDBACK")),
        ("COMMIT PREPARED", Cut::Request, Some("NORMAL")),
        ("COMMIT PREPARED", Cut::Answer, Some("NORMAL")),
    ];
    for (key, (mark, cut, expected)) in (10..).zip(trials) {
        let files = &["K", "OWN"][..if mark.contains("PREPARE") { 2 } else { 1 }];
        for file in files {
            exec.run(&format!("WRITE FILE({file}) RIDFLD('{key}') FROM('{key}new')"));
        }
        *armed.lock().unwrap() = Some((mark, cut));
        let end = exec.ask("SYNCPOINT").unwrap();
        assert!(armed.lock().unwrap().is_none(), "{mark} was never sent");
        // With `None` the commit races with the question about it, and either may win.
        assert!(
            expected.map_or(["NORMAL", "ROLLEDBACK"], |one| [one; 2]).contains(&outcome(&end)),
            "{end}"
        );
        for file in files {
            let found = if outcome(&end) == "NORMAL" { "NORMAL" } else { "NOTFND" };
            exec.expect(&format!("READ FILE({file}) RIDFLD('{key}') UPDATE"), found);
        }
        exec.run("SYNCPOINT");
    }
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

#[test]
#[ignore = "needs PostgreSQL"]
fn what_the_database_lacks_is_named_at_the_start() {
    let mut database = Postgres::start("max_prepared_transactions = 0");
    let sandbox = region(&database.url(), "");
    sandbox.run("exec -", "").expect(2, "max_prepared_transactions");
    database.configure("max_prepared_transactions = 1");
    database.kill();
    database.restart();
    sandbox.run("exec -", "").expect(0, "");
    database.sql("UPDATE filectl.facility SET version = 99");
    sandbox.run("exec -", "").expect(2, "version 99");
    region("mysql://localhost/db", "").run("check", "").expect(2, "no plugin knows `mysql:`");
}
