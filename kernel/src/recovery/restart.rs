//! The start and the end of a run.

use super::housekeeping::{remove_discarded, trim_log};
use super::record::{Record, Role, UnitId};
use super::unit::Unit;
use crate::catalog::SphereId;
use crate::region::Region;
use crate::spheres::Lease;
use filectl_log::Lsn;
use filectl_types::Result;
use std::collections::BTreeMap;
use std::sync::Arc;

/// What the log says from where restart begins.
#[derive(Default)]
struct Analysis {
    /// Each sphere's first change.
    spheres: BTreeMap<SphereId, Lsn>,
    /// The next change to undo, of each unit of work that has no end.
    unfinished: BTreeMap<UnitId, Lsn>,
}

fn analyse(region: &Region, start: Lsn) -> Result<Analysis> {
    let mut analysis = Analysis::default();
    let mut reader = region.log.reader(start)?;
    while let Some((lsn, payload)) = reader.next_record()? {
        let Analysis { spheres, unfinished } = &mut analysis;
        match Record::decode(lsn, payload)? {
            Record::Change(logged) => {
                match logged.role {
                    Role::Carried => continue,
                    Role::Unrecoverable => None,
                    Role::Recoverable => unfinished.insert(logged.unit, lsn),
                    Role::Compensation | Role::Marking => {
                        unfinished.insert(logged.unit, Lsn(logged.previous))
                    }
                };
                spheres.entry(logged.sphere).or_insert(lsn);
            }
            Record::Rechained { unit, last } => _ = unfinished.insert(unit, Lsn(last)),
            Record::Committed { unit, .. } | Record::BackedOut { unit } => {
                _ = unfinished.remove(&unit)
            }
        }
    }
    Ok(analysis)
}

/// Recovers what the last run left. A data set that cannot be recovered stays shut, with its
/// records kept, and the rest of the region runs.
pub fn restart(region: &Arc<Region>) -> Result<()> {
    remove_discarded(region);
    let start = region.control.start();
    if start == region.log.end() {
        return Ok(());
    }
    let Analysis { spheres, unfinished } = analyse(region, start)?;
    unfinished.keys().for_each(|&id| region.units.pin(id, || start));

    let (catalog, mut leases) = (region.catalog.get(), Vec::new());
    for (layout, first) in
        spheres.into_iter().filter_map(|(id, at)| Some((catalog.layout(id)?, at)))
    {
        region.spheres.note_behind(layout.id, first);
        match Lease::new(region, &layout) {
            Ok(lease) => leases.push(lease),
            Err(error) => tracing::error!("not recovered, and its log records are kept: {error}"),
        }
    }
    tracing::info!(data_sets = leases.len(), backouts = unfinished.len(), "recovering the region");
    for (id, last) in unfinished {
        let owner = region.new_owner();
        Unit::unfinished(id, last).back_out(region, owner)?;
        region.locks.release_all(owner);
    }
    drop(leases);
    if let Err(error) = trim_log(region, false) {
        tracing::warn!("the log could not be trimmed: {error}");
    }
    region.log.check()
}

/// Checkpoints everything, so that the next run has nothing to recover.
pub fn shut_down(region: &Region) -> Result<()> {
    region.spheres.close_all(region);
    trim_log(region, true)
}
