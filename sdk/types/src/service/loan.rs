//! A shared data table's memory, lent to another region on the same machine.

use crate::Operations;
use crate::catalog::Cluster;
use serde::{Deserialize, Serialize};
use std::os::fd::OwnedFd;

/// What a region needs to read another's table itself.
pub struct Loan {
    /// What the owner would check or know.
    pub terms: Terms,
    /// The table, for its access method to attach.
    pub memory: OwnedFd,
    /// The owner's beacon.
    pub beacon: OwnedFd,
}

/// The part of a [`Loan`] that is data.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Terms {
    /// The loan lasts for as long as the beacon shows this.
    pub signal: u64,
    /// The file's access method.
    pub access: String,
    /// The form of its records.
    pub cluster: Cluster,
    /// Its permitted operations.
    pub operations: Operations,
    /// Whether it insists on the exact length.
    pub fixed: bool,
    /// What the owner pads a short key with.
    pub blank: u8,
    /// Whether a record that the table lacks does not exist.
    pub whole: bool,
}
