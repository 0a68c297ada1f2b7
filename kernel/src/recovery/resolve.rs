//! Ending units of work that were set aside: by retry, by their coordinator's word, or by an
//! operator's.

use super::record::UnitId;
use super::shunt::Shunted;
use super::unit::Units;
use crate::catalog::SphereId;
use crate::region::Region;
use filectl_types::service::{Decision, GlobalId, Reply, Resync, UnitStatus};
use filectl_types::{Error, ErrorKind, Fault, Result, TaskId};

impl Shunted {
    /// Returns whether it has ended.
    fn decide(&mut self, region: &Region, decision: Decision) -> Result<bool> {
        if decision == Decision::Commit {
            let unit = self.unit.commit(region)?;
            region.units.decisions.told(region, unit, &[]);
        } else if let Err(cause) = self.unit.undo_all(region) {
            self.failure = Some(cause);
            self.retain_again(region);
            return Ok(false);
        } else {
            self.unit.end(region);
        }
        region.locks.release_all(self.heir);
        Ok(true)
    }

    fn cause(&self) -> String {
        match (&self.unit.span.prepared, &self.failure) {
            (Some(global), _) => {
                format!("is in doubt: its coordinator has not told the outcome of {global}")
            }
            (_, Some(failure)) => format!("could not be backed out: {failure}"),
            _ => "has not ended".into(),
        }
    }
}

impl Units {
    /// Decides the set-aside units of work that `chosen` picks, durably. Returns how many it picked.
    fn decide_each(
        &self,
        region: &Region,
        decision: Decision,
        chosen: impl Fn(UnitId, &Shunted) -> bool,
    ) -> Result<usize> {
        let (mut count, mut failure) = (0, None);
        self.shunted.lock().retain(|&id, shunted| {
            if !chosen(id, shunted) {
                return true;
            }
            count += 1;
            let ended =
                shunted.decide(region, decision).map_err(|error| failure = Some(error)) == Ok(true);
            if ended {
                tracing::info!("unit of work {id} has now ended: {decision:?}");
            }
            !ended
        });
        if count > 0 {
            region.log.flush(region.log.end())?;
        }
        failure.map_or(Ok(count), Err)
    }

    /// Tries again the backouts that failed in a sphere.
    pub fn retry(&self, region: &Region, sphere: SphereId) {
        let failed_there =
            |_, shunted: &Shunted| shunted.spheres.contains(&sphere) && !shunted.unit.is_prepared();
        // What fails stays set aside, with its cause.
        let _ = self.decide_each(region, Decision::Backout, failed_there);
    }

    /// UOWACTION: decides the units of work that are in doubt in a sphere.
    pub fn decide_in(&self, region: &Region, sphere: SphereId, decision: Decision) -> Result<()> {
        let in_doubt_there =
            |_, shunted: &Shunted| shunted.spheres.contains(&sphere) && shunted.unit.is_prepared();
        self.decide_each(region, decision, in_doubt_there).map(drop)
    }

    /// RESETLOCKS: lets the changes stand that could not be backed out of a sphere.
    pub fn reset_locks(&self, region: &Region, sphere: SphereId) -> Result<()> {
        let mut emptied = Vec::new();
        for (id, shunted) in self.shunted.lock().iter_mut() {
            if shunted.spheres.contains(&sphere) && !shunted.unit.is_prepared() {
                tracing::warn!("RESETLOCKS lets changes of unit of work {id} stand");
                shunted.unit.carry_forward(region, |other| (other != sphere).then_some(true))?;
                emptied.push(*id);
            }
        }
        self.decide_each(region, Decision::Backout, |id, _| emptied.contains(&id)).map(drop)
    }

    /// SET UOW.
    pub fn decide(&self, region: &Region, unit: &str, decision: Decision) -> Result<()> {
        let named = |id: UnitId| id.to_string() == unit;
        if self.decide_each(region, decision, |id, _| named(id))? == 0 {
            let message = format!(
                "no unit of work {} is in doubt or has failed its backout",
                unit.escape_debug()
            );
            return Err(Error::new(ErrorKind::NotFound, message));
        }
        tracing::warn!("an operator decided unit of work {unit}: {decision:?}");
        let left = self
            .shunted
            .lock()
            .iter()
            .find(|(id, _)| named(**id))
            .map(|(_, shunted)| shunted.cause());
        left.map_or(Ok(()), |cause| {
            Err(Error::new(ErrorKind::Io, format!("unit of work {unit} {cause}")))
        })
    }

    /// Answers a coordinator.
    pub fn resynchronise(&self, region: &Region, request: Resync) -> Result<Reply> {
        match request {
            Resync::List { coordinator } => {
                let prepared = self.prepared.lock();
                let units =
                    prepared.values().filter(|(global, _)| global.coordinator == coordinator);
                let units = units.map(|(global, _)| global.clone()).collect();
                drop(prepared);
                Ok(Reply::InDoubt(region.control.identity(), units))
            }
            Resync::Resolve { unit, commit } => {
                self.resolve(region, &unit, commit).map(|()| Reply::Done)
            }
        }
    }

    fn resolve(&self, region: &Region, unit: &GlobalId, commit: bool) -> Result<()> {
        let owners = || -> Vec<_> {
            self.prepared
                .lock()
                .values()
                .filter(|(global, _)| global == unit)
                .map(|(_, owner)| *owner)
                .collect()
        };
        // A task that still has it belongs to a link that the coordinator has given up.
        let fenced = Fault::abend(b"AFCY", "its coordinator has resynchronised");
        region.tasks.purge(region, &region.tasks.of(&owners()), &fenced, None);
        let decision = if commit { Decision::Commit } else { Decision::Backout };
        self.decide_each(region, decision, |_, shunted| {
            shunted.unit.span.prepared.as_ref() == Some(unit)
        })?;
        if owners().is_empty() {
            return Ok(());
        }
        Err(Error::new(ErrorKind::InUse, format!("unit of work {unit} cannot end yet")))
    }

    /// The set-aside units of work that have changes in a sphere.
    pub fn set_aside_in(&self, sphere: SphereId) -> Vec<UnitId> {
        let shunted = self.shunted.lock();
        shunted
            .iter()
            .filter(|(_, unit)| unit.spheres.contains(&sphere))
            .map(|(id, _)| *id)
            .collect()
    }

    /// One of those that is in doubt, if any is.
    pub fn in_doubt_in(&self, sphere: SphereId) -> Option<UnitId> {
        self.set_aside_in(sphere).into_iter().find(|id| self.prepared.lock().contains_key(id))
    }

    /// Why a sphere has retained locks, if it has.
    pub fn retained_in(&self, sphere: SphereId) -> Option<String> {
        let shunted = self.shunted.lock();
        let (id, found) = shunted.iter().find(|(_, shunted)| shunted.spheres.contains(&sphere))?;
        Some(format!("unit of work {id} {}", found.cause()))
    }

    /// The units of work that no task has.
    pub fn statuses(&self, region: &Region) -> Vec<UnitStatus> {
        let catalog = region.catalog.get();
        let status = |(id, shunted): (&UnitId, &Shunted)| UnitStatus {
            id: id.to_string(),
            state: if shunted.unit.is_prepared() { "indoubt" } else { "backoutfailed" }.into(),
            task: Some(TaskId(shunted.heir.0)),
            dsnames: shunted
                .spheres
                .iter()
                .filter_map(|&id| Some(catalog.layout(id)?.cluster.name))
                .collect(),
            cause: Some(format!("it {}", shunted.cause())),
        };
        let mut statuses: Vec<_> = self.shunted.lock().iter().map(status).collect();
        statuses.extend(self.decisions.statuses());
        statuses
    }
}
