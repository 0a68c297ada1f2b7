//! DELETE.

use super::faults::{self, invalid};
use super::find::{Locking, Seek};
use super::identify::Naming;
use super::step::Step;
use filectl_locks::{Kind, Mode};
use filectl_types::catalog::Organization;
use filectl_types::{Fault, IdKind, Options};

impl Step<'_, '_> {
    pub fn delete(&mut self) -> Result<(), Fault> {
        self.response.numrec = Some(0);
        let (organization, generic) = (self.organization(), self.has(Options::GENERIC));
        if organization == Organization::Esds {
            return Err(invalid(21, "records cannot be deleted from an ESDS"));
        }
        if generic && (organization != Organization::Ksds || self.request.id_kind != IdKind::Key) {
            return Err(invalid(22, "a GENERIC DELETE is only for the keys of a KSDS"));
        }
        if self.request.ridfld.is_none() || self.request.token.is_some() {
            let update = self.take_update().ok_or_else(|| faults::no_sequence(self.request))?;
            self.change_pending(&update, |this, _| this.lock_range_end(&update.id).map(|()| None))?;
            self.response.numrec = Some(1);
            return Ok(());
        }
        let mut naming = self.naming()?;
        naming.generic = self.key_length(naming, generic)?;
        let key = naming.key(&self.ridfld(naming)?);
        self.take_string()?;
        let mut record = std::mem::take(&mut self.work.before);
        let deleted = self.delete_matches(naming, &key, &mut record);
        self.work.before = record;
        deleted
    }

    /// Deletes the first record with this key, or every one with this generic key.
    fn delete_matches(
        &mut self,
        naming: Naming,
        key: &[u8],
        record: &mut Vec<u8>,
    ) -> Result<(), Fault> {
        let (with_string, mut count) = (self.work.holds.len(), 0);
        while let Some(found) =
            self.find_locked(naming, Seek::Equal(key), Locking::UPDATE, record)?
        {
            if self.open.can.record_level_sharing {
                self.check_not_own(&self.name(Kind::Record, &found.id), Mode::Exclusive)?;
            }
            self.lock_range_end(&found.id)?;
            self.change(&found.id, Some(record), None)?;
            count += 1;
            self.response.numrec = Some(count);
            if naming.generic.is_none() {
                return if found.duplicate { Err(faults::duplicate_key()) } else { Ok(()) };
            }
            self.release_since(with_string);
        }
        if count == 0 { Err(faults::not_found()) } else { Ok(()) }
    }

    /// A record that ends a range stays while a MASSINSERT is filling that range.
    pub fn lock_range_end(&mut self, id: &[u8]) -> Result<(), Fault> {
        if self.ranges_are_in_use() {
            self.lock(self.name(Kind::Range, id), Mode::Exclusive)
        } else {
            Ok(())
        }
    }
}
