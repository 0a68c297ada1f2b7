//! What an operator sees of a running region, and can do to it.

use crate::{Recovery, TaskId};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// A task.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TaskStatus {
    /// Its number.
    pub task: TaskId,
    /// Its caller.
    pub user: String,
    /// `running`, `idle` or `waiting`.
    pub state: String,
    /// How long ago it began.
    pub age_seconds: f64,
    /// How many locks it holds.
    pub locks: u64,
}

/// A unit of work that has made recoverable changes and has not ended.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct UnitStatus {
    /// Its id in this region.
    pub id: String,
    /// `inflight`, `indoubt`, `backoutfailed`, or `committed` while another region has yet to hear.
    pub state: String,
    /// Its task, or the number that its retained locks are held under.
    pub task: Option<TaskId>,
    /// The data sets in which it has retained locks.
    pub dsnames: Vec<String>,
    /// Why it has not ended, and what it waits for.
    pub cause: Option<String>,
}

/// A lock that is held or wanted.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LockStatus {
    /// `record`, `range`, `ci`, `esds`, `string` or `file`.
    pub kind: String,
    /// The data set, alternate index or file.
    pub resource: String,
    /// The key, or the number in 8 bytes.
    pub key: Vec<u8>,
    /// Whether it is held exclusively.
    pub exclusive: bool,
    /// Whether it is retained.
    pub retained: bool,
    /// Who holds it.
    pub holders: Vec<TaskId>,
    /// Who waits for it, first in line first.
    pub waiters: Vec<TaskId>,
}

/// The answer to INQUIRE DSNAME.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DataSetStatus {
    /// The cluster or path.
    pub dsname: String,
    /// BASEDSNAME.
    pub base_dsname: String,
    /// OBJECT: whether it is a path.
    pub path: bool,
    /// ACCESSMETHOD, once the cluster has been opened.
    pub access: Option<String>,
    /// FILECOUNT: how many files name it.
    pub file_count: u64,
    /// RECOVSTATUS, if the catalog or an open file says.
    pub recovery: Option<Recovery>,
    /// AVAILABILITY: whether files may open it.
    pub available: bool,
    /// QUIESCESTATE: whether RLS files may not open it.
    pub quiesced: bool,
    /// RETLOCKS.
    pub retained_locks: bool,
}

/// How an operator ends a unit of work that cannot end by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Decision {
    /// Keep its changes.
    Commit,
    /// Back it out, or try that again.
    Backout,
}

/// The arguments of SET DSNAME, which act in the order given here.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct DataSetChange {
    /// UNQUIESCED (`Some(false)`, first) or QUIESCED (`Some(true)`, last).
    pub quiesced: Option<bool>,
    /// AVAILABLE (`Some(true)`, second) or UNAVAILABLE (`Some(false)`, last but one).
    pub available: Option<bool>,
    /// RETRY: try its failed backouts again.
    pub retry: bool,
    /// UOWACTION: decide the units of work that are in doubt and have changed it.
    pub decision: Option<Decision>,
    /// RESETLOCKS: give up on its failed backouts, whose changes then stand.
    pub reset_locks: bool,
    /// IMMQUIESCED: a quiesce abends the data set's users in place of waiting for them.
    pub immediate: bool,
}

/// One file's counts since the region started.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct FileStatistics {
    /// The file.
    pub file: String,
    /// Requests, by verb.
    pub requests: BTreeMap<String, u64>,
    /// Requests, by condition.
    pub conditions: BTreeMap<String, u64>,
    /// How many of the READs were for update.
    pub read_updates: u64,
    /// How many of the READNEXTs and READPREVs were for update.
    pub browse_updates: u64,
    /// Waits, by kind of lock.
    pub waits: BTreeMap<String, u64>,
    /// The time that all its requests took.
    pub seconds: f64,
}

/// A plugin.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PluginStatus {
    /// Its name.
    pub name: String,
    /// `access-method` or `exit`.
    pub kind: String,
    /// The version that it gives.
    pub version: String,
    /// 1 at the start, and one more for each swap or rollback.
    pub generation: u64,
    /// `built-in`, or its library's path.
    pub source: String,
}

/// One link of the exit chain.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ExitStatus {
    /// Its plugin.
    pub plugin: String,
    /// The patterns of the files that it covers; none stands for all.
    pub files: Vec<String>,
    /// Whether it is called.
    pub enabled: bool,
}
