//! What a server takes before its region opens.

use crate::{monitor::Monitor, settings::Settings};
use arc_swap::ArcSwap;
use filectl_config::Config;
use filectl_types::{Error, ErrorKind, Result};
use filectl_wire::SERVER_LOCK_FILE;
use std::fs::{File, OpenOptions, TryLockError};
use std::time::{Duration, Instant};
use std::{net::SocketAddr, path::Path, sync::Arc};

/// How long to wait for a command that has the region, or a caller that is looking for a server.
const PATIENCE: Duration = Duration::from_secs(2);

/// The sole right to serve a data directory. While it is held, other commands wait for the socket
/// in place of opening the region, /healthz answers, and /readyz says whether callers are taken.
pub struct Premises {
    pub(crate) config: Config,
    pub(crate) settings: Arc<ArcSwap<Settings>>,
    pub(crate) monitor: Option<Monitor>,
    _lock: Lock,
}

struct Lock(File);

impl Premises {
    /// Checks the server's settings, and claims the data directory.
    ///
    /// # Errors
    /// `InUse` if another process has the region.
    pub fn claim(config: &Config) -> Result<Self> {
        let settings = Arc::new(ArcSwap::from_pointee(Settings::new(config)?));
        let deadline = Instant::now() + PATIENCE;
        let lock = loop {
            match Lock::take(&config.region.data_dir) {
                Err(error) if error.kind() == ErrorKind::InUse && Instant::now() < deadline => {
                    std::thread::sleep(Duration::from_millis(20));
                }
                taken => break taken?,
            }
        };
        let monitor = config.metrics.listen.map(Monitor::start).transpose();
        let monitor = monitor.map_err(|error| error.at(config.place(&["metrics", "listen"])))?;
        Ok(Self { config: config.clone(), settings, monitor, _lock: lock })
    }

    /// The address that serves /metrics, if any does.
    pub fn metrics_address(&self) -> Option<SocketAddr> {
        self.monitor.as_ref().map(Monitor::address)
    }
}

impl Lock {
    /// The directory is held meanwhile, so that no command has the region once this is taken.
    fn take(data_dir: &Path) -> Result<Self> {
        let _directory = filectl_disk::Directory::take(data_dir)?;
        let path = data_dir.join(SERVER_LOCK_FILE);
        let failed = |error| Error::from(error).at(path.display());
        filectl_disk::create_if_absent(&path)?;
        let file = OpenOptions::new().append(true).open(&path).map_err(failed)?;
        match file.try_lock() {
            Ok(()) => Ok(Self(file)),
            Err(TryLockError::Error(error)) => Err(failed(error)),
            Err(TryLockError::WouldBlock) => Err(Error::new(
                ErrorKind::InUse,
                format!("the region in {} is in use by another server", data_dir.display()),
            )),
        }
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        // Closing is not enough: a child between fork and exec shares the descriptor.
        let _ = self.0.unlock();
    }
}
