//! Reads: by id, by alternate key, and by the address of a KSDS record.

use super::alternate::Alternate;
use super::counters::Counter;
use super::layout::{BASE, HIDDEN, Ids, NUMBER, number};
use super::{Sphere, State};
use crate::tree::{Attempt, Found, Kind, Walk};
use filectl_plugin::catalog::Statistics;
use filectl_plugin::{Entry, Error, ErrorKind, Get, Index, Result, Scan};
use std::ops::{Bound, RangeBounds};

type Visit<'a> = dyn FnMut(&Entry<'_>) -> bool + 'a;

impl State {
    pub(super) fn alternate(&self, index: Index) -> Option<&Alternate> {
        self.alternates.iter().find(|alternate| alternate.index == index)
    }

    fn is_empty(&self) -> bool {
        self.forest.tree(BASE).summary.entries == 0
    }
}

impl Sphere {
    pub(super) fn no_index(&self, index: Index) -> Error {
        match index {
            Index::ADDRESS => self.layout.error(ErrorKind::Unsupported, "it has no addresses"),
            _ => self.layout.error(ErrorKind::NotFound, format!("it has no index {}", index.0)),
        }
    }

    #[inline]
    fn is_base(&self, index: Index) -> bool {
        index == Index::BASE || index == Index::ADDRESS && self.layout.ids == Ids::Addresses
    }

    #[inline]
    pub(super) fn get(&self, get: &Get<'_>, visit: &mut dyn FnMut(&Entry<'_>)) -> Result<()> {
        if !self.is_base(get.index) {
            return self.get_by_scan(get, visit);
        }
        let starts_a_record = self.read(get.may_block, |state| {
            if let Some(found) = state.forest.find(BASE, get.position)? {
                self.counters.add(Counter::Retrieved, 1);
                visit(&self.layout.entry(found));
                return Ok(true);
            }
            Ok(self.layout.ids != Ids::Addresses
                || state.is_empty()
                || state.forest.find(HIDDEN, get.position)?.is_some())
        })?;
        if starts_a_record { Ok(()) } else { Err(self.bad_address(get.position)) }
    }

    fn get_by_scan(&self, get: &Get<'_>, visit: &mut dyn FnMut(&Entry<'_>)) -> Result<()> {
        let scan = Scan::new(get.index, Bound::Included(get.position)).blocking(get.may_block);
        let mut found = false;
        self.scan(&scan, &mut |entry| {
            found = entry.position == get.position;
            if found {
                visit(entry);
            }
            false
        })?;
        if !found && get.index == Index::ADDRESS && !self.shared()?.is_empty() {
            return Err(self.bad_address(get.position));
        }
        Ok(())
    }

    fn bad_address(&self, position: &[u8]) -> Error {
        let cause = match number(position) {
            Some(rba) => format!("no record starts at RBA {rba}"),
            None => format!("an RBA has {NUMBER} bytes, not {}", position.len()),
        };
        self.layout.error(ErrorKind::BadAddress, cause)
    }

    pub(super) fn scan(&self, scan: &Scan<'_>, visit: &mut Visit<'_>) -> Result<()> {
        let mut retrieved = 0;
        let mut visit = |entry: &Entry<'_>| {
            retrieved += 1;
            visit(entry)
        };
        if self.is_base(scan.index) {
            let mut walk = Walk::new(BASE, scan.start, scan.backward);
            self.read(scan.may_block, |state| {
                walk.run(&state.forest, |found| Ok(visit(&self.layout.entry(found))))
            })?;
        } else if scan.index == Index::ADDRESS && self.layout.ids == Ids::Keys {
            self.scan_addresses(scan, &mut visit)?;
        } else {
            self.scan_alternate(scan, &mut visit)?;
        }
        self.counters.add(Counter::Retrieved, retrieved);
        Ok(())
    }

    fn scan_alternate(&self, scan: &Scan<'_>, visit: &mut Visit<'_>) -> Result<()> {
        let mut walk = None;
        self.read(scan.may_block, |state| {
            let Some(alternate) = state.alternate(scan.index) else {
                return Ok(Err(self.no_index(scan.index)));
            };
            let walk = walk.get_or_insert(Walk::new(alternate.entries, scan.start, scan.backward));
            let follow = |pointer: Found<'_>| {
                let id = alternate.pointer(pointer.entry).id;
                let Some(found) = state.forest.find(BASE, id)? else { return Ok(true) };
                let mut entry = self.layout.entry(found);
                entry.position = pointer.entry;
                Ok(visit(&entry))
            };
            walk.run(&state.forest, follow).map(Ok)
        })?
    }

    /// Goes through a KSDS in the order of its control intervals' numbers.
    fn scan_addresses(&self, scan: &Scan<'_>, visit: &mut Visit<'_>) -> Result<()> {
        let length = u64::from(self.shared()?.forest.tree(BASE).map(Kind::Leaf).length());
        let first = match scan.start {
            Bound::Included(start) | Bound::Excluded(start) => {
                let padded = std::array::from_fn(|at| start.get(at).copied().unwrap_or(0));
                u64::from_be_bytes(padded) / self.layout.ci_size()
            }
            Bound::Unbounded if scan.backward => length,
            Bound::Unbounded => 0,
        };
        let mut leaves = if scan.backward { 0..length.min(first + 1) } else { first..length };
        while let Some(leaf) = if scan.backward { leaves.next_back() } else { leaves.next() } {
            if !self
                .read(scan.may_block, |state| self.visit_leaf(state, leaf as u32, scan, visit))?
            {
                break;
            }
        }
        Ok(())
    }

    /// Returns whether to go on.
    fn visit_leaf(
        &self,
        state: &State,
        leaf: u32,
        scan: &Scan<'_>,
        visit: &mut Visit<'_>,
    ) -> Attempt<bool> {
        if !state.forest.tree(BASE).map(Kind::Leaf).contains(leaf) {
            return Ok(true);
        }
        let node = state.forest.node(BASE.page(Kind::Leaf, leaf))?;
        let wanted = if scan.backward {
            (Bound::Unbounded, scan.start)
        } else {
            (scan.start, Bound::Unbounded)
        };
        let mut offer = |index| {
            let address = u64::from(leaf) * self.layout.ci_size() + node.offset(index) as u64;
            let position = address.to_be_bytes();
            let mut entry = self.layout.entry(Found { entry: node.entry(index), leaf });
            entry.position = &position;
            !RangeBounds::<[u8]>::contains(&wanted, entry.position) || visit(&entry)
        };
        Ok(if scan.backward { node.all().rev().all(&mut offer) } else { node.all().all(offer) })
    }

    pub(super) fn statistics(&self, index: Index) -> Result<Statistics> {
        let state = self.shared()?;
        let (tree, counts) = match index {
            Index::BASE => (BASE, state.base),
            _ => {
                let alternate = state.alternate(index).ok_or_else(|| self.no_index(index))?;
                (alternate.entries, alternate.counts)
            }
        };
        let tree = state.forest.tree(tree);
        let intervals = match (index, self.layout.ids) {
            (Index::BASE, Ids::Addresses) => state.totals.tail.used_intervals(),
            (Index::BASE, Ids::Slots(Some(slots))) => state.totals.highest_slot.div_ceil(slots),
            _ => tree.map(Kind::Leaf).length().into(),
        };
        let mut statistics = Statistics::default();
        statistics.ever_loaded = counts.ever_loaded;
        statistics.records = tree.summary.entries;
        statistics.inserted = counts.inserted;
        statistics.deleted = counts.deleted;
        statistics.updated = counts.updated;
        if index == Index::BASE {
            statistics.retrieved = self.counters.total(Counter::Retrieved);
        }
        statistics.ci_splits = tree.summary.splits;
        statistics.high_used_rba = intervals.saturating_mul(tree.shape(Kind::Leaf).ci_size as u64);
        statistics.stored_bytes = self.store.stored_bytes();
        Ok(statistics)
    }
}
