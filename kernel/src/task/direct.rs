//! Commands on a direct data set. Its access method says what RIDFLD means and what a block
//! becomes; here are the request sequences, and the lock, which is always on the whole block. That
//! is what lets a backout restore the block without undoing another task's work.

use super::faults::{self, invalid};
use super::locking::{Hold, Holds};
use super::step::{Step, dispatch};
use crate::Key;
use filectl_locks::{Kind, Mode};
use filectl_plugin::{Locate, Located};
use filectl_types::{Command, Condition, Fault, IdKind, Options};

/// Where an update or a browse stands, in the access method's terms.
pub struct Spot {
    kind: IdKind,
    ridfld: Vec<u8>,
    place: Vec<u8>,
}

pub struct DirectBrowse {
    pub slot: usize,
    reqid: i16,
    spot: Spot,
    /// Its string.
    holds: Holds,
}

impl DirectBrowse {
    pub fn holds(&self) -> impl Iterator<Item = &Hold> {
        self.holds.iter()
    }
}

impl Step<'_, '_> {
    #[cold]
    pub fn perform_direct(&mut self) -> Result<(), Fault> {
        use IdKind::{DeblockKey, DeblockRecord, Key, Xrba};
        match self.request.command {
            Command::Delete => Err(invalid(27, "records cannot be deleted from a BDAM file")),
            Command::ReadPrevious => Err(invalid(39, "a BDAM file is only browsed forward")),
            _ if self.has(Options::MASSINSERT) => {
                Err(invalid(38, "MASSINSERT is not for a BDAM file"))
            }
            _ if self.request.id_kind == Xrba => Err(invalid(59, "XRBA is only for an ESDS")),
            _ if !matches!(self.request.id_kind, Key | DeblockKey | DeblockRecord) => {
                Err(Fault::illogic(
                    faults::WRONG_ACCESS,
                    "a BDAM file's blocks are named by a block reference",
                ))
            }
            _ if self.has(Options::GENERIC) => Err(invalid(25, "GENERIC is not for a BDAM file")),
            Command::Read => self.read_block(),
            Command::Write => self.write_block(),
            Command::Rewrite => self.rewrite_block(),
            Command::Unlock => self.unlock(),
            Command::StartBrowse => self.start_block_browse(),
            _ => self.continue_block_browse(),
        }
    }

    /// Where the command's own RIDFLD points.
    fn given_spot(&mut self, kind: IdKind) -> Result<Spot, Fault> {
        let missing = || invalid(0, format!("{} needs RIDFLD", self.request.command.name()));
        let ridfld = self.request.ridfld.ok_or_else(missing)?.to_vec();
        self.response.ridfld.clone_from(&ridfld);
        Ok(Spot { kind, ridfld, place: Vec::new() })
    }

    fn locate(&self, command: Command, spot: &Spot) -> Result<Located, Fault> {
        let (region, mut locate) = (self.locker.region, Locate::default());
        (locate.command, locate.kind, locate.key_length) =
            (command, spot.kind, self.request.key_length);
        (locate.ridfld, locate.place) = (&spot.ridfld, &spot.place);
        (locate.from, locate.addressing) =
            (self.request.from.unwrap_or_default(), &self.open.addressing);
        locate.blank = region.config.region.codepage.blank();
        let mut located = dispatch(region, self.open, |store, may_block| {
            locate.may_block = may_block;
            store.locate(&locate)
        })?;
        if located.id.is_empty() {
            return Err(located.fault.take().unwrap_or_else(faults::not_found));
        }
        Ok(located)
    }

    /// As `locate`, under the lock of the block that it names.
    fn locate_locked(&mut self, command: Command, spot: &Spot) -> Result<Located, Fault> {
        let (unlocked, mut locked) = (self.work.holds.len(), Vec::new());
        loop {
            let located = self.locate(command, spot)?;
            if located.id == locked {
                return Ok(located);
            }
            self.release_since(unlocked);
            self.lock(self.name(Kind::Record, &located.id), Mode::Exclusive)?;
            locked = located.id;
        }
    }

    fn deliver_block(&mut self, located: &Located) -> Result<(), Fault> {
        self.response.ridfld.clone_from(&located.ridfld);
        self.response.data.extend_from_slice(&located.data);
        self.deliver(false)
    }

    fn read_block(&mut self) -> Result<(), Fault> {
        let spot = self.given_spot(self.request.id_kind)?;
        self.check_no_update_pending()?;
        self.take_string()?;
        if !self.is_for_update() {
            return self.deliver_block(&self.locate(Command::Read, &spot)?);
        }
        let located = self.locate_locked(Command::Read, &spot)?;
        self.check_no_overlap(&located)?;
        if self.open.recoverable {
            self.keep_record_locks();
        }
        let holds = std::mem::take(&mut self.work.holds);
        let spot = Spot { ridfld: located.ridfld.clone(), place: located.place.clone(), ..spot };
        self.begin_update(Key::from_slice(&located.id), None, holds).spot = Some(Box::new(spot));
        self.deliver_block(&located)
    }

    /// A task may update several records of one block at once, but not one record twice.
    fn check_no_overlap(&self, located: &Located) -> Result<(), Fault> {
        let lock = self.name(Kind::Record, &located.id);
        let mut same_block = self
            .work
            .updates
            .iter()
            .filter(|update| update.holds.iter().any(|hold| hold.name == lock));
        let overlaps = |spot: &Spot| {
            spot.place.starts_with(&located.place) || located.place.starts_with(&spot.place)
        };
        if same_block.any(|update| update.spot.as_deref().is_some_and(overlaps)) {
            return self.check_not_own(&lock, Mode::Exclusive);
        }
        Ok(())
    }

    fn check_from(&self) -> Result<(), Fault> {
        let message = || format!("{} needs FROM", self.request.command.name());
        self.request.from.map(drop).ok_or_else(|| Fault::new(Condition::LengthError, 10, message()))
    }

    fn write_block(&mut self) -> Result<(), Fault> {
        let spot = self.given_spot(self.request.id_kind)?;
        self.check_from()?;
        self.take_string()?;
        let located = self.locate_locked(Command::Write, &spot)?;
        self.change(&located.id, located.before.as_deref(), Some(&located.data))?;
        self.response.ridfld = located.ridfld;
        located.fault.map_or(Ok(()), Err)
    }

    fn rewrite_block(&mut self) -> Result<(), Fault> {
        let spot = self.take_update().and_then(|update| update.spot);
        let spot = spot.ok_or_else(|| faults::no_sequence(self.request))?;
        self.check_from()?;
        let located = self.locate(Command::Rewrite, &spot)?;
        self.change(&located.id, located.before.as_deref(), Some(&located.data))?;
        located.fault.map_or(Ok(()), Err)
    }

    fn block_browse_at(&self) -> Option<usize> {
        let named =
            |browse: &DirectBrowse| (browse.slot, browse.reqid) == (self.slot, self.request.reqid);
        self.work.direct_browses.iter().position(named)
    }

    fn browse_start(&mut self, kind: IdKind) -> Result<Spot, Fault> {
        let spot = self.given_spot(kind)?;
        Ok(Spot { place: self.locate(Command::StartBrowse, &spot)?.place, ..spot })
    }

    fn start_block_browse(&mut self) -> Result<(), Fault> {
        if self.block_browse_at().is_some() {
            return Err(faults::browse_in_use(self.request.reqid));
        }
        self.take_string()?;
        let spot = self.browse_start(self.request.id_kind)?;
        let (slot, reqid, holds) =
            (self.slot, self.request.reqid, std::mem::take(&mut self.work.holds));
        self.work.direct_browses.push(DirectBrowse { slot, reqid, spot, holds });
        Ok(())
    }

    fn continue_block_browse(&mut self) -> Result<(), Fault> {
        let at = self.block_browse_at().ok_or_else(|| faults::no_sequence(self.request))?;
        let spot = &self.work.direct_browses[at].spot;
        match self.request.command {
            Command::EndBrowse => {
                let browse = self.work.direct_browses.swap_remove(at);
                self.release(browse.holds);
            }
            Command::ResetBrowse => {
                self.work.direct_browses[at].spot = self.browse_start(spot.kind)?
            }
            command => {
                self.response.ridfld.clone_from(&spot.ridfld);
                let located = self.locate(command, spot)?;
                let spot = &mut self.work.direct_browses[at].spot;
                spot.ridfld.clone_from(&located.ridfld);
                spot.place.clone_from(&located.place);
                return located.fault.clone().map_or_else(|| self.deliver_block(&located), Err);
            }
        }
        Ok(())
    }
}
