//! The end of a unit of work.

use super::State;
use crate::recovery::Unit;
use crate::region::Region;
use filectl_locks::{Kind, Owner};
use filectl_types::service::{GlobalId, Vote};
use filectl_types::{Condition, Error, Fault, Result};

fn unknown_outcome(error: Error) -> Fault {
    Fault::new(Condition::IoError, 120, format!("the outcome is unknown until restart: {error}"))
}

impl State {
    /// SYNCPOINT. With other regions it is a two-phase commit, which this region's log decides.
    pub(super) fn commit(&mut self, region: &Region, owner: Owner) -> Result<(), Fault> {
        if !self.work.unit.is_prepared() {
            let refused = |error: Error| Fault::new(Condition::RolledBack, 0, error.to_string());
            self.commit_alone(region).inspect_err(|_| self.abend(region, owner))?;
            self.first_phase(region, owner).map_err(refused)?;
        }
        let committed = self.work.unit.commit(region);
        if committed.is_err() {
            // Restart decides. Until then nobody builds on these records.
            region.locks.retain(owner, region.new_owner(), |name| name.kind == Kind::Record);
            self.work.unit = Unit::new(owner);
            self.remotes.abandon();
        }
        self.release(region, owner);
        let unit = committed.map_err(unknown_outcome)?;
        if !self.remotes.is_empty() {
            let heard = self.remotes.finish(true);
            region.units.decisions.told(region, unit, &heard);
        }
        self.work.sessions.announce(region);
        Ok(())
    }

    /// Makes sure that every region can commit, or else backs out.
    fn first_phase(&mut self, region: &Region, owner: Owner) -> Result<()> {
        self.work.sessions.enlist(&mut self.remotes);
        let unit = &mut self.work.unit;
        let prepared = self.remotes.prepare(region, unit).and_then(|participants| {
            unit.enlist(participants);
            // Once the log has stopped no commit record can reach the disk, so the outcome is known.
            if unit.is_recoverable() { region.log.check() } else { Ok(()) }
        });
        prepared.inspect_err(|_| self.abend(region, owner))
    }

    /// The first phase of a commit that another region decides.
    pub(super) fn prepare(&mut self, region: &Region, owner: Owner, id: &GlobalId) -> Result<Vote> {
        self.first_phase(region, owner)?;
        if !self.work.unit.is_recoverable() {
            let finished = self.commit(region, owner).map(|()| Vote::Finished);
            return finished.map_err(|fault| {
                Error::new(filectl_types::ErrorKind::Io, fault.message().to_owned())
            });
        }
        self.work.unit.prepare(region, id).inspect_err(|_| self.abend(region, owner))?;
        Ok(Vote::Prepared { participant: region.control.identity() })
    }

    /// SYNCPOINT ROLLBACK.
    pub(super) fn roll_back(&mut self, region: &Region, owner: Owner) -> Result<(), Fault> {
        let backed_out = self.work.unit.back_out(region);
        self.release(region, owner);
        self.remotes.finish(false);
        self.work.sessions.announce(region);
        backed_out.map_err(unknown_outcome)
    }

    /// Ends the unit of work of a task that cannot say how. One that has promised to go either way
    /// is left in doubt, and any other is backed out.
    pub(super) fn abend(&mut self, region: &Region, owner: Owner) {
        if self.work.unit.is_prepared() {
            self.work.unit.shunt(region, None);
            self.release(region, owner);
            self.remotes.abandon();
        } else if let Err(fault) = self.roll_back(region, owner) {
            tracing::warn!("changes to unrecoverable files may be lost: {}", fault.message());
        }
    }

    /// Ends every request sequence, and gives up every lock, file and right.
    fn release(&mut self, region: &Region, owner: Owner) {
        self.work.sessions.end();
        self.uses.iter_mut().for_each(|used| used.right = None);
        self.end_remote_uses();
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
