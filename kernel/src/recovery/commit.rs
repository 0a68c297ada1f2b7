//! Committing a unit of work: in one phase, as a coordinator, or as a participant.

use super::decisions::Participant;
use super::record::{Record, UnitId};
use super::unit::Unit;
use crate::region::Region;
use filectl_log::Lsn;
use filectl_types::Result;
use filectl_types::service::GlobalId;

/// How a unit of work spans regions. An intermediate region has both parts.
#[derive(Default)]
pub(super) struct Span {
    /// Whether it has an entry among the decisions.
    pub deciding: bool,
    /// The regions that wait for its outcome.
    pub participants: Vec<Participant>,
    /// The unit of work whose outcome it waits for.
    pub prepared: Option<GlobalId>,
}

impl Unit {
    /// Returns the name under which other regions are to prepare.
    pub fn begin_deciding(&mut self, region: &Region) -> Result<GlobalId> {
        region.log.check()?;
        let id = self.id(region);
        region.units.decisions.undecided(id);
        self.span.deciding = true;
        // Their commit needs this one's record, and so room for it.
        self.pin(region)?;
        self.owe(region, ROOM_FOR_PARTICIPANTS_BYTES)?;
        Ok(GlobalId {
            coordinator: region.control.identity(),
            epoch: id.epoch,
            sequence: id.sequence,
        })
    }

    pub fn enlist(&mut self, participants: Vec<Participant>) {
        self.span.participants = participants;
    }

    pub fn is_prepared(&self) -> bool {
        self.span.prepared.is_some()
    }

    /// Makes it able to go either way through any crash.
    pub fn prepare(&mut self, region: &Region, global: &GlobalId) -> Result<()> {
        let end = self.log_prepared(region, global.clone())?;
        self.span.prepared = Some(global.clone());
        region.units.prepared.lock().insert(self.id(region), (global.clone(), self.owner));
        region.log.flush(end)
    }

    pub(super) fn log_prepared(&mut self, region: &Region, global: GlobalId) -> Result<Lsn> {
        let (unit, participants) = (self.id(region), self.span.participants.clone());
        Ok(self.append(region, &Record::Prepared { unit, global, participants }, self.owed())?.1)
    }

    /// Makes all that it wrote durable, and returns its id. After an error the outcome is unknown
    /// until restart.
    pub fn commit(&mut self, region: &Region) -> Result<UnitId> {
        let mut unit = UnitId::default();
        if self.is_recoverable() {
            unit = self.id(region);
            let (unix_microseconds, participants) =
                (filectl_journal::now(), self.span.participants.clone());
            let (lsn, end) = self.append(
                region,
                &Record::Committed { unit, unix_microseconds, participants },
                0,
            )?;
            // A crash takes data tables with it, and leaves nothing for the record to decide.
            let matters = self.on_disk || self.span.deciding || self.is_prepared();
            let durable = if matters { end } else { self.unrecoverable_end };
            if durable > Lsn::default() {
                region.log.flush(durable)?;
            }
            if self.forwarded {
                region.journals.await_copy(region, end);
            }
            if !self.span.participants.is_empty() {
                region.units.decisions.committed(
                    unit,
                    std::mem::take(&mut self.span.participants),
                    lsn,
                    true,
                );
            }
        } else if self.unrecoverable_end > Lsn::default() {
            region.log.flush(self.unrecoverable_end)?;
        }
        self.end(region);
        Ok(unit)
    }

    /// Gives up its part in any other region's commit, once its outcome here is settled.
    pub(super) fn leave_span(&mut self, region: &Region) {
        let span = std::mem::take(&mut self.span);
        if span.deciding {
            region.units.decisions.ended(self.id(region));
        }
        if span.prepared.is_some() {
            region.units.prepared.lock().remove(&self.id(region));
        }
    }
}

/// Enough for a commit record that names twenty regions.
const ROOM_FOR_PARTICIPANTS_BYTES: u64 = 1 << 10;
