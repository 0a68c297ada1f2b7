//! The attributes and states of a file, for SET FILE and INQUIRE FILE.

use crate::catalog::{KeyField, Organization};
use serde::{Deserialize, Serialize};

/// What is logged for a data set. In IDCAMS these are LOG(NONE), LOG(UNDO) and LOG(ALL).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Recovery {
    /// Changes are not backed out, and a lock ends with its request sequence.
    None,
    /// Changes are backed out with their unit of work, and locks last until its end.
    #[default]
    Backout,
    /// As `Backout`, and marked as forward recoverable.
    All,
}

impl Recovery {
    /// The value as region.toml spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::None => "none",
            Self::Backout => "backout",
            Self::All => "all",
        }
    }
}

bitflags::bitflags! {
    /// The operations that a file permits.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
    pub struct Operations: u8 {
        /// READ. BROWSE and UPDATE imply it.
        const READ = 1;
        /// STARTBR and the reads that follow it.
        const BROWSE = 1 << 1;
        /// WRITE.
        const ADD = 1 << 2;
        /// READ UPDATE and REWRITE.
        const UPDATE = 1 << 3;
        /// DELETE.
        const DELETE = 1 << 4;
    }
}

/// OPENSTATUS.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum OpenStatus {
    /// Closed. If it is enabled, the next request opens it.
    #[default]
    Closed,
    /// Open.
    Open,
    /// It closes when its current users have finished.
    CloseRequest,
}

/// ENABLESTATUS.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum EnableStatus {
    /// It takes requests.
    #[default]
    Enabled,
    /// Requests get DISABLED until SET FILE ENABLED.
    Disabled,
    /// It was closed while enabled. Requests get NOTOPEN until SET FILE OPEN or ENABLED.
    Unenabled,
    /// It is disabled when its current users have finished.
    Disabling,
    /// It is unenabled when its current users have finished.
    Unenabling,
}

/// What a close or a disable does about tasks that are using the file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Busy {
    /// The command waits until they have finished.
    #[default]
    Wait,
    /// The command returns at once, and the last of them completes the change.
    NoWait,
    /// They abend.
    Force,
}

/// The arguments of SET FILE. They act in this order: close, disable, attributes, open, enable.
/// Attributes change only on a file that is closed and not enabled.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct FileChange {
    /// OPEN or CLOSED.
    pub open: Option<bool>,
    /// ENABLED or DISABLED.
    pub enabled: Option<bool>,
    /// WAIT, NOWAIT or FORCE.
    pub busy: Busy,
    /// DSNAME.
    pub dsname: Option<String>,
    /// READABLE, BROWSABLE, ADDABLE, UPDATABLE and DELETABLE.
    pub permit: Operations,
    /// NOTREADABLE and the like.
    pub forbid: Operations,
    /// STRINGS, from 1 to 255.
    pub strings: Option<u32>,
    /// EMPTYREQ or NOEMPTYREQ: whether each open empties a reusable cluster.
    pub empty_on_open: Option<bool>,
}

/// The answer to INQUIRE FILE.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct FileStatus {
    /// The file's name.
    pub name: String,
    /// OPENSTATUS.
    pub open: OpenStatus,
    /// ENABLESTATUS.
    pub enable: EnableStatus,
    /// ACCESSMETHOD, as region.toml spells it.
    pub access: String,
    /// DSNAME.
    pub dsname: Option<String>,
    /// BASEDSNAME, if the catalog has the data set.
    pub base_dsname: Option<String>,
    /// OBJECT: whether the data set is a path.
    pub path: bool,
    /// TYPE: that of the base cluster, if the catalog has it.
    pub organization: Option<Organization>,
    /// KEYLENGTH and KEYPOSITION, if access is by key.
    pub key: Option<KeyField>,
    /// RECORDSIZE: the longest record, if the catalog has the data set.
    pub record_size: Option<u32>,
    /// RECORDFORMAT: whether the file insists on the exact length.
    pub fixed: bool,
    /// RECOVSTATUS.
    pub recovery: Recovery,
    /// The permitted operations.
    pub operations: Operations,
    /// STRINGS; `None` is no limit.
    pub strings: Option<u32>,
    /// EMPTYSTATUS.
    pub empty_on_open: bool,
    /// REMOTESYSTEM and REMOTENAME, if its requests are shipped.
    pub remote: Option<(String, String)>,
}
