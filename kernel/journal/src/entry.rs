//! What entries say, in postcard's encoding. Append variants; change nothing else.

use filectl_plugin::{Index, Phase};
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use std::time::{SystemTime, UNIX_EPOCH};
use uuid::Uuid;

/// Names a unit of work in its region, for ever.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Unit {
    /// The region's run.
    pub epoch: u32,
    /// Its number in that run.
    pub sequence: u64,
}

impl std::fmt::Display for Unit {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}.{}", self.epoch, self.sequence)
    }
}

/// Names a data set among those of all regions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct DataSetKey {
    /// Its region.
    pub region: Uuid,
    /// Its id there.
    pub id: u64,
}

/// One entry of a stream.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Entry {
    /// The record of the system log that it was copied from.
    pub lsn: u64,
    /// When it happened; for a change or a backout, when it was copied.
    pub unix_microseconds: u64,
    /// The file, if one was used.
    pub file: String,
    /// The base cluster. It is empty at the end of a unit of work.
    pub dsname: String,
    /// That cluster's id.
    pub data_set: u64,
    /// What happened.
    pub event: Event,
}

impl Entry {
    /// An entry that is dated now, and has yet to be given its LSN.
    pub fn new(file: &str, dsname: &str, data_set: u64, event: Event) -> Self {
        let (file, dsname) = (file.into(), dsname.into());
        Self { lsn: 0, unix_microseconds: now(), file, dsname, data_set, event }
    }
}

/// Microseconds since 1970.
pub fn now() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_micros() as u64
}

/// What an entry tells of.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[allow(missing_docs)]
pub enum Event {
    /// A record was added, updated or deleted.
    Change(Change),
    /// A unit of work ended, whose first entry in this stream was at `first`.
    End { unit: Unit, committed: bool, first: u64 },
    /// A record was read.
    Read { for_update: bool, id: ByteBuf, record: ByteBuf },
    /// A record was about to be added, which may have failed.
    Adding { id: ByteBuf, record: ByteBuf },
    /// The file now leads to this cluster, under this name.
    TieUp { opened_as: String },
    /// The data set changed in a way that the stream does not hold.
    Gap { cause: String },
    /// A backup began.
    Backup { id: Uuid },
    /// The data set was made of `from`'s work that had committed before `until_lsn`.
    Restored { from: DataSetKey, until_lsn: u64, replaces: Option<u64> },
}

/// What a change is to its unit of work.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Role {
    /// It stands if it has not been undone when the unit of work ends.
    Recoverable,
    /// It stands at once.
    Unrecoverable,
    /// It undoes the last change of this record.
    Undo,
    /// XFCLDEL marked a record in place of undoing its add. Both stand.
    Marking,
}

/// A change of one record. An add has no `before`, and a delete no `after`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[allow(missing_docs)]
pub struct Change {
    pub role: Role,
    pub unit: Unit,
    pub id: ByteBuf,
    pub before: Option<ByteBuf>,
    pub after: Option<ByteBuf>,
    via: u32,
    upgrade: bool,
    token: ByteBuf,
}

impl Change {
    /// A copy of what an access method was asked to do.
    pub fn new(role: Role, unit: Unit, made: &filectl_plugin::Change<'_>) -> Self {
        let (before, after) = (made.before.map(ByteBuf::from), made.after.map(ByteBuf::from));
        let (id, token) = (ByteBuf::from(made.id), ByteBuf::from(made.token));
        Self { role, unit, id, before, after, via: made.via.0, upgrade: made.upgrade, token }
    }

    /// The change as recovery repeats it.
    pub fn again(&self) -> filectl_plugin::Change<'_> {
        let [before, after] = [&self.before, &self.after].map(|i| i.as_ref().map(|i| &i[..]));
        let mut change = filectl_plugin::Change::new(&self.id, before, after);
        (change.via, change.upgrade, change.token) = (Index(self.via), self.upgrade, &self.token);
        change.phase = if self.role == Role::Undo { Phase::Undo } else { Phase::Redo };
        change
    }
}
