//! Direct data sets, whose access method interprets RIDFLD itself.
//!
//! To the kernel such a data set holds blocks under ids of 8 bytes. It locks, logs and backs out
//! whole blocks, and asks [`DataSet::locate`](crate::DataSet::locate) what each command means.

use filectl_types::{Command, Fault, IdKind};

/// The arguments of [`DataSet::locate`](crate::DataSet::locate).
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Locate<'a> {
    /// READ, WRITE, REWRITE, STARTBR or READNEXT. RESETBR comes as STARTBR.
    pub command: Command,
    /// Whether a whole block is meant, or a record in it.
    pub kind: IdKind,
    /// RIDFLD; for REWRITE and READNEXT, what the last answer gave.
    pub ridfld: &'a [u8],
    /// KEYLENGTH.
    pub key_length: Option<i32>,
    /// For REWRITE and READNEXT, the last answer's `place`.
    pub place: &'a [u8],
    /// FROM.
    pub from: &'a [u8],
    /// The file's [`FilePlan::addressing`](crate::FilePlan::addressing).
    pub addressing: &'a [u8],
    /// The region's blank, which pads a short key.
    pub blank: u8,
    /// Whether the call may wait for a device.
    pub may_block: bool,
}

/// What a command on a direct data set comes to.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Located {
    /// The block's id. It is empty if the command does nothing but raise `fault`.
    pub id: Vec<u8>,
    /// The id, then what tells a record from the others of its block, if a record is meant. It may
    /// come back to a later build.
    pub place: Vec<u8>,
    /// RIDFLD after the command.
    pub ridfld: Vec<u8>,
    /// For a read, what is delivered. For a change, the block as it will be stored.
    pub data: Vec<u8>,
    /// For a change, the block as it is stored, if there is one.
    pub before: Option<Vec<u8>>,
    /// The condition to raise, after doing the rest.
    pub fault: Option<Fault>,
}

impl From<Fault> for Located {
    fn from(fault: Fault) -> Self {
        Self { fault: Some(fault), ..Self::default() }
    }
}
