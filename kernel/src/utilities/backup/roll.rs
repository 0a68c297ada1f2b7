//! Rolling forward: history is repeated, and then the units of work that had not ended are undone.
//!
//! Repeating all of it, backouts too, gives every change the state and the token that it first had.
//! That is what keeps RBAs, and the order of duplicates in alternate indexes.

use super::plan::Plan;
use filectl_journal::{Change, Event, Reader, Role, Unit};
use filectl_plugin::DataSet;
use filectl_types::service::RestoreReport;
use filectl_types::{Error, ErrorKind, Result};
use std::collections::BTreeMap;

pub struct Roller<'a> {
    store: &'a dyn DataSet,
    /// What each unit of work that has not ended has yet to undo, oldest first.
    open: BTreeMap<Unit, Vec<Change>>,
    report: &'a mut RestoreReport,
}

impl<'a> Roller<'a> {
    pub fn new(
        store: &'a dyn DataSet,
        uncommitted: Vec<Change>,
        report: &'a mut RestoreReport,
    ) -> Self {
        let mut open = BTreeMap::<_, Vec<_>>::new();
        uncommitted
            .into_iter()
            .for_each(|change| open.entry(change.unit).or_default().push(change));
        Self { store, open, report }
    }

    pub fn follow(&mut self, plan: &Plan, mut reader: Reader) -> Result<()> {
        let (mut legs, mut position) = (&plan.legs[..], 0);
        while position < plan.last_position {
            let vanished = || Error::new(ErrorKind::Damaged, "the stream has shrunk");
            let stored = reader.next_entry()?.ok_or_else(vanished)?;
            let (key, leg) = (stored.key(), &legs[0]);
            let in_leg = stored.history == leg.history && leg.lsns.contains(&stored.entry.lsn);
            position = stored.position;
            match stored.entry.event {
                Event::Restored { .. } if legs.get(1).is_some_and(|next| next.key == key) => {
                    self.undo_unfinished()?;
                    legs = &legs[1..];
                }
                Event::Change(change) if in_leg && key == leg.key => self
                    .repeat(change)
                    .map_err(|error| error.at(format_args!("entry {position}")))?,
                Event::End { unit, committed, .. } if in_leg => {
                    let had_changes = self.open.remove(&unit).is_some();
                    if had_changes && committed {
                        self.report.committed += 1;
                        self.report.unix_microseconds = stored.entry.unix_microseconds;
                    }
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn repeat(&mut self, change: Change) -> Result<()> {
        self.store.apply(&change.again(), &mut Vec::new())?;
        if change.role != Role::Unrecoverable {
            let changes = self.open.entry(change.unit).or_default();
            if change.role == Role::Recoverable {
                changes.push(change);
            } else if let Some(at) = changes.iter().rposition(|earlier| earlier.id == change.id) {
                changes.remove(at);
            }
        }
        Ok(())
    }

    /// Their records were locked to the end, so the order among units of work does not matter.
    pub fn undo_unfinished(&mut self) -> Result<()> {
        self.report.unfinished = self.open.len() as u64;
        for change in
            std::mem::take(&mut self.open).values().flat_map(|changes| changes.iter().rev())
        {
            self.store.apply(&change.again().reversed(), &mut Vec::new())?;
        }
        Ok(())
    }
}
