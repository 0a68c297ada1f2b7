//! The failure of a file command.

use crate::{Condition, Fault, Record, Response};
use std::{fmt, ops::Deref};

/// The result of a file command.
pub type FileResult<T> = Result<T, FileError>;

/// A command that ended with an abend, or with a condition other than NORMAL and DUPKEY. It
/// dereferences to its [`Fault`], which has the condition, RESP2 and the cause.
///
/// After LENGERR the command has still done its work: see [`completed`](Self::completed).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FileError {
    fault: Fault,
    completed: Option<Box<Record<'static>>>,
}

impl FileError {
    /// Whether it is this condition.
    pub fn is(&self, condition: Condition) -> bool {
        self.condition() == condition
    }

    /// What the command gave back, if it did its work in spite of the condition, as with LENGERR.
    ///
    /// A read delivered these bytes, and its update is pending. A write stored the record, cut or
    /// padded: there are no bytes here, but [`Record::ridfld`] says where it went.
    pub fn completed(&self) -> Option<&Record<'static>> {
        self.completed.as_deref()
    }

    /// Succeeds if the command did its work and nothing is wrong with the result.
    #[inline]
    pub(crate) fn check(response: &Response) -> FileResult<()> {
        let Some(fault) = &response.fault else { return Ok(()) };
        let completed = match fault.condition() {
            Condition::DuplicateKey => return Ok(()),
            Condition::LengthError if fault.resp2() != LENGTH_MISSING => {
                Some(Box::new(Record::of(response).into_owned()))
            }
            _ => None,
        };
        Err(Self { fault: fault.clone(), completed })
    }
}

/// The one RESP2 of LENGERR with which nothing is done.
const LENGTH_MISSING: u32 = 10;

impl Deref for FileError {
    type Target = Fault;

    fn deref(&self) -> &Fault {
        &self.fault
    }
}

impl From<Fault> for FileError {
    fn from(fault: Fault) -> Self {
        Self { fault, completed: None }
    }
}

impl From<FileError> for Fault {
    fn from(error: FileError) -> Self {
        error.fault
    }
}

impl fmt::Display for FileError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.fault.fmt(f)
    }
}

impl std::error::Error for FileError {}
