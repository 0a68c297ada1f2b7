//! What a region asks of a facility: a place outside it that stores, locks and recovers data sets
//! for several regions.
//!
//! The region keeps the meaning of commands. A facility sees only [`Call`]s, each in a *session*
//! that lasts for one unit of work or one utility. A session that ends without committing is backed
//! out and gives up its locks, unless it has prepared.
//!
//! An error of kind `Unavailable` says that the session is lost, with all that it had not prepared.
//! Any other error leaves the session as it was.
//!
//! These types cross the plugin boundary and the socket by position. So a later release may append
//! a variant, and never alters one, or a struct.

use serde::{Deserialize, Serialize};

/// A sphere, as the caller last saw it defined.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Target {
    /// Its number, which is never used again.
    pub sphere: u64,
    /// What [`Published::stamps`] had for it. If that has changed since, a call gets
    /// [`Answer::Stale`], unless its session has already locked something in the sphere.
    pub stamp: u64,
}

/// A lock on a key, whether or not a record has that key.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct KeyLock<'a> {
    /// Where.
    pub target: Target,
    /// 0 for a record's id, a unique alternate index's number, or [`KeyLock::END`].
    pub index: u32,
    /// The id or the alternate key.
    #[serde(with = "serde_bytes")]
    pub key: &'a [u8],
    /// Whether it excludes sharers too.
    pub exclusive: bool,
}

impl KeyLock<'_> {
    /// The end of an ESDS, held from [`Call::Reserve`] to the add. A facility whose reservations
    /// cannot clash need do nothing for it.
    pub const END: u32 = u32::MAX;
}

/// What a change does to one alternate index.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct IndexEdit<'a> {
    /// Its number, which no other index in the facility has.
    pub index: u32,
    /// Whether it is unique. If so, the session has locked both keys, or has the sphere alone.
    pub unique: bool,
    /// The key that the record loses.
    #[serde(borrow, with = "serde_bytes")]
    pub old: Option<&'a [u8]>,
    /// The key that it gains, after those that have it already.
    #[serde(borrow, with = "serde_bytes")]
    pub new: Option<&'a [u8]>,
}

/// A change to one record, whose id the session has locked unless it has the sphere alone.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RecordEdit<'a> {
    /// Where.
    pub target: Target,
    /// The record's id.
    #[serde(with = "serde_bytes")]
    pub id: &'a [u8],
    /// The record as it is; none for an add.
    #[serde(borrow, with = "serde_bytes")]
    pub before: Option<&'a [u8]>,
    /// The record as it will be; none for a delete.
    #[serde(borrow, with = "serde_bytes")]
    pub after: Option<&'a [u8]>,
    /// The index of the path in use.
    pub via: u32,
    /// Whether the upgrade set follows the change.
    pub upgrade: bool,
    /// What `via` and `upgrade` come to.
    #[serde(borrow)]
    pub indexes: Vec<IndexEdit<'a>>,
    /// If false, the change stands whatever becomes of the session. A plugin makes it durable before
    /// it answers.
    pub recoverable: bool,
    /// The most records that the sphere may hold. It is the same in every change to one sphere.
    pub limit: Option<u32>,
}

/// A record, as a read finds it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Found {
    /// Its position in the index that was read.
    #[serde(with = "serde_bytes")]
    pub position: Vec<u8>,
    /// Its id in the base.
    #[serde(with = "serde_bytes")]
    pub id: Vec<u8>,
    /// Its bytes.
    #[serde(with = "serde_bytes")]
    pub record: Vec<u8>,
}

/// A facility's catalog.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Published {
    /// How many times it has been replaced.
    pub generation: u64,
    /// The region's own encoding, which the facility only keeps. Empty at first.
    pub text: String,
    /// Every sphere.
    pub stamps: Vec<Target>,
}

/// One request in a session. Each says what it is answered by, apart from [`Answer::Stale`].
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant explains its fields")]
pub enum Call<'a> {
    // ---- Records ----
    /// `Done` or `Refused`. Holds are counted. A `lasting` one will probably never be unlocked, and
    /// may outlast an `Unlock`. With a `wait_ms` of 0 it does not wait, and may get `Crowded`.
    /// A session's first lock in a sphere also keeps utilities out of it.
    Lock {
        #[serde(borrow)]
        lock: KeyLock<'a>,
        lasting: bool,
        wait_ms: u64,
    },
    /// `Done`. Gives up one hold.
    Unlock(#[serde(borrow)] KeyLock<'a>),
    /// `Done` or `Refused`. Waits for a place, after `Crowded`.
    Attach { wait_ms: u64 },
    /// `Entries`: the record with this id, if there is one. If the id is an `address` at which no
    /// record was ever written, in a sphere that has any, it is the error `BadAddress`.
    Get {
        target: Target,
        #[serde(with = "serde_bytes")]
        id: &'a [u8],
        address: bool,
    },
    /// `Entries`: up to `limit`, in order of position from `start`, which is left out unless it is
    /// `included`. Without a start they are from the index's first entry, or going backward its last.
    Scan {
        target: Target,
        index: u32,
        #[serde(borrow, with = "serde_bytes")]
        start: Option<&'a [u8]>,
        included: bool,
        backward: bool,
        limit: u32,
    },
    /// `Number`: the RBA for a record of this length, which the session adds next. A facility that
    /// put off the work of [`KeyLock::END`] may answer `Refused` once, and is asked for that again.
    Reserve { target: Target, ci_size: u32, length: u32 },
    /// `Done`, `Full`, or the error `Duplicate`.
    Change(#[serde(borrow)] RecordEdit<'a>),

    // ---- The end of a unit of work ----
    /// `Done`, or an error if it is backed out, or `Unknown`. If the answer is lost, the facility is
    /// asked for the outcome for up to `patience_ms`.
    Commit { patience_ms: u64 },
    /// `Prepared`, or `Done` if there was nothing to back out, and the session has ended.
    Prepare { unit: &'a str },
    /// `Done`, once the outcome is durable. Ends the prepared work of this name, if there is any.
    Resolve { unit: &'a str, commit: bool },
    /// `InDoubt`: the prepared work whose names start so. With `settled`, the end of any that is
    /// missing from it is durable.
    InDoubt { prefix: &'a str, settled: bool },

    // ---- Other sessions of the same region ----
    /// `Waits`.
    Waits,
    /// `Done`. The session's wait ends with [`Refusal::Cancelled`].
    Cancel { session: u64 },

    // ---- Utilities ----
    /// `Catalog`.
    Catalog,
    /// `Done` or `Refused`. Keeps other utilities out of a sphere, or if `alone`, everybody.
    /// With `purge`, the sessions that are in the way are ended.
    Claim { target: Target, alone: bool, purge: bool, wait_ms: u64 },
    /// `Done`, or `Stale` if the catalog is no longer at the generation given. Replaces it, drops
    /// the spheres and alternate indexes that are not named, and commits.
    Publish { catalog: Published, indexes: Vec<u32> },
    /// `Done`. Removes every record of a sphere that the session has alone.
    Empty(Target),
    /// `Counted`.
    Count { target: Target, index: u32, ci_size: u32 },
    /// `Built`. Fills an alternate index afresh, with duplicates in order of id.
    Build { target: Target, index: u32, key_offset: u32, key_length: u32, unique: bool },

    // ---- Fencing, at `filectl facility`. A plugin is told whom it serves when it starts. ----
    /// `Done`. Says whose session this is, by UUID and run, before its first change.
    Introduce { region: &'a str, epoch: u32 },
    /// `Done`, once each session of this region's earlier runs is backed out or in doubt.
    Fence { region: &'a str, epoch: u32 },
}

/// Why a lock was not granted. After any but `Busy` and `Retained` the session is backed out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Refusal {
    /// It would have had to wait.
    Busy,
    /// It is retained for a unit of work that failed or is in doubt.
    Retained,
    /// Waiting would be a deadlock.
    Deadlock,
    /// The wait outlasted its limit.
    TimedOut,
    /// The wait was cancelled.
    Cancelled,
}

/// The answer to a [`Call`].
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant explains its fields")]
pub enum Answer {
    /// It has been done.
    Done,
    /// The sphere has been redefined, quiesced or deleted. Nothing was done.
    Stale,
    /// The lock was not granted.
    Refused(Refusal),
    /// The region has as many sessions with locks as it may.
    Crowded,
    /// The sphere has as many records as it may.
    Full,
    /// Records, and whether there may be more after them.
    Entries { entries: Vec<Found>, more: bool },
    /// An RBA.
    Number(u64),
    /// The facility could not be reached to learn the outcome of a commit, for this reason.
    Unknown(String),
    /// The work can go either way, under this name, in the facility of this identity.
    Prepared { facility: String, unit: String },
    /// The facility's identity, and names as `Prepared` gave them: that of `Prepare`, then perhaps
    /// a `:` and more.
    InDoubt { facility: String, units: Vec<String> },
    /// Each session that is waiting, with those in its way. Another region's is 0.
    Waits(Vec<(u64, Vec<u64>)>),
    /// The catalog.
    Catalog(Published),
    /// The counts of an index.
    Counted { records: u64, bytes: u64, high_used_rba: u64, ever_loaded: bool },
    /// Records indexed, too short for the key, and left out as repeats, with a few of their keys.
    Built { indexed: u64, too_short: u64, repeated: u64, repeated_keys: Vec<Vec<u8>> },
}
