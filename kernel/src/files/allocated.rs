//! Files that one task has for an allocation. They are in no table.

use super::open::Opening;
use super::{File, FileName, OpenFile};
use crate::region::Region;
use filectl_config::FileConfig;
use filectl_types::{EnableStatus, Result};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

/// No file of the region's can have it in its name.
pub const ALLOCATED_MARK: char = '*';

/// A name is also that of a lock, so none may repeat while its file lasts.
fn new_name() -> String {
    static NEXT: AtomicU64 = AtomicU64::new(0);
    let number = NEXT.fetch_add(1, Ordering::Relaxed);
    let digits = (0..7)
        .rev()
        .filter_map(|place| char::from_digit((number / 36u64.pow(place) % 36) as u32, 36));
    std::iter::once(ALLOCATED_MARK).chain(digits).collect()
}

impl File {
    /// Opens one on a sphere that the caller has claimed. It is counted and shown as `model` is.
    pub fn allocated(
        region: &Region,
        model: Option<&Self>,
        dsname: &str,
        config: FileConfig,
        exclusive: bool,
    ) -> Result<(String, Arc<Self>, Arc<OpenFile>)> {
        let name = new_name();
        let id = FileName::new(&name).unwrap_or(FileName(0));
        let mut file = Self::new(id, model.map_or(dsname, |model| &model.name), &config);
        file.tally = model.map_or(file.tally, |model| Arc::clone(&model.tally));
        let mut open = match file.open_shared(region, &config)? {
            Some(open) => open,
            None => file.open_store(region, &file.state.lock(), Opening::Implicit)?,
        };
        let sphere = open.sphere.layout.id;
        (open.allocated, open.exclusive, open.ci_lock) = (true, exclusive, false);
        let (open, state) = (Arc::new(open), file.state.get_mut());
        (state.enable, state.open) = (EnableStatus::Enabled, Some(Arc::clone(&open)));
        state.publish();
        region.units.retry(region, sphere);
        Ok((name, Arc::new(file), open))
    }

    pub fn free(&self, region: &Region) {
        let mut state = self.state.lock();
        state.removed = true;
        state.close(region);
    }

    pub fn is_allocated(&self) -> bool {
        self.id.0.to_be_bytes()[0] == ALLOCATED_MARK as u8
    }

    pub fn is_freed(&self) -> bool {
        self.is_allocated() && self.state.lock().removed
    }

    pub fn is_named(&self, name: &str) -> bool {
        FileName::new(name) == Some(self.id)
    }

    pub fn config(&self) -> FileConfig {
        self.state.lock().config.clone()
    }
}
