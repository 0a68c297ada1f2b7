//! Many callers at once.

use crate::*;
use filectl_client::{ErrorKind, Task};
use filectl_types::service::Admin;
use std::{sync::Barrier, thread};

const ACCOUNTS: usize = 200;
const TELLERS: usize = 500;
const TRANSFERS_EACH: usize = 10;

fn balance(record: &[u8]) -> i64 {
    i64::from_be_bytes(record[4..].try_into().unwrap())
}

fn add(task: &Task, account: usize, amount: i64) -> FileResult<()> {
    let (mut file, key) = (task.file("K"), format!("{account:04}"));
    let balance = balance(&file.read_for_update(key.as_str())?) + amount;
    file.rewrite(&[key.as_bytes(), &balance.to_be_bytes()].concat())
}

/// Makes transfers, of which some deadlock or are backed out, and leaves the last one half done.
/// It returns what the committed ones did to each account.
fn teller(task: Task, seed: u64) -> Vec<i64> {
    let (mut random, mut moved) = (fastrand::Rng::with_seed(seed), vec![0; ACCOUNTS]);
    for _ in 0..TRANSFERS_EACH {
        let (from, to) = (random.usize(..ACCOUNTS), random.usize(..ACCOUNTS));
        let amount = random.i64(1..1000);
        match add(&task, from, -amount).and_then(|()| add(&task, to, amount)) {
            Err(error) => assert_eq!(error.abend_code(), Some("AFCF"), "{error}"),
            Ok(()) if random.u8(..5) == 0 => task.rollback().unwrap(),
            Ok(()) => {
                task.commit().unwrap();
                moved[from] -= amount;
                moved[to] += amount;
            }
        }
    }
    add(&task, random.usize(..ACCOUNTS), 1).unwrap();
    moved
}

#[test]
fn five_hundred_connections_keep_the_books() {
    let site = Site::new("");
    let server = site.serve();
    let (region, together) = (site.open(), Barrier::new(TELLERS));
    let task = region.task().unwrap();
    for key in (0..ACCOUNTS).map(|account| format!("{account:04}")) {
        task.file("K").write(key.as_str(), &[key.as_bytes(), &[0; 8]].concat()).unwrap();
    }
    task.commit().unwrap();
    let ledgers: Vec<_> = thread::scope(|scope| {
        let start = |seed| {
            let (task, together) = (region.task().unwrap(), &together);
            scope.spawn(move || {
                together.wait();
                teller(task, seed)
            })
        };
        let tellers: Vec<_> = (0..TELLERS as u64).map(start).collect();
        tellers.into_iter().map(|teller| teller.join().unwrap()).collect()
    });
    server.stop().unwrap();
    let task = site.open().task().unwrap();
    let stored = task.file("K").browse_all().unwrap().take(ACCOUNTS);
    let stored: Vec<_> = stored.map(|record| balance(&record.unwrap())).collect();
    let owed = (0..ACCOUNTS).map(|account| ledgers.iter().map(|moved| moved[account]).sum::<i64>());
    assert_eq!(stored, Vec::from_iter(owed));
    assert!(stored.iter().sum::<i64>() == 0 && stored.iter().any(|&balance| balance != 0));
}

#[test]
fn past_max_tasks_a_caller_is_refused_and_an_operator_is_not() {
    let site = Site::new("server = { max_tasks = 1, task_wait = '20ms' }");
    let _server = site.serve();
    let task = site.open().task().unwrap();
    let refusal = site.open().task().unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::Unavailable);
    assert!(refusal.message().contains("limit of 1 tasks"), "{refusal}");
    site.open().admin(Admin::Purge(task.id())).unwrap();
}

#[test]
fn a_caller_that_waits_gets_the_place_that_is_given_up() {
    let site =
        Site::new("server = { max_tasks = 1, task_wait = '10m' }\nmetrics.listen = '127.0.0.1:0'");
    let server = site.serve();
    let (region, metrics) = (site.open(), server.metrics_address().unwrap());
    let task = region.task().unwrap();
    let waiter = thread::spawn(move || region.task().map(drop));
    until(|| http(metrics, "GET /metrics").contains("\nfilectl_queued_tasks 1\n"));
    drop(task);
    waiter.join().unwrap().unwrap();
}

#[test]
fn idle_connections_make_way_for_new_ones_and_their_callers_do_not_notice() {
    let site = Site::new("server.max_tasks = 2");
    let _server = site.serve();
    let (pooled, task) = (site.open(), site.open().task().unwrap());
    update(&task, "AA10new");
    let mut idle: Vec<_> = (0..300).map(|_| site.dial().greeted()).collect();
    assert_eq!(idle[0].reply().0, Kind::Goodbye);
    assert_eq!(pooled.files().unwrap().len(), 2);
    task.commit().unwrap();
}
