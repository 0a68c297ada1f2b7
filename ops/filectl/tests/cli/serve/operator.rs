//! Operator commands, and `stats`.

use super::*;
use filectl_types::service::{GlobalId, RegionService};
use filectl_types::{Command, Request, Response};
use filectl_wire::{Endpoint, Remote};
use serde_json::json;

const WAIT: &str = "READ FILE(K) RIDFLD('AA10') UPDATE
    REWRITE FILE(K) FROM('AA10new')
    B: READ FILE(K) RIDFLD('AA10') UPDATE\n";

fn conditions(results: &[Value]) -> String {
    let names: Vec<_> =
        results.iter().map(|result| result["condition"].as_str().unwrap()).collect();
    names.join(" ")
}

/// Runs `test` on a region that is embedded, and on one that is served.
fn both_ways(settings: &str, test: impl Fn(&Sandbox)) {
    for served in [false, true] {
        let sandbox = Sandbox::with_region(settings);
        let _server = served.then(|| sandbox.serve(""));
        test(&sandbox);
    }
}

#[test]
fn an_operator_sees_who_waits_for_whom_and_purges_the_holder() {
    both_ways("", |sandbox| {
        let commands = "CEMT I TASK\nI LOCKS(T.*) WAITING\nI UOW\nOP: SET TASK(A) PURGE\nSYNCPOINT";
        let results = sandbox.exec(&format!("{WAIT}{commands}\nS TA(99999) PU\nI UOW(9.9)"));
        assert_eq!(conditions(&results[6..]), "NORMAL ABEND NOTFND NOTFND");
        let tasks = results[3]["tasks"].as_array().unwrap();
        let [a, b] = ["A", "B"].map(|name| tasks.iter().find(|t| t["name"] == name).unwrap());
        assert_eq!([&a["state"], &b["state"]], ["idle", "waiting"]);
        let lock = json!({
            "kind": "record", "resource": "T.K", "key": "41413130", "exclusive": true,
            "retained": false, "holders": [a["task"]], "waiters": [b["task"]],
        });
        assert_eq!(results[4]["locks"], json!([lock]));
        assert_eq!(results[5]["uows"][0]["task"], a["task"]);
        assert_eq!(results[2]["data"], "414131306f6c64");

        let shown = sandbox.run("exec -", format!("{WAIT}I LOCKS WAITING")).expect(0, "");
        let line = shown.lines().find(|line| line.contains("RECORD T.K KEY('AA10') EXCLUSIVE"));
        assert!(line.is_some_and(|l| l.contains("=A) WAITER(") && l.ends_with("=B)")), "{shown}");
    });
}

#[test]
fn generic_names_set_every_file_and_data_set_that_fits() {
    both_ways("files.K2.dsname = 'T.K'\nfiles.OTHER.dsname = 'T.K'", |sandbox| {
        let results = sandbox.exec(
            "SET FILE(K*) DISABLED
            I FILE(K+)
            READ FILE(K) RIDFLD('AA10')
            SET FILE(Z*) OPEN
            SET DSNAME(T.*) UNAVAILABLE
            READ FILE(OTHER) RIDFLD('AA10')
            S DSN(T.K) AVAILABLE
            S FILE ALL ENA OPEN
            READ FILE(K) RIDFLD('AA10')
            I DSNAME(T.NONE)
            I EXIT
            SET EXIT(NONE) DISABLED",
        );
        assert_eq!(
            conditions(&results),
            "NORMAL NORMAL DISABLED FILENOTFOUND NORMAL NOTOPEN NORMAL NORMAL NORMAL NOTFND NORMAL \
             NOTFND"
        );
        let files = results[1]["files"].as_array().unwrap();
        assert!(
            matches!(&files[..], [file] if file["name"] == "K2" && file["enable"] == "disabled")
        );
        let data_set = &results[4]["dsnames"][0];
        assert_eq!([&data_set["available"], &data_set["file_count"]], [&json!(false), &json!(3)]);
    });
}

#[test]
fn an_operator_can_purge_in_a_region_that_is_at_max_tasks() {
    let sandbox = Sandbox::with_region("server = { max_tasks = 1, task_wait = '1ms' }");
    let _server = sandbox.serve("");
    let _holder = sandbox.hold("READ FILE(K) RIDFLD('AA10') UPDATE");
    sandbox.run("exec -", "READ FILE(K) RIDFLD('AA10')").expect(1, "limit of 1 tasks");
    let task = sandbox.exec("I TASK")[0]["tasks"][0]["task"].clone();
    let results = sandbox.exec(&format!("SET TASK({task}) PURGE\nI LOCKS(T.K)\nI FILE"));
    assert_eq!(conditions(&results), "NORMAL NORMAL NORMAL");
    assert!(results[1]["locks"].as_array().unwrap().iter().all(|lock| lock["kind"] != "record"));
}

#[test]
fn an_operator_decides_units_of_work_that_are_in_doubt() {
    let sandbox = Sandbox::with_region("");
    let _server = sandbox.serve("");
    let partner = Remote::new(Endpoint::unix(&sandbox.path("data/region.sock")).shipped());
    for (sequence, key) in (1..).zip(["AA10", "BB10"]) {
        let (mut task, mut delete) = (partner.begin().unwrap(), Request::new(Command::Delete, "K"));
        delete.ridfld = Some(key.as_bytes());
        task.execute(&delete, &mut Response::default());
        task.prepare(&GlobalId { coordinator: "gone".into(), epoch: 1, sequence }).unwrap();
    }
    let reads =
        "READ FILE(K) RIDFLD('AA10') UPDATE\nUNLOCK FILE(K)\nREAD FILE(K) RIDFLD('BB10') UPDATE";
    let results = sandbox.exec(&format!("I UOW SHUNTED\nI LOCKS RETAINED\nI DSN(T.K)\n{reads}"));
    assert_eq!(conditions(&results[3..]), "LOCKED NORMAL LOCKED");
    assert_eq!(results[1]["locks"].as_array().unwrap().len(), 2);
    assert_eq!(results[2]["dsnames"][0]["retained_locks"], true);
    let first = results[0]["uows"][0]["id"].as_str().unwrap();
    let results = sandbox.exec(&format!("SET UOW({first}) COMMIT\nS DSN(T.K) BACKOUT\n{reads}"));
    assert_eq!(conditions(&results), "NORMAL NORMAL NOTFND NORMAL NORMAL");
}

#[test]
fn operator_commands_need_the_admin_right() {
    let uid = rustix::process::geteuid().as_raw();
    let sandbox = Sandbox::with_region("");
    sandbox.configure(&format!("users.me = {{ uid = {uid}, update = ['K'] }}"));
    let _server = sandbox.serve("");
    let results = sandbox.exec(&format!("{WAIT}I LOCKS\nS TASK(B) PURGE\nS FILE(*) DIS\nI FILE"));
    assert_eq!(conditions(&results), "NORMAL NORMAL NORMAL NOTAUTH NOTAUTH NOTAUTH NORMAL");
    sandbox.run("stats", "").expect(1, "user me lacks the admin right");
    sandbox.run("unload T.K - --format text", "").expect(1, "lacks the admin right");
    assert!(!sandbox.run("ams -", " DELETE T.K").0.status.success());
}

#[test]
fn stats_counts_requests_by_kind() {
    let sandbox = Sandbox::with_region("files.IDLE = {}");
    sandbox.run("stats --watch", "").expect(1, "needs `filectl serve`");
    assert_eq!(sandbox.run("stats", "").expect(0, "").lines().count(), 3);
    let _server = sandbox.serve("");
    sandbox.exec(&format!("{WAIT}READ FILE(K) RIDFLD('NONE')\nDELETE FILE(K) RIDFLD('BB10')"));
    let reports = sandbox.run("stats k* --json --watch 0.01 --count 2", "").expect(0, "");
    let reports: Vec<Value> = reports.lines().map(|line| line.parse().unwrap()).collect();
    let fields = ["reads", "read_updates", "updates", "deletes", "adds", "lock_waits", "requests"];
    assert_eq!(fields.map(|field| reports[0][0][field].as_u64().unwrap()), [1, 2, 1, 1, 0, 1, 5]);
    assert_eq!((reports.len(), &reports[1][0]["requests_per_second"]), (2, &json!(0.0)));
    assert!(sandbox.run("stats K", "").expect(0, "").trim_end().ends_with("NOTFND(1)"));
    sandbox.run("stats NONE", "").expect(1, "no file fits `NONE`");
}
