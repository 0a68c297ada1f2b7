//! The general request sequence, which every file command follows whatever its access method.

use super::exit_points::Exited;
use super::step::Step;
use super::{Cell, FileUse, Locker, State, faults};
use crate::exits::Link;
use crate::files::{FileName, OpenFile};
use crate::region::Region;
use filectl_locks::Mode;
use filectl_types::{Command, Condition, Fault, Operations, Options, Request, Response};

/// On whose behalf a command runs.
#[derive(Clone, Copy)]
pub struct Caller<'a> {
    pub region: &'a Region,
    pub cell: &'a Cell,
    /// The one version of the exit chain that this command sees, and those nested in it.
    pub exits: &'a [Link],
    /// How many exits it is nested in.
    pub depth: u32,
}

/// Runs a command into a response that is clear.
#[inline]
pub(super) fn run(
    caller: Caller<'_>,
    state: &mut State,
    request: &Request<'_>,
    response: &mut Response,
) {
    let (region, clock) = (caller.region, &caller.region.telemetry.clock);
    let began = clock.raw();
    let tally = if request.command == Command::Syncpoint {
        response.fault = state.syncpoint(caller, request.options.contains(Options::ROLLBACK)).err();
        &region.syncpoints
    } else {
        let Some(slot) = file_command(caller, state, request, response) else { return };
        &state.uses[slot].file.tally
    };
    tally.record(request.command, response.condition(), clock.delta_as_nanos(began, clock.raw()));
}

/// Returns the place in `state.uses` of the file that the command went to, if there is one.
#[inline]
fn file_command(
    caller: Caller<'_>,
    state: &mut State,
    request: &Request<'_>,
    response: &mut Response,
) -> Option<usize> {
    if caller.exits.is_empty() {
        return process(caller, state, request, response);
    }
    // XFCREQ, which may alter the request or answer it.
    let exited = Exited::before(caller, state, request, response);
    let request = exited.request(request);
    if exited.answered {
        return state.locate(caller.region, request.file);
    }
    let slot = process(caller, state, &request, response);
    // XFCREQC, which may alter the response.
    exited.after(caller, state, &request, response);
    slot
}

/// The steps between the two exits.
#[inline]
fn process(
    caller: Caller<'_>,
    state: &mut State,
    request: &Request<'_>,
    response: &mut Response,
) -> Option<usize> {
    let Caller { region, cell, .. } = caller;
    let mut locker = Locker::new(region, cell.owner, &cell.purged);

    // Function shipping.
    if let Some(sysid) = request.sysid {
        let message = format!("no connection is named `{}`", sysid.escape_debug());
        response.fault = Some(Fault::new(Condition::SysIdError, 130, message));
        return None;
    }

    // This task's use of the file.
    let Some(slot) = state.locate(region, request.file) else {
        region.telemetry.count("unknown_files_total");
        response.fault = Some(faults::file_not_found(region, request.file, 1));
        return None;
    };
    let (used, work) = (&mut state.uses[slot], &mut state.work);

    response.fault = loop {
        // The file's state, and its implicit open.
        if let Err(fault) = used.enter(&mut locker, request) {
            break Some(fault);
        }
        let Some(open) = used.open.as_deref().filter(|_| used.counted || !continues(request))
        else {
            break Some(faults::no_sequence(request));
        };
        // The permitted operations, then the access method.
        let mut step = Step {
            locker: &mut locker,
            work,
            slot,
            file: &used.file,
            open,
            request,
            response,
            kept: false,
        };
        let outcome = check_permitted(open, request).and_then(|()| step.perform());
        used.until_syncpoint |= step.kept;
        match outcome {
            // A plain read keeps nothing open, so the file can close under it.
            Err(fault)
                if fault.condition() == Condition::NotOpen
                    && !used.counted
                    && !open.is_serving() => {}
            outcome => break outcome.err(),
        }
    };
    response.waited = locker.waited;

    // Release: the file may close once the task has nothing left on it.
    if used.counted && !used.until_syncpoint && !work.has_sequence(slot) {
        region.locks.release(cell.owner, &used.file.lock_name(), Mode::Shared);
        used.left(region, cell.owner);
    }
    Some(slot)
}

/// Whether a command only continues a request sequence, and so opens nothing.
fn continues(request: &Request<'_>) -> bool {
    use Command::{EndBrowse, ReadNext, ReadPrevious, ResetBrowse, Rewrite};
    matches!(request.command, Rewrite | ReadNext | ReadPrevious | ResetBrowse | EndBrowse)
}

fn check_permitted(open: &OpenFile, request: &Request<'_>) -> Result<(), Fault> {
    let for_update = request.options.intersects(Options::UPDATE | Options::TOKEN);
    let (any_of, name) = match request.command {
        Command::Read | Command::ReadNext | Command::ReadPrevious if for_update => {
            (Operations::UPDATE, "update")
        }
        Command::Read => (Operations::READ | Operations::BROWSE | Operations::UPDATE, "read"),
        Command::StartBrowse => (Operations::BROWSE, "browse"),
        Command::Write => (Operations::ADD, "add"),
        Command::Delete => (Operations::DELETE, "delete"),
        _ => return Ok(()),
    };
    let cluster = &open.view.layout.cluster;
    let message = if !open.config.operations.intersects(any_of) {
        format!("the file's `operations` lacks \"{name}\"")
    } else if cluster.attributes.inhibit && !any_of.contains(Operations::BROWSE) {
        format!("{0} may only be read; ALTER {0} UNINHIBIT changes that", cluster.name)
    } else {
        return Ok(());
    };
    Err(faults::invalid(20, message))
}

impl State {
    #[inline]
    fn locate(&mut self, region: &Region, name: &str) -> Option<usize> {
        let name = FileName::new(name)?;
        self.uses.iter().position(|used| used.file.id == name).or_else(|| {
            let file = region.files.get(name)?;
            self.uses.push(FileUse { file, open: None, counted: false, until_syncpoint: false });
            Some(self.uses.len() - 1)
        })
    }
}

impl FileUse {
    /// Makes `open` current for a command that needs it, and counts the task as a user unless the
    /// command is a plain read. A user goes on whatever the file's state.
    #[inline]
    fn enter(&mut self, locker: &mut Locker<'_>, request: &Request<'_>) -> Result<(), Fault> {
        while !self.counted && !continues(request) {
            let open = match &self.open {
                Some(open) if open.is_serving() => open,
                _ => self.open.insert(self.file.admit(locker)?),
            };
            if request.command == Command::Read && Step::is_plain_read(open, request) {
                break;
            }
            let lock = self.file.lock_name();
            locker.acquire(&lock, Mode::Shared, &self.file.name, false)?;
            self.counted = true;
            if !open.is_serving() {
                locker.region.locks.release(locker.owner, &lock, Mode::Shared);
                self.left(locker.region, locker.owner);
            }
        }
        Ok(())
    }

    /// Notes that the task has given up the file's lock, and completes a close that waited for it.
    pub(super) fn left(&mut self, region: &Region, owner: filectl_locks::Owner) {
        (self.counted, self.until_syncpoint) = (false, false);
        if self.open.as_ref().is_some_and(|open| !open.is_serving()) {
            self.open = None;
            self.file.complete_if_idle(region, owner);
        }
    }
}
