//! The end of a unit of work.

use super::State;
use super::sequence::Caller;
use crate::region::Region;
use filectl_locks::{Kind, Owner};
use filectl_types::{Condition, Fault, Result};

impl State {
    /// SYNCPOINT, with or without ROLLBACK.
    pub(super) fn syncpoint(&mut self, caller: Caller<'_>, rollback: bool) -> Result<(), Fault> {
        let (region, owner, unit) = (caller.region, caller.cell.owner, &mut self.work.unit);
        let ended = if rollback {
            unit.back_out(region, owner)
        } else if let Some(stopped) =
            unit.is_recoverable().then(|| region.log.check().err()).flatten()
        {
            // Its commit record cannot reach the disk, so the outcome is known.
            self.abend(region, owner);
            return Err(Fault::new(Condition::RolledBack, 0, stopped.to_string()));
        } else {
            unit.commit(region).inspect_err(|_| {
                // Restart decides. Until then nobody builds on these records.
                region.locks.retain(owner, region.new_owner(), |name| name.kind == Kind::Record);
                *unit = Default::default();
            })
        };
        self.release(region, owner);
        ended.map_err(|error| {
            Fault::new(
                Condition::IoError,
                120,
                format!("the outcome is unknown until restart: {error}"),
            )
        })
    }

    /// Backs out, with nobody to tell of a failure.
    pub(super) fn abend(&mut self, region: &Region, owner: Owner) {
        if let Err(error) = self.work.unit.back_out(region, owner) {
            tracing::warn!("changes to unrecoverable files may be lost: {error}");
        }
        self.release(region, owner);
    }

    /// Ends every request sequence, and gives up every lock and file.
    fn release(&mut self, region: &Region, owner: Owner) {
        // Whoever holds any lock between commands is a user of some file.
        if self.uses.iter().any(|used| used.counted) {
            self.work.end_sequences();
            region.locks.release_all(owner);
            self.uses
                .iter_mut()
                .filter(|used| used.counted)
                .for_each(|used| used.left(region, owner));
        }
    }
}
