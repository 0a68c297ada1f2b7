//! A file command and its result, as the EXEC interface has them.

use crate::{Condition, Fault};
use serde::{Deserialize, Serialize};
use std::fmt;

macro_rules! commands {
    ($($variant:ident = $name:literal, $eibfn:literal;)*) => {
        /// A command's verb.
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum Command { #[default] $(#[doc = $name] $variant,)* }

        impl Command {
            /// Every command, in declaration order.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// The verb as it is written, such as `READNEXT`.
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }

            /// The function code, EIBFN.
            pub fn eibfn(self) -> u16 {
                match self { $(Self::$variant => $eibfn,)* }
            }
        }
    };
}

commands! {
    Read = "READ", 0x0602;
    Write = "WRITE", 0x0604;
    Rewrite = "REWRITE", 0x0606;
    Delete = "DELETE", 0x0608;
    Unlock = "UNLOCK", 0x060A;
    StartBrowse = "STARTBR", 0x060C;
    ReadNext = "READNEXT", 0x060E;
    ReadPrevious = "READPREV", 0x0610;
    EndBrowse = "ENDBR", 0x0612;
    ResetBrowse = "RESETBR", 0x0614;
    Syncpoint = "SYNCPOINT", 0x1602;
}

/// What RIDFLD holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum IdKind {
    /// A key, or a BDAM block reference.
    #[default]
    Key,
    /// RBA: a relative byte address in 4 bytes, big-endian.
    Rba,
    /// XRBA: a relative byte address in 8 bytes, big-endian.
    Xrba,
    /// RRN: a slot number from 1 in 4 bytes, big-endian.
    Rrn,
    /// DEBKEY: a BDAM block reference, then the key of a record in the block.
    DeblockKey,
    /// DEBREC: a BDAM block reference, then the number of a record in the block.
    DeblockRecord,
    /// A place in the order of an allocated file, or the start of one. READ gives the next record,
    /// and its position: with GTEQ that may be the place itself, and with EQUAL it starts so.
    /// REWRITE and DELETE take a whole key, or an RRN in 8 bytes.
    #[doc(hidden)]
    Position,
}

bitflags::bitflags! {
    /// The options of a command that take no value.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
    pub struct Options: u32 {
        /// Compare only the first KEYLENGTH bytes of the key.
        const GENERIC = 1;
        /// Take the lowest key not below RIDFLD. The default of a keyed or RRN browse.
        const GTEQ = 1 << 1;
        /// Take only a match. The default of READ.
        const EQUAL = 1 << 2;
        /// Lock the record for a REWRITE, DELETE or UNLOCK.
        const UPDATE = 1 << 3;
        /// On a read: return a token for the update. Implies UPDATE.
        const TOKEN = 1 << 4;
        /// This WRITE is one of a run in ascending order, which UNLOCK ends.
        const MASSINSERT = 1 << 5;
        /// RLS: give RECORDBUSY in place of waiting for a lock.
        const NOSUSPEND = 1 << 6;
        /// Read with no lock.
        const UNCOMMITTED = 1 << 7;
        /// RLS: wait for an updater of the record to end.
        const CONSISTENT = 1 << 8;
        /// RLS: as CONSISTENT, and keep a shared lock until the syncpoint.
        const REPEATABLE = 1 << 9;
        /// On SYNCPOINT: back out in place of committing.
        const ROLLBACK = 1 << 10;
        /// Wait for a data table's load, unless SET FILE OPEN NOWAIT began it, in place of LOADING.
        const AWAIT_LOAD = 1 << 11;
        /// On a READ by position: look before it, or for an empty one from the end.
        #[doc(hidden)]
        const BACKWARD = 1 << 12;
        /// After a wait, go on only behind the commands with this option that waited earlier.
        #[doc(hidden)]
        const IN_TURN = 1 << 13;
    }
}

/// Names one pending update, so that a task can have several on a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Token(pub u32);

/// A task's number, unique while its region runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct TaskId(pub u64);

impl fmt::Display for TaskId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// One command with its arguments.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Request<'a> {
    /// The verb.
    pub command: Command,
    /// FILE. Letter case and trailing blanks do not matter.
    pub file: &'a str,
    /// SYSID: the region to ship the command to.
    pub sysid: Option<&'a str>,
    /// RIDFLD. A key shorter than the file's is padded with blanks, unless KEYLENGTH or GENERIC
    /// is given. On READNEXT and READPREV, `None` passes what the browse last left there.
    pub ridfld: Option<&'a [u8]>,
    /// What RIDFLD holds.
    pub id_kind: IdKind,
    /// KEYLENGTH.
    pub key_length: Option<i32>,
    /// FROM: the record to store, of the length to store.
    pub from: Option<&'a [u8]>,
    /// On a read, the size of the INTO area. `None` is SET: the whole record is delivered.
    pub into_length: Option<usize>,
    /// The options that take no value.
    pub options: Options,
    /// TOKEN, on REWRITE, DELETE and UNLOCK.
    pub token: Option<Token>,
    /// REQID: which of the task's browses of this file.
    pub reqid: i16,
}

impl<'a> Request<'a> {
    /// A command on a file, with no options.
    pub fn new(command: Command, file: &'a str) -> Self {
        Self { command, file, ..Self::default() }
    }

    /// SYNCPOINT.
    pub fn syncpoint() -> Self {
        Self::new(Command::Syncpoint, "")
    }

    /// SYNCPOINT ROLLBACK.
    pub fn rollback() -> Self {
        Self { options: Options::ROLLBACK, ..Self::syncpoint() }
    }
}

/// What a command gave back. A task reuses one, so that reads allocate nothing.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Response {
    /// `None` for NORMAL.
    pub fault: Option<Fault>,
    /// The bytes delivered, if `length` is set.
    pub data: Vec<u8>,
    /// The true length of the record, if one was delivered.
    pub length: Option<usize>,
    /// RIDFLD after the command; empty if the command has none.
    pub ridfld: Vec<u8>,
    /// The token of the update that this read began, if TOKEN asked for one.
    pub token: Option<Token>,
    /// NUMREC: how many records a DELETE removed.
    pub numrec: Option<u64>,
    /// Whether the command waited for a lock.
    pub waited: bool,
}

impl Response {
    /// The condition.
    pub fn condition(&self) -> Condition {
        self.fault.as_ref().map_or(Condition::Normal, Fault::condition)
    }

    /// Whether the command did its work and nothing is wrong with the result: NORMAL or DUPKEY.
    #[inline]
    pub fn succeeded(&self) -> bool {
        matches!(self.condition(), Condition::Normal | Condition::DuplicateKey)
    }

    /// The RESP2 value.
    pub fn resp2(&self) -> u32 {
        self.fault.as_ref().map_or(0, Fault::resp2)
    }

    /// EIBRCODE.
    pub fn eibrcode(&self) -> [u8; 6] {
        self.fault.as_ref().map_or([0; 6], Fault::eibrcode)
    }

    /// Makes this NORMAL with nothing delivered, keeping its buffers.
    #[inline]
    pub fn clear(&mut self) {
        self.fault = None;
        self.data.clear();
        self.length = None;
        self.ridfld.clear();
        self.token = None;
        self.numrec = None;
        self.waited = false;
    }
}
