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
    unit: Unit,
    /// Who holds its retained locks.
    heir: Owner,
    spheres: BTreeSet<SphereId>,
    cause: Error,
}

impl Unit {
    /// Visits the changes that are still to be undone, newest first.
    fn walk(&self, region: &Region, mut visit: impl FnMut(Lsn, &Logged<'_>)) -> Result<()> {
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
        region.units.pin(unit, || first);
        Ok(())
    }

    /// Sets it aside. `owner` keeps none of the locks that its remaining changes need.
    pub(super) fn shunt(mut self, region: &Region, owner: Owner, cause: Error) {
        let id = self.id(region);
        region.telemetry.count("backout_failures_total");
        tracing::error!(
            "unit of work {id} could not be backed out, and its locks are retained: {cause}"
        );
        let heir = region.new_owner();
        let spheres = self.retain_locks(region, owner, heir);
        region.units.shunted.lock().insert(id, Shunted { unit: self, heir, spheres, cause });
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
    /// Why a sphere has retained locks, if it has.
    pub fn retained_in(&self, sphere: SphereId) -> Option<String> {
        let shunted = self.shunted.lock();
        let (id, found) = shunted.iter().find(|(_, shunted)| shunted.spheres.contains(&sphere))?;
        Some(format!("unit of work {id} could not be backed out: {}", found.cause))
    }

    /// Tries again the backouts that failed in a sphere.
    pub fn retry(&self, region: &Region, sphere: SphereId) {
        self.shunted.lock().retain(|id, shunted| {
            if !shunted.spheres.contains(&sphere) {
                return true;
            }
            let failed =
                shunted.unit.undo_all(region).map_err(|cause| shunted.cause = cause).is_err();
            let heir = shunted.heir;
            if failed {
                shunted.heir = region.new_owner();
                shunted.spheres = shunted.unit.retain_locks(region, heir, shunted.heir);
            } else {
                tracing::info!("unit of work {id} has now been backed out");
                shunted.unit.end(region);
            }
            region.locks.release_all(heir);
            failed
        });
    }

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
