//! What a coordinator remembers of units of work that span regions.
//!
//! Abort is presumed: a unit of work that is not here was backed out. So an entry is made before
//! any participant is asked to prepare, and that of a commit stays, in memory and in the log, until
//! every participant is known to have committed.

use super::record::{Record, UnitId};
use super::unit::Unit;
use crate::region::Region;
use filectl_log::Lsn;
use filectl_types::service::{GlobalId, UnitStatus};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// A region that has prepared, and waits for the outcome.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Participant {
    pub sysid: String,
    /// Its UUID: the SYSID may come to name another.
    pub region: String,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    /// It is not decided, or its own task is about to say.
    Pending,
    Committed,
    BackedOut,
}

#[derive(Default)]
pub struct Decisions {
    /// `None` while undecided.
    table: Mutex<BTreeMap<UnitId, Option<Commit>>>,
}

struct Commit {
    /// Those that may not have heard.
    participants: Vec<Participant>,
    /// The record that says so.
    lsn: Lsn,
    attended: bool,
}

impl Decisions {
    pub(super) fn undecided(&self, unit: UnitId) {
        self.table.lock().insert(unit, None);
    }

    pub(super) fn committed(
        &self,
        unit: UnitId,
        participants: Vec<Participant>,
        lsn: Lsn,
        attended: bool,
    ) {
        self.table.lock().insert(unit, Some(Commit { participants, lsn, attended }));
    }

    /// Forgets a unit of work, unless it has committed.
    pub(super) fn ended(&self, unit: UnitId) {
        let mut table = self.table.lock();
        if table.get(&unit).is_some_and(Option::is_none) {
            table.remove(&unit);
        }
    }

    pub fn outcome(&self, id: &GlobalId) -> Outcome {
        match self.table.lock().get(&UnitId { epoch: id.epoch, sequence: id.sequence }) {
            None => Outcome::BackedOut,
            Some(Some(commit)) if !commit.attended => Outcome::Committed,
            Some(_) => Outcome::Pending,
        }
    }

    /// The commits that only resynchronisation will pass on.
    pub fn unattended(&self) -> Vec<UnitId> {
        let table = self.table.lock();
        table
            .iter()
            .filter(|(_, commit)| commit.as_ref().is_some_and(|c| !c.attended))
            .map(|(id, _)| *id)
            .collect()
    }

    /// Notes that the unit of work's task has done what it could, and which regions heard it.
    pub fn told(&self, region: &Region, unit: UnitId, heard: &[String]) {
        self.update(region, unit, |commit| {
            commit.attended = false;
            commit.participants.retain(|participant| !heard.contains(&participant.region));
        });
    }

    /// Notes that a region has committed.
    pub fn heard(&self, region: &Region, unit: UnitId, uuid: &str) {
        self.update(region, unit, |commit| commit.participants.retain(|p| p.region != uuid));
    }

    fn update(&self, region: &Region, unit: UnitId, change: impl FnOnce(&mut Commit)) {
        let mut table = self.table.lock();
        let Some(Some(commit)) = table.get_mut(&unit) else { return };
        change(commit);
        if commit.participants.is_empty() {
            table.remove(&unit);
            // Without this record, restart only asks the participants once more.
            let _ = Unit::log_alone(region, &Record::Owed { unit, participants: Vec::new() });
        }
    }

    /// Logs again the commits whose records are before `start`, and returns the first record that
    /// any still needs.
    pub(super) fn carry_past(&self, region: &Region, start: Lsn) -> Option<Lsn> {
        let mut table = self.table.lock();
        let commits = table.iter_mut().filter_map(|(&unit, commit)| Some((unit, commit.as_mut()?)));
        let carried = commits.map(|(unit, commit)| {
            if commit.lsn < start {
                let record = Record::Owed { unit, participants: commit.participants.clone() };
                commit.lsn = Unit::log_alone(region, &record).unwrap_or(commit.lsn);
            }
            commit.lsn
        });
        carried.min()
    }

    pub fn statuses(&self) -> Vec<UnitStatus> {
        let status = |(id, commit): (&UnitId, &Option<Commit>)| {
            let commit = commit.as_ref().filter(|commit| !commit.attended)?;
            let sysids: Vec<_> = commit.participants.iter().map(|p| p.sysid.as_str()).collect();
            let cause = Some(format!("{} has yet to hear", sysids.join(", ")));
            Some(UnitStatus {
                id: id.to_string(),
                state: "committed".into(),
                task: None,
                dsnames: Vec::new(),
                cause,
            })
        };
        self.table.lock().iter().filter_map(status).collect()
    }
}
