//! A stand-in for the region, for testing a plugin on its own.

use super::SimDisk;
use filectl_plugin::io::Storage;
use filectl_plugin::{Host, Level};
use parking_lot::Mutex;
use std::collections::BTreeMap;
use std::sync::Arc;

/// A [`Host`] over a [`SimDisk`] that remembers what the plugin logs and counts.
pub struct SimHost {
    disk: SimDisk,
    memory_budget: u64,
    counters: Mutex<BTreeMap<String, u64>>,
    messages: Mutex<Vec<(Level, String)>>,
}

impl SimHost {
    /// A host whose data directory is this disk, and which allows this many bytes of buffers.
    pub fn new(disk: &SimDisk, memory_budget: u64) -> Arc<Self> {
        let (counters, messages) = Default::default();
        Arc::new(Self { disk: disk.clone(), memory_budget, counters, messages })
    }

    /// The sum of all that was added to a counter.
    pub fn counter(&self, name: &str) -> u64 {
        self.counters.lock().get(name).copied().unwrap_or(0)
    }

    /// All that was logged, oldest first.
    pub fn messages(&self) -> Vec<(Level, String)> {
        self.messages.lock().clone()
    }
}

impl Host for SimHost {
    fn storage(&self) -> &dyn Storage {
        &self.disk
    }

    fn memory_budget(&self) -> u64 {
        self.memory_budget
    }

    fn log(&self, level: Level, message: &str) {
        self.messages.lock().push((level, message.into()));
    }

    fn count(&self, name: &str, increment: u64) {
        *self.counters.lock().entry(name.into()).or_default() += increment;
    }
}
