//! A region in this process reads the data table of a served one.

use super::{Server, get, until};
use crate::Sandbox;
use filectl_client::{Condition, FileResult, Region, Task};
use rustix::process::Signal;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

struct Pair {
    reader: Region,
    server: Server,
    owner: Sandbox,
    /// The owner's settings, but for the reader's rights.
    settings: String,
    home: Sandbox,
}

impl Pair {
    /// The owner's table T has AA10 and BB10, and the reader has been lent it.
    fn new(table: &str) -> Self {
        let home = Sandbox::new();
        let settings = format!(
            "metrics.listen = '127.0.0.1:0'\nfiles.T = {{ dsname = 'T.K', {table} }}\n\
             [users.aor]\npartner = true\n{}",
            home.run("token token", "").expect(0, "")
        );
        let owner = Sandbox::with_region(&format!("{settings}update = ['T']"));
        home.write(
            "region.toml",
            format!(
                "region.name = 'AOR'\nregion.log_segment_size = '1MiB'\nfiles.T.remote.sysid = 'FOR'\n\
                 connections.FOR = {{ url = 'unix:{}', token_file = 'token' }}",
                owner.path("data/region.sock").display()
            ),
        );
        let (server, reader) = (owner.serve(""), Region::open(home.path("")).unwrap());
        let pair = Self { reader, server, owner, settings, home };
        pair.await_loan();
        pair
    }

    fn task(&self) -> Task {
        self.reader.task().unwrap()
    }

    /// How many commands on T the owner has run.
    fn shipped(&self) -> u64 {
        let metrics = get(self.server.metrics_address(), "/metrics").unwrap();
        let counted =
            |line: &&str| line.starts_with("filectl_requests_total") && line.contains("file=\"T\"");
        let counts = metrics.lines().filter(counted).filter_map(|line| line.rsplit(' ').next());
        counts.map(|count| count.parse::<u64>().unwrap()).sum()
    }

    fn await_loan(&self) {
        until(|| {
            let before = self.shipped();
            read(&self.task(), "AA10").map_err(|error| error.to_string())?;
            if self.shipped() == before { Ok(()) } else { Err("reads are still shipped".into()) }
        });
    }

    fn grant(&self, rights: &str) {
        let reloads = || self.owner.log().matches("reloaded").count();
        let before = reloads();
        self.owner.configure(&format!("{}{rights}", self.settings));
        self.server.signal(Signal::HUP);
        until(|| if reloads() > before { Ok(()) } else { Err(self.owner.log()) });
    }
}

fn read(task: &Task, key: &str) -> FileResult<String> {
    task.file("T").read(key).map(|record| String::from_utf8_lossy(&record).into())
}

fn condition<T>(result: FileResult<T>) -> Condition {
    result.map_or_else(|error| error.condition(), |_| Condition::Normal)
}

fn browse(task: &Task) -> Vec<String> {
    let records = task.file("T").browse("0000").unwrap();
    records.map(|record| String::from_utf8_lossy(&record.unwrap()).into()).collect()
}

fn rewrite(task: &Task, record: &[u8]) {
    let mut file = task.file("T");
    file.read_for_update(&record[..4]).unwrap();
    file.rewrite(record).unwrap();
}

#[test]
fn reads_and_browses_stay_here_and_updates_are_shipped() {
    for access in ["cmt", "umt"] {
        let pair = Pair::new(&format!("access = '{access}'"));
        let (task, before) = (pair.task(), pair.shipped());
        assert_eq!(read(&task, "AA10").unwrap(), "AA10old");
        rewrite(&task, b"AA10a longer one");
        task.file("T").write("CC10", b"CC10new").unwrap();
        task.file("T").delete("BB10").unwrap();
        assert_eq!(browse(&task), ["AA10a longer one", "CC10new"]);
        assert_eq!(condition(read(&task, "BB10")), Condition::NotFound);
        task.rollback().unwrap();
        assert_eq!(browse(&task), ["AA10old", "BB10old"]);
        assert_eq!(pair.shipped() - before, 4);

        pair.owner.run("exec -", "WRITE FILE(T) RIDFLD('DD10') FROM('DD10theirs')").expect(0, "");
        assert_eq!(read(&task, "DD10").unwrap(), "DD10theirs");
        assert_eq!(pair.shipped() - before, 5);
    }
}

#[test]
fn a_script_ships_only_its_first_read() {
    for access in ["cmt", "umt"] {
        let pair = Pair::new(&format!("access = '{access}'"));
        let (scripted, before) = (Sandbox::new(), pair.shipped());
        for name in ["region.toml", "token"] {
            std::fs::copy(pair.home.path(name), scripted.path(name)).unwrap();
        }
        let script = "READ FILE(T) RIDFLD('AA10')\nREAD FILE(T) RIDFLD('BB10')\n\
                      STARTBR FILE(T) RIDFLD('0000')\nREADNEXT FILE(T)";
        assert_eq!(scripted.run("exec -", script).expect(0, "").matches("10old'").count(), 3);
        assert_eq!(pair.shipped() - before, 1);
    }
}

#[test]
fn what_a_full_cache_lacks_is_shipped_even_in_mid_browse() {
    let pair = Pair::new("access = 'cmt', options.max_records = 2");
    let task = pair.task();
    let mut records = task.file("T").browse("0000").unwrap();
    assert_eq!(*records.next().unwrap().unwrap(), *b"AA10old");
    pair.owner.run("exec -", "WRITE FILE(K) RIDFLD('AB10') FROM('AB10gap')").expect(0, "");
    let rest: Vec<_> = records.map(|record| record.unwrap().to_vec()).collect();
    assert_eq!(rest, [b"AB10gap", b"BB10old"]);
    pair.await_loan();
    assert_eq!(read(&task, "AB10").unwrap(), "AB10gap");
}

#[test]
fn no_record_is_torn_while_another_process_changes_it() {
    let (pair, done) = (Pair::new("access = 'umt'"), AtomicBool::new(false));
    let record = |fill: u8| [&b"AA10"[..], &vec![fill; 150 + usize::from(fill % 40)]].concat();
    let writer = pair.task();
    rewrite(&writer, &record(0));
    std::thread::scope(|scope| {
        let reader = scope.spawn(|| {
            let task = pair.task();
            while !done.load(Relaxed) {
                let seen = task.file("T").read("AA10").unwrap().to_vec();
                assert_eq!(seen, record(seen[4]));
            }
        });
        for round in (0..1500).take_while(|_| !reader.is_finished()) {
            let mut file = writer.file("T");
            let read = file.read_for_update("AA10").map(drop);
            let written = read.and_then(|()| file.rewrite(&record(round as u8)));
            written.inspect_err(|_| done.store(true, Relaxed)).unwrap();
        }
        done.store(true, Relaxed);
    });
}

#[test]
fn the_owner_s_rights_operations_and_file_state_hold() {
    let pair = Pair::new("access = 'umt', operations = ['read']");
    let task = pair.task();
    assert_eq!(condition(task.file("T").browse("0000")), Condition::InvalidRequest);
    pair.grant("read = ['K']");
    for _ in 0..2 {
        assert_eq!(condition(read(&task, "AA10")), Condition::NotAuthorized);
    }
    pair.grant("read = ['T']");
    pair.await_loan();
    pair.owner.run("exec -", "SET FILE(T) DISABLED").expect(0, "");
    assert_eq!(condition(read(&pair.task(), "AA10")), Condition::Disabled);
}

#[test]
fn the_owner_s_death_is_noticed_by_the_next_command() {
    let mut pair = Pair::new("access = 'umt'");
    let (task, other) = (pair.task(), pair.task());
    other.file("T").write("CC10", b"CC10lost").and(other.commit()).unwrap();
    let mut records = task.file("T").browse("0000").unwrap();
    records.next().unwrap().unwrap();
    assert_eq!(read(&other, "CC10").unwrap(), "CC10lost");

    let process = &mut pair.server.process.0;
    process.kill().and_then(|()| process.wait()).unwrap();
    assert_eq!(condition(read(&other, "CC10")), Condition::SysIdError);
    assert_eq!(condition(records.read_next()), Condition::SysIdError);

    pair.server = pair.owner.serve("");
    pair.await_loan();
    assert_eq!(condition(read(&other, "CC10")), Condition::NotFound);
}
