//! STARTBR, RESETBR, READNEXT, READPREV and ENDBR.
//!
//! A browse holds no place in the access method, only a position. So it survives any change to the
//! data set, and a swap of the plugin.

use super::faults::{self, invalid};
use super::find::Seek;
use super::identify::Naming;
use super::locking::{Hold, Holds};
use super::read_ahead::{ReadAhead, read_run};
use super::step::Step;
use crate::Key;
use filectl_locks::{Kind, Mode};
use filectl_plugin::Scan;
use filectl_types::{Command, Condition, Fault, IdKind, Options, Response};
use std::ops::Bound::Excluded;

pub struct Browse {
    pub slot: usize,
    reqid: i16,
    naming: Naming,
    gteq: bool,
    /// What the caller's RIDFLD holds, unless the caller has changed it.
    ridfld: Key,
    place: Place,
    /// The last record's position, if `place` is `At`.
    position: Key,
    ahead: ReadAhead,
    /// Its string, and in RLS the records that it has changed.
    lasting: Holds,
    /// The locks on where it stands, which go when it moves.
    current: Holds,
}

#[derive(Clone, Copy, PartialEq)]
enum Place {
    /// STARTBR or RESETBR has accepted `ridfld`.
    Started,
    /// It has read a record, going this way.
    At { backward: bool },
    /// The next read positions it by `ridfld`.
    Unpositioned,
}

impl Browse {
    pub fn holds(&self) -> impl Iterator<Item = &Hold> {
        self.lasting.iter().chain(&self.current)
    }

    /// All X'FF' stands for the end of the file.
    fn names_the_end(&self) -> bool {
        self.naming.generic.is_none() && self.ridfld.iter().all(|&byte| byte == 0xFF)
    }
}

fn end_of_file() -> Fault {
    Fault::new(Condition::EndFile, 90, "the browse has reached the end of the file")
}

impl Step<'_, '_> {
    fn browse_at(&self, reqid: i16) -> Option<usize> {
        self.work
            .browses
            .iter()
            .position(|browse| browse.slot == self.slot && browse.reqid == reqid)
    }

    pub fn start_browse(&mut self) -> Result<(), Fault> {
        let reqid = self.request.reqid;
        if self.browse_at(reqid).is_some() {
            return Err(faults::browse_in_use(reqid));
        }
        let mut browse = Box::new(Browse {
            slot: self.slot,
            reqid,
            naming: self.naming()?,
            gteq: false,
            ridfld: Key::new(),
            place: Place::Unpositioned,
            position: Key::new(),
            ahead: ReadAhead::default(),
            lasting: Holds::new(),
            current: Holds::new(),
        });
        self.aim(&mut browse)?;
        self.take_string()?;
        self.position(&mut browse)?;
        self.hand_over(&mut browse.lasting, |_| true);
        self.work.browses.push(browse);
        Ok(())
    }

    #[inline]
    pub fn continue_browse(&mut self) -> Result<(), Fault> {
        let at =
            self.browse_at(self.request.reqid).ok_or_else(|| faults::no_sequence(self.request))?;
        let mut browse = self.work.browses.swap_remove(at);
        let outcome = match self.request.command {
            Command::EndBrowse => {
                self.leave_record(&mut browse);
                self.release(browse.lasting.drain(..));
                return Ok(());
            }
            Command::ResetBrowse => self.reset(&mut browse),
            command => self.step(&mut browse, command == Command::ReadPrevious),
        };
        self.work.browses.push(browse);
        outcome
    }

    /// Repeats the plain read that the browse has just made, into up to `length` responses. Returns
    /// how many it filled, if any. All else, such as the end of the file, is left to `step`.
    pub fn continue_run(
        self,
        length: impl FnOnce() -> usize,
        responses: &mut [Response],
    ) -> Option<usize> {
        let at = self.browse_at(self.request.reqid)?;
        let Browse { ahead, naming, position, ridfld, .. } = &mut *self.work.browses[at];
        // Only a read that takes no locks leaves records in hand.
        let singly = self.open.table.is_some()
            || self.open.shared.is_some()
            || self.open.config.journal.is_some();
        if !ahead.is_in_use() || naming.duplicates || singly {
            return None;
        }
        let mut scan = Scan::new(naming.index, Excluded(&position[..]));
        scan.backward = self.request.command == Command::ReadPrevious;
        let responses = Some(&mut responses[..length()]).filter(|run| !run.is_empty())?;
        let (count, last) = read_run(self.locker.region, self.open, *naming, scan, responses)?;
        ahead.discard();
        (*position, *ridfld) = (last, Key::from_slice(&responses[count - 1].ridfld));
        Some(count)
    }

    /// Gives up the locks on where the browse stands, and the token of an update there.
    #[inline]
    fn leave_record(&mut self, browse: &mut Browse) {
        if !browse.current.is_empty() || !self.work.updates.is_empty() {
            let (slot, reqid) = (self.slot, Some(browse.reqid));
            self.work.updates.retain(|update| (update.slot, update.reqid) != (slot, reqid));
            self.release(browse.current.drain(..));
        }
    }

    /// A record that was changed through a browse's token stays that browse's until it ends.
    pub fn changed_in_browse(&mut self, reqid: i16) {
        if let Some(at) = self.browse_at(reqid) {
            let mut browse = self.work.browses.swap_remove(at);
            self.hand_over(&mut browse.lasting, |kind| kind == Kind::Record);
            self.work.browses.push(browse);
        }
    }

    /// Takes the options and RIDFLD of a STARTBR or RESETBR.
    fn aim(&mut self, browse: &mut Browse) -> Result<(), Fault> {
        let mut naming = self.naming()?;
        naming.generic = self.key_length(naming, self.has(Options::GENERIC))?;
        browse.ridfld = self.ridfld(naming)?;
        browse.naming = naming;
        browse.gteq = !self.has(Options::EQUAL) && !naming.is_address();
        browse.place = Place::Unpositioned;
        Ok(())
    }

    fn position(&mut self, browse: &mut Browse) -> Result<(), Fault> {
        if !browse.names_the_end() {
            let key = browse.naming.key(&browse.ridfld);
            let found = self.find(browse.naming, self.forward_seek(browse, &key)?, None)?;
            self.lock_control_interval(
                found.ok_or_else(faults::not_found)?.control_interval,
                Mode::Shared,
            )?;
            self.hand_over(&mut browse.current, |kind| kind == Kind::ControlInterval);
        }
        browse.place = Place::Started;
        Ok(())
    }

    fn reset(&mut self, browse: &mut Browse) -> Result<(), Fault> {
        // Only a KSDS has two ways to name its records.
        let kinds = [browse.naming.kind, self.request.id_kind];
        let keyed_or_addressed = kinds.contains(&IdKind::Key) && kinds.contains(&IdKind::Rba);
        if kinds[0] != kinds[1] && !(keyed_or_addressed && self.naming().is_ok()) {
            return Err(changed_kind());
        }
        self.aim(browse)?;
        self.leave_record(browse);
        self.position(browse)
    }

    /// What a browse that is positioned anew reads first, going forward.
    fn forward_seek<'k>(&self, browse: &Browse, key: &'k [u8]) -> Result<Seek<'k>, Fault> {
        if browse.naming.is_address() && !browse.names_the_end() {
            // It must start a record, but one whose WRITE was backed out will do.
            self.find(browse.naming, Seek::Equal(key), None)?;
        }
        let exact = !browse.gteq && !browse.naming.is_address() && !browse.names_the_end();
        Ok(if exact { Seek::Equal(key) } else { Seek::AtLeast(key) })
    }

    /// Takes the KEYLENGTH and RIDFLD of a READNEXT or READPREV, a change of which repositions.
    #[inline]
    fn take_changes(&mut self, browse: &mut Browse, backward: bool) -> Result<(), Fault> {
        if self.request.id_kind != browse.naming.kind {
            return Err(changed_kind());
        }
        let mut naming = browse.naming;
        if backward && naming.generic.is_some() {
            return Err(invalid(24, "READPREV is not for a GENERIC browse"));
        }
        if self.request.key_length.is_some() {
            naming.generic = self.key_length(naming, naming.generic.is_some())?;
        }
        let given = self.request.ridfld.filter(|given| **given != browse.ridfld[..]);
        if let Some(ridfld) =
            given.map(|_| self.ridfld(naming)).transpose()?.filter(|new| *new != browse.ridfld)
        {
            (browse.ridfld, browse.place) = (ridfld, Place::Unpositioned);
        }
        if naming.generic != browse.naming.generic {
            (browse.naming, browse.place) = (naming, Place::Unpositioned);
        }
        Ok(())
    }

    /// READNEXT or READPREV.
    #[inline]
    fn step(&mut self, browse: &mut Browse, backward: bool) -> Result<(), Fault> {
        self.take_changes(browse, backward)?;
        self.leave_record(browse);
        let going_on = browse.place == Place::At { backward };
        let read =
            if going_on && self.read_locking().is_none() && !(backward && browse.naming.duplicates)
            {
                let Browse { ahead, naming, position, .. } = browse;
                self.read_ahead(ahead, *naming, position, backward)
                    .and_then(|read| read.ok_or_else(end_of_file))
            } else {
                self.read_one(browse, backward, going_on)
            };
        let read = read.and_then(|duplicate| {
            let ridfld = browse
                .naming
                .ridfld(&browse.position)
                .inspect_err(|_| self.response.data.clear())?;
            browse.ridfld.clear();
            browse.ridfld.extend_from_slice(ridfld);
            Ok(duplicate)
        });
        self.response.ridfld.clear();
        self.response.ridfld.extend_from_slice(&browse.ridfld);
        self.deliver(read?)
    }

    /// Reads one record and moves there. Returns whether the next has the same key.
    fn read_one(
        &mut self,
        browse: &mut Browse,
        backward: bool,
        going_on: bool,
    ) -> Result<bool, Fault> {
        let key = browse.naming.key(&browse.ridfld);
        let seek = match (going_on, backward) {
            (true, false) => Seek::After(&browse.position),
            (true, true) => Seek::Before(&browse.position),
            (false, true) if browse.names_the_end() => Seek::Last,
            (false, true) => Seek::Equal(&key),
            // The record that STARTBR found may have been deleted since.
            (false, false) if browse.place == Place::Started => Seek::AtLeast(&key),
            (false, false) => self.forward_seek(browse, &key)?,
        };
        let missing = if matches!(seek, Seek::Equal(_)) { faults::not_found } else { end_of_file };
        let found = self.fetch(browse.naming, seek)?.ok_or_else(missing)?;
        browse.ahead.discard();
        (browse.position, browse.place) = (found.position, Place::At { backward });
        let for_update = self.is_for_update();
        let keeps = for_update && self.contended_table().is_none();
        self.hand_over(&mut browse.current, |kind| kind == Kind::ControlInterval || keeps);
        if for_update {
            self.begin_update(found.id, Some(browse.reqid), Holds::new());
        }
        Ok(found.duplicate)
    }
}

fn changed_kind() -> Fault {
    invalid(37, "a browse keeps the kind of identifier that it started with: key, RBA, XRBA or RRN")
}
