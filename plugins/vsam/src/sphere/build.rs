//! BLDINDEX: an external merge sort, whose runs borrow free space in the sphere's own file.

use super::Sphere;
use super::alternate::{Alternate, Pointer};
use super::layout::BASE;
use super::manifest::Counts;
use crate::disk::{BLOCK, Place, Purpose, Store};
use crate::tree::Walk;
use filectl_plugin::catalog::BuildReport;
use filectl_plugin::{Index, Result};
use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::ops::Bound;

/// A run is sorted in a quarter of the pool's budget, within these bounds.
const RUN_BYTES: (usize, usize) = (64 * 1024, 16 * 1024 * 1024);
const REPEATS_SHOWN: usize = 10;

/// Sorted entries of one length, in blocks that are freed as they are read.
struct Run<'a> {
    store: &'a Store,
    width: usize,
    /// Each block's place, and the bytes of entries in it.
    blocks: VecDeque<(Place, usize)>,
    block: Vec<u8>,
    offset: usize,
}

impl<'a> Run<'a> {
    fn write(store: &'a Store, width: usize, entries: &[u8]) -> Result<Self> {
        let mut sorted: Vec<_> = entries.chunks_exact(width).collect();
        sorted.sort_unstable();
        let mut batch = store.batch(Purpose::Spill, entries.len());
        let blocks = sorted.chunks(BLOCK / width);
        for block in blocks.clone() {
            batch.push(BLOCK, |out| block.iter().for_each(|entry| out.extend_from_slice(entry)))?;
        }
        let lengths = blocks.map(|block| block.len() * width);
        let blocks = batch.finish()?.into_iter().zip(lengths).collect();
        Ok(Self { store, width, blocks, block: Vec::new(), offset: 0 })
    }

    /// Puts the next entry in `entry`, or returns false at the end.
    fn next(&mut self, entry: &mut Vec<u8>) -> Result<bool> {
        if self.offset == self.block.len() {
            let Some(&(place, length)) = self.blocks.front() else { return Ok(false) };
            let decode = |bytes: &[u8]| bytes.get(..length).map(Vec::from);
            (self.block, self.offset) = (self.store.read(place, "a sorted run", true, decode)?, 0);
            self.store.release(self.blocks.pop_front().map(|(place, _)| place));
        }
        self.block[self.offset..][..self.width].clone_into(entry);
        self.offset += self.width;
        Ok(true)
    }
}

impl Drop for Run<'_> {
    fn drop(&mut self) {
        self.store.release(self.blocks.iter().map(|&(place, _)| place));
    }
}

impl Sphere {
    pub(super) fn build_index(&self, index: Index) -> Result<BuildReport> {
        let alternate =
            self.shared()?.alternate(index).ok_or_else(|| self.no_index(index))?.clone();
        let mut report = BuildReport::default();
        let runs = self.sort_entries(&alternate, &mut report)?;
        self.set_counts(index, Counts { stale: true, ..Counts::default() }, false)?;
        for tree in [alternate.entries, alternate.arrivals] {
            self.exclusive()?.forest.clear(tree);
        }
        self.merge_runs(&alternate, runs, &mut report)?;
        let (ever_loaded, stale) = (report.indexed > 0, report.repeated > 0);
        self.set_counts(index, Counts { ever_loaded, stale, ..Counts::default() }, true)?;
        Ok(report)
    }

    fn set_counts(&self, index: Index, counts: Counts, built: bool) -> Result<()> {
        for alternate in self.exclusive()?.alternates.iter_mut().filter(|each| each.index == index)
        {
            (alternate.counts, alternate.definition.built) = (counts, built);
        }
        Ok(())
    }

    fn sort_entries(
        &self,
        alternate: &Alternate,
        report: &mut BuildReport,
    ) -> Result<Vec<Run<'_>>> {
        let (width, run_bytes) = (alternate.entry_length(), self.pool.budget() / 4);
        let run_bytes = run_bytes.clamp(RUN_BYTES.0, RUN_BYTES.1);
        let (mut runs, mut entries) = (Vec::new(), Vec::new());
        let mut full_at: Option<Vec<u8>> = None;
        loop {
            let start = full_at.take();
            let start = start.as_deref().map_or(Bound::Unbounded, Bound::Excluded);
            let mut walk = Walk::new(BASE, start, false);
            self.read(true, |state| {
                walk.run(&state.forest, |found| {
                    let (id, record) = self.layout.split(found.entry);
                    match alternate.definition.key.of(record) {
                        Some(key) => {
                            entries.extend_from_slice(&Pointer { key, arrival: 0, id }.position())
                        }
                        None => report.too_short += 1,
                    }
                    full_at = (entries.len() + width > run_bytes).then(|| id.to_vec());
                    Ok(full_at.is_none())
                })
            })?;
            runs.push(Run::write(&self.store, width, &entries)?);
            entries.clear();
            if full_at.is_none() {
                return Ok(runs);
            }
        }
    }

    fn merge_runs(
        &self,
        alternate: &Alternate,
        mut runs: Vec<Run<'_>>,
        report: &mut BuildReport,
    ) -> Result<()> {
        let mut heads = BinaryHeap::new();
        for (at, run) in runs.iter_mut().enumerate() {
            let mut entry = Vec::new();
            if run.next(&mut entry)? {
                heads.push(Reverse((entry, at)));
            }
        }
        let (tree, mut last_key) = (alternate.entries, Vec::new());
        while let Some(Reverse((mut entry, at))) = heads.pop() {
            let key = alternate.pointer(&entry).key;
            if alternate.definition.unique && key == last_key {
                report.repeated += 1;
                let shown = &mut report.repeated_keys;
                if shown.len() < REPEATS_SHOWN && shown.last() != Some(&last_key) {
                    shown.push(last_key.clone());
                }
            } else {
                key.clone_into(&mut last_key);
                report.indexed += 1;
                self.write(true, |state| {
                    if !state.forest.try_append(tree, &entry, &[&entry]) {
                        state.forest.find(tree, &entry)?;
                        state.forest.put(tree, &entry, &[&entry]);
                    }
                    Ok(state.check_fed())
                })??;
            }
            if runs[at].next(&mut entry)? {
                heads.push(Reverse((entry, at)));
            }
        }
        Ok(())
    }
}
