//! The file control kernel: request sequence, tasks, files and recovery.
//!
//! The kernel owns the meaning of commands, and plugins own the bytes. It names no plugin: its
//! caller passes in the built-in ones. `docs/architecture.md` maps the modules, and
//! `task::sequence` is the place to start reading.
//!
//! This crate is no promised interface. Applications use `filectl-client`.

mod catalog;
mod exits;
mod files;
mod mirrored;
mod plugins;
mod pool;
mod recovery;
mod region;
mod sphere;
mod spheres;
mod tally;
mod task;
mod telemetry;
mod utilities;

use filectl_config::Config;
use filectl_plugin::{Module, io::Storage};
use filectl_types::service::{Admin, LoadOptions, LoadService, Reply, ScanService, TaskService};
use filectl_types::service::{RegionService, Wait};
use filectl_types::{Result, TaskId};
use parking_lot::Mutex;
use recovery::Housekeeper;
use region::Region;
use std::sync::Arc;

/// A key or a position. Most fit without allocating.
type Key = smallvec::SmallVec<[u8; 32]>;

/// A region that runs in this process. Dropping it closes it.
pub struct Kernel {
    region: Arc<Region>,
    /// `None` once the region is closed.
    housekeeper: Mutex<Option<Housekeeper>>,
}

/// Checks what only the plugins can tell about a configuration, without opening its data.
pub fn check(config: &Config, built_ins: &[Module]) -> Result<()> {
    plugins::check(config, built_ins)
}

impl Kernel {
    /// Takes the region's data directory, and recovers it if it was not closed.
    pub fn open(config: Config, built_ins: &[Module]) -> Result<Self> {
        let storage = filectl_disk::Directory::take(&config.region.data_dir)?;
        Self::open_on(config, built_ins, Arc::new(storage))
    }

    /// As [`open`](Self::open), on any storage.
    pub fn open_on(
        config: Config,
        built_ins: &[Module],
        storage: Arc<dyn Storage>,
    ) -> Result<Self> {
        let region = Arc::new(Region::open(config, built_ins, storage)?);
        recovery::restart(&region)?;
        files::open_at_startup(&region);
        let housekeeper = Mutex::new(Some(Housekeeper::start(&region)?));
        Ok(Self { region, housekeeper })
    }

    /// The region's metrics, in Prometheus's text format.
    pub fn metrics(&self) -> String {
        self.region.render_metrics()
    }
}

impl RegionService for Kernel {
    fn begin(&self) -> Result<Box<dyn TaskService>> {
        Ok(Box::new(task::Task::begin(&self.region)?))
    }

    fn admin(&self, request: Admin) -> Result<Reply> {
        let region = &self.region;
        region.check_running()?;
        let done = |()| Reply::Done;
        match request {
            Admin::ListCatalog => Ok(Reply::Entries(region.catalog.get().entries())),
            Admin::Define(entry) => Ok(Reply::Entries(vec![utilities::define(region, entry)?])),
            Admin::Delete { name, purge, erase } => {
                utilities::delete(region, &name, purge, erase).map(Reply::Entries)
            }
            Admin::Alter { name, entry } => utilities::alter(region, &name, entry).map(done),
            Admin::BuildIndex(name) => utilities::build_index(region, &name).map(Reply::Built),
            Admin::Statistics(name) => utilities::statistics(region, &name).map(Reply::Statistics),
            Admin::Verify(name) => utilities::verify(region, &name).map(done),
            Admin::Examine(name) => utilities::examine(region, &name).map(Reply::Examined),
            Admin::ListFiles => Ok(Reply::Files(
                region.files.all().iter().map(|file| file.status(region)).collect(),
            )),
            Admin::ListWaits => {
                let wait = |wait: filectl_locks::Wait| {
                    let blockers = wait.blockers.iter().map(|owner| TaskId(owner.0)).collect();
                    Wait::new(TaskId(wait.owner.0), blockers)
                };
                Ok(Reply::Waits(region.locks.waits().into_iter().map(wait).collect()))
            }
        }
    }

    fn scan(&self, name: &str, from: &[u8]) -> Result<Box<dyn ScanService>> {
        Ok(Box::new(utilities::Scanner::open(&self.region, name, from)?))
    }

    fn load(&self, name: &str, options: LoadOptions) -> Result<Box<dyn LoadService>> {
        Ok(Box::new(utilities::Loader::open(&self.region, name, options)?))
    }

    fn close(&self) -> Result<()> {
        let Some(housekeeper) = self.housekeeper.lock().take() else { return Ok(()) };
        self.region.stop();
        drop(housekeeper);
        recovery::shut_down(&self.region)
    }
}

impl Drop for Kernel {
    fn drop(&mut self) {
        if let Err(error) = self.close() {
            tracing::warn!("the region did not close cleanly, and will recover: {error}");
        }
    }
}
