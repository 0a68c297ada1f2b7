//! File statuses, and how conditions and errors become them.

use crate::session::{self, FATAL};
use filectl_client::{Condition, Error, ErrorKind, Fault};
use std::{ffi::c_int, fmt::Display};

pub(super) const DONE: c_int = 0;
pub(super) const DONE_WITH_DUPLICATE: c_int = 2;
pub(super) const DONE_WITH_WRONG_LENGTH: c_int = 4;
pub(super) const OPTIONAL_ABSENT: c_int = 5;
pub(super) const AT_END: c_int = 10;
pub(super) const NUMBER_TOO_LARGE: c_int = 14;
pub(super) const OUT_OF_SEQUENCE: c_int = 21;
pub(super) const DUPLICATE_KEY: c_int = 22;
pub(super) const NO_RECORD: c_int = 23;
pub(super) const OUT_OF_BOUNDS: c_int = 24;
pub(super) const PERMANENT_ERROR: c_int = 30;
pub(super) const BAD_NAME: c_int = 31;
pub(super) const NO_FILE: c_int = 35;
pub(super) const NOT_PERMITTED: c_int = 37;
pub(super) const ATTRIBUTES_DIFFER: c_int = 39;
pub(super) const NO_PRIOR_READ: c_int = 43;
pub(super) const BAD_LENGTH: c_int = 44;
pub(super) const NO_NEXT_RECORD: c_int = 46;
pub(super) const NOT_OPEN_TO_READ: c_int = 47;
pub(super) const NOT_OPEN_TO_WRITE: c_int = 48;
pub(super) const NOT_OPEN_TO_UPDATE: c_int = 49;
pub(super) const RECORD_LOCKED: c_int = 51;
pub(super) const FILE_IN_USE: c_int = 61;
pub(super) const NOT_AVAILABLE: c_int = 91;

pub(super) type Outcome<T = c_int> = Result<T, Failure>;

/// A status that ends a statement early. It has a cause unless it says all there is to say.
pub(super) struct Failure {
    pub(super) status: c_int,
    cause: Option<String>,
}

impl Failure {
    pub(super) fn new(status: c_int, cause: impl Display) -> Self {
        Self { status, cause: Some(cause.to_string()) }
    }

    /// The unit of work is lost, so the program must not carry on and commit the rest of it.
    pub(super) fn fatal(cause: impl Display) -> Self {
        Self::new(FATAL, cause)
    }

    pub(super) fn without_region(error: Error) -> Self {
        let in_use = error.kind() == ErrorKind::InUse;
        Self::new(if in_use { FILE_IN_USE } else { PERMANENT_ERROR }, error)
    }

    /// Prints the cause, and returns the status.
    pub(super) fn report(self, name: &str, has_status: bool) -> c_int {
        match (self.status, self.cause) {
            // Programs open a file to learn whether it is there.
            (NO_FILE, _) if has_status => {}
            (FATAL, Some(cause)) => session::say(format_args!("{name}: {cause}")),
            (status, Some(cause)) => session::say(format_args!("{name}: status {status}: {cause}")),
            (_, None) => {}
        }
        self.status
    }
}

impl From<c_int> for Failure {
    fn from(status: c_int) -> Self {
        Self { status, cause: None }
    }
}

impl From<&Fault> for Failure {
    fn from(fault: &Fault) -> Self {
        let status = match fault.condition() {
            Condition::NotFound => return NO_RECORD.into(),
            Condition::DuplicateRecord => return DUPLICATE_KEY.into(),
            Condition::RecordBusy => return RECORD_LOCKED.into(),
            Condition::Locked => RECORD_LOCKED,
            Condition::NoSpace => OUT_OF_BOUNDS,
            Condition::NotAuthorized => NOT_PERMITTED,
            Condition::InvalidRequest if fault.resp2() == 20 => NOT_PERMITTED,
            Condition::Abend | Condition::SysIdError | Condition::RolledBack => FATAL,
            _ => PERMANENT_ERROR,
        };
        Self::new(status, fault)
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let status = match error.kind() {
            ErrorKind::NotFound => NO_FILE,
            ErrorKind::NotAllowed => NOT_PERMITTED,
            ErrorKind::Invalid | ErrorKind::Duplicate => ATTRIBUTES_DIFFER,
            ErrorKind::InUse => FILE_IN_USE,
            ErrorKind::Unsupported => NOT_AVAILABLE,
            _ => PERMANENT_ERROR,
        };
        Self::new(status, error)
    }
}
