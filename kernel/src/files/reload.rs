//! Taking new file definitions while the region runs.

use super::{File, FileName, Files};
use crate::region::Region;
use crate::utilities::PATIENCE;
use filectl_config::{Config, FileConfig};
use filectl_locks::Mode;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

impl Files {
    /// Adds, changes and removes files. One whose definition is the same is left as it is, with
    /// whatever SET FILE did to it. Returns a note on each that was too busy to change.
    pub fn reload(&self, region: &Region, config: &Config) -> Vec<String> {
        let _reloading = self.reloading.lock();
        let (old, mut in_force, mut notes) =
            (self.definitions.load_full(), config.files.clone(), Vec::new());
        for (name, new) in &config.files {
            let Some(id) = FileName::new(name) else { continue };
            self.table.write().entry(id).or_insert_with(|| Arc::new(File::new(id, name, new)));
        }
        let files: Vec<_> = self.table.read().values().cloned().collect();
        for file in files {
            let (was, is) = (old.get(&file.name), config.files.get(&file.name));
            if was != is && !file.redefine(region, is) {
                notes.push(format!(
                    "file {} is in use, so it keeps its definition; reload again later",
                    file.name
                ));
                in_force.extend(was.map(|was| (file.name.clone(), was.clone())));
            }
        }
        self.definitions.store(Arc::new(in_force));
        notes
    }
}

impl File {
    /// Closes it once its users have finished, and changes or removes it. New users wait meanwhile.
    fn redefine(&self, region: &Region, config: Option<&FileConfig>) -> bool {
        let (owner, limit) = (region.new_owner(), PATIENCE.min(region.config.region.lock_timeout));
        let idle = region.locks.acquire(
            owner,
            &self.lock_name(),
            Mode::Exclusive,
            limit,
            &AtomicBool::new(false),
        );
        if idle.is_ok() {
            let mut state = self.state.lock();
            self.close_by_force(region, &mut state);
            if let Some(config) = config {
                if state.removed || config.status != state.config.status {
                    state.enable = config.status;
                }
                state.config = config.clone();
            }
            state.removed = config.is_none();
        }
        region.locks.release_all(owner);
        idle.is_ok()
    }
}
