//! A file from OPEN to CLOSE.

use super::data_set::DataSet;
use super::read::Place;
use super::status::{self, Failure, Outcome};
use super::{Mode, Select, Sharing, Statement, Verb};
use crate::session;
use filectl_client::{
    Command, Condition, IdKind, Operations, Options, Request, Response, Task, Token,
};
use filectl_types::service::{Allocated, Disposition};
use std::collections::HashMap;
use std::ffi::c_int;

pub(super) struct OpenFile {
    pub(super) select: Select,
    pub(super) mode: Mode,
    /// `None` for an OPTIONAL file that is not there.
    pub(super) allocated: Option<Allocated>,
    /// The key of reference.
    pub(super) key: usize,
    /// The file position indicator is a value, so no change and no syncpoint disturbs it.
    pub(super) place: Place,
    pub(super) position: Vec<u8>,
    /// The primary key or number of the record that was last read.
    pub(super) current: Vec<u8>,
    /// Whether that was the last statement.
    pub(super) just_read: bool,
    /// The primary key or number that the next sequential WRITE must follow, if there is one.
    pub(super) highest: Vec<u8>,
    /// Whether a backout may have changed that.
    pub(super) highest_unknown: bool,
    /// The records that READ has locked.
    pub(super) locks: HashMap<Vec<u8>, Token>,
    /// Whether the unit of work has changed it.
    pub(super) changed: bool,
}

/// Runs a command, for which DUPKEY is no failure.
#[inline]
pub(super) fn run<'t>(task: &'t mut Task, request: &Request<'_>) -> Outcome<&'t Response> {
    let response = task.execute(request);
    match &response.fault {
        Some(fault) if fault.condition() != Condition::DuplicateKey => Err(fault.into()),
        _ => Ok(response),
    }
}

impl OpenFile {
    pub(super) fn open(
        task: &mut Task,
        select: Select,
        mode: Mode,
        may_exclude: bool,
    ) -> Outcome<(Self, c_int)> {
        let data_set = DataSet::find(task, &select.name)?;
        let disposition = match (select.sharing, mode) {
            _ if !may_exclude => Disposition::Shared,
            (Sharing::Exclusive, _) | (_, Mode::Output) => Disposition::Exclusive,
            (Sharing::Unsaid, Mode::InputOutput | Mode::Extend) => Disposition::ExclusiveUnlessRls,
            _ => Disposition::Shared,
        };
        let allocate = || data_set.allocate(task, &select, disposition).map(Some);
        let create = || data_set.define(task, &select).and_then(|()| allocate());
        let (allocated, status) = match allocate() {
            Ok(allocated) => (allocated, status::DONE),
            Err(failure) => match (failure.status, mode) {
                (status::NO_FILE, Mode::Output) => (create()?, status::DONE),
                (status::NO_FILE, Mode::Input) if select.optional => {
                    (None, status::OPTIONAL_ABSENT)
                }
                (status::NO_FILE, _) if select.optional => (create()?, status::OPTIONAL_ABSENT),
                (status::ATTRIBUTES_DIFFER, Mode::Output)
                    if data_set.was_defined_by_a_program(task) =>
                {
                    (data_set.delete(task).and_then(|()| create())?, status::DONE)
                }
                _ => return Err(failure),
            },
        };
        let mut file = Self {
            select,
            mode,
            allocated,
            key: 0,
            place: Place::Opened,
            position: Vec::new(),
            current: Vec::new(),
            just_read: false,
            highest: Vec::new(),
            highest_unknown: mode == Mode::Extend,
            locks: HashMap::new(),
            changed: false,
        };
        match file.prepare(task) {
            Ok(()) => Ok((file, status)),
            // The program could go on to commit a file that is half emptied.
            Err(failure) if file.changed => Err(Failure::fatal(format_args!(
                "OPEN OUTPUT could not empty the file: status {}",
                failure.report(&file.select.name, true)
            ))),
            Err(failure) => {
                file.free(task);
                Err(failure)
            }
        }
    }

    fn prepare(&mut self, task: &mut Task) -> Outcome<()> {
        let Some(allocated) = self.allocated.as_ref().filter(|_| self.mode != Mode::Input) else {
            return Ok(());
        };
        let any_of = match self.mode {
            Mode::InputOutput => Operations::ADD | Operations::UPDATE | Operations::DELETE,
            _ => Operations::ADD,
        };
        if !allocated.operations.intersects(any_of) {
            let cause = "the file's `operations`, INHIBIT or the user's rights forbid this OPEN";
            return Err(Failure::new(status::NOT_PERMITTED, cause));
        }
        if !allocated.first_key_is_unique {
            let cause = "the RECORD KEY is that of a non-unique index, which serves only INPUT";
            return Err(Failure::new(status::ATTRIBUTES_DIFFER, cause));
        }
        if self.mode == Mode::Output { self.empty(task) } else { Ok(()) }
    }

    /// Gives up the data set, unless the unit of work still has locks or changes in it.
    pub(super) fn free(&self, task: &Task) -> bool {
        let freed = |allocated: &Allocated| task.free(&allocated.files[0]).is_ok();
        !self.changed && self.allocated.as_ref().is_none_or(freed)
    }

    pub(super) fn after_syncpoint(&mut self, rolled_back: bool) {
        if rolled_back && self.changed {
            self.highest_unknown = true;
            if self.allocated.as_ref().is_some_and(|allocated| !allocated.recoverable) {
                let name = &self.select.name;
                session::say(format_args!("{name}: changes stay, since its recovery is \"none\""));
            }
        }
        self.locks.clear();
        self.changed = false;
    }

    #[inline]
    pub(super) fn perform(&mut self, task: &mut Task, statement: &mut Statement<'_>) -> Outcome {
        let after_read = std::mem::take(&mut self.just_read);
        let (readable, sequential) =
            (matches!(self.mode, Mode::Input | Mode::InputOutput), self.select.sequential);
        let outcome = match statement.verb {
            Verb::Unlock => return self.unlock(task).map(|()| status::DONE),
            Verb::Write => match self.mode {
                Mode::Output => self.write(task, statement),
                Mode::Extend if sequential => self.write(task, statement),
                Mode::InputOutput if !sequential => self.write(task, statement),
                _ => return Ok(status::NOT_OPEN_TO_WRITE),
            },
            Verb::Rewrite | Verb::Delete if self.mode != Mode::InputOutput => {
                return Ok(status::NOT_OPEN_TO_UPDATE);
            }
            Verb::Rewrite | Verb::Delete if sequential && !after_read => {
                return Ok(status::NO_PRIOR_READ);
            }
            Verb::Rewrite => self.rewrite(task, statement),
            Verb::Delete => self.delete(task, statement),
            _ if !readable => return Ok(status::NOT_OPEN_TO_READ),
            Verb::Read | Verb::Next | Verb::Previous => return self.read(task, statement),
            _ => return self.start(task, statement),
        };
        // A record that was changed stays locked until the syncpoint anyway.
        if !self.select.multiple_locks && outcome.is_ok() {
            self.unlock(task)?;
        }
        outcome
    }

    pub(super) fn unlock(&mut self, task: &mut Task) -> Outcome<()> {
        if !self.locks.is_empty() {
            for token in std::mem::take(&mut self.locks).into_values() {
                self.release(task, token)?;
            }
        }
        Ok(())
    }

    pub(super) fn release(&self, task: &mut Task, token: Token) -> Outcome<()> {
        let mut request = self.request(Command::Unlock, 0, &[], Options::empty())?;
        request.token = Some(token);
        run(task, &request).map(drop)
    }

    /// A command that names a record by its position in the order of a key.
    #[inline]
    pub(super) fn request<'a>(
        &'a self,
        command: Command,
        key: usize,
        position: &'a [u8],
        options: Options,
    ) -> Outcome<Request<'a>> {
        let allocated = self.allocated.as_ref().ok_or(status::NO_RECORD)?;
        let mut request = Request::new(command, &allocated.files[key]);
        (request.id_kind, request.ridfld, request.options) =
            (IdKind::Position, Some(position), options);
        // A program that has a LOCK MODE expects status 51, and any other to wait.
        request.options.set(Options::NOSUSPEND, self.select.sharing != Sharing::Unsaid);
        Ok(request)
    }

    /// The value of a key in a record, or for a RELATIVE file `number`.
    #[inline]
    pub(super) fn key_of<'a>(&self, key: usize, record: &'a [u8], number: &'a [u8]) -> &'a [u8] {
        self.select.keys.get(key).map_or(number, |key| key.field.of(record).unwrap_or_default())
    }
}
