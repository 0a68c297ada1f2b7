//! Connections to other regions, and resynchronisation with them.

use crate::recovery::Outcome;
use crate::region::Region;
use filectl_config::{Config, ConnectionConfig};
use filectl_locks::Owner;
use filectl_types::service::{Admin, RegionService, Reply, Resync, TaskService, Wait};
use filectl_types::{Error, ErrorKind, FileStatus, Result, TaskId};
use parking_lot::{Mutex, RwLock};
use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

/// A failure that took this long comes from a partner that has fallen silent.
const SLOW_FAILURE: Duration = Duration::from_secs(3);

/// Reaches another region. The tasks of what it returns are known there as shipped.
pub type Connector = Arc<dyn Fn(&ConnectionConfig) -> Result<Box<dyn RegionService>> + Send + Sync>;

pub struct Connections {
    connector: Connector,
    table: RwLock<BTreeMap<String, Arc<Connection>>>,
}

pub struct Connection {
    pub sysid: String,
    config: ConnectionConfig,
    connector: Connector,
    /// `None` until it is first needed, and after a failure.
    service: Mutex<Option<Arc<dyn RegionService>>>,
    /// Whether nothing has gone wrong since the last resynchronisation.
    in_step: AtomicBool,
    /// What a silent partner's last call gave. Others get it at once, and only resynchronisation
    /// goes on trying.
    silence: Mutex<Option<Error>>,
    /// The task here that each task there works for.
    mirrors: Mutex<BTreeMap<TaskId, Owner>>,
}

/// A task in another region that works for one here. Dropping it ends it.
pub struct Mirror {
    pub connection: Arc<Connection>,
    pub task: Box<dyn TaskService>,
}

impl Connections {
    pub fn new(config: &Config, connector: Connector) -> Self {
        let this = Self { connector, table: RwLock::default() };
        this.configure(config);
        this
    }

    /// Adds and replaces connections. One that is no longer named stays, as it may be owed an outcome.
    pub fn configure(&self, config: &Config) {
        for (sysid, config) in &config.connections {
            if self.get(sysid).is_none_or(|old| old.config != *config) {
                self.add(sysid, config, Arc::clone(&self.connector));
            }
        }
    }

    pub fn add(
        &self,
        sysid: &str,
        config: &ConnectionConfig,
        connector: Connector,
    ) -> Arc<Connection> {
        let connection = Arc::new(Connection {
            sysid: sysid.into(),
            config: config.clone(),
            connector,
            service: Mutex::new(None),
            in_step: AtomicBool::new(false),
            silence: Mutex::new(None),
            mirrors: Mutex::default(),
        });
        self.table.write().insert(sysid.into(), Arc::clone(&connection));
        connection
    }

    pub fn get(&self, sysid: &str) -> Option<Arc<Connection>> {
        self.table.read().get(sysid).cloned()
    }

    pub fn all(&self) -> Vec<Arc<Connection>> {
        self.table.read().values().cloned().collect()
    }

    /// Adds the shape of a remote file's records to its status, if its region can be reached.
    pub fn describe(&self, status: &mut FileStatus) {
        let Some((sysid, name)) = &status.remote else { return };
        if let Some(Ok(Reply::Files(files))) = self.get(sysid).map(|c| c.admin(Admin::ListFiles))
            && let Some(there) = files.iter().find(|file| file.name == *name)
        {
            (status.organization, status.key) = (there.organization, there.key);
            (status.record_size, status.fixed) = (there.record_size, there.fixed);
        }
    }

    /// This region's tasks that are waiting in other regions. A stranger shows as task 0.
    pub fn waits(&self) -> Vec<Wait> {
        let mut all = Vec::new();
        for connection in
            self.all().iter().filter(|connection| !connection.mirrors.lock().is_empty())
        {
            let Ok(Reply::Waits(waits)) = connection.admin(Admin::ListWaits) else { continue };
            let mirrors = connection.mirrors.lock();
            let here = |task: &TaskId| mirrors.get(task).map(|owner| TaskId(owner.0));
            all.extend(waits.iter().filter_map(|wait| {
                let blockers = wait.blockers.iter().map(|task| here(task).unwrap_or(TaskId(0)));
                Some(Wait::new(here(&wait.task)?, blockers.collect()))
            }));
        }
        all
    }

    /// Ends the waits that a task has in other regions, where this region has the right to.
    pub fn interrupt(&self, owner: Owner) {
        for connection in self.all() {
            let mirror =
                connection.mirrors.lock().iter().find(|(_, of)| **of == owner).map(|(id, _)| *id);
            let waits = |task| matches!(connection.admin(Admin::ListWaits), Ok(Reply::Waits(waits)) if waits.iter().any(|w| w.task == task));
            if let Some(task) = mirror.filter(|&task| waits(task)) {
                // Otherwise the wait ends by its own time-out.
                let _ = connection.admin(Admin::Purge(task));
            }
        }
    }
}

impl Connection {
    /// Runs `call` on the other region, connecting if need be.
    pub fn call<T>(&self, call: impl FnOnce(&dyn RegionService) -> Result<T>) -> Result<T> {
        self.silence.lock().clone().map_or(Ok(()), Err)?;
        self.attempt(call)
    }

    fn attempt<T>(&self, call: impl FnOnce(&dyn RegionService) -> Result<T>) -> Result<T> {
        let (began, known) = (Instant::now(), self.service.lock().clone());
        let service = known.map_or_else(|| (self.connector)(&self.config).map(Arc::from), Ok);
        let result = service.and_then(|service| {
            *self.service.lock() = Some(Arc::clone(&service));
            call(&*service)
        });
        let is_silence = |error: &&Error| {
            error.kind() == ErrorKind::Unavailable && began.elapsed() > SLOW_FAILURE
        };
        *self.silence.lock() = result.as_ref().err().filter(is_silence).cloned();
        result.inspect_err(|error| {
            if matches!(error.kind(), ErrorKind::Unavailable | ErrorKind::Io) {
                *self.service.lock() = None;
                self.fell_out_of_step();
            }
        })
    }

    fn admin(&self, request: Admin) -> Result<Reply> {
        self.call(|service| service.admin(request))
    }

    pub fn fell_out_of_step(&self) {
        self.in_step.store(false, Ordering::SeqCst);
    }

    /// Starts a task there for `owner`, which then meets no lock that this region could have freed.
    pub fn begin(self: &Arc<Self>, region: &Region, owner: Owner) -> Result<Mirror> {
        let begin = || {
            self.silence.lock().clone().map_or(Ok(()), Err)?;
            if !self.in_step.load(Ordering::SeqCst) {
                // If the link is down, `begin` says so.
                let _ = self.resynchronise(region);
            }
            self.call(|service| service.begin())
        };
        // The link that was at hand may be to a run that has ended.
        let was_connected = self.service.lock().is_some();
        let task = begin().or_else(|error| {
            if was_connected && self.service.lock().is_none() { begin() } else { Err(error) }
        })?;
        self.mirrors.lock().insert(task.id(), owner);
        Ok(Mirror { connection: Arc::clone(self), task })
    }

    /// Tells the other region the outcome of each unit of work of ours that it has in doubt.
    pub fn resynchronise(&self, region: &Region) -> Result<()> {
        let (coordinator, decisions) = (region.control.identity(), &region.units.decisions);
        // Read before the list: only a unit of work that had committed by then can be missing from
        // it because the other region has heard.
        let owed = decisions.unattended();
        let request = Admin::Resync(Resync::List { coordinator });
        let Reply::InDoubt(participant, units) = self.attempt(|service| service.admin(request))?
        else {
            return Err(Error::new(ErrorKind::Other, "the reply does not fit the request"));
        };
        for unit in units {
            let commit = match decisions.outcome(&unit) {
                Outcome::Pending => continue,
                outcome => outcome == Outcome::Committed,
            };
            let outcome = if commit { "committed" } else { "backed out" };
            tracing::info!("telling {} that unit of work {unit} was {outcome}", self.sysid);
            self.admin(Admin::Resync(Resync::Resolve { unit, commit }))?;
        }
        owed.into_iter().for_each(|unit| decisions.heard(region, unit, &participant));
        self.in_step.store(true, Ordering::SeqCst);
        Ok(())
    }
}

impl Drop for Mirror {
    fn drop(&mut self) {
        self.connection.mirrors.lock().remove(&self.task.id());
    }
}
