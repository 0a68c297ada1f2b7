//! Backing a unit of work out.

use super::record::{self, Logged, Record, Role};
use super::unit::{Edit, Unit};
use crate::catalog::SphereId;
use crate::region::Region;
use crate::sphere::Sphere;
use filectl_log::Lsn;
use filectl_plugin::{Backout, Change};
use filectl_types::catalog::Organization;
use filectl_types::{Error, Result};
use std::sync::Arc;

/// The spheres that one backout has opened, and those in which it has failed.
struct Progress<'a> {
    region: &'a Region,
    leased: Vec<Arc<Sphere>>,
    failed: Vec<SphereId>,
    cause: Option<Error>,
}

impl Unit {
    /// Reverses its recoverable changes. Any that cannot be reversed are set aside to be retried,
    /// and its task's locks on them are retained: a failed backout is not the program's concern.
    ///
    /// # Errors
    /// If its changes to unrecoverable files cannot be made durable.
    pub fn back_out(&mut self, region: &Region) -> Result<()> {
        let unrecoverable_end = self.unrecoverable_end;
        if self.is_recoverable() {
            region.telemetry.count("backouts_total");
            if let Err(cause) = self.undo_all(region) {
                self.shunt(region, Some(cause));
            }
        }
        self.end(region);
        if unrecoverable_end > Lsn::default() {
            region.log.flush(unrecoverable_end)
        } else {
            Ok(())
        }
    }

    /// Reverses all that can be, and if that is all, logs the end. The end need not be durable:
    /// without it, restart backs the unit of work out.
    pub(super) fn undo_all(&mut self, region: &Region) -> Result<()> {
        self.leave_span(region);
        let mut progress = Progress { region, leased: Vec::new(), failed: Vec::new(), cause: None };
        let undone = self.undo_chain(&mut progress);
        for sphere in &progress.leased {
            region.spheres.release(region, sphere, None);
        }
        progress.cause.map_or(undone, Err)?;
        let unit = self.id(region);
        self.append(region, &Record::BackedOut { unit }, 0).map(drop)
    }

    fn undo_chain(&mut self, progress: &mut Progress<'_>) -> Result<()> {
        let (region, mut payload, mut ignored) = (progress.region, Vec::new(), Vec::new());
        while self.last > Lsn::default() {
            region.log.read(self.last, &mut payload)?;
            let logged = record::chained(self.last, &payload)?;
            if progress.failed.contains(&logged.sphere) {
                // Only the changes of failed spheres are left.
                break;
            }
            if let Err(error) = self.undo(progress, &logged) {
                let mut backout = self.describe(region, &logged);
                backout.failure = Some(error.to_string());
                if !ignored.contains(&logged.sphere) && !region.exits.ignores_failure(&backout) {
                    progress.failed.push(logged.sphere);
                    progress.cause.get_or_insert(error);
                    self.carry_forward(region, |sphere| Some(!progress.failed.contains(&sphere)))?;
                    continue;
                }
                tracing::warn!(
                    "XFCBFAIL lets a change of unit of work {} stand: {error}",
                    logged.unit
                );
                ignored.push(logged.sphere);
                self.append(
                    region,
                    &Record::Rechained { unit: logged.unit, last: logged.previous },
                    0,
                )?;
            }
            self.last = Lsn(logged.previous);
            // A failure here has stopped the log, and the changes are still to be undone in memory.
            let _ = region.log.relieve();
        }
        Ok(())
    }

    fn describe(&mut self, region: &Region, logged: &Logged<'_>) -> Backout {
        let mut backout = Backout::default();
        let layout = region.catalog.get().layout(logged.sphere);
        backout.dsname = layout.map(|layout| layout.cluster.name).unwrap_or_default();
        (backout.file, backout.id) = (logged.file.into(), logged.id.to_vec());
        backout.unit_of_work = logged.unit.to_string();
        backout
    }

    fn undo(&mut self, progress: &mut Progress<'_>, logged: &Logged<'_>) -> Result<()> {
        let region = progress.region;
        let mut buffer = Vec::new();
        let made = logged.change(&mut buffer)?;
        if crate::sharing::is_outside(logged.sphere) {
            // Its facility undoes it, and a journal is to hear of that.
            let mut reversal =
                Logged::new(Role::Compensation, logged.sphere, logged.file, &made.reversed());
            (reversal.unit, reversal.previous) = (logged.unit, logged.previous);
            return self.append(region, &Record::Change(reversal), 0).map(drop);
        }
        let Some(sphere) = progress.sphere(logged.sphere)? else { return Ok(()) };
        let is_esds = sphere.layout.cluster.organization == Organization::Esds;
        let marked = match made.after.filter(|_| is_esds && made.before.is_none()) {
            Some(record) if region.exits.chain().is_some() => {
                region.exits.logical_delete(&self.describe(region, logged), record)?
            }
            _ => None,
        };
        let (role, change) = match &marked {
            None => (Role::Compensation, made.reversed()),
            Some(marked) => {
                let mut change = Change::new(made.id, made.after, Some(marked));
                (change.via, change.upgrade) = (made.via, made.upgrade);
                (Role::Marking, change)
            }
        };
        let edit = Edit { sphere, file: logged.file, change, keys: &[], recoverable: true };
        let mut reversal = Logged::new(role, logged.sphere, logged.file, &change);
        reversal.previous = logged.previous;
        sphere.call(region, |store| self.apply(region, store, &edit, reversal.clone(), 0)).map(drop)
    }
}

impl Progress<'_> {
    /// The sphere, opened if need be, unless it has been deleted or was a table that has gone.
    fn sphere(&mut self, id: SphereId) -> Result<Option<&Sphere>> {
        if !self.leased.iter().any(|sphere| sphere.layout.id == id) {
            let Region { catalog, spheres, .. } = self.region;
            match catalog.get().layout(id) {
                Some(layout) => self.leased.push(spheres.lease(self.region, &layout, None)?),
                None => self.leased.extend(spheres.lease_in_memory(id)),
            }
        }
        Ok(self.leased.iter().find(|sphere| sphere.layout.id == id).map(|sphere| &**sphere))
    }
}
