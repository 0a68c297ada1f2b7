//! WRITE, with MASSINSERT, and REWRITE.

use super::faults::{self, invalid};
use super::find::Seek;
use super::identify::Naming;
use super::locking::{Hold, Holds};
use super::step::{Step, Update};
use crate::Key;
use crate::sphere::Sphere;
use filectl_locks::{Kind, Mode};
use filectl_plugin::Index;
use filectl_types::catalog::{KeyField, Organization};
use filectl_types::{Condition, Fault, IdKind, Options};
use std::sync::Arc;
use std::sync::atomic::Ordering;

/// A run of WRITE MASSINSERT that no UNLOCK has ended.
pub struct MassInsert {
    pub slot: usize,
    /// The key or RRN of its last record.
    last: Key,
    /// Its string, and in RLS its records.
    lasting: Holds,
    /// Where it is writing: its range or the end of the ESDS, and its control interval.
    place: Holds,
    _ranges: Option<RangesInUse>,
}

impl MassInsert {
    pub fn holds(&self) -> impl Iterator<Item = &Hold> {
        self.lasting.iter().chain(&self.place)
    }
}

/// While one of these lasts, every add and delete in the sphere takes a range lock.
struct RangesInUse(Arc<Sphere>);

impl RangesInUse {
    fn new(sphere: &Arc<Sphere>) -> Self {
        sphere.mass_inserts.fetch_add(1, Ordering::SeqCst);
        Self(Arc::clone(sphere))
    }
}

impl Drop for RangesInUse {
    fn drop(&mut self) {
        self.0.mass_inserts.fetch_sub(1, Ordering::SeqCst);
    }
}

impl<'a> Step<'a, '_> {
    /// Runs `store` on FROM, cut or padded as the file needs. That still raises LENGERR afterwards.
    fn with_record(
        &mut self,
        store: impl FnOnce(&mut Self, &[u8]) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let length_error =
            |resp2, message: String| Err(Fault::new(Condition::LengthError, resp2, message));
        let Some(from) = self.request.from else {
            return length_error(10, format!("{} needs FROM", self.request.command.name()));
        };
        let (given, maximum) =
            (from.len(), self.open.view.layout.cluster.attributes.maximum_length as usize);
        if given == maximum || (given < maximum && !self.open.config.fixed) {
            return store(self, from);
        }
        let mut record = std::mem::take(&mut self.work.after);
        record.clear();
        record.extend_from_slice(&from[..given.min(maximum)]);
        record.resize(maximum, 0);
        let stored = store(self, &record);
        self.work.after = record;
        stored?;
        let how = if given > maximum { "cut" } else { "padded with X'00'" };
        let resp2 = if self.open.config.fixed { 14 } else { 12 };
        length_error(
            resp2,
            format!("the record has {given} bytes; it was {how} to {maximum}, and stored"),
        )
    }

    fn check_length(&self, record: &[u8]) -> Result<(), Fault> {
        self.open
            .view
            .check_length(record)
            .map_err(|message| Fault::illogic(faults::BAD_LENGTH, message))
    }

    pub fn write(&mut self) -> Result<(), Fault> {
        let naming = self.naming()?;
        if naming.index == Index::ADDRESS {
            return Err(self.wrong_access());
        }
        self.key_length(naming, false)?;
        let key = if naming.is_address() { Key::new() } else { naming.key(&self.ridfld(naming)?) };
        self.with_record(|this, record| {
            this.check_length(record)?;
            if this.open.view.key.is_some_and(|field| field.of(record) != Some(&key)) {
                return Err(invalid(23, "RIDFLD differs from the key in the record"));
            }
            if this.has(Options::MASSINSERT) {
                return this.mass_insert(naming, &key, record);
            }
            this.take_string()?;
            this.insert(naming, &key, record)
        })
    }

    fn mass_insert(&mut self, naming: Naming, key: &Key, record: &[u8]) -> Result<(), Fault> {
        let rls = self.open.can.record_level_sharing;
        let going = self.work.mass_inserts.iter().position(|run| run.slot == self.slot);
        let mut run = match going {
            Some(at) if *key < self.work.mass_inserts[at].last => {
                return Err(Fault::illogic(
                    faults::OUT_OF_SEQUENCE,
                    "MASSINSERT needs ascending keys",
                ));
            }
            Some(at) => self.work.mass_inserts.swap_remove(at),
            None => {
                self.take_string()?;
                let ranged =
                    self.open.recoverable && !rls && self.organization() == Organization::Ksds;
                let _ranges = ranged.then(|| RangesInUse::new(&self.open.sphere));
                MassInsert {
                    slot: self.slot,
                    last: Key::new(),
                    lasting: Holds::new(),
                    place: Holds::new(),
                    _ranges,
                }
            }
        };
        // A run gives the end of an ESDS up to anybody who is waiting for it.
        if self.organization() == Organization::Esds
            && self.locker.region.locks.is_wanted(&self.name(Kind::EsdsWrite, &[]))
            && run.place.iter().any(|hold| hold.name.kind == Kind::EsdsWrite)
        {
            self.release(run.place.drain(..));
            self.locker.waited = true;
        }
        let inserted = self.insert(naming, key, record);
        if inserted.is_ok() {
            let holds_end = self.open.recoverable && !rls;
            self.release(run.place.drain(..));
            self.hand_over(&mut run.lasting, |kind| {
                kind == Kind::String || (rls && kind == Kind::Record)
            });
            self.hand_over(&mut run.place, |kind| {
                kind != Kind::Record && (kind != Kind::EsdsWrite || holds_end)
            });
            run.last.clone_from(key);
        }
        if inserted.is_ok() || going.is_some() {
            self.work.mass_inserts.push(run);
        }
        inserted
    }

    pub fn end_mass_insert(&mut self) {
        if let Some(at) = self.work.mass_inserts.iter().position(|run| run.slot == self.slot) {
            let run = self.work.mass_inserts.swap_remove(at);
            self.release(run.lasting.into_iter().chain(run.place));
        }
    }

    pub fn organization(&self) -> Organization {
        self.open.view.layout.cluster.organization
    }

    /// Adds a record. Its key, RRN or RBA is locked before the add is logged, so that no other
    /// unit of work can stand in the way of its backout.
    fn insert(&mut self, naming: Naming, key: &Key, record: &[u8]) -> Result<(), Fault> {
        let id = match self.organization() {
            Organization::Ksds => {
                Key::from_slice(self.open.view.layout.cluster.key.of(record).unwrap_or_default())
            }
            Organization::Esds => self.next_address(naming, record.len())?,
            _ if matches!(key[..], [.., 0, 0, 0, 0] | [.., 255, 255, 255, 255]) => {
                return Err(Fault::illogic(faults::BAD_NUMBER, "an RRN is from 1 to 4294967294"));
            }
            _ => key.clone(),
        };
        if self.organization() == Organization::Ksds {
            self.lock_range_of(&id)?;
        }
        self.lock(self.name(Kind::Record, &id), Mode::Exclusive)?;
        if self.open.ci_lock {
            // It goes beside the record before it, or the first.
            let base = self.base_naming();
            let before = self.find(base, Seek::Before(&id), None)?;
            let beside =
                if before.is_some() { before } else { self.find(base, Seek::AtLeast(&id), None)? };
            self.lock_control_interval(
                beside.map_or(0, |found| found.control_interval),
                Mode::Exclusive,
            )?;
        }
        self.change(&id, None, Some(record))?;
        if naming.is_address() {
            self.response.ridfld.extend_from_slice(naming.ridfld(&id)?);
        }
        Ok(())
    }

    /// Takes the ESDS write lock, and returns the RBA that it makes this command's.
    fn next_address(&mut self, naming: Naming, length: usize) -> Result<Key, Fault> {
        self.lock(self.name(Kind::EsdsWrite, &[]), Mode::Exclusive)?;
        let address = match &self.open.shared {
            Some(shared) => match self.reserve_at_facility(shared, length)? {
                Some(address) => address,
                None => return self.next_address(naming, length),
            },
            None => (self.open.sphere.call(self.locker.region, |store| store.next_address(length)))
                .map_err(faults::from_error)?,
        };
        if naming.kind == IdKind::Rba && address >= u32::MAX.into() {
            return Err(Fault::new(Condition::NoSpace, 100, "the ESDS has passed 4 GB; use XRBA"));
        }
        Ok(Key::from_slice(&address.to_be_bytes()))
    }

    pub fn ranges_are_in_use(&self) -> bool {
        self.open.sphere.mass_inserts.load(Ordering::SeqCst) > 0
    }

    /// Locks the gap that a new key falls in, by the key that ends it, while any run needs that.
    fn lock_range_of(&mut self, id: &[u8]) -> Result<(), Fault> {
        let (unlocked, mut locked) = (self.work.holds.len(), None);
        while self.ranges_are_in_use() {
            let end = self.find(self.base_naming(), Seek::AtLeast(id), None)?.map(|next| next.id);
            // A duplicate falls in no gap.
            if locked.as_ref() == Some(&end) || end.as_deref() == Some(id) {
                break;
            }
            self.release_since(unlocked);
            self.lock(self.name(Kind::Range, end.as_deref().unwrap_or_default()), Mode::Exclusive)?;
            locked = Some(end);
        }
        Ok(())
    }

    pub fn rewrite(&mut self) -> Result<(), Fault> {
        let update = self.take_update().ok_or_else(|| faults::no_sequence(self.request))?;
        self.with_record(|this, record| {
            this.change_pending(&update, |this, before| {
                this.check_rewrite(before, record).map(|()| Some(record))
            })
        })
    }

    /// Changes the record of a pending update to what `after` makes of it.
    pub fn change_pending<'b>(
        &mut self,
        update: &Update,
        after: impl FnOnce(&mut Self, &[u8]) -> Result<Option<&'b [u8]>, Fault>,
    ) -> Result<(), Fault> {
        if update.reqid.is_some() || update.watch.is_some() {
            self.lock(self.name(Kind::Record, &update.id), Mode::Exclusive)?;
        }
        let mut before = std::mem::take(&mut self.work.before);
        let changed = self.reread(&update.id, &mut before).and_then(|_| {
            if update.watch.as_ref().is_some_and(|watch| watch.saw_change(&before)) {
                let message = "the record has changed since it was read for update; read it again";
                return Err(Fault::new(Condition::Changed, 109, message));
            }
            let after = after(self, &before)?;
            self.change(&update.id, Some(&before), after)
        });
        self.work.before = before;
        if let (Ok(()), Some(reqid), false) = (&changed, update.reqid, self.on_named_table()) {
            self.changed_in_browse(reqid);
        }
        changed
    }

    pub fn check_rewrite(&self, before: &[u8], after: &[u8]) -> Result<(), Fault> {
        let view = &self.open.view;
        let (cluster, was, is) = (&view.layout.cluster, before.len(), after.len());
        if cluster.organization == Organization::Esds && was != is {
            let message = format!("an ESDS record keeps its length: it has {was} bytes, not {is}");
            return Err(Fault::illogic(faults::LENGTH_CHANGED, message));
        }
        self.check_length(after)?;
        let changed = |field: KeyField| field.of(before) != field.of(after);
        if cluster.organization == Organization::Ksds && changed(cluster.key) {
            return Err(Fault::illogic(
                faults::KEY_CHANGED,
                "REWRITE cannot change the record's key",
            ));
        }
        if view.key.is_some_and(changed) {
            return Err(Fault::illogic(
                faults::KEY_CHANGED,
                "REWRITE through a path cannot change that path's key",
            ));
        }
        Ok(())
    }
}
