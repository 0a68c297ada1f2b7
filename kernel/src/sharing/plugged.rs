//! A plugin's facility, presented as a region.
//!
//! After a swap, new sessions begin on the new build, and those in flight end on the old.

use super::{unexpected, utilities};
use crate::plugins::{Build, misconfigured};
use crate::region::Region;
use crate::shipping::Connector;
use filectl_config::{Config, FacilityConfig};
use filectl_plugin::Description;
use filectl_plugin::facility::{Answer, Call, Facility, FacilitySpec, Session};
use filectl_types::service::{Admin, GlobalId, Reply, Resync, Vote, Wait};
use filectl_types::service::{LoadOptions, LoadService, RegionService, ScanService, TaskService};
use filectl_types::{Condition, Error, ErrorKind, Fault, FileChange, FileStatus, Options};
use filectl_types::{Request, Response, Result, TaskId};
use parking_lot::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock, Weak};

#[derive(Clone)]
pub struct Plugged(Arc<Inner>);

struct Inner {
    config: FacilityConfig,
    region: OnceLock<Weak<Region>>,
    /// The one in force comes last, after any that still have sessions.
    drivers: Mutex<Vec<Arc<Driver>>>,
    last_session: AtomicU64,
}

struct Driver {
    facility: Box<dyn Facility>,
    build: Arc<Build>,
}

/// Fails unless a plugin knows each facility's kind of URL.
pub fn check<'a>(config: &Config, plugins: impl Iterator<Item = &'a Description>) -> Result<()> {
    let known: Vec<_> = plugins.flat_map(|plugin| &plugin.facilities).map(String::as_str).collect();
    let unknown = |scheme| scheme != "unix" && !known.contains(&scheme);
    match config.facilities.iter().find(|(_, facility)| unknown(facility.scheme())) {
        Some((name, facility)) => {
            let (scheme, known) = (facility.scheme(), known.join(", "));
            let message = format!("no plugin knows `{scheme}:` URLs; there are: unix, {known}");
            Err(misconfigured(config, &["facilities", name, "url"], &message))
        }
        None => Ok(()),
    }
}

impl Plugged {
    pub fn new(config: &FacilityConfig) -> Self {
        let (region, drivers, last_session) = Default::default();
        Self(Arc::new(Inner { config: config.clone(), region, drivers, last_session }))
    }

    pub fn connector(&self) -> Connector {
        let this = self.clone();
        Arc::new(move |_| Ok(Box::new(this.clone())))
    }

    pub fn attach(&self, region: &Arc<Region>) {
        self.0.region.get_or_init(|| Arc::downgrade(region));
    }

    pub fn region(&self) -> Result<Arc<Region>> {
        let region = self.0.region.get().and_then(Weak::upgrade);
        region.ok_or_else(|| Error::new(ErrorKind::Unavailable, "the region is not running"))
    }

    fn driver(&self) -> Result<Arc<Driver>> {
        let (region, config) = (self.region()?, &self.0.config);
        let mut drivers = self.0.drivers.lock();
        let build = region.plugins.reaching(config.scheme())?;
        drivers
            .retain(|driver| Arc::ptr_eq(&driver.build, &build) || Arc::strong_count(driver) > 1);
        if let Some(driver) = drivers.last().filter(|driver| Arc::ptr_eq(&driver.build, &build)) {
            return Ok(Arc::clone(driver));
        }
        let mut spec = FacilitySpec::default();
        (spec.url, spec.tls_ca) = (config.connection.url.clone(), config.connection.tls_ca.clone());
        (spec.password_file, spec.connections) = (config.password_file.clone(), config.connections);
        (spec.region, spec.epoch) = (region.control.identity(), region.control.epoch());
        spec.workers = region.config.pools.srb as u32;
        let driver = Arc::new(Driver { facility: build.instance.facility(&spec)?, build });
        drivers.push(Arc::clone(&driver));
        Ok(driver)
    }

    fn task_on(&self, driver: Arc<Driver>) -> Result<Task> {
        let number = self.0.last_session.fetch_add(1, Ordering::Relaxed) + 1;
        let session = driver.facility.session(number)?;
        Ok(Task { session, number, prepared: None, _driver: driver })
    }

    pub fn task(&self) -> Result<Task> {
        self.task_on(self.driver()?)
    }

    /// Makes a call on every build that has sessions.
    fn ask_all(&self, call: &Call<'_>) -> Result<Vec<Answer>> {
        let drivers = self.0.drivers.lock().clone();
        drivers.into_iter().map(|driver| self.task_on(driver)?.share(call)).collect()
    }

    fn in_doubt(&self, prefix: &str, settled: bool) -> Result<(String, Vec<String>)> {
        match self.task()?.share(&Call::InDoubt { prefix, settled })? {
            Answer::InDoubt { facility, units } => Ok((facility, units)),
            _ => Err(unexpected()),
        }
    }

    fn resynchronise(&self, request: Resync) -> Result<Reply> {
        match request {
            Resync::List { coordinator } => {
                // The caller forgets a commit that is not listed.
                let settled = !self.region()?.units.decisions.unattended().is_empty();
                let (facility, units) = self.in_doubt(&format!("{coordinator}."), settled)?;
                Ok(Reply::InDoubt(
                    facility,
                    units.iter().filter_map(|name| global_id(name)).collect(),
                ))
            }
            Resync::Resolve { unit, commit } => {
                let (_, names) = self.in_doubt(&unit.to_string(), commit)?;
                for name in names.iter().filter(|name| global_id(name).as_ref() == Some(&unit)) {
                    self.task()?.share(&Call::Resolve { unit: name, commit })?;
                }
                Ok(Reply::Done)
            }
        }
    }

    fn waits(&self) -> Result<Reply> {
        let mut all = Vec::new();
        for answer in self.ask_all(&Call::Waits)? {
            let Answer::Waits(waits) = answer else { return Err(unexpected()) };
            all.extend(waits.into_iter().map(|(session, blockers)| {
                Wait::new(TaskId(session), blockers.into_iter().map(TaskId).collect())
            }));
        }
        Ok(Reply::Waits(all))
    }
}

fn global_id(name: &str) -> Option<GlobalId> {
    let mut parts = name.split(['.', ':']);
    let (coordinator, epoch) = (parts.next()?.into(), parts.next()?.parse().ok()?);
    Some(GlobalId { coordinator, epoch, sequence: parts.next()?.parse().ok()? })
}

impl RegionService for Plugged {
    fn begin(&self) -> Result<Box<dyn TaskService>> {
        Ok(Box::new(self.task()?))
    }

    fn admin(&self, request: Admin) -> Result<Reply> {
        match request {
            Admin::Resync(request) => self.resynchronise(request),
            Admin::ListWaits => self.waits(),
            Admin::Purge(task) => {
                self.ask_all(&Call::Cancel { session: task.0 }).map(|_| Reply::Done)
            }
            request => utilities::admin(self, request),
        }
    }

    fn scan(&self, name: &str, from: &[u8]) -> Result<Box<dyn ScanService>> {
        Ok(Box::new(utilities::Scanner::open(self, name, from)?))
    }

    fn load(&self, name: &str, options: LoadOptions) -> Result<Box<dyn LoadService>> {
        Ok(Box::new(utilities::Loader::open(self, name, options)?))
    }

    fn close(&self) -> Result<()> {
        Ok(())
    }
}

/// A session. The only command that it takes is the SYNCPOINT that ends it.
pub struct Task {
    session: Box<dyn Session>,
    number: u64,
    /// The name that it has prepared under.
    prepared: Option<String>,
    _driver: Arc<Driver>,
}

fn no_files() -> Fault {
    Fault::new(Condition::InvalidRequest, 0, "a facility has no files")
}

impl TaskService for Task {
    fn id(&self) -> TaskId {
        TaskId(self.number)
    }

    fn share(&mut self, call: &Call<'_>) -> Result<Answer> {
        self.session.call(call)
    }

    fn execute(&mut self, request: &Request<'_>, response: &mut Response) {
        let commit = !request.options.contains(Options::ROLLBACK);
        response.clear();
        response.fault = match self.prepared.take() {
            Some(unit) => self.share(&Call::Resolve { unit: &unit, commit }).err(),
            None => commit.then(unexpected),
        }
        .map(|error| Fault::new(Condition::SysIdError, 130, error.to_string()));
    }

    fn set_file(&mut self, _: &str, _: &FileChange, response: &mut Response) {
        response.fault = Some(no_files());
    }

    fn inquire_file(&mut self, _: &str) -> Result<FileStatus, Fault> {
        Err(no_files())
    }

    fn prepare(&mut self, unit: &GlobalId) -> Result<Vote> {
        match self.share(&Call::Prepare { unit: &unit.to_string() })? {
            Answer::Prepared { facility, unit } => {
                self.prepared = Some(unit);
                Ok(Vote::Prepared { participant: facility })
            }
            Answer::Done => Ok(Vote::Finished),
            _ => Err(unexpected()),
        }
    }
}
