//! What a self-recovering plugin implements: the way to a facility that has its own locks, log and
//! backout. [`Call`] has the contract of each request.

use filectl_types::Result;
pub use filectl_types::facility::*;
use serde::{Deserialize, Serialize};
use std::path::PathBuf;

/// The facility to reach, and for whom.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct FacilitySpec {
    /// Its `url`. This may hold a password, so keep it out of messages.
    pub url: String,
    /// Its `password_file`.
    pub password_file: Option<PathBuf>,
    /// Its `tls_ca`.
    pub tls_ca: Option<PathBuf>,
    /// How many sessions may hold locks at once.
    pub connections: u32,
    /// How many calls that take no lock may be under way at once.
    pub workers: u32,
    /// The region's UUID.
    pub region: String,
    /// The region's run. End the sessions of earlier ones before the first call is answered.
    pub epoch: u32,
}

/// A facility, which need not be up. It is dropped after its sessions.
pub trait Facility: Send + Sync {
    /// A new session with this number, which is never 0. This does no I/O.
    fn session(&self, number: u64) -> Result<Box<dyn Session>>;
}

/// One unit of work or utility at a facility. Dropping it ends it.
pub trait Session: Send {
    /// Makes one call, on the task's thread unless its file has `dispatch = "pool"`. It may block.
    fn call(&mut self, call: &Call<'_>) -> Result<Answer>;
}
