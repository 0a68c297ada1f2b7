//! What a region offers, whether it runs in this process or behind a socket.
//!
//! This is the seam between filectl's own crates, and no part of its promised interface.

mod allocation;
mod backup;
mod commit;
mod loan;
mod operator;

pub use allocation::{Allocated, Allocation, Disposition};
pub use backup::{BackupReport, RestoreReport, Until};
pub use commit::{GlobalId, Resync, Vote};
pub use loan::{Loan, Terms};
pub use operator::*;

use crate::catalog::{BuildReport, Entry, ExamineReport, Statistics};
use crate::facility::{Answer, Call, Published};
use crate::{Fault, FileChange, FileStatus, Request, Response, Result, TaskId};
use serde::{Deserialize, Serialize};

/// A running region.
pub trait RegionService: Send + Sync {
    /// Starts a task. Dropping it backs out its unit of work.
    fn begin(&self) -> Result<Box<dyn TaskService>>;

    /// Runs one catalog or operator request.
    fn admin(&self, request: Admin) -> Result<Reply>;

    /// Reads a cluster or a path in its own order, from the first record whose identifier is not
    /// below `from`. It takes no record locks.
    fn scan(&self, name: &str, from: &[u8]) -> Result<Box<dyn ScanService>>;

    /// Takes a cluster, or the base of a path, exclusively, to add records to it.
    fn load(&self, name: &str, options: LoadOptions) -> Result<Box<dyn LoadService>>;

    /// Lends the memory of a file's data table to another region on this machine. `WouldBlock`
    /// means that it may do so soon.
    fn lend(&self, file: &str) -> Result<Loan> {
        let _ = file;
        Err(crate::Error::new(crate::ErrorKind::Unsupported, "it lends no memory"))
    }

    /// Lets go of the region. One in this process backs out its tasks and checkpoints.
    fn close(&self) -> Result<()>;
}

/// A task: one thread of work, in one unit of work at a time.
pub trait TaskService: Send {
    /// Its number.
    fn id(&self) -> TaskId;

    /// Runs a file command or a SYNCPOINT, and overwrites `response`.
    fn execute(&mut self, request: &Request<'_>, response: &mut Response);

    /// Runs commands in order until one does not succeed, and returns how many ran. `responses` is
    /// at least as long as `requests`.
    fn execute_chain(&mut self, requests: &[Request<'_>], responses: &mut [Response]) -> usize {
        let failed = requests.iter().zip(responses).position(|(request, response)| {
            self.execute(request, response);
            !response.succeeded()
        });
        failed.map_or(requests.len(), |index| index + 1)
    }

    /// Runs SET FILE, and overwrites `response`.
    fn set_file(&mut self, file: &str, change: &FileChange, response: &mut Response);

    /// Runs INQUIRE FILE.
    fn inquire_file(&mut self, file: &str) -> Result<FileStatus, Fault>;

    /// Gives the task a data set until `free` or its end.
    fn allocate(&mut self, allocation: &Allocation) -> Result<Allocated> {
        let message = format!("{} cannot be allocated to this task", allocation.dsname);
        Err(crate::Error::new(crate::ErrorKind::Unsupported, message))
    }

    /// Ends the allocation that has this file, on which the unit of work must have nothing left.
    fn free(&mut self, _file: &str) -> Result<()> {
        Ok(())
    }

    /// The first phase of a commit that another region coordinates. After an error the unit of
    /// work has been backed out, or will be at resynchronisation.
    fn prepare(&mut self, unit: &GlobalId) -> Result<Vote>;

    /// Makes a call as another region's session at a facility. See [`crate::facility`].
    fn share(&mut self, _call: &Call<'_>) -> Result<Answer> {
        Err(crate::Error::new(crate::ErrorKind::Unsupported, "this is not a facility"))
    }
}

/// Whom a task runs for. The default is the region's own process, which may do anything.
#[derive(Clone, Default)]
pub struct Principal {
    /// The name that operators see.
    pub user: String,
    /// Asked once for each file and unit of work.
    pub rights: Option<Rights>,
    /// Its requests were shipped by another region, which has run XFCREQ and XFCREQC for them.
    pub shipped: bool,
}

/// Gives a caller's right to the file of a name.
pub type Rights = std::sync::Arc<dyn Fn(&str) -> Right + Send + Sync>;

/// What a caller may do to a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Right {
    /// Nothing.
    None,
    /// Read and browse.
    Read,
    /// Everything.
    Update,
}

/// A catalog or operator request. Each says which [`Reply`] it gets.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Admin {
    /// `Entries`: the whole catalog, in order of name.
    ListCatalog,
    /// `Entries`: the entry as it was stored, with its defaults filled in.
    Define(Entry),
    /// `Entries`: all that went, the named one last. Its indexes and paths go with it.
    Delete {
        /// The entry.
        name: String,
        /// Delete it even if its retention period has not ended.
        purge: bool,
        /// ERASE or NOERASE, in place of the entry's own attribute.
        erase: Option<bool>,
    },
    /// `Done`. Replaces a definition with an edited copy, perhaps under a new name.
    Alter {
        /// The entry's present name.
        name: String,
        /// What it becomes.
        entry: Entry,
    },
    /// `Built`. BLDINDEX of the named alternate index, or that of the named path.
    BuildIndex(String),
    /// `Statistics` of the named entry; for a path, those of its entry.
    Statistics(String),
    /// `Done`. Opens the entry's sphere, recovering it if need be, and checkpoints it. A direct
    /// data set that a file names is first cataloged, if no open has done that.
    Verify(String),
    /// `Examined`. Checks the entry's whole sphere.
    Examine(String),
    /// `Files`: every file, in order of name.
    ListFiles,
    /// `Waits`: every task that is waiting for another, as of one instant.
    ListWaits,
    /// `Tasks`.
    ListTasks,
    /// `Done`, once the task has been backed out. Its wait or its next command ends in an abend.
    Purge(TaskId),
    /// `Units`.
    ListUnits,
    /// `Done`. Ends a unit of work that is in doubt, or whose backout failed.
    Decide {
        /// Its id, as `ListUnits` gives it.
        unit: String,
        /// How.
        decision: Decision,
    },
    /// `Locks`: those with waiters, then retained ones, then the rest, up to this many.
    ListLocks(usize),
    /// `DataSets`: every cluster and path.
    ListDataSets,
    /// `Done`.
    SetDataSet {
        /// A cluster, or a path to it.
        name: String,
        /// What to do.
        change: DataSetChange,
    },
    /// `FileStatistics` of every file.
    ListStatistics,
    /// `Plugins`.
    ListPlugins,
    /// `Plugins`: the new build. It adds a plugin from a library in the plugin directory.
    LoadPlugin {
        /// The plugin.
        name: String,
        /// The library: absolute, or relative to the plugin directory.
        path: std::path::PathBuf,
    },
    /// `Plugins`: the new build. It replaces a plugin while work goes on.
    SwapPlugin {
        /// The plugin.
        name: String,
        /// The library, or `None` for the build before the last swap.
        path: Option<std::path::PathBuf>,
    },
    /// `Exits`: the chain, in order.
    ListExits,
    /// `Exits`. Enables or disables every link of a plugin. One with no link gets one, at the end.
    SetExit {
        /// The plugin.
        plugin: String,
        /// Which.
        enabled: bool,
    },
    /// See [`Resync`].
    Resync(Resync),
    /// `Done`. Adds a file, which lasts until it is discarded or the configuration is next read.
    CreateFile {
        /// A name that no file has.
        name: String,
        /// What its table in region.toml would hold.
        definition: String,
    },
    /// `Done`. Closes and removes the named file, until the configuration is next read.
    DiscardFile(String),
    /// `Done`, once journals and forward recovery logs hold all that has been logged.
    CopyJournals,
    /// `BackedUp`.
    Backup {
        /// A cluster, or an entry that leads to one.
        name: String,
        /// The file to write, as the region's process knows it.
        path: std::path::PathBuf,
        /// Unpack the copy in the data directory and examine it, before it takes that name.
        verify: bool,
    },
    /// `Restored`.
    Restore {
        /// The cluster.
        name: String,
        /// Its backup, as the region's process knows it.
        path: std::path::PathBuf,
        /// How far to roll forward.
        until: Until,
        /// Overwrite the records of another data set that has the name.
        replace: bool,
    },
    /// `Catalog`: all that another region needs to use this one as a facility.
    ReadCatalog,
    /// `Entries`: those in the home that this name belongs to. No other home need be up.
    ListCatalogBeside(String),
    /// `Done`. Tells a facility that a file wants forward recovery. That lasts until the cluster is
    /// given a LOG attribute, and does nothing if it has one, or has a forward recovery log.
    KeepForwardLog {
        /// A cluster, or an entry that leads to one.
        name: String,
        /// The file's `forward_log`.
        stream: Option<String>,
    },
}

/// The answer to an [`Admin`] request.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[allow(missing_docs)]
pub enum Reply {
    Done,
    Entries(Vec<Entry>),
    Built(BuildReport),
    Statistics(Statistics),
    Examined(ExamineReport),
    Files(Vec<FileStatus>),
    Waits(Vec<Wait>),
    Tasks(Vec<TaskStatus>),
    Units(Vec<UnitStatus>),
    Locks(Vec<LockStatus>),
    DataSets(Vec<DataSetStatus>),
    FileStatistics(Vec<FileStatistics>),
    Plugins(Vec<PluginStatus>),
    Exits(Vec<ExitStatus>),
    /// This region's UUID, and the units of work.
    InDoubt(String, Vec<GlobalId>),
    BackedUp(BackupReport),
    Restored(RestoreReport),
    Catalog(Published),
}

/// A task that is waiting. It is off this list from the moment that its lock is granted.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Wait {
    /// The task.
    pub task: TaskId,
    /// The tasks that hold what it wants, or are ahead of it in the queue.
    pub blockers: Vec<TaskId>,
}

impl Wait {
    /// A wait of `task` for `blockers`.
    pub fn new(task: TaskId, blockers: Vec<TaskId>) -> Self {
        Self { task, blockers }
    }
}

/// Records with their identifiers, in one buffer. An identifier is a key, or an RBA or RRN in 8
/// bytes, big-endian.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Batch {
    bytes: Vec<u8>,
    /// Where each identifier and each record ends in `bytes`.
    ends: Vec<(usize, usize)>,
}

impl Batch {
    /// The size at which a batch is worth handing over.
    pub const FULL_BYTES: usize = 64 << 10;

    /// Adds a record.
    #[inline]
    pub fn push(&mut self, id: &[u8], record: &[u8]) {
        self.bytes.extend_from_slice(id);
        let id_end = self.bytes.len();
        self.bytes.extend_from_slice(record);
        self.ends.push((id_end, self.bytes.len()));
    }

    /// The identifier and the record at `index`.
    #[inline]
    pub fn get(&self, index: usize) -> Option<(&[u8], &[u8])> {
        let &(id_end, end) = self.ends.get(index)?;
        let start = index.checked_sub(1).map_or(0, |previous| self.ends[previous].1);
        Some((&self.bytes[start..id_end], &self.bytes[id_end..end]))
    }

    /// Each identifier and record.
    pub fn iter(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        (0..self.len()).filter_map(|index| self.get(index))
    }

    /// How many records it holds.
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    /// Whether it holds none.
    pub fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    /// Whether it is large enough to hand over.
    pub fn is_full(&self) -> bool {
        self.bytes.len() + size_of_val(self.ends.as_slice()) >= Self::FULL_BYTES
    }

    /// Empties it, keeping its buffers.
    pub fn clear(&mut self) {
        self.bytes.clear();
        self.ends.clear();
    }
}

/// A sequential read of a data set.
pub trait ScanService: Send {
    /// Replaces the batch's content with the next records. It is left empty at the end.
    fn next_batch(&mut self, batch: &mut Batch) -> Result<()>;
}

/// How a load treats what the cluster already holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct LoadOptions {
    /// REPLACE: overwrite a record that has the same key or RRN.
    pub replace: bool,
    /// REUSE: empty the cluster first. A loaded cluster must be reusable.
    pub reuse: bool,
}

/// A load in progress. Nothing of it is stored unless it is finished.
pub trait LoadService: Send {
    /// Adds the records from `start` on, up to the first that is refused. Identifiers matter for
    /// an RRDS only, where an empty one means the slot after the highest in use.
    fn add(&mut self, batch: &Batch, start: usize) -> Result<Option<Refusal>>;

    /// Makes all that was added durable, as one step.
    fn finish(self: Box<Self>) -> Result<()>;
}

/// A record that a load did not take. The load may go on.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Refusal {
    /// Its place in the batch.
    pub index: usize,
    /// Why.
    pub reason: RefusalReason,
    /// Why, in plain words.
    pub message: String,
}

/// Why a load did not take a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum RefusalReason {
    /// Its key is below that of the last record taken.
    OutOfSequence,
    /// Its key is that of the last record taken.
    RepeatedKey,
    /// The cluster already has its key or RRN, or a unique alternate key of it.
    Duplicate,
    /// It is too long, ends before its key does, or is not the length of a fixed RRDS's slots.
    Length,
}
