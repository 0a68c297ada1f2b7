//! Taking new file definitions while the region runs.

use super::{File, FileName, Files};
use crate::region::Region;
use crate::utilities::PATIENCE;
use filectl_config::{Config, FileConfig};
use filectl_locks::Mode;
use filectl_types::{Error, ErrorKind, Result};
use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

impl Files {
    /// Adds, changes and removes files. One whose definition is the same is left as it is, with
    /// whatever SET FILE did to it. Returns a note on each that was too busy to change.
    pub fn reload(&self, region: &Region, config: &Config) -> Vec<String> {
        let _reloading = self.reloading.lock();
        self.put_in_force(region, &config.files)
    }

    /// Adds a file that the configuration lacks.
    pub fn create(&self, region: &Region, name: &str, definition: &str) -> Result<()> {
        let invalid = |cause| Error::new(ErrorKind::Invalid, cause).at(name.escape_debug());
        filectl_config::check_file_name(name).map_err(invalid)?;
        let name = name.to_ascii_uppercase();
        let text = format!("region.name = 'R'\n[files.'{name}']\n{definition}");
        let mut config = Config::parse(&text, "the new file")?;
        config.facilities.clone_from(&region.config.facilities);
        let method = region.plugins.method(&config.files[&name].access)?;
        crate::plugins::check_file(&config, &name, method.build.code.module)?;
        let _reloading = self.reloading.lock();
        let mut files = BTreeMap::clone(&self.definitions.load());
        if files.insert(name.clone(), config.files[&name].clone()).is_some() {
            return Err(invalid("there is a file of this name already"));
        }
        all_changed(self.put_in_force(region, &files))
    }

    pub fn discard(&self, region: &Region, name: &str) -> Result<()> {
        let _reloading = self.reloading.lock();
        let mut files = BTreeMap::clone(&self.definitions.load());
        let missing = || Error::new(ErrorKind::NotFound, format!("there is no file {name}"));
        files.remove(&name.to_ascii_uppercase()).ok_or_else(missing)?;
        all_changed(self.put_in_force(region, &files))
    }

    fn put_in_force(&self, region: &Region, wanted: &BTreeMap<String, FileConfig>) -> Vec<String> {
        let (old, mut in_force, mut notes) =
            (self.definitions.load_full(), wanted.clone(), Vec::new());
        for (name, new) in wanted {
            let Some(id) = FileName::new(name) else { continue };
            self.table.write().entry(id).or_insert_with(|| Arc::new(File::new(id, name, new)));
        }
        let files: Vec<_> = self.table.read().values().cloned().collect();
        for file in files {
            let (was, is) = (old.get(&file.name), wanted.get(&file.name));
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

fn all_changed(mut notes: Vec<String>) -> Result<()> {
    notes.pop().map_or(Ok(()), |note| Err(Error::new(ErrorKind::InUse, note)))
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
