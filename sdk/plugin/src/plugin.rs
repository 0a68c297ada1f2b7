//! A plugin as a whole, and what the region gives it.

use crate::access::{DataSet, OpenSpec};
use crate::exit::{Exit, ExitSpec};
use crate::facility::{Facility, FacilitySpec};
use crate::io::Storage;
use crate::plan::{BadOption, FilePlan, FileSpec};
use filectl_types::{Error, ErrorKind, Result};
use serde::{Deserialize, Serialize};
use std::os::fd::OwnedFd;
use std::sync::Arc;

/// A plugin. A region starts it once, and drops it after all that it has opened.
pub trait Plugin: Send + Sync + Sized + 'static {
    /// What the plugin is. Called before [`start`](Self::start).
    fn describe() -> Description;

    /// Checks a file's options, and says what the file stores. It is called for every file when the
    /// configuration is read, with no plugin started, and again at each open. Optional: this one
    /// leaves the options to [`open`](Self::open), which sees only those of a sphere's first file.
    fn plan(file: &FileSpec) -> Result<FilePlan, BadOption> {
        let _ = file;
        Ok(FilePlan::default())
    }

    /// Starts the plugin in one region. A process may hold several, so keep no global state.
    fn start(host: Arc<dyn Host>) -> Result<Self>;

    /// Opens a sphere as of its last finished checkpoint. Required of an access method.
    /// A sphere has at most one open instance that is not [detached](DataSet::detach).
    fn open(&self, spec: &OpenSpec) -> Result<Box<dyn DataSet>> {
        let message = format!("this plugin has no access method `{}`", spec.access);
        Err(Error::new(ErrorKind::Unsupported, message))
    }

    /// Opens for reading the memory that [`DataSet::share`] gave in another process, perhaps of
    /// another build. A read that its owner's changes keep spoiling gives `WouldBlock`. Optional.
    fn attach(&self, memory: OwnedFd) -> Result<Box<dyn DataSet>> {
        drop(memory);
        Err(Error::new(ErrorKind::Unsupported, "this plugin shares no memory"))
    }

    /// Reaches a facility whose URL has one of the schemes in [`Description::facilities`].
    #[doc(hidden)]
    fn facility(&self, spec: &FacilitySpec) -> Result<Box<dyn Facility>> {
        let _ = spec;
        Err(Error::new(ErrorKind::Unsupported, "this plugin reaches no facility"))
    }

    /// Creates the exit for one `[[exits]]` entry. Required of an exit.
    fn exit(&self, spec: &ExitSpec) -> Result<Box<dyn Exit>> {
        let _ = spec;
        Err(Error::new(ErrorKind::Unsupported, "this plugin has no exit"))
    }
}

/// What a plugin is and offers.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Description {
    /// Its name.
    pub name: String,
    /// Its version.
    pub version: String,
    /// Its access methods.
    pub access_methods: Vec<AccessMethod>,
    /// Whether it has an exit.
    pub exit: bool,
    /// The schemes of the facility URLs that it knows, such as `postgres`.
    #[doc(hidden)]
    pub facilities: Vec<String>,
}

impl Description {
    /// A plugin that offers nothing yet.
    pub fn new(name: &str, version: &str) -> Self {
        Self { name: name.into(), version: version.into(), ..Self::default() }
    }

    /// Says that it has an exit.
    #[must_use]
    pub fn with_exit(self) -> Self {
        Self { exit: true, ..self }
    }

    /// Adds an access method.
    #[must_use]
    pub fn with_access_method(mut self, method: AccessMethod) -> Self {
        self.access_methods.push(method);
        self
    }
}

/// An access method and its capabilities. Every one that is not `direct` stores a KSDS.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct AccessMethod {
    /// The value of `access` that selects it.
    pub name: String,
    /// The access method whose stored form it shares, if that is another. A cluster that one has
    /// stored opens under the other.
    pub stores_as: Option<String>,
    /// Its files follow the locking rules of RLS.
    pub record_level_sharing: bool,
    /// It stores an ESDS.
    pub esds: bool,
    /// It stores an RRDS.
    pub rrds: bool,
    /// It keeps alternate indexes.
    pub alternate_indexes: bool,
    /// It reads a KSDS by [`Index::ADDRESS`](crate::Index::ADDRESS).
    pub ksds_addresses: bool,
    /// Its entries carry a control interval number, so that `ci_lock` applies.
    pub control_intervals: bool,
    /// It stores tables, which last no longer than the process. Each is opened with `create`, and
    /// never checkpointed.
    pub in_memory: bool,
    /// It stores direct data sets and nothing else, and has [`DataSet::locate`].
    pub direct: bool,
}

impl AccessMethod {
    /// Whether it can take another's place: it is the same, with at least the same capabilities.
    pub fn covers(&self, other: &Self) -> bool {
        let optional =
            |m: &Self| [m.esds, m.rrds, m.alternate_indexes, m.ksds_addresses, m.control_intervals];
        (&self.name, &self.stores_as, self.record_level_sharing)
            == (&other.name, &other.stores_as, other.record_level_sharing)
            && (self.in_memory, self.direct) == (other.in_memory, other.direct)
            && optional(self).into_iter().zip(optional(other)).all(|(ours, theirs)| ours || !theirs)
    }

    /// An access method with no optional capability.
    pub fn new(name: &str) -> Self {
        Self { name: name.into(), ..Self::default() }
    }
}

/// The region, as a plugin sees it. A loaded library has its own `metrics` and `tracing`
/// globals, whose output is lost, so telemetry goes through here.
pub trait Host: Send + Sync {
    /// The region's data directory.
    fn storage(&self) -> &dyn Storage;

    /// How many bytes of buffers the plugin may keep, over all its data sets.
    fn memory_budget(&self) -> u64;

    /// Writes to the region's log.
    fn log(&self, level: Level, message: &str) {
        let _ = (level, message);
    }

    /// Adds to the counter `filectl_NAME`. This looks the name up, so report in batches.
    fn count(&self, name: &str, increment: u64) {
        let _ = (name, increment);
    }

    /// Sets the gauge `filectl_NAME`.
    fn gauge(&self, name: &str, value: f64) {
        let _ = (name, value);
    }
}

/// How much a log message matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Level {
    /// Something failed.
    Error = 1,
    /// Something needs an operator's attention.
    Warn = 2,
    /// A normal event.
    Info = 3,
    /// Detail for developers.
    Debug = 4,
}
