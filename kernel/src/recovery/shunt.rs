//! Units of work that cannot end yet. They are set aside with their locks retained, which CICS
//! calls shunting, and stop neither restart nor the trimming of the log.

use super::record::{self, Logged, Record, Role};
use super::unit::{Unit, Units};
use crate::catalog::SphereId;
use crate::region::Region;
use filectl_locks::{Kind, Mode, Name, Owner};
use filectl_log::Lsn;
use filectl_types::{Error, Result};
use std::collections::BTreeSet;

pub(super) struct Shunted {
    pub unit: Unit,
    /// Who holds its retained locks.
    pub heir: Owner,
    /// Those that it still has changes in.
    pub spheres: BTreeSet<SphereId>,
    /// Why its backout failed; `None` while it is in doubt.
    pub failure: Option<Error>,
}

impl Shunted {
    /// Gives up the locks that its remaining changes do not need.
    pub fn retain_again(&mut self, region: &Region) {
        let old = std::mem::replace(&mut self.heir, region.new_owner());
        self.spheres = self.unit.retain_locks(region, old, self.heir);
        region.locks.release_all(old);
    }
}

impl Unit {
    /// Visits the changes that are still to be undone, newest first.
    pub(super) fn walk(
        &self,
        region: &Region,
        mut visit: impl FnMut(Lsn, &Logged<'_>),
    ) -> Result<()> {
        let (mut lsn, mut payload) = (self.last, Vec::new());
        while lsn > Lsn::default() {
            region.log.read(lsn, &mut payload)?;
            let logged = record::chained(lsn, &payload)?;
            visit(lsn, &logged);
            lsn = Lsn(logged.previous);
        }
        Ok(())
    }

    /// Logs its chain again at the tail, in order of `rank`: a backout meets the highest first, and
    /// a sphere with no rank is dropped. Each sphere's changes keep their order. The copy counts
    /// only once it is whole.
    pub(super) fn carry_forward(
        &mut self,
        region: &Region,
        rank: impl Fn(SphereId) -> Option<bool>,
    ) -> Result<()> {
        let mut chain = Vec::new();
        self.walk(region, |lsn, logged| chain.extend(rank(logged.sphere).map(|rank| (rank, lsn))))?;
        chain.sort_unstable();
        let (first, mut last, mut payload) = (region.log.end(), Lsn::default(), Vec::new());
        for (_, lsn) in chain {
            region.log.read(lsn, &mut payload)?;
            let mut copy = record::chained(lsn, &payload)?;
            (copy.role, copy.previous) = (Role::Carried, last.0);
            last = self.append(region, &Record::Change(copy), self.owed())?.0;
            region.log.relieve()?;
        }
        let unit = self.id(region);
        self.append(region, &Record::Rechained { unit, last: last.0 }, self.owed())?;
        self.last = last;
        if let Some(global) = self.span.prepared.clone() {
            self.log_prepared(region, global)?;
        }
        region.units.pin(unit, self.owner, || first);
        Ok(())
    }

    /// Sets it aside, in doubt or after a failed backout, and becomes its task's next unit of work.
    /// The task keeps none of the locks that its remaining changes need.
    pub fn shunt(&mut self, region: &Region, failure: Option<Error>) {
        let (id, owner, heir) = (self.id(region), self.owner, region.new_owner());
        if let Some(cause) = &failure {
            region.telemetry.count("backout_failures_total");
            tracing::error!(
                "unit of work {id} could not be backed out, and its locks are retained: {cause}"
            );
        } else {
            tracing::warn!("unit of work {id} is in doubt, and its locks are retained");
        }
        let unit = std::mem::replace(self, Self::new(owner));
        let spheres = unit.retain_locks(region, owner, heir);
        region.units.shunted.lock().insert(id, Shunted { unit, heir, spheres, failure });
    }

    /// Returns the spheres that it still has changes in.
    fn retain_locks(&self, region: &Region, owner: Owner, heir: Owner) -> BTreeSet<SphereId> {
        let mut spheres = BTreeSet::new();
        // After a restart nobody holds them yet.
        let walked = self.walk(region, |_, logged| {
            spheres.insert(logged.sphere);
            for (index, key) in logged.keys.iter().chain([&(0, logged.id)]) {
                let name = Name { index: *index, ..Name::new(Kind::Record, logged.sphere, key) };
                let _ = region.locks.try_acquire(owner, &name, Mode::Exclusive);
            }
        });
        region.locks.retain(owner, heir, |name| {
            name.kind == Kind::Record && (walked.is_err() || spheres.contains(&name.space))
        });
        spheres.extend(region.locks.held_by(heir).iter().map(|(name, _)| name.space));
        spheres
    }
}

impl Units {
    /// Moves to the tail the records of set-aside units of work that start before `start`.
    pub(super) fn carry_past(&self, region: &Region, start: Lsn) {
        for (id, shunted) in self.shunted.lock().iter_mut() {
            if self.pin_of(*id).is_some_and(|first| first < start)
                && let Err(error) = shunted.unit.carry_forward(region, |_| Some(true))
            {
                tracing::warn!("unit of work {id} holds the log back: {error}");
            }
        }
    }
}
