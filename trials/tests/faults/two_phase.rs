//! One unit of work over two regions, with either region or their link failing at each step.

use crate::{audited, config};
use filectl_client::{
    Condition, Error, ErrorKind, Fault, FileChange, FileStatus, Region, Request, Response, Result,
    TaskId,
};
use filectl_kernel::{Kernel, Parts};
use filectl_testkit::sim::SimDisk;
use filectl_trials::transfer;
use filectl_types::service::{
    Admin, Decision, GlobalId, LoadOptions, LoadService, Principal, RegionService, Reply,
};
use filectl_types::service::{ScanService, TaskService, UnitStatus, Vote};
use parking_lot::Mutex;
use std::sync::Arc;

const COORDINATOR: &str = r#"
[connections.FOR1]
url = "unix:for1.sock"
[files]
LEFT.dsname = "BANK.LEFT"
HISTORY.dsname = "BANK.HISTORY"
RIGHT.remote.sysid = "FOR1"
"#;
const PARTICIPANT: &str = "[files]\nRIGHT.dsname = \"BANK.RIGHT\"";

/// The link to the participant. Each request of a task is one message, and so is each reply.
#[derive(Default)]
struct Wire {
    participant: Option<Arc<Kernel>>,
    messages: u64,
    /// This message is lost, and the link is down from then on.
    breaks_at: Option<u64>,
}

#[derive(Clone)]
struct Link(Arc<Mutex<Wire>>);

fn down() -> Error {
    Error::new(ErrorKind::Unavailable, "the link is down")
}

impl Link {
    fn participant(&self) -> Result<Arc<Kernel>> {
        let wire = self.0.lock();
        wire.participant
            .clone()
            .filter(|_| wire.breaks_at.is_none_or(|at| wire.messages <= at))
            .ok_or_else(down)
    }

    fn carry(&self) -> Result<()> {
        self.0.lock().messages += 1;
        self.participant().map(drop)
    }
}

impl RegionService for Link {
    fn begin(&self) -> Result<Box<dyn TaskService>> {
        let task =
            self.participant()?.begin_for(Principal { shipped: true, ..Principal::default() })?;
        Ok(Box::new(Shipped { link: self.clone(), task }))
    }

    fn admin(&self, request: Admin) -> Result<Reply> {
        self.participant()?.admin(request)
    }

    fn scan(&self, name: &str, from: &[u8]) -> Result<Box<dyn ScanService>> {
        self.participant()?.scan(name, from)
    }

    fn load(&self, name: &str, options: LoadOptions) -> Result<Box<dyn LoadService>> {
        self.participant()?.load(name, options)
    }

    fn close(&self) -> Result<()> {
        Ok(())
    }
}

struct Shipped {
    link: Link,
    task: Box<dyn TaskService>,
}

impl TaskService for Shipped {
    fn id(&self) -> TaskId {
        self.task.id()
    }

    fn execute(&mut self, request: &Request<'_>, response: &mut Response) {
        if self
            .link
            .carry()
            .map(|()| self.task.execute(request, response))
            .and_then(|()| self.link.carry())
            .is_err()
        {
            response.clear();
            response.fault = Some(Fault::new(Condition::SysIdError, 130, "the link is down"));
        }
    }

    fn set_file(&mut self, file: &str, change: &FileChange, response: &mut Response) {
        self.task.set_file(file, change, response);
    }

    fn inquire_file(&mut self, file: &str) -> Result<FileStatus, Fault> {
        self.task.inquire_file(file)
    }

    fn prepare(&mut self, unit: &GlobalId) -> Result<Vote> {
        self.link.carry()?;
        let vote = self.task.prepare(unit)?;
        self.link.carry().map(|()| vote)
    }
}

/// One region, with what it takes to crash and restart it.
struct Site {
    disk: SimDisk,
    kernel: Arc<Kernel>,
    region: Region,
}

impl Site {
    fn start(disk: SimDisk, files: &str, link: &Link) -> Self {
        let (built_ins, link) = ([filectl_vsam_engine::module()], link.clone());
        let mut parts = Parts::new(&built_ins);
        parts.connector = Arc::new(move |_| Ok(Box::new(link.clone())));
        let kernel =
            Arc::new(Kernel::open_on(config(files), parts, Arc::new(disk.clone())).unwrap());
        let direct = Wire { participant: Some(Arc::clone(&kernel)), ..Wire::default() };
        let region =
            Region::from_service(config(files), Box::new(Link(Arc::new(Mutex::new(direct)))));
        Self { disk, kernel, region }
    }

    fn crash(&mut self, files: &str, link: &Link, seed: u64) {
        self.disk.cut_at(self.disk.operations());
        let _ = self.kernel.close();
        *self = Self::start(self.disk.power_on(seed), files, link);
    }

    fn units(&self) -> Vec<UnitStatus> {
        let Ok(Reply::Units(units)) = self.kernel.admin(Admin::ListUnits) else {
            panic!("no list")
        };
        units
    }
}

struct Pair {
    link: Link,
    coordinator: Site,
    participant: Site,
}

impl Pair {
    /// With transfer 0 made.
    fn new() -> Self {
        let link = Link(Arc::default());
        let participant = Site::start(SimDisk::new(), PARTICIPANT, &link);
        let coordinator = Site::start(SimDisk::new(), COORDINATOR, &link);
        filectl_trials::found(&participant.region, &["RIGHT"]).unwrap();
        filectl_trials::found(&coordinator.region, &["LEFT", "HISTORY"]).unwrap();
        let pair = Self { link, coordinator, participant };
        pair.mend();
        transfer(&pair.coordinator.region.task().unwrap(), 0).unwrap();
        pair.mend();
        pair
    }

    fn mend(&self) {
        *self.link.0.lock() =
            Wire { participant: Some(Arc::clone(&self.participant.kernel)), ..Wire::default() };
    }

    /// Makes transfer 1, and returns whether it must, or must not, have committed.
    fn transfer(&self) -> Option<bool> {
        let task = self.coordinator.region.task().unwrap();
        match transfer(&task, 1) {
            Ok(()) => Some(true),
            Err(error) if error.message().contains("outcome is unknown") => None,
            Err(_) => Some(false),
        }
    }

    /// Crashes the chosen regions, mends the link, and checks that the two agree with no help.
    fn recover(
        mut self,
        (coordinator, participant): (bool, bool),
        seed: u64,
        committed: Option<bool>,
    ) {
        self.link.0.lock().participant = None;
        if coordinator {
            self.coordinator.crash(COORDINATOR, &self.link, seed);
        }
        if participant {
            self.participant.crash(PARTICIPANT, &self.link, seed);
        }
        self.mend();
        let count = audited(&self.coordinator.region);
        assert!(
            committed.is_none_or(|committed| count == 1 + usize::from(committed)),
            "{count}, {committed:?}"
        );
        assert_eq!((self.coordinator.units().len(), self.participant.units().len()), (0, 0));
    }
}

/// READ UPDATE, REWRITE, prepare and commit, each with its reply.
const MESSAGES: u64 = 8;
const VOTE: u64 = 5;
const COMMIT: u64 = 6;

#[test]
fn the_regions_agree_whichever_message_is_lost_and_whoever_then_crashes() {
    for lost in 0..=MESSAGES {
        for crashes in [(false, false), (true, false), (false, true), (true, true)] {
            let pair = Pair::new();
            pair.link.0.lock().breaks_at = Some(lost);
            assert_eq!(pair.transfer(), Some(lost >= COMMIT), "message {lost}");
            pair.recover(crashes, 0, Some(lost >= COMMIT));
        }
    }
}

#[test]
fn the_regions_agree_after_a_power_cut_at_each_operation_of_either() {
    for (cuts_coordinator, seed) in
        [true, false].into_iter().flat_map(|side| (0..4).map(move |seed| (side, seed)))
    {
        for cut in 0.. {
            let pair = Pair::new();
            let disk =
                if cuts_coordinator { &pair.coordinator.disk } else { &pair.participant.disk }
                    .clone();
            disk.cut_at(disk.operations() + cut);
            let (committed, was_cut) = (pair.transfer(), disk.is_cut());
            pair.recover((cuts_coordinator, !cuts_coordinator), seed, committed);
            if !was_cut {
                assert!(cut >= 2);
                break;
            }
        }
    }
}

/// Turns the log over, so that what is set aside has to be carried along.
fn churn(site: &Site, file: &str) {
    let task = site.region.task().unwrap();
    for _ in 0..400 {
        task.file(file)
            .write(&[9; 8], &[9; 32])
            .and(task.file(file).delete(&[9; 8]))
            .and(task.commit())
            .unwrap();
    }
    let dsnames = site.region.catalog().entries().unwrap();
    dsnames.iter().for_each(|entry| site.region.catalog().verify(entry.name()).unwrap());
}

#[test]
fn doubt_keeps_its_locks_through_restarts_and_the_turning_over_of_both_logs() {
    let mut pair = Pair::new();
    pair.link.0.lock().breaks_at = Some(COMMIT);
    assert_eq!(pair.transfer(), Some(true));
    for seed in 0..3 {
        let task = pair.participant.region.task().unwrap();
        let locked = |account: &u64| {
            task.file("RIGHT")
                .delete(&account.to_be_bytes())
                .is_err_and(|e| e.is(Condition::Locked))
        };
        assert_eq!((0..filectl_trials::ACCOUNTS).filter(locked).count(), 1);
        drop(task);
        assert_eq!(
            [&pair.participant.units()[0].state, &pair.coordinator.units()[0].state],
            ["indoubt", "committed"]
        );
        churn(&pair.participant, "RIGHT");
        churn(&pair.coordinator, "LEFT");
        assert!(pair.participant.disk.used_bytes() + pair.coordinator.disk.used_bytes() < 1 << 20);
        pair.participant.crash(PARTICIPANT, &pair.link, seed);
        pair.coordinator.crash(COORDINATOR, &pair.link, seed);
    }
    pair.recover((false, false), 0, Some(true));
}

#[test]
fn an_operator_can_decide_for_a_coordinator_that_is_away() {
    for (lost, decision) in [(VOTE, Decision::Backout), (COMMIT, Decision::Commit)] {
        let pair = Pair::new();
        pair.link.0.lock().breaks_at = Some(lost);
        let committed = pair.transfer();
        let unit = pair.participant.units().remove(0);
        assert_eq!(unit.dsnames, ["BANK.RIGHT"]);
        pair.participant.kernel.admin(Admin::Decide { unit: unit.id, decision }).unwrap();
        assert!(pair.participant.units().is_empty());
        pair.recover((false, true), 0, committed);
    }
}
