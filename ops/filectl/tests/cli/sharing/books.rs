//! Three regions make transfers while they and their facility are killed.
//!
//! Each transfer moves money between two shared accounts and adds to a shared history. Every other
//! one also adds to a file of its own region, and so commits in two phases.

use super::region::{Exec, data, outcome, region};
use super::{Home, Postgres, in_both_homes};
use crate::Sandbox;
use std::collections::{BTreeMap, BTreeSet};
use std::process::Child;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::sync::{Arc, Mutex};
use std::time::Duration;

const ACCOUNTS: usize = 12;
const OPENING: i64 = 50_000_000;
const SETTINGS: &str = "
    region.lock_timeout = '20s'
    files.ACCT = { dsname = 'S.ACCT', access = 'rls' }
    files.HIST = { dsname = 'S.HIST', access = 'rls' }
    files.OWN = { dsname = 'OWN.HIST' }";

/// How many faults a test causes. FILECTL_TEST_ROUNDS asks for a longer run.
fn rounds() -> usize {
    std::env::var("FILECTL_TEST_ROUNDS").map_or(12, |rounds| rounds.parse().unwrap())
}

struct Teller {
    number: usize,
    region: Sandbox,
    process: Mutex<Option<Arc<Mutex<Child>>>>,
}

/// What the tellers were told: whether each transfer committed, if they learnt that.
type Told = BTreeMap<String, Option<bool>>;

fn is_two_phase(id: &str) -> bool {
    id.ends_with(['0', '2', '4', '6', '8'])
}

/// Runs one transfer up to its SYNCPOINT. `None` if the process has died.
fn work(exec: &mut Exec, id: &str) -> Option<bool> {
    let from = fastrand::usize(..ACCOUNTS);
    let (to, amount) = ((from + fastrand::usize(1..ACCOUNTS)) % ACCOUNTS, fastrand::i64(1..100));
    let mut lines = Vec::new();
    for (account, change) in [(from, -amount), (to, amount)] {
        let read = exec.ask(&format!("READ FILE(ACCT) RIDFLD('{account:02}') UPDATE"))?;
        if outcome(&read) != "NORMAL" {
            return Some(false);
        }
        let balance = data(&read)[2..].parse::<i64>().unwrap() + change;
        let rewrite = format!("REWRITE FILE(ACCT) FROM('{account:02}{balance:08}')");
        if outcome(&exec.ask(&rewrite)?) != "NORMAL" {
            return Some(false);
        }
    }
    for file in &["HIST", "OWN"][..1 + usize::from(is_two_phase(id))] {
        lines.push(format!(
            "WRITE FILE({file}) RIDFLD('{id}') FROM('{id}{from:02}{to:02}{amount:02}')"
        ));
    }
    lines.iter().try_fold(true, |good, line| Some(good && outcome(&exec.ask(line)?) == "NORMAL"))
}

impl Teller {
    fn start(&self) -> Exec {
        let exec = Exec::start(&self.region);
        *self.process.lock().unwrap() = Some(Arc::clone(&exec.child));
        exec
    }

    fn run(&self, stop: &AtomicBool, committed: &SyncSender<()>) -> Told {
        let (mut exec, mut told) = (self.start(), Told::new());
        for id in (0..).map(|n| format!("{}{n:07}", self.number)).take_while(|_| !stop.load(SeqCst))
        {
            let ready = work(&mut exec, &id);
            let end =
                exec.ask(if ready == Some(true) { "SYNCPOINT" } else { "SYNCPOINT ROLLBACK" });
            let known = match (ready, end.as_ref().map(outcome)) {
                (Some(true), Some("NORMAL")) => Some(true),
                (Some(true), None) => None,
                (Some(true), Some(other)) if other != "ROLLEDBACK" => panic!("{end:?}"),
                _ => Some(false),
            };
            told.insert(id, known);
            if known == Some(true) {
                let _ = committed.try_send(());
            } else if end.is_none() {
                drop(exec);
                exec = self.start();
            }
        }
        told
    }

    fn kill(&self) {
        if let Some(child) = &*self.process.lock().unwrap() {
            let _ = child.lock().unwrap().kill();
        }
    }

    fn unload(&self, dsname: &str) -> Vec<String> {
        let text = self.region.run(&format!("unload {dsname} - --format text"), "").expect(0, "");
        text.lines().map(Into::into).collect()
    }
}

/// Stops the tellers even if the test fails.
struct Stop<'a>(&'a AtomicBool);

impl Drop for Stop<'_> {
    fn drop(&mut self) {
        self.0.store(true, SeqCst);
    }
}

fn await_commits(commits: &Receiver<()>) {
    for _ in 0..fastrand::usize(5..20) {
        commits
            .recv_timeout(Duration::from_secs(100))
            .expect("the regions have stopped committing");
    }
}

/// Causes a fault in each round, once the regions have shown that they are working again.
fn keep_books(url: &str, mut fault: impl FnMut(usize, &[Teller])) {
    let teller =
        |number| Teller { number, region: region(url, SETTINGS), process: Mutex::default() };
    let tellers = [0, 1, 2].map(teller);
    let define = |name| format!(" DEFINE CLUSTER (NAME({name}) KEYS(8 0) RECORDSIZE(14 14))\n");
    tellers
        .iter()
        .for_each(|teller| drop(teller.region.run("ams -", define("OWN.HIST")).expect(0, "")));
    let first = &tellers[0].region;
    let deck = define("S.HIST") + " DEFINE CLUSTER (NAME(S.ACCT) KEYS(2 0) RECORDSIZE(10 10))";
    first.run("ams -", deck).expect(0, "");
    first
        .write("accounts", (0..ACCOUNTS).map(|n| format!("{n:02}{OPENING}\n")).collect::<String>());
    first.run("load S.ACCT accounts --format text", "").expect(0, "");

    let (stop, (committed, commits)) = (AtomicBool::new(false), sync_channel(0));
    let told: Told = std::thread::scope(|scope| {
        let threads =
            tellers.each_ref().map(|teller| scope.spawn(|| teller.run(&stop, &committed)));
        let stopper = Stop(&stop);
        for round in 0..rounds() {
            await_commits(&commits);
            fault(round, &tellers);
        }
        await_commits(&commits);
        drop(stopper);
        threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
    });
    audit(&tellers, &told);
}

fn audit(tellers: &[Teller], told: &Told) {
    // Each region first ends what it left in doubt.
    let own: BTreeSet<_> = tellers.iter().flat_map(|teller| teller.unload("OWN.HIST")).collect();
    let history: BTreeSet<_> = tellers[0].unload("S.HIST").into_iter().collect();
    assert_eq!(own, history.iter().filter(|line| is_two_phase(&line[..8])).cloned().collect());

    let mut balances = [OPENING; ACCOUNTS];
    for line in &history {
        let [from, to, amount] = [8, 10, 12].map(|at| line[at..at + 2].parse::<usize>().unwrap());
        balances[from] -= amount as i64;
        balances[to] += amount as i64;
    }
    let expected: Vec<_> =
        (0..).zip(balances).map(|(n, balance)| format!("{n:02}{balance}")).collect();
    assert_eq!(tellers[1].unload("S.ACCT"), expected);

    let made: BTreeSet<_> = history.iter().map(|line| &line[..8]).collect();
    for (id, known) in told {
        assert!(known.is_none_or(|committed| committed == made.contains(&**id)), "{id}: {known:?}");
    }
    let unlocked = (0..ACCOUNTS).map(|n| format!("READ FILE(ACCT) RIDFLD('{n:02}') CONSISTENT\n"));
    tellers[2].region.run("exec -", unlocked.collect::<String>()).expect(0, "");
    let count = |wanted| told.values().filter(|known| **known == wanted).count();
    let [yes, no, unheard] = [Some(true), Some(false), None].map(count);
    println!(
        "{} faults: {yes} committed, {no} backed out, {unheard} killed in SYNCPOINT",
        rounds()
    );
}

fn the_books_are_exact_through_kills(home: &mut dyn Home) {
    keep_books(&home.url(), |round, tellers| {
        if round % 4 != 1 {
            tellers[fastrand::usize(..tellers.len())].kill();
        }
        if round % 2 == 1 {
            home.kill();
            home.restart();
        }
    });
}

in_both_homes!(the_books_are_exact_through_kills);

#[test]
#[ignore = "needs PostgreSQL"]
fn the_books_are_exact_across_a_promotion() {
    let mut primary = Postgres::start("");
    let standby = primary.synchronous_standby();
    let hosts = format!("127.0.0.1:{},127.0.0.1:{}", standby.port, primary.port);
    keep_books(&format!("postgres://filectl@{hosts}/postgres"), |round, tellers| {
        tellers[fastrand::usize(..tellers.len())].kill();
        if round == rounds() / 2 {
            primary.kill();
            standby.promote();
        }
    });
}
