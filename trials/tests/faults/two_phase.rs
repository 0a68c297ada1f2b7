//! One unit of work over two regions, with either region or their link failing at each step.

use crate::audited;
use crate::ledger::Books;
use crate::site::{Link, Site};
use crate::workload::{End, Length, Workload};
use filectl_client::Condition;
use filectl_testkit::sim::SimDisk;
use filectl_trials::transfer;
use filectl_types::service::{Admin, Decision, RegionService};

const COORDINATOR: &str = r#"
[connections.FOR1]
url = "unix:for1.sock"
[files]
LEFT.dsname = "BANK.LEFT"
HISTORY.dsname = "BANK.HISTORY"
RIGHT.remote.sysid = "FOR1"
"#;
const PARTICIPANT: &str = "[files]\nRIGHT.dsname = \"BANK.RIGHT\"";

struct Pair {
    link: Link,
    coordinator: Site,
    participant: Site,
}

impl Pair {
    /// With transfer 0 made.
    fn new() -> Self {
        let link = Link::default();
        // Given the link to itself, it would never be dropped.
        let participant = Site::start(SimDisk::new(), PARTICIPANT, &Link::default()).unwrap();
        let coordinator = Site::start(SimDisk::new(), COORDINATOR, &link).unwrap();
        filectl_trials::found(&participant.region, &["RIGHT"]).unwrap();
        filectl_trials::found(&coordinator.region, &["LEFT", "HISTORY"]).unwrap();
        let pair = Self { link, coordinator, participant };
        pair.mend();
        transfer(&pair.coordinator.region.task().unwrap(), 0).unwrap();
        pair.mend();
        pair
    }

    fn mend(&self) {
        self.link.connect(Some(&self.participant.kernel));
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
            self.participant.crash(PARTICIPANT, &Link::default(), seed);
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

/// Transfers over two regions, of which one has the disk under trial. The other crashes after it.
pub struct TwoRegions {
    coordinates: bool,
    /// The coordinator's.
    files: String,
    other: SimDisk,
    books: Books,
}

impl TwoRegions {
    /// With an access method, the participant is a facility, and file RIGHT has that method.
    pub fn found(coordinates: bool, access: Option<&str>) -> (SimDisk, Box<dyn Workload>) {
        let files = access.map_or(COORDINATOR.into(), |access| {
            let facility =
                "[facilities.default]\nurl = 'unix:facility.sock'\ndatasets = ['BANK.RIGHT']";
            format!("{}RIGHT.access = '{access}'\n{facility}", crate::BANK)
        });
        let pair = Pair::new();
        let mut disks = [&pair.participant, &pair.coordinator].map(|site| site.disk.power_on(1));
        disks.rotate_left(usize::from(coordinates));
        let [disk, other] = disks;
        (disk, Box::new(Self { coordinates, files, other, books: Books::holding(1) }))
    }

    fn work(&mut self, coordinator: &Site, participant: &Site, length: Length) -> Result<(), End> {
        self.books.audit(&coordinator.region)?;
        if !participant.units().is_empty() {
            return Err(End::Failed("a unit of work is still in doubt".into()));
        }
        let task = coordinator.region.task()?;
        let mut ends = Vec::new();
        for round in 0..length.of(10, 2) {
            ends.push(self.books.transfer(&task));
            if round == 5 {
                ends.extend([participant, coordinator].map(|site| Ok(site.checkpoint()?)));
            }
        }
        ends.into_iter().collect()
    }
}

impl Workload for TwoRegions {
    fn live(&mut self, disk: &SimDisk, seed: u64, length: Length) -> Result<(), End> {
        let (link, nowhere) = (Link::default(), Link::default());
        let mut disks = [disk.clone(), self.other.clone()];
        disks.rotate_left(usize::from(self.coordinates));
        let outcome = (|| {
            let participant = Site::start(disks[0].clone(), PARTICIPANT, &nowhere)?;
            link.connect(Some(&participant.kernel));
            let coordinator = Site::start(disks[1].clone(), &self.files, &link)?;
            let outcome = self.work(&coordinator, &participant, length);
            self.other.cut_at(self.other.operations());
            outcome
        })();
        link.connect(None);
        self.other = self.other.power_on(seed);
        outcome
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
    site.checkpoint().unwrap();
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
        pair.participant.crash(PARTICIPANT, &Link::default(), seed);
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
