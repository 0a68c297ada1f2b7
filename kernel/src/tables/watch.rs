//! The contention model: noticing that a record has changed since it was read for update.
//!
//! Comparing the bytes would miss a change that was changed back. The kernel keeps this, and not
//! the plugin, so that it lasts through a swap.

use super::{Kind, Table};
use crate::Key;
use foldhash::HashMap;
use parking_lot::Mutex;
use std::sync::Arc;

/// For each record that is watched: how many watch it, and how often it has changed meanwhile.
#[derive(Default)]
pub(super) struct Watches(Mutex<HashMap<Key, (usize, u64)>>);

/// One pending update's interest in its record.
pub struct Watch {
    watches: Arc<Watches>,
    key: Key,
    changes: u64,
    /// The record as it was read. Only this shows a change that another region has made.
    record: Option<Vec<u8>>,
}

impl Table {
    pub fn has_contention(&self) -> bool {
        self.kind == Kind::Named { contention: true }
    }

    /// Begins to watch a record. The caller holds its lock, here and in the two calls below.
    pub fn watch(&self, key: &Key, record: &[u8]) -> Watch {
        let mut watches = self.watches.0.lock();
        let (watchers, changes) = watches.entry(key.clone()).or_default();
        *watchers += 1;
        let record = crate::sharing::is_outside(self.sphere.layout.id).then(|| record.into());
        Watch { watches: Arc::clone(&self.watches), key: key.clone(), changes: *changes, record }
    }

    pub fn note_change(&self, key: &[u8]) {
        if self.has_contention()
            && let Some((_, changes)) = self.watches.0.lock().get_mut(key)
        {
            *changes += 1;
        }
    }
}

impl Watch {
    pub fn saw_change(&self, record: &[u8]) -> bool {
        self.record.as_ref().is_some_and(|was| was != record)
            || self
                .watches
                .0
                .lock()
                .get(&self.key)
                .is_none_or(|(_, changes)| *changes != self.changes)
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        let mut watches = self.watches.0.lock();
        match watches.get_mut(&self.key) {
            Some((watchers @ 2.., _)) => *watchers -= 1,
            _ => drop(watches.remove(&self.key)),
        }
    }
}
