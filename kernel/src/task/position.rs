//! Commands that name a record by its position, which only an allocated file takes.
//!
//! The caller keeps the position, so unlike a browse it outlasts a syncpoint, also among
//! duplicates. Going backward, duplicates come in reverse. A read's lock lasts only until UNLOCK,
//! unless the record is changed.

use super::faults::{self, invalid};
use super::find::{Locking, Seek};
use super::identify::Naming;
use super::step::Step;
use crate::Key;
use filectl_types::{Command, Fault, Options};

impl Step<'_, '_> {
    #[inline]
    pub fn at_position(&mut self) -> Result<(), Fault> {
        let view = &self.open.view;
        let naming = match view.key {
            Some(key) => Naming {
                index: view.index,
                width: key.length as usize,
                duplicates: view.duplicates,
                ..self.base_naming()
            },
            None => self.base_naming(),
        };
        let position = self.request.ridfld.unwrap_or_default();
        match self.request.command {
            Command::Read => self.read_at(naming, position),
            Command::Rewrite | Command::Delete if position.len() == naming.width => {
                self.change_at(naming, position)
            }
            Command::Unlock => self.unlock(),
            other => Err(invalid(0, format!("{} does not take this position", other.name()))),
        }
    }

    #[inline]
    fn read_at(&mut self, mut naming: Naming, position: &[u8]) -> Result<(), Fault> {
        let mut bound = Key::new();
        let seek = if self.has(Options::BACKWARD) {
            bound.extend_from_slice(position);
            bound.extend(self.has(Options::GTEQ).then_some(0));
            // The whole position then counts as the key, so no two records share one.
            (naming.width, naming.duplicates) = (bound.len(), false);
            if position.is_empty() { Seek::Last } else { Seek::Before(&bound) }
        } else if self.has(Options::EQUAL) {
            Seek::Equal(position)
        } else if self.has(Options::GTEQ) {
            Seek::AtLeast(position)
        } else {
            Seek::After(position)
        };
        let found = if self.is_for_update() {
            let mut data = std::mem::take(&mut self.response.data);
            let found = self.find_locked(naming, seek, Locking::UPDATE, &mut data);
            self.response.data = data;
            found?
        } else {
            self.fetch(naming, seek)?
        };
        let found = found.ok_or_else(faults::not_found)?;
        self.response.ridfld.extend_from_slice(&found.position);
        if self.is_for_update() {
            let holds = std::mem::take(&mut self.work.holds);
            self.begin_update(found.id, None, holds);
        }
        self.deliver(found.duplicate)
    }

    /// Changes a record with no READ UPDATE first. REWRITE delivers the record as it was.
    fn change_at(&mut self, naming: Naming, key: &[u8]) -> Result<(), Fault> {
        let mut before = std::mem::take(&mut self.response.data);
        let found = self.find_locked(naming, Seek::Equal(key), Locking::UPDATE, &mut before)?;
        let id = found.ok_or_else(faults::not_found)?.id;
        if self.request.command == Command::Delete {
            self.lock_range_end(&id)?;
            self.change(&id, Some(&before), None)?;
            before.clear();
        } else {
            let after = self.request.from.unwrap_or_default();
            self.check_rewrite(&before, after)?;
            self.change(&id, Some(&before), Some(after))?;
            self.response.length = Some(before.len());
        }
        self.response.data = before;
        Ok(())
    }
}
