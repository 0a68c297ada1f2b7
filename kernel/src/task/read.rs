//! READ and UNLOCK.

use super::faults::{self, invalid};
use super::find::{Found, Locking, Seek};
use super::identify::Naming;
use super::locking::Holds;
use super::step::{Step, Update};
use crate::Key;
use crate::files::OpenFile;
use filectl_locks::{Kind, Mode};
use filectl_plugin::ReadIntegrity;
use filectl_types::{Fault, Options, Request, Token};

#[inline]
fn integrity(open: &OpenFile, request: &Request<'_>) -> ReadIntegrity {
    match request.options {
        options if options.contains(Options::REPEATABLE) => ReadIntegrity::Repeatable,
        options if options.contains(Options::CONSISTENT) => ReadIntegrity::Consistent,
        options if options.contains(Options::UNCOMMITTED) => ReadIntegrity::Uncommitted,
        _ => open.read_integrity,
    }
}

impl Step<'_, '_> {
    /// Whether a read holds nothing once it has ended.
    #[inline]
    pub fn is_plain_read(open: &OpenFile, request: &Request<'_>) -> bool {
        !request.options.intersects(Options::UPDATE | Options::TOKEN)
            && integrity(open, request) != ReadIntegrity::Repeatable
    }

    /// The locks that this read takes, if it takes any.
    #[inline]
    pub fn read_locking(&self) -> Option<Locking> {
        if self.is_for_update() {
            return Some(Locking::UPDATE);
        }
        let record = (integrity(self.open, self.request) != ReadIntegrity::Uncommitted)
            .then_some(Mode::Shared);
        (record.is_some() || (self.open.ci_lock && self.open.table.is_none()))
            .then_some(Locking { record, control_interval: Mode::Shared })
    }

    /// Reads a record into the response, under the locks that the command's options ask for.
    #[inline]
    pub fn fetch(&mut self, naming: Naming, seek: Seek<'_>) -> Result<Option<Found>, Fault> {
        let mut data = std::mem::take(&mut self.response.data);
        let found = match self.read_locking() {
            None => self.find(naming, seek, Some(&mut data)),
            Some(locking) => self.fetch_locked(naming, seek, locking, &mut data),
        };
        if !matches!(found, Ok(Some(_))) {
            data.clear();
        }
        self.response.data = data;
        found
    }

    fn fetch_locked(
        &mut self,
        naming: Naming,
        seek: Seek<'_>,
        locking: Locking,
        data: &mut Vec<u8>,
    ) -> Result<Option<Found>, Fault> {
        let found = self.find_locked(naming, seek, locking, data)?;
        if let Some(found) = &found {
            if self.is_for_update() {
                self.check_not_own(&self.name(Kind::Record, &found.id), Mode::Exclusive)?;
            } else if integrity(self.open, self.request) == ReadIntegrity::Repeatable {
                self.keep_record_locks();
            }
        }
        Ok(found)
    }

    pub fn read(&mut self) -> Result<(), Fault> {
        let mut naming = self.naming()?;
        naming.generic = self.key_length(naming, self.has(Options::GENERIC))?;
        let key = naming.key(&self.ridfld(naming)?);
        self.check_no_update_pending()?;
        self.take_string()?;
        let inexact = self.has(Options::GTEQ) && !naming.is_address();
        let seek = if inexact { Seek::AtLeast(&key) } else { Seek::Equal(&key) };
        let found = self.fetch(naming, seek)?.ok_or_else(faults::not_found)?;
        if self.is_for_update() {
            // A CF table keeps the lock only of a record that is then changed.
            if self.open.recoverable && !self.on_named_table() {
                self.keep_record_locks();
            }
            let holds = std::mem::take(&mut self.work.holds);
            self.begin_update(found.id, None, holds);
        }
        self.deliver(found.duplicate)
    }

    #[inline]
    pub fn check_no_update_pending(&self) -> Result<(), Fault> {
        let tokenless = |update: &Update| update.slot == self.slot && update.token.is_none();
        if self.is_for_update()
            && !self.has(Options::TOKEN)
            && self.work.updates.iter().any(tokenless)
        {
            return Err(invalid(28, "a READ UPDATE of this file is pending; end it, or use TOKEN"));
        }
        Ok(())
    }

    pub fn begin_update(&mut self, id: Key, reqid: Option<i16>, mut holds: Holds) -> &mut Update {
        let watch =
            self.contended_table().map(|table| Box::new(table.watch(&id, &self.response.data)));
        if watch.is_some() {
            // The record's lock ends with this command.
            self.work.holds.append(&mut holds);
            self.hand_over(&mut holds, |kind| kind != Kind::Record);
        }
        if self.has(Options::TOKEN) || reqid.is_some() {
            self.work.last_token = self.work.last_token.checked_add(1).unwrap_or(1);
            self.response.token = Some(Token(self.work.last_token));
        }
        self.work.updates.push_mut(Update {
            slot: self.slot,
            token: self.response.token,
            id,
            reqid,
            holds,
            watch,
            spot: None,
        })
    }

    pub fn unlock(&mut self) -> Result<(), Fault> {
        let update = self.take_update();
        if self.request.token.is_some() {
            return update.map(drop).ok_or_else(|| faults::no_sequence(self.request));
        }
        self.end_mass_insert();
        Ok(())
    }
}
