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
mod journals;
mod mirrored;
mod operator;
mod plugins;
mod pool;
mod recovery;
mod region;
mod sharing;
mod shipping;
mod sphere;
mod spheres;
mod tables;
mod tally;
mod task;
mod telemetry;
mod tripwire;
mod utilities;

pub use journals::{Volume, Volumes};
pub use plugins::describe_library;
pub use shipping::Connector;

use filectl_config::Config;
use filectl_disk::Directory;
use filectl_plugin::{Module, io::Storage};
use filectl_types::service::{Admin, LoadOptions, LoadService, Reply, ScanService, TaskService};
use filectl_types::service::{Loan, Principal, RegionService};
use filectl_types::{Error, ErrorKind, Result};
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

/// What a kernel is put together with.
pub struct Parts<'a> {
    /// The plugins that are linked in.
    pub built_ins: &'a [Module],
    /// How it reaches other regions.
    pub connector: Connector,
}

impl<'a> Parts<'a> {
    /// These plugins, and no way to reach another region.
    pub fn new(built_ins: &'a [Module]) -> Self {
        let alone = || Error::new(ErrorKind::Unavailable, "this region has no connector");
        Self { built_ins, connector: Arc::new(move |_| Err(alone())) }
    }
}

/// Checks what only the plugins can tell about a configuration, without opening its data.
pub fn check(config: &Config, built_ins: &[Module]) -> Result<()> {
    plugins::check(config, built_ins)
}

impl Kernel {
    /// Takes the region's data directory, and recovers it if it was not closed.
    pub fn open(config: Config, parts: Parts<'_>) -> Result<Self> {
        let storage = Directory::take(&config.region.data_dir)?;
        let volumes: Volumes = Arc::new(|path, volume| match volume {
            Volume::Streams => Ok(Arc::new(Directory::take(path)?)),
            Volume::Backups => Ok(Arc::new(Directory::visit(path)?)),
        });
        Self::open_with(config, parts, Arc::new(storage), volumes)
    }

    /// As [`open`](Self::open), on any storage, which also takes its streams and backups.
    pub fn open_on(config: Config, parts: Parts<'_>, storage: Arc<dyn Storage>) -> Result<Self> {
        let same = Arc::clone(&storage);
        Self::open_with(config, parts, storage, Arc::new(move |_, _| Ok(Arc::clone(&same))))
    }

    /// As [`open_on`](Self::open_on), with other storage for streams and backups.
    pub fn open_with(
        config: Config,
        parts: Parts<'_>,
        storage: Arc<dyn Storage>,
        volumes: Volumes,
    ) -> Result<Self> {
        let region = Region::open(config, parts, storage, volumes)?;
        recovery::restart(&region)?;
        tables::Tables::start(&region);
        region.facilities.start(&region)?;
        files::open_at_startup(&region);
        let housekeeper = Mutex::new(Some(Housekeeper::start(&region)?));
        Ok(Self { region, housekeeper })
    }

    /// Starts a task for a caller whose rights are checked.
    pub fn begin_for(&self, principal: Principal) -> Result<Box<dyn TaskService>> {
        Ok(Box::new(task::Task::begin(&self.region, principal)?))
    }

    /// Takes the files, connections and exits of a new configuration. An error changes nothing.
    /// Returns a note on each thing that it left as it was.
    pub fn reload(&self, config: Config) -> Result<Vec<String>> {
        let (region, old) = (&self.region, &self.region.config);
        region.check_running()?;
        for (name, file) in &config.files {
            let method = region.plugins.method(&file.access);
            let method = method.map_err(|error| {
                plugins::misconfigured(&config, &["files", name, "access"], &error)
            })?;
            plugins::check_file(&config, name, method.build.code.module)?;
        }
        region.connections.configure(&config);
        let mut notes = plugins::reload(region, &config);
        notes.extend(region.files.reload(region, &config));
        region.files.all().iter().for_each(|file| file.borrower.give_back());
        files::open_at_startup(region);
        let kept = [
            ("[region]", config.region != old.region),
            ("[journals]", config.journals != old.journals),
            ("[facilities]", config.facilities != old.facilities),
            ("[pools]", config.pools != old.pools),
        ];
        let kept = kept.iter().filter(|(_, changed)| *changed);
        notes.extend(
            kept.map(|(section, _)| format!("changes to {section} take effect at the next start")),
        );
        Ok(notes)
    }

    /// A hot swap of a plugin for its own code. It loads no library, which could never be unloaded.
    pub fn renew_plugin(&self, name: &str) -> Result<()> {
        plugins::renew(&self.region, name).map(drop)
    }

    /// Makes other regions ask again for the tables that they read, as when rights have changed.
    pub fn revoke_loans(&self) {
        self.region.tables.revoke();
    }

    /// Fails if the region has closed or has stopped writing.
    pub fn check_ready(&self) -> Result<()> {
        self.region.check_running().and_then(|()| self.region.log.check())
    }

    /// The region's metrics, in Prometheus's text format.
    pub fn metrics(&self) -> String {
        self.region.render_metrics()
    }
}

impl Kernel {
    /// Runs a request that is not about a data set in a facility.
    fn own_admin(&self, request: Admin) -> Result<Reply> {
        let region = &self.region;
        let done = |()| Reply::Done;
        match request {
            Admin::ListCatalog | Admin::ListCatalogBeside(_) => {
                Ok(Reply::Entries(region.catalog.get().entries()))
            }
            Admin::ReadCatalog => sharing::publish(&region.catalog.get(), 0).map(Reply::Catalog),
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
            Admin::ListWaits => Ok(Reply::Waits(operator::waits(region))),
            Admin::ListTasks => Ok(Reply::Tasks(region.tasks.statuses(region))),
            Admin::Purge(task) => operator::purge(region, task).map(done),
            Admin::ListUnits => Ok(Reply::Units(operator::units(region))),
            Admin::Decide { unit, decision } => {
                region.units.decide(region, &unit, decision).map(done)
            }
            Admin::ListLocks(limit) => Ok(Reply::Locks(operator::locks(region, limit))),
            Admin::ListDataSets => Ok(Reply::DataSets(operator::data_sets(region))),
            Admin::SetDataSet { name, change } => {
                operator::set_data_set(region, &name, &change).map(done)
            }
            Admin::ListStatistics => Ok(Reply::FileStatistics(
                region.files.all().iter().map(|file| operator::statistics(file)).collect(),
            )),
            Admin::ListPlugins => Ok(Reply::Plugins(region.plugins.statuses())),
            Admin::LoadPlugin { name, path } => {
                Ok(Reply::Plugins(vec![plugins::load(region, &name, &path)?]))
            }
            Admin::SwapPlugin { name, path } => {
                Ok(Reply::Plugins(vec![plugins::swap(region, &name, path.as_deref())?]))
            }
            Admin::CopyJournals => region.journals.catch_up(region).map(done),
            Admin::KeepForwardLog { name, stream } => {
                region.journals.keep_forward(region, &name, stream.as_deref()).map(done)
            }
            Admin::Backup { name, path, verify } => {
                utilities::backup(region, (&name, &path), verify).map(Reply::BackedUp)
            }
            Admin::Restore { name, path, until, replace } => {
                utilities::restore(region, (&name, &path), until, replace).map(Reply::Restored)
            }
            Admin::ListExits => Ok(Reply::Exits(region.exits.statuses())),
            Admin::SetExit { plugin, enabled } => {
                region.exits.set_enabled(region, &plugin, enabled)?;
                Ok(Reply::Exits(region.exits.statuses()))
            }
            Admin::CreateFile { name, definition } => {
                region.files.create(region, &name, &definition).map(done)
            }
            Admin::DiscardFile(name) => region.files.discard(region, &name).map(done),
            Admin::Resync(request) => region.units.resynchronise(region, request),
        }
    }
}

impl RegionService for Kernel {
    fn begin(&self) -> Result<Box<dyn TaskService>> {
        self.begin_for(Principal::default())
    }

    fn admin(&self, request: Admin) -> Result<Reply> {
        self.region.check_running()?;
        sharing::routing::admin(&self.region, request, |request| self.own_admin(request))
    }

    fn scan(&self, name: &str, from: &[u8]) -> Result<Box<dyn ScanService>> {
        if let Some(home) = self.region.facilities.home_of(name) {
            return home.scan(name, from);
        }
        Ok(Box::new(utilities::Scanner::open(&self.region, name, from)?))
    }

    fn load(&self, name: &str, options: LoadOptions) -> Result<Box<dyn LoadService>> {
        if let Some(home) = self.region.facilities.home_of(name) {
            return home.load(name, options);
        }
        Ok(Box::new(utilities::Loader::open(&self.region, name, options)?))
    }

    fn lend(&self, file: &str) -> Result<Loan> {
        self.region.tables.lend(&self.region, file)
    }

    fn close(&self) -> Result<()> {
        let Some(housekeeper) = self.housekeeper.lock().take() else { return Ok(()) };
        self.region.stop();
        self.region.tables.stop();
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
