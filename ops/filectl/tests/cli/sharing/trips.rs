//! How many round trips to PostgreSQL each kind of work takes.

use super::Postgres;
use super::region::stocked;
use super::relay::Relay;
use filectl_client::{Region, Task};

/// In the request by which a region asks, every second, for its units of work that are in doubt:
/// the start of a parameter of 45 bytes.
const RESYNCHRONISING: &str = "\0\x2dfilectl:";

fn update_three(task: &Task) {
    let mut file = task.file("K");
    for key in ["01", "02", "03"] {
        file.read_for_update(key).unwrap();
        file.rewrite(format!("{key}new").as_bytes()).unwrap();
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_change_travels_with_its_commit() {
    let database = Postgres::start("");
    let (relay, url) = Relay::to_postgres(database.port);
    let sandbox = stocked(&url, "files.E = { dsname = 'S.E', access = 'rls' }");
    sandbox.run("ams -", " DEFINE CLUSTER (NAME(S.E) NONINDEXED RECORDSIZE(4 20))").expect(0, "");
    let region = Region::open(sandbox.path("")).unwrap();
    let task = region.task().unwrap();
    task.file("K").write("03", b"03old").unwrap();
    task.commit().unwrap();
    // A connection's first use of a statement prepares it.
    let trips = |work: &dyn Fn(u32)| {
        let run = |turn| {
            work(turn);
            task.commit().unwrap();
        };
        (10..15).map(|turn| relay.count(RESYNCHRONISING, || run(turn))).min().unwrap()
    };
    let read = trips(&|_| drop(task.file("K").read("01").unwrap()));
    let with_append = trips(&|_| {
        update_three(&task);
        task.file("E").append(b"history").unwrap();
    });
    let with_add = trips(&|turn| {
        update_three(&task);
        task.file("K").write(turn.to_string().as_str(), format!("{turn}new").as_bytes()).unwrap();
    });
    let two_phase = trips(&|turn| {
        update_three(&task);
        task.file("OWN").write(turn.to_string().as_str(), format!("{turn}new").as_bytes()).unwrap();
    });
    assert_eq!([read, with_append, with_add, two_phase], [1, 5, 5, 5]);
}
