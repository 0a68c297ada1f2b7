//! The parts of a running region.

use crate::Parts;
use crate::catalog::CatalogStore;
use crate::exits::Exits;
use crate::files::Files;
use crate::journals::{Freezer, Journals, Volumes};
use crate::plugins::Plugins;
use crate::pool::Pool;
use crate::recovery::{Control, Signals, Units};
use crate::sharing::Facilities;
use crate::shipping::Connections;
use crate::spheres::Spheres;
use crate::tables::Tables;
use crate::tally::Tally;
use crate::task::Tasks;
use crate::telemetry::Telemetry;
use crate::tripwire::Tripwire;
use filectl_config::Config;
use filectl_locks::{LockTable, Owner};
use filectl_log::Log;
use filectl_plugin::io::Storage;
use filectl_types::{Error, ErrorKind, Fault, Result};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

pub struct Region {
    pub config: Config,
    pub storage: Arc<dyn Storage>,
    /// `storage` again, for backups.
    pub freezer: Arc<Freezer>,
    pub journals: Journals,
    pub telemetry: Arc<Telemetry>,
    pub plugins: Plugins,
    pub exits: Exits,
    pub control: Control,
    pub catalog: CatalogStore,
    pub log: Log,
    pub locks: LockTable,
    pub units: Units,
    pub spheres: Spheres,
    pub tables: Tables,
    pub files: Files,
    pub tasks: Tasks,
    pub connections: Connections,
    pub facilities: Facilities,
    /// Stands in for the concurrent-mode TCBs.
    pub concurrent: Pool,
    /// Stands in for the SRBs that RLS requests run under.
    pub srb: Pool,
    pub signals: Signals,
    /// SYNCPOINT commands, which belong to no file.
    pub syncpoints: Tally,
    next_owner: AtomicU64,
    stopped: AtomicBool,
}

impl Region {
    /// Opens the parts, and finds the end of the log. `recovery::restart` must follow.
    pub fn open(
        config: Config,
        parts: Parts<'_>,
        storage: Arc<dyn Storage>,
        volumes: Volumes,
    ) -> Result<Arc<Self>> {
        let freezer = Arc::new(Freezer::new(storage));
        let (bare, tripwire): (Arc<dyn Storage>, _) = (freezer.clone(), Tripwire::default());
        let storage = tripwire.around(&bare);
        let telemetry = Arc::new(Telemetry::new()?);
        let plugins = Plugins::start(&config, parts.built_ins, &storage, &telemetry)?;
        let exits = Exits::new(&config, &plugins)?;
        Journals::check(&*storage)?;
        let (control, catalog, log) = Control::open(&config, &bare, &telemetry)?;
        let connections = Connections::new(&config, Arc::clone(&parts.connector));
        let this = Arc::new(Self {
            journals: Journals::open(&*storage, volumes, log.end())?,
            freezer,
            units: Units::new(control.epoch()),
            files: Files::new(&config),
            concurrent: Pool::new("concurrent", config.pools.concurrent),
            srb: Pool::new("srb", config.pools.srb),
            facilities: Facilities::new(&config, &connections, &parts.connector),
            connections,
            locks: LockTable::default(),
            spheres: Spheres::default(),
            tables: Tables::default(),
            tasks: Tasks::default(),
            signals: Signals::default(),
            syncpoints: Tally::default(),
            next_owner: AtomicU64::new(1),
            stopped: AtomicBool::new(false),
            config,
            storage,
            telemetry,
            plugins,
            exits,
            control,
            catalog,
            log,
        });
        tripwire.arm(&this);
        Ok(this)
    }

    /// A new number for a task, a utility or a set-aside unit of work.
    pub fn new_owner(&self) -> Owner {
        Owner(self.next_owner.fetch_add(1, Ordering::Relaxed))
    }

    #[inline]
    pub fn is_stopped(&self) -> bool {
        self.stopped.load(Ordering::SeqCst)
    }

    pub fn check_running(&self) -> Result<()> {
        if self.is_stopped() { Err(Error::new(ErrorKind::Unavailable, STOPPED)) } else { Ok(()) }
    }

    /// Refuses new work, and backs out every task.
    pub fn stop(&self) {
        self.stopped.store(true, Ordering::SeqCst);
        self.tasks.purge(self, &self.tasks.all(), &stopped_abend(), None);
    }

    pub fn render_metrics(&self) -> String {
        let telemetry = &self.telemetry;
        telemetry.gauge("active_tasks", &[]).set(self.tasks.all().len() as f64);
        let units = self.units.statuses(self);
        for state in ["indoubt", "backoutfailed", "committed"] {
            let count = units.iter().filter(|unit| unit.state == state).count();
            telemetry.gauge("unresolved_units_of_work", &[("state", state)]).set(count as f64);
        }
        telemetry.gauge("log_stopped", &[]).set(u8::from(self.log.check().is_err()));
        telemetry.counter("log_bytes_total", &[]).absolute(self.log.end().0);
        for pool in [&self.concurrent, &self.srb] {
            telemetry.gauge("pool_queue_depth", &[("pool", pool.name)]).set(pool.queued() as f64);
            telemetry.counter("pool_jobs_total", &[("pool", pool.name)]).absolute(pool.jobs());
        }
        self.spheres.all().iter().for_each(|sphere| sphere.report_metrics());
        let files = self.files.all();
        let files = files.iter().map(|file| (file.name.as_str(), file.access(), &*file.tally));
        telemetry.render(files.chain([("", String::new(), &self.syncpoints)]))
    }
}

const STOPPED: &str = "the region has been closed";

/// What a task gets from a region that has stopped.
pub fn stopped_abend() -> Fault {
    Fault::abend(b"AFCY", STOPPED)
}
