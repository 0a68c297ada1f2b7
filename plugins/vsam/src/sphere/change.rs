//! Changing a record and its alternate indexes, wholly or not at all.

use super::alternate::{Alternate, Pointer};
use super::layout::{BASE, HIDDEN, Ids, Layout, number};
use super::token::{self, Step, Steps};
use super::{Sphere, State};
use crate::tree::Miss;
use filectl_plugin::{Change, Error, ErrorKind, Index, Phase, Result};

/// A sorted load writes its pages each time it has this much, and uses their memory again. So it
/// leaves the pool to those who need it.
const LOAD_BATCH_BYTES: usize = 1024 * 1024;

/// Why a change cannot be made now.
enum Hold {
    Miss(Miss),
    Refused(Error),
}

impl From<Miss> for Hold {
    fn from(miss: Miss) -> Self {
        Self::Miss(miss)
    }
}

impl From<Error> for Hold {
    fn from(error: Error) -> Self {
        Self::Refused(error)
    }
}

impl Sphere {
    pub(super) fn locks(
        &self,
        change: &Change<'_>,
        name: &mut dyn FnMut(Index, &[u8]),
    ) -> Result<()> {
        for alternate in &self.shared()?.alternates {
            if alternate.definition.unique && alternate.follows(change) {
                let keys = alternate.keys(change).into_iter().flatten().flatten();
                keys.for_each(|key| name(alternate.index, key));
            }
        }
        Ok(())
    }

    pub(super) fn apply(&self, change: &Change<'_>, token: &mut Vec<u8>) -> Result<()> {
        let steps = self.change(change, false)?;
        if change.phase == Phase::First {
            token::encode(&steps, token);
        }
        Ok(())
    }

    pub(super) fn load(&self, id: &[u8], record: &[u8]) -> Result<()> {
        self.change(&Change::new(id, None, Some(record)), true).map(drop)
    }

    #[inline]
    fn change(&self, change: &Change<'_>, is_load: bool) -> Result<Steps> {
        self.layout.check(change.id, change.after)?;
        self.write(change.may_block, |state| match state.change(&self.layout, change, is_load) {
            Ok(steps) => Ok(Ok(steps)),
            Err(Hold::Refused(error)) => Ok(Err(error)),
            Err(Hold::Miss(miss)) => Err(miss),
        })?
    }
}

impl State {
    /// Fails while changed pages cannot be written. Only so does a full disk not fill the memory.
    pub(super) fn check_fed(&mut self) -> Result<()> {
        if self.starved {
            self.forest.flush()?;
            self.starved = false;
        }
        Ok(())
    }

    #[inline]
    fn change(
        &mut self,
        layout: &Layout,
        change: &Change<'_>,
        is_load: bool,
    ) -> Result<Steps, Hold> {
        if change.phase == Phase::First {
            self.check_fed()?;
        }
        let loading = is_load && (self.loading || self.forest.tree(BASE).summary.entries == 0);
        let steps = if self.try_append(layout, change) {
            if is_load {
                self.write_behind(change.after.map_or(0, <[u8]>::len));
            }
            Steps::new()
        } else if self.try_replace(layout, change) {
            Steps::new()
        } else {
            self.prepare_base(layout, change)?;
            let steps = self.plan(layout, change)?;
            for (at, pointers) in self.pointers(change, &steps) {
                self.alternates[at].prepare(&self.forest, pointers)?;
            }
            // Nothing has changed so far, and nothing fails from here on.
            self.update_base(layout, change);
            for (at, pointers) in self.pointers(change, &steps) {
                let alternate = &mut self.alternates[at];
                alternate.update(&mut self.forest, pointers);
                if let Some(new) = pointers[1] {
                    alternate.counts.inserted += u64::from(!loading);
                    self.totals.arrivals = self.totals.arrivals.max(new.arrival);
                }
            }
            steps
        };
        self.loading = loading;
        self.account(layout, change);
        Ok(steps)
    }

    /// The short way for a record that goes last and concerns no alternate index.
    #[inline]
    fn try_append(&mut self, layout: &Layout, change: &Change<'_>) -> bool {
        let (None, Some(record)) = (change.before, change.after) else { return false };
        !self.alternates.iter().any(|alternate| alternate.follows(change))
            && change.token.is_empty()
            && self.check_address(layout, change.id, record).is_ok()
            && self.forest.try_append(BASE, change.id, &layout.parts(change.id, record))
    }

    /// The short way for a record that keeps its length and its alternate keys.
    #[inline]
    fn try_replace(&mut self, layout: &Layout, change: &Change<'_>) -> bool {
        let (Some(_), Some(record)) = (change.before, change.after) else { return false };
        self.alternates.iter().all(|alternate| alternate.keys(change).is_none())
            && change.token.is_empty()
            && self.forest.try_replace(BASE, change.id, &layout.parts(change.id, record))
    }

    #[inline]
    fn write_behind(&mut self, appended: usize) {
        self.backlog += appended;
        if self.backlog >= LOAD_BATCH_BYTES {
            self.backlog = 0;
            self.starved = self.forest.shed(BASE).is_err();
        }
    }

    #[inline]
    fn check_address(&self, layout: &Layout, id: &[u8], record: &[u8]) -> Result<()> {
        if layout.ids == Ids::Addresses {
            let (next, _) = self.totals.tail.add(layout.ci_size(), record.len());
            if number(id) != Some(next) {
                let cause = format!("the next record of {} bytes goes at RBA {next}", record.len());
                return Err(layout.error(ErrorKind::BadAddress, cause));
            }
        }
        Ok(())
    }

    fn prepare_base(&self, layout: &Layout, change: &Change<'_>) -> Result<(), Hold> {
        let refuse = |kind, cause| Err(layout.error(kind, cause).into());
        let stored = self.forest.find(BASE, change.id)?.map(|found| layout.split(found.entry).1);
        let is_esds = layout.ids == Ids::Addresses;
        match (change.before, stored, change.after) {
            (None, _, None) => refuse(ErrorKind::Invalid, "the change has no record"),
            (None, Some(_), _) => refuse(ErrorKind::Duplicate, "there is a record with this id"),
            (None, None, Some(record)) => Ok(self.check_address(layout, change.id, record)?),
            (Some(_), None, _) => refuse(ErrorKind::NotFound, "there is no record with this id"),
            (_, Some(old), Some(new)) if is_esds && old.len() != new.len() => {
                refuse(ErrorKind::BadLength, "an ESDS record cannot change its length")
            }
            (_, _, Some(_)) => Ok(()),
            (_, _, None) if is_esds && change.phase != Phase::Undo => {
                refuse(ErrorKind::Unsupported, "an ESDS record cannot be erased")
            }
            (_, _, None) => {
                self.forest.find(HIDDEN, change.id)?;
                Ok(self.forest.prepare_remove(BASE, change.id).map(drop)?)
            }
        }
    }

    fn update_base(&mut self, layout: &Layout, change: &Change<'_>) {
        let id = change.id;
        if let Some(record) = change.after {
            return self.forest.put(BASE, id, &layout.parts(id, record));
        }
        self.forest.remove(BASE, id);
        if layout.ids == Ids::Addresses {
            self.forest.put(HIDDEN, id, &[id]);
        }
    }

    #[inline]
    fn account(&mut self, layout: &Layout, change: &Change<'_>) {
        match (change.before, change.after) {
            (None, Some(record)) => {
                self.base.inserted += u64::from(!self.loading);
                self.base.ever_loaded = true;
                let totals = &mut self.totals;
                match layout.ids {
                    Ids::Keys => {}
                    Ids::Addresses => {
                        totals.tail = totals.tail.add(layout.ci_size(), record.len()).1
                    }
                    Ids::Slots(_) => {
                        totals.highest_slot =
                            totals.highest_slot.max(number(change.id).unwrap_or(0));
                    }
                }
            }
            (_, Some(_)) => self.base.updated += 1,
            (_, None) => self.base.deleted += 1,
        }
        for alternate in &mut self.alternates {
            alternate.counts.stale |=
                !alternate.follows(change) && alternate.keys(change).is_some();
        }
    }

    /// What the change does to each alternate index.
    fn plan(&self, layout: &Layout, change: &Change<'_>) -> Result<Steps, Hold> {
        if change.phase == Phase::First {
            let following = self.alternates.iter().filter(|alternate| alternate.follows(change));
            return following.filter_map(|each| self.plan_step(each, change).transpose()).collect();
        }
        let mut steps = token::decode(change.token).ok_or_else(|| {
            layout.error(ErrorKind::Unsupported, "the log has a change made by a later release")
        })?;
        if change.phase == Phase::Undo {
            steps.iter_mut().for_each(|step| std::mem::swap(&mut step.removed, &mut step.added));
        }
        Ok(steps)
    }

    /// A stale index may lack the old entry, or have the new one already.
    fn plan_step(&self, alternate: &Alternate, change: &Change<'_>) -> Result<Option<Step>, Hold> {
        let Some([old, new]) = alternate.keys(change) else { return Ok(None) };
        let mut step = Step { index: alternate.index, removed: None, added: None };
        if let Some(key) = old {
            step.removed = alternate.find(&self.forest, key, change.id)?;
        }
        if let Some(key) = new
            && (!alternate.counts.stale || alternate.find(&self.forest, key, change.id)?.is_none())
        {
            let unique = alternate.definition.unique;
            if unique && self.forest.first_with_prefix(alternate.entries, key)?.is_some() {
                let cause = "another record has this unique alternate key";
                return Err(Error::new(ErrorKind::Duplicate, cause)
                    .at(&alternate.definition.name)
                    .into());
            }
            step.added = Some(if unique { 0 } else { self.totals.arrivals + 1 });
        }
        Ok(step.removed.or(step.added).map(|_| step))
    }

    /// For each step, its index's position in `alternates`, and the entries to remove and to add.
    fn pointers<'a>(
        &self,
        change: &Change<'a>,
        steps: &[Step],
    ) -> smallvec::SmallVec<[(usize, [Option<Pointer<'a>>; 2]); 2]> {
        let pointer = |key: Option<&'a [u8]>, arrival: Option<u64>| {
            Some(Pointer { key: key?, arrival: arrival?, id: change.id })
        };
        let resolve = |step: &Step| {
            let at = self.alternates.iter().position(|alternate| alternate.index == step.index)?;
            let [old, new] = self.alternates[at].keys(change)?;
            Some((at, [pointer(old, step.removed), pointer(new, step.added)]))
        };
        steps.iter().filter_map(resolve).collect()
    }
}
