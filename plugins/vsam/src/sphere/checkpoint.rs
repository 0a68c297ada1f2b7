//! Checkpoints, by shadow paging.
//!
//! Changed pages, changed chunks of the page maps and a new manifest go to free space, and are
//! synced. Then a header slot is made to point to the manifest, and is synced. No block that the
//! last checkpoint reaches is overwritten before that, so a crash leaves one or the other whole.

use super::counters::Counter;
use super::manifest::{Component, Manifest, Signature, Totals};
use super::{Sphere, State};
use crate::disk::{BLOCK, Place, Purpose, Slots};
use crate::tree::Snapshot;
use filectl_plugin::{ErrorKind, Index, Result};
use std::sync::atomic::Ordering::Relaxed;

/// Held for the whole of a checkpoint's writing.
pub(super) struct Checkpoints {
    pub slots: Slots,
    pub capture: Option<Capture>,
    /// The last one failed, and no other has begun.
    pub spent: bool,
}

pub(super) struct Capture {
    snapshot: Snapshot,
    /// Its trees are filled in when they have places.
    manifest: Manifest,
}

impl Sphere {
    fn capture(&self, state: &mut State) -> Capture {
        let signature = Signature::of_base(&self.layout);
        let base = Component { index: Index::BASE, signature, counts: state.base };
        let alternates = state.alternates.iter().map(|alternate| alternate.component());
        let components = std::iter::once(base).chain(alternates).collect();
        let totals = Totals { retrieved: self.counters.total(Counter::Retrieved), ..state.totals };
        state.loading = false;
        let manifest = Manifest { totals, components, trees: Vec::new() };
        Capture { snapshot: state.forest.snapshot(), manifest }
    }

    pub(super) fn begin_checkpoint(&self) -> Result<()> {
        let mut checkpoints = self.checkpoints.lock();
        let capture = self.capture(&mut *self.exclusive()?);
        (checkpoints.capture, checkpoints.spent) = (Some(capture), false);
        Ok(())
    }

    /// After an error the capture is spent, and its pages are left for the next.
    pub(super) fn finish_checkpoint(&self, lsn: u64) -> Result<()> {
        let mut checkpoints = self.checkpoints.lock();
        let Checkpoints { slots, capture: pending, spent } = &mut *checkpoints;
        // What it would capture now may be later than `lsn`.
        if std::mem::replace(spent, true) {
            return Err(self
                .layout
                .error(ErrorKind::Invalid, "a failed checkpoint must begin anew"));
        }
        let mut capture = match pending.take() {
            Some(capture) => capture,
            None => self.capture(&mut *self.exclusive()?),
        };
        let places = match self.write_blocks(&mut capture) {
            Err(error) if error.kind() == ErrorKind::NoSpace => {
                self.exclusive()?.starved = true;
                return Err(error);
            }
            written => written?,
        };
        let (old, manifest) = (slots.header.manifest, places[places.len() - 1]);
        if let Err(error) = slots.publish(&self.store, lsn, manifest) {
            // The slot may point to these blocks until a later checkpoint has overwritten it.
            self.exclusive()?.forest.retire(places);
            return Err(error);
        }
        *spent = false;
        self.checkpoint_lsn.store(lsn, Relaxed);
        let mut state = self.exclusive()?;
        let freed = state.forest.settle(&capture.snapshot, &places);
        state.starved = false;
        drop(state);
        self.store.release(freed.into_iter().chain([old]));
        self.store.replenish()
    }

    /// Makes all but the header durable. The manifest's place comes last.
    fn write_blocks(&self, capture: &mut Capture) -> Result<Vec<Place>> {
        let mut batch = self.store.batch(Purpose::Checkpoint, capture.snapshot.bytes() + BLOCK);
        capture.manifest.trees = capture.snapshot.write(&mut batch, &self.pool.buffers)?;
        let mut manifest = Vec::new();
        capture.manifest.encode(&mut manifest);
        batch
            .push(manifest.len().next_multiple_of(BLOCK), |out| out.extend_from_slice(&manifest))?;
        let places = batch.finish()?;
        self.store.sync()?;
        Ok(places)
    }
}
