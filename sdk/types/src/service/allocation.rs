//! A data set that one task has by name, as a batch job has its DD statements.

use crate::Operations;
use crate::catalog::{Cluster, KeyField};
use serde::{Deserialize, Serialize};

/// What a task asks for.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Allocation {
    /// A file of the region, whose data set is meant and whose `operations` apply.
    pub file: Option<String>,
    /// Without a file: a cluster, or any name in its sphere.
    pub dsname: String,
    /// The keys to reach records by, each of the base or of an index. An RRDS has none.
    pub keys: Vec<KeyField>,
    /// Whether others may use the data set meanwhile.
    pub disposition: Disposition,
}

/// Whether other tasks may use an allocated data set. Utilities may not change it either way.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Disposition {
    /// They may, and records are locked as usual.
    Shared,
    /// They may not, so no record is locked.
    Exclusive,
    /// `Shared` if its files are RLS, else `Exclusive`.
    ExclusiveUnlessRls,
}

/// What it gets.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Allocated {
    /// File names that only this task has: one for each key, or one for an RRDS. They take
    /// [`IdKind::Position`](crate::IdKind::Position) and NOSUSPEND, and no exit sees them.
    pub files: Vec<String>,
    /// The base cluster.
    pub cluster: Cluster,
    /// What the task may do.
    pub operations: Operations,
    /// Whether the first key names one record.
    pub first_key_is_unique: bool,
    /// Whether a rollback undoes changes.
    pub recoverable: bool,
    /// Whether the task has the data set to itself.
    pub exclusive: bool,
}
