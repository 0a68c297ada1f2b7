//! COBOL's INDEXED and RELATIVE files, as data sets that are allocated to the program's task.

mod data_set;
mod file;
mod read;
mod status;
mod write;

use crate::session::{self, Session};
use data_set::DataSet;
use file::OpenFile;
use filectl_client::Task;
use filectl_client::catalog::KeyField;
use status::{Failure, Outcome};
use std::ffi::c_int;
use std::ops::RangeInclusive;

// The shim makes the values of these four.

#[repr(C)]
#[derive(Clone, Copy, PartialEq)]
#[allow(dead_code)]
pub(crate) enum Mode {
    Input = 1,
    Output,
    InputOutput,
    Extend,
}

/// LOCK MODE, and SHARING WITH NO OTHER.
#[repr(C)]
#[derive(Clone, Copy, PartialEq)]
#[allow(dead_code)]
pub(crate) enum Sharing {
    Unsaid,
    Exclusive,
    Automatic,
    Manual,
}

#[repr(C)]
#[derive(Clone, Copy, PartialEq)]
#[allow(dead_code)]
pub(crate) enum Verb {
    Read,
    Next,
    Previous,
    Write,
    Rewrite,
    Delete,
    Unlock,
    StartEqual,
    StartAbove,
    StartAtLeast,
    StartBelow,
    StartAtMost,
}

/// The LOCK phrase of a READ.
#[repr(C)]
#[derive(Clone, Copy, PartialEq)]
#[allow(dead_code)]
pub(crate) enum Lock {
    Unsaid,
    None,
    Take,
    Wait,
}

pub(crate) struct Key {
    pub(crate) field: KeyField,
    pub(crate) duplicates: bool,
}

/// What a program declares about a file.
pub(crate) struct Select {
    /// From ASSIGN.
    pub(crate) name: String,
    /// The RECORD KEY and then the alternates, or none for a RELATIVE file.
    pub(crate) keys: Vec<Key>,
    pub(crate) lengths: RangeInclusive<usize>,
    pub(crate) highest_number: u64,
    pub(crate) sharing: Sharing,
    pub(crate) sequential: bool,
    pub(crate) optional: bool,
    pub(crate) multiple_locks: bool,
    pub(crate) has_status: bool,
}

pub(crate) struct Statement<'a> {
    pub(crate) verb: Verb,
    pub(crate) lock: Lock,
    /// Which key, and how much of it START compares.
    pub(crate) key: usize,
    pub(crate) key_length: usize,
    /// The whole record area.
    pub(crate) record: &'a mut [u8],
    pub(crate) length: &'a mut usize,
    /// The RELATIVE KEY.
    pub(crate) number: &'a mut u64,
}

#[derive(Default)]
pub(crate) struct Files {
    /// A file's handle is its place here, from 1.
    open: Vec<Option<OpenFile>>,
    /// Those whose changes or locks still wait for a syncpoint, and so keep their allocation.
    closed: Vec<OpenFile>,
    /// Whether the program ends its units of work itself.
    pub(crate) has_committed: bool,
}

impl Files {
    pub(crate) fn after_syncpoint(&mut self, task: &Task, rolled_back: bool) {
        let all = self.open.iter_mut().flatten().chain(&mut self.closed);
        all.for_each(|file| file.after_syncpoint(rolled_back));
        self.closed.retain(|file| !file.free(task));
    }
}

fn in_session(work: impl FnOnce(&mut Session) -> Outcome) -> Outcome {
    session::with(work).map_err(Failure::without_region)?
}

pub(crate) fn open(select: Select, mode: Mode, handle: &mut usize) -> c_int {
    let (name, has_status) = (select.name.clone(), select.has_status);
    let opened = in_session(|Session { task, files, cics }| {
        // EXEC CICS could not reach a data set that the same task had to itself.
        let (file, status) = OpenFile::open(task, select, mode, cics.is_none())?;
        let vacant = files.open.iter().position(Option::is_none).unwrap_or(files.open.len());
        files.open.resize_with(files.open.len().max(vacant + 1), || None);
        (files.open[vacant], *handle) = (Some(file), vacant + 1);
        Ok(status)
    });
    opened.unwrap_or_else(|failure| failure.report(&name, has_status))
}

/// `statement` is given the length of the file's record area.
#[inline]
pub(crate) fn perform<'a>(handle: usize, statement: impl FnOnce(usize) -> Statement<'a>) -> c_int {
    let performed = session::with(|Session { task, files, .. }| {
        let file = files.open.get_mut(handle - 1)?.as_mut()?;
        let outcome = file.perform(task, &mut statement(*file.select.lengths.end()));
        Some(outcome.unwrap_or_else(|failure| failure.report(&file.select.name, true)))
    });
    performed.ok().flatten().unwrap_or(status::PERMANENT_ERROR)
}

/// A program that has not ended a unit of work itself commits by closing a file that it changed.
/// If its source has a COMMIT, that must not commit half of its first unit of work.
pub(crate) fn close(handle: usize, source_commits: bool) -> c_int {
    let closed = in_session(|session| {
        let Session { task, files, cics } = session;
        let Some(mut file) = files.open.get_mut(handle - 1).and_then(Option::take) else {
            return Ok(status::PERMANENT_ERROR);
        };
        file.unlock(task)?;
        if file.free(task) {
            return Ok(status::DONE);
        }
        let midway = source_commits && files.open.iter().flatten().any(|other| other.changed);
        let changed = file.changed;
        files.closed.push(file);
        if changed && !(files.has_committed || cics.is_some() || midway) {
            session.syncpoint(false).map_err(Failure::fatal)?;
        }
        Ok(status::DONE)
    });
    closed.unwrap_or_else(|failure| failure.report("CLOSE", true))
}

/// DELETE FILE.
pub(crate) fn delete(select: &Select) -> c_int {
    let deleted = in_session(|Session { task, .. }| {
        DataSet::find(task, &select.name)?.delete(task).map(|()| status::DONE)
    });
    deleted.unwrap_or_else(|failure| failure.report(&select.name, select.has_status))
}
