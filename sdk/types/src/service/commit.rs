//! Committing one unit of work in several regions.

use serde::{Deserialize, Serialize};

/// Names a unit of work in every region that it touches.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct GlobalId {
    /// The UUID of the region that decides its outcome.
    pub coordinator: String,
    /// That region's run.
    pub epoch: u32,
    /// Its number in that run.
    pub sequence: u64,
}

impl std::fmt::Display for GlobalId {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}.{}.{}", self.coordinator, self.epoch, self.sequence)
    }
}

/// A participant's answer to the first phase.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Vote {
    /// It had nothing to back out. Its unit of work has ended, and it needs no second phase.
    Finished,
    /// It can go either way, through any crash. It waits for a SYNCPOINT with or without ROLLBACK,
    /// and is in doubt if its task ends first.
    Prepared {
        /// Its region's UUID.
        participant: String,
    },
}

/// A coordinator's requests to a participant, outside any task.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Resync {
    /// `InDoubt`: this coordinator's units of work that are prepared here and have not ended.
    List {
        /// The coordinator's UUID.
        coordinator: String,
    },
    /// `Done`, once the outcome is durable. A task that still has the unit of work is ended first.
    Resolve {
        /// The unit of work.
        unit: GlobalId,
        /// Whether it committed.
        commit: bool,
    },
}
