//! The conditions that more than one command raises, and those that stand for errors.

use crate::region::Region;
use filectl_types::{Command, Condition, Error, ErrorKind, Fault, Request};
use std::borrow::Cow;

// VSAM's reason codes for logical errors.
pub const OUT_OF_SEQUENCE: u8 = 0x0C;
pub const BAD_ADDRESS: u8 = 0x20;
pub const WRONG_ACCESS: u8 = 0x48;
pub const KEY_CHANGED: u8 = 0x60;
pub const LENGTH_CHANGED: u8 = 0x64;
pub const BAD_LENGTH: u8 = 0x6C;
pub const BAD_NUMBER: u8 = 0xC0;

pub fn invalid(resp2: u32, message: impl Into<Cow<'static, str>>) -> Fault {
    Fault::new(Condition::InvalidRequest, resp2, message)
}

pub fn not_found() -> Fault {
    Fault::new(Condition::NotFound, 80, "no record satisfies RIDFLD")
}

pub fn browse_in_use(reqid: i16) -> Fault {
    invalid(33, format!("a browse with REQID({reqid}) is going on; ENDBR ends it"))
}

pub fn duplicate_key() -> Fault {
    Fault::new(Condition::DuplicateKey, 140, "more records have this alternate key")
}

pub fn self_deadlock(what: &str) -> Fault {
    Fault::abend(b"AFCG", format!("the task would wait for itself: {what}"))
}

pub fn file_not_found(region: &Region, name: &str, resp2: u32) -> Fault {
    let name: String = name.trim_end().chars().take(44).flat_map(char::escape_debug).collect();
    let message = format!("{} has no [files.{name}]", region.config.path.display());
    Fault::new(Condition::FileNotFound, resp2, message)
}

/// A command that continues a request sequence found none.
pub fn no_sequence(request: &Request<'_>) -> Fault {
    let no_browse = |resp2| {
        invalid(resp2, format!("no browse with REQID({}); STARTBR begins one", request.reqid))
    };
    match request.command {
        Command::ReadNext => no_browse(34),
        Command::EndBrowse => no_browse(35),
        Command::ResetBrowse => no_browse(36),
        Command::ReadPrevious => no_browse(41),
        _ if request.token.is_some() => invalid(47, "TOKEN matches no pending update of this file"),
        Command::Delete => invalid(31, "DELETE needs RIDFLD, or a READ UPDATE before it"),
        _ => invalid(30, "REWRITE needs a READ UPDATE before it"),
    }
}

/// The condition for an error of an access method or of the log.
#[cold]
pub fn from_error(error: Error) -> Fault {
    let message = error.to_string();
    match error.kind() {
        ErrorKind::Duplicate => Fault::new(Condition::DuplicateRecord, 150, message),
        ErrorKind::NoSpace => Fault::new(Condition::NoSpace, 100, message),
        ErrorKind::TableFull => Fault::new(Condition::NoSpace, 102, message),
        ErrorKind::NoMemory => Fault::new(Condition::NoSpace, 103, message),
        ErrorKind::BadAddress => Fault::illogic(BAD_ADDRESS, message),
        ErrorKind::BadLength => Fault::illogic(BAD_LENGTH, message),
        ErrorKind::Io | ErrorKind::Damaged => Fault::new(Condition::IoError, 120, message),
        ErrorKind::Unavailable => Fault::new(Condition::NotOpen, 60, message),
        ErrorKind::Panic => Fault::abend(b"ASRA", message),
        _ => Fault::new(Condition::Illogic, 110, message),
    }
}

#[cold]
pub fn lacks_operation(name: &str) -> Fault {
    invalid(20, format!("the file's `operations` lacks \"{name}\""))
}

#[cold]
pub fn area_too_short(area: usize, length: usize) -> Fault {
    let message = format!("the record has {length} bytes, and the area only {area}");
    Fault::new(Condition::LengthError, 11, message)
}

#[cold]
pub fn area_too_long(area: usize, length: usize) -> Fault {
    let message = format!(
        "the area has {area} bytes, but record_format is \"fixed\" and the record has {length}"
    );
    Fault::new(Condition::LengthError, 13, message)
}

#[cold]
pub fn inhibited(cluster: &str) -> Fault {
    invalid(20, format!("{cluster} may only be read; ALTER {cluster} UNINHIBIT changes that"))
}
