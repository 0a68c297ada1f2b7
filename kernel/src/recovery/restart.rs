//! The start and the end of a run.

use super::commit::Span;
use super::decisions::Participant;
use super::housekeeping::{remove_discarded, trim_log};
use super::record::{Record, Role, UnitId};
use super::unit::Unit;
use crate::catalog::SphereId;
use crate::region::Region;
use crate::spheres::Lease;
use filectl_locks::Owner;
use filectl_log::Lsn;
use filectl_types::Result;
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

/// What the log says from where restart begins.
#[derive(Default)]
struct Analysis {
    /// Each sphere's first change.
    spheres: BTreeMap<SphereId, Lsn>,
    /// The units of work that have no end.
    unfinished: BTreeMap<UnitId, Unfinished>,
    /// The commits that other regions may not have heard of.
    owed: BTreeMap<UnitId, (Vec<Participant>, Lsn)>,
}

#[derive(Default)]
struct Unfinished {
    /// The next change to undo.
    last: Lsn,
    span: Span,
}

impl Analysis {
    fn note(&mut self, lsn: Lsn, record: Record<'_>) {
        let Self { spheres, unfinished, owed } = self;
        match record {
            Record::Change(logged) if logged.role == Role::Carried => {}
            Record::Change(logged) => {
                spheres.entry(logged.sphere).or_insert(lsn);
                let last =
                    if logged.role == Role::Recoverable { lsn } else { Lsn(logged.previous) };
                if logged.role != Role::Unrecoverable {
                    // A backout that has begun ends any doubt.
                    unfinished.insert(logged.unit, Unfinished { last, span: Span::default() });
                }
            }
            Record::Rechained { unit, last } => {
                unfinished.entry(unit).or_default().last = Lsn(last)
            }
            Record::Prepared { unit, global, participants } => {
                let span = Span {
                    deciding: !participants.is_empty(),
                    participants,
                    prepared: Some(global),
                };
                unfinished.entry(unit).or_default().span = span;
            }
            Record::Tied(_) | Record::Noted(_) => {}
            Record::BackedOut { unit } => drop(unfinished.remove(&unit)),
            Record::Committed { unit, participants, .. } | Record::Owed { unit, participants } => {
                unfinished.remove(&unit);
                owed.remove(&unit);
                owed.extend((!participants.is_empty()).then_some((unit, (participants, lsn))));
            }
        }
    }
}

fn analyse(region: &Region, lsns: Range<Lsn>) -> Result<Analysis> {
    region.log.flush(lsns.end)?;
    let (mut analysis, mut reader) =
        (Analysis::default(), region.log.durable_reader(lsns.start, lsns.end));
    while let Some((lsn, payload)) = reader.next_record()? {
        analysis.note(lsn, Record::decode(lsn, payload)?);
    }
    Ok(analysis)
}

/// Visits the changes to a sphere that restart would undo if the log ended where `lsns` does, each
/// unit of work's newest first. No unit of work that is open there may have begun before `lsns`.
pub fn open_changes(
    region: &Region,
    lsns: Range<Lsn>,
    sphere: SphereId,
    mut visit: impl FnMut(filectl_journal::Change),
) -> Result<()> {
    let (mut image, mut failure) = (Vec::new(), Ok(()));
    for (id, Unfinished { last, .. }) in analyse(region, lsns)?.unfinished {
        Unit::unfinished(id, last).walk(region, |_, logged| match logged.change(&mut image) {
            _ if logged.sphere != sphere => {}
            Ok(made) => {
                visit(filectl_journal::Change::new(filectl_journal::Role::Recoverable, id, &made))
            }
            Err(error) => failure = Err(error),
        })?;
    }
    failure
}

/// Backs a unit of work out, or if it had prepared, sets it aside in doubt.
fn settle(region: &Region, id: UnitId, Unfinished { last, span }: Unfinished) -> Result<()> {
    let (owner, mut unit) = (region.new_owner(), Unit::unfinished(id, last));
    (unit.owner, unit.span) = (owner, span);
    if let Some(global) = &unit.span.prepared {
        region.units.prepared.lock().insert(id, (global.clone(), owner));
        if unit.span.deciding {
            region.units.decisions.undecided(id);
        }
        unit.shunt(region, None);
    } else {
        unit.back_out(region)?;
    }
    region.locks.release_all(owner);
    Ok(())
}

/// Recovers what the last run left. A data set that cannot be recovered stays shut, with its
/// records kept, and the rest of the region runs.
pub fn restart(region: &Arc<Region>) -> Result<()> {
    remove_discarded(region);
    let start = region.control.start();
    if start == region.log.end() {
        return Ok(());
    }
    let Analysis { spheres, unfinished, owed } = analyse(region, start..region.log.end())?;
    unfinished.keys().for_each(|&id| region.units.pin(id, Owner::default(), || start));
    for (id, (participants, lsn)) in owed {
        region.units.decisions.committed(id, participants, lsn, false);
    }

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
    unfinished.into_iter().try_for_each(|(id, unit)| settle(region, id, unit))?;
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
