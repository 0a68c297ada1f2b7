//! A handle on a running region.

use crate::{
    Catalog, CodePage, Config, ConnectOptions, Error, ErrorKind, FileStatus, Result, Task,
};
use crate::{connected, embedded};
use filectl_types::service::{Admin, RegionService, Reply, Wait};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::{fmt, path::Path};

/// A running region. Clones are cheap, and any thread may use one.
///
/// The region closes when its last handle is dropped. Every [`Task`] and [`Catalog`] holds one.
#[derive(Clone)]
pub struct Region(Arc<Shared>);

struct Shared {
    service: Box<dyn RegionService>,
    config: Config,
    closed: AtomicBool,
}

impl Region {
    /// Opens the region whose region.toml is at `path`, or in the directory at `path`. If
    /// `filectl serve` is running on it, this connects to that. Otherwise it runs in this process,
    /// and is recovered first if it did not close cleanly.
    ///
    /// # Errors
    /// [`ErrorKind::Config`] if the configuration is wrong, [`ErrorKind::InUse`] if a process that
    /// is no server has the region, and [`ErrorKind::NotAllowed`] if its server refuses this user.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::from_config(Config::load(path)?)
    }

    /// Opens the region that `config` describes.
    ///
    /// # Errors
    /// As for [`open`](Self::open).
    pub fn from_config(mut config: Config) -> Result<Self> {
        connected::find_or_open(&mut config).map(|service| Self::from_service(config, service))
    }

    /// Connects to the server at `unix:PATH`, `tcp://HOST:PORT` (on loopback) or `tls://HOST:PORT`.
    ///
    /// # Errors
    /// [`ErrorKind::Unavailable`] if it cannot be reached, and [`ErrorKind::NotAllowed`] if it
    /// refuses the caller.
    pub fn connect(url: &str, options: &ConnectOptions) -> Result<Self> {
        connected::connect(url, options)
            .map(|(config, service)| Self::from_service(config, service))
    }

    /// Opens the region in this process, for a server.
    #[doc(hidden)]
    pub fn open_kernel(config: Config) -> Result<filectl_kernel::Kernel> {
        embedded::open(config)
    }

    /// Checks the plugins, exits and access methods that `config` names, and leaves its data
    /// directory alone.
    ///
    /// # Errors
    /// The first setting that is wrong.
    pub fn check(config: &Config) -> Result<()> {
        embedded::check(config)
    }

    #[doc(hidden)]
    pub fn from_service(config: Config, service: Box<dyn RegionService>) -> Self {
        Self(Arc::new(Shared { service, config, closed: AtomicBool::new(false) }))
    }

    /// Starts a task.
    ///
    /// # Errors
    /// The region has closed, or its server is still at `max_tasks` after `task_wait`.
    pub fn task(&self) -> Result<Task> {
        Ok(Task::new(self.service().begin()?, self.clone()))
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.config().region.name
    }

    /// The configuration that it was opened with. After `connect`, that has only a name and a code
    /// page.
    #[doc(hidden)]
    pub fn config(&self) -> &Config {
        &self.0.config
    }

    /// Its code page, with which to encode keys and text fields.
    pub fn codepage(&self) -> CodePage {
        self.config().region.codepage
    }

    /// Its catalog of data sets.
    pub fn catalog(&self) -> Catalog {
        Catalog::new(self.clone())
    }

    /// The state of every file, in order of name.
    ///
    /// # Errors
    /// The region has closed.
    pub fn files(&self) -> Result<Vec<FileStatus>> {
        match self.service().admin(Admin::ListFiles)? {
            Reply::Files(files) => Ok(files),
            _ => Err(unexpected_reply()),
        }
    }

    /// Every task that is waiting for another, as of one instant.
    #[doc(hidden)]
    pub fn waits(&self) -> Result<Vec<Wait>> {
        match self.service().admin(Admin::ListWaits)? {
            Reply::Waits(waits) => Ok(waits),
            _ => Err(unexpected_reply()),
        }
    }

    /// Runs any catalog or operator request.
    #[doc(hidden)]
    pub fn admin(&self, request: Admin) -> Result<Reply> {
        self.service().admin(request)
    }

    /// Closes the region for all of its handles, and backs out the tasks that have not committed.
    /// It can be opened again once they have all been dropped. A server goes on running.
    ///
    /// # Errors
    /// The last checkpoint failed, which a drop would not report. The next open then recovers the
    /// committed work from the log.
    pub fn close(&self) -> Result<()> {
        self.0.close()
    }

    pub(crate) fn service(&self) -> &dyn RegionService {
        &*self.0.service
    }
}

pub(crate) fn unexpected_reply() -> Error {
    Error::new(ErrorKind::Other, "the region's reply does not fit the request")
}

impl Shared {
    fn close(&self) -> Result<()> {
        if self.closed.swap(true, Ordering::AcqRel) { Ok(()) } else { self.service.close() }
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        // Nothing is lost if this fails: see `Region::close`.
        let _ = self.close();
    }
}

impl fmt::Debug for Region {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Region").field(&self.name()).finish()
    }
}
