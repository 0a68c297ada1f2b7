//! Backing a cluster up, and restoring it.

use serde::{Deserialize, Serialize};

/// How far a restore rolls forward.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Until {
    /// To the end of the forward recovery log, if the backup has one.
    #[default]
    End,
    /// Not at all.
    Backup,
    /// Through the commits up to this many microseconds since 1970.
    Time(u64),
    /// Through this entry of the log.
    Position(u64),
}

/// What a backup holds.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct BackupReport {
    /// The base cluster.
    pub dsname: String,
    /// The size of the file.
    pub bytes: u64,
    /// When its checkpoint was taken.
    pub unix_microseconds: u64,
    /// Its forward recovery log, and the first position there that a restore needs.
    pub stream: Option<(String, u64)>,
}

/// What a restore did.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct RestoreReport {
    /// How many records the cluster now has.
    pub records: u64,
    /// The time of the last commit that was rolled forward, or else of the backup.
    pub unix_microseconds: u64,
    /// The forward recovery log, if one was read.
    pub stream: Option<String>,
    /// How many units of work were rolled forward to their commit.
    pub committed: u64,
    /// How many had not ended, and were left out.
    pub unfinished: u64,
}
