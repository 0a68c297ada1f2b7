//! Failures of anything other than a file command.

use serde::{Deserialize, Serialize};
use std::{borrow::Cow, fmt, io};

/// A result whose error is, by default, [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

macro_rules! error_kinds {
    ($($(#[$doc:meta])* $name:ident = $code:literal,)*) => {
        /// What kind of failure an [`Error`] is.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum ErrorKind { $($(#[$doc])* $name = $code,)* }

        impl ErrorKind {
            /// The kind with this discriminant. One from a later release reads as `Other`.
            pub fn from_code(code: u32) -> Self {
                match code { $($code => Self::$name,)* _ => Self::Other }
            }
        }
    };
}

error_kinds! {
    /// None of the others.
    Other = 0,
    /// The configuration is wrong.
    Config = 1,
    /// The request or definition is wrong.
    Invalid = 2,
    /// There is no such entry or record.
    NotFound = 3,
    /// The name or key is taken.
    Duplicate = 4,
    /// Another process, task or utility has it.
    InUse = 5,
    /// The disk is full.
    NoSpace = 6,
    /// Stored bytes fail their checks.
    Damaged = 7,
    /// The device failed.
    Io = 8,
    /// The operation is not offered, or the format is newer than this release.
    Unsupported = 9,
    /// The call would wait for a device, and the caller asked it not to. Nothing was done.
    WouldBlock = 10,
    /// The address does not start a record.
    BadAddress = 11,
    /// The data set does not take a record of this length.
    BadLength = 12,
    /// A plugin panicked.
    Panic = 13,
    /// The caller lacks the right, or the entry is protected.
    NotAllowed = 14,
    /// The region has stopped or cannot be reached.
    Unavailable = 15,
    /// The table has as many records as it may.
    TableFull = 16,
    /// There is no memory left for the table.
    NoMemory = 17,
}

/// A failure, with a message that says what failed, where, and what to do.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Error(Box<Parts>);

/// Boxed, so that most results stay in registers.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Parts {
    kind: ErrorKind,
    message: Cow<'static, str>,
}

impl Error {
    /// An error of this kind.
    pub fn new(kind: ErrorKind, message: impl Into<Cow<'static, str>>) -> Self {
        Self(Box::new(Parts { kind, message: message.into() }))
    }

    /// What kind of failure this is.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The cause in plain words.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// The same error, with `place: ` before its message.
    #[must_use]
    pub fn at(self, place: impl fmt::Display) -> Self {
        Self::new(self.0.kind, format!("{place}: {}", self.0.message))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.message)
    }
}

impl std::error::Error for Error {}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        use io::ErrorKind as Io;
        let kind = match error.kind() {
            Io::StorageFull | Io::QuotaExceeded | Io::FileTooLarge => ErrorKind::NoSpace,
            Io::NotFound => ErrorKind::NotFound,
            Io::UnexpectedEof => ErrorKind::Damaged,
            _ => ErrorKind::Io,
        };
        Self::new(kind, error.to_string())
    }
}
