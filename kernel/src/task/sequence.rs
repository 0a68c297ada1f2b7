//! The general request sequence, which every file command follows whatever its access method.

use super::exit_points::Exited;
use super::step::Step;
use super::{Cell, FileUse, Locker, State, faults, plain_read};
use crate::exits::Link;
use crate::files::{ALLOCATED_MARK, FileName, OpenFile};
use crate::region::Region;
use filectl_locks::Mode;
use filectl_types::service::Right;
use filectl_types::{Command, Condition, Fault, IdKind, Operations, Options, Request, Response};

/// Any one of these permits a READ.
pub(super) const ALLOW_READ: Operations =
    Operations::READ.union(Operations::BROWSE).union(Operations::UPDATE);

/// The options that matter only to a command that has to wait. A script sets them on every command.
pub(super) const FOR_WAITS: Options = Options::AWAIT_LOAD.union(Options::IN_TURN);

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
    let (region, owner, clock) = (caller.region, caller.cell.owner, &caller.region.telemetry.clock);
    let (task, command) = (owner.0, request.command.name());
    let _span = tracing::debug_span!("request", task, command, file = request.file).entered();
    let began = clock.raw();
    let (file, tally) = if request.command == Command::Syncpoint {
        let end = if request.options.contains(Options::ROLLBACK) {
            State::roll_back
        } else {
            State::commit
        };
        response.fault = end(state, region, owner).err();
        ("", &region.syncpoints)
    } else if state.work.unit.is_prepared() {
        response.fault = Some(faults::invalid(
            0,
            "the unit of work has prepared, and only SYNCPOINT may follow",
        ));
        return;
    } else {
        let Some(slot) = file_command(caller, state, request, response) else { return };
        (state.uses[slot].file.name.as_str(), &*state.uses[slot].file.tally)
    };
    let (nanoseconds, condition) = (clock.delta_as_nanos(began, clock.raw()), response.condition());
    let for_update = request.options.intersects(Options::UPDATE | Options::TOKEN);
    tally.record(request.command, for_update, condition, nanoseconds);
    if u128::from(nanoseconds) > region.config.region.slow_request.as_nanos() {
        let (seconds, waited, condition) =
            (nanoseconds as f64 / 1e9, response.waited, condition.name());
        tracing::info!(task, command, file, condition, waited, seconds, "slow request");
    }
}

/// Returns the place in `state.uses` of the file that the command went to, if there is one.
#[inline]
fn file_command(
    caller: Caller<'_>,
    state: &mut State,
    request: &Request<'_>,
    response: &mut Response,
) -> Option<usize> {
    if caller.exits.is_empty() || request.file.starts_with(ALLOCATED_MARK) {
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
#[inline(always)]
fn process(
    caller: Caller<'_>,
    state: &mut State,
    request: &Request<'_>,
    response: &mut Response,
) -> Option<usize> {
    let Caller { region, cell, .. } = caller;

    // This task's use of the file, which an explicit SYSID does not need.
    let slot = state.locate(region, request.file);
    let sysid = request.sysid.and_then(|sysid| unless_own(region, sysid));
    if slot.is_none() && sysid.is_none() {
        region.telemetry.count("unknown_files_total");
        response.fault = Some(faults::file_not_found(region, request.file, 1));
        return None;
    }

    // Security.
    if cell.principal.rights.is_some()
        && let Err(fault) = check_right(cell, slot.map(|slot| &mut state.uses[slot]), request)
    {
        response.fault = Some(fault);
        return slot;
    }

    // Function shipping, or the local file.
    if let Some(sysid) = sysid {
        let mut shipped = *request;
        shipped.sysid = None;
        state.remotes.ship(region, cell.owner, sysid, &shipped, response);
        return slot;
    }
    let slot = slot?;
    let Some(open) = state.uses[slot].open_here() else {
        process_anywhere(caller, state, slot, request, response);
        return Some(slot);
    };
    if plain_read::answer(region, open, request, response) {
        // A plain read keeps nothing open, so the file can close under it.
        if response.condition() != Condition::NotOpen || state.uses[slot].open_here().is_some() {
            return Some(slot);
        }
        response.clear();
    }
    process_local(caller, state, slot, request, response);
    Some(slot)
}

#[inline(never)]
fn unless_own<'a>(region: &Region, sysid: &'a str) -> Option<&'a str> {
    (!sysid.trim_end().eq_ignore_ascii_case(&region.config.region.name)).then_some(sysid)
}

/// A command on a file that the task does not have open here, and so may be remote.
#[inline(never)]
fn process_anywhere(
    caller: Caller<'_>,
    state: &mut State,
    slot: usize,
    request: &Request<'_>,
    response: &mut Response,
) {
    let Some(remote) = state.uses[slot].file.remote() else {
        return process_local(caller, state, slot, request, response);
    };
    let mut shipped = *request;
    (shipped.file, shipped.sysid) = (&remote.name, None);
    state.process_remote(caller, slot, &remote, &shipped, response);
}

#[inline(never)]
fn process_local(
    caller: Caller<'_>,
    state: &mut State,
    slot: usize,
    request: &Request<'_>,
    response: &mut Response,
) {
    let Caller { region, cell, .. } = caller;
    let mut locker = Locker::new(region, cell.owner, &cell.purged);
    locker.in_turn = request.options.contains(Options::IN_TURN);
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
            // The file has closed under a plain read.
            Err(fault)
                if fault.condition() == Condition::NotOpen
                    && !used.counted
                    && !open.is_serving() => {}
            // Its data set has changed in a facility, and the command has done nothing.
            Err(fault)
                if fault.condition() == Condition::NotOpen
                    && used.file.forget_if_stale(open)
                    && !continues(request)
                    && !used.until_syncpoint
                    && !work.has_sequence(slot) =>
            {
                used.leave(region, cell.owner)
            }
            outcome => break outcome.err(),
        }
    };
    response.waited = locker.waited;

    // Release: the file may close once the task has nothing left on it.
    if used.counted && !used.until_syncpoint && !work.has_sequence(slot) {
        used.leave(region, cell.owner);
    }
}

/// Asks for the caller's right to the file, unless this unit of work has asked already.
#[inline]
fn check_right(
    cell: &Cell,
    used: Option<&mut FileUse>,
    request: &Request<'_>,
) -> Result<(), Fault> {
    let Some(rights) = &cell.principal.rights else { return Ok(()) };
    let (file, known) = used.map(|used| (used.file.name.as_str(), &mut used.right)).unzip();
    let name = || file.unwrap_or(request.file).trim_end().to_ascii_uppercase();
    let right = *known.unwrap_or(&mut None).get_or_insert_with(|| rights(&name()));
    let changes = matches!(request.command, Command::Write | Command::Rewrite | Command::Delete)
        || request.options.intersects(Options::UPDATE | Options::TOKEN);
    let (needed, verb) = if changes { (Right::Update, "update") } else { (Right::Read, "read") };
    if right >= needed {
        return Ok(());
    }
    let message = format!(
        "user {} lacks the `{verb}` right to {}",
        cell.principal.user,
        name().escape_debug()
    );
    Err(Fault::new(Condition::NotAuthorized, 101, message))
}

/// Whether a command only continues a request sequence, and so opens nothing.
pub(super) fn continues(request: &Request<'_>) -> bool {
    use Command::{EndBrowse, ReadNext, ReadPrevious, ResetBrowse, Rewrite};
    matches!(request.command, Rewrite | ReadNext | ReadPrevious | ResetBrowse | EndBrowse)
        && request.id_kind != IdKind::Position
}

#[inline(always)]
pub(super) fn check_permitted(open: &OpenFile, request: &Request<'_>) -> Result<(), Fault> {
    let for_update = request.options.intersects(Options::UPDATE | Options::TOKEN);
    let (any_of, name) = match request.command {
        Command::Read | Command::ReadNext | Command::ReadPrevious if for_update => {
            (Operations::UPDATE, "update")
        }
        Command::Read => (ALLOW_READ, "read"),
        Command::StartBrowse => (Operations::BROWSE, "browse"),
        Command::Rewrite if request.id_kind == IdKind::Position => (Operations::UPDATE, "update"),
        Command::Write => (Operations::ADD, "add"),
        Command::Delete => (Operations::DELETE, "delete"),
        _ => return Ok(()),
    };
    let cluster = &open.view.layout.cluster;
    if !open.config.operations.intersects(any_of) {
        Err(faults::lacks_operation(name))
    } else if cluster.attributes.inhibit && !any_of.contains(Operations::BROWSE) {
        Err(faults::inhibited(&cluster.name))
    } else {
        Ok(())
    }
}

impl State {
    #[inline(always)]
    pub(super) fn locate(&mut self, region: &Region, name: &str) -> Option<usize> {
        let name = FileName::new(name)?;
        let known = self.uses.iter().position(|used| used.file.id == name);
        known.or_else(|| self.begin_use(region, name))
    }

    #[cold]
    fn begin_use(&mut self, region: &Region, name: FileName) -> Option<usize> {
        self.uses.push(FileUse::new(region.files.get(name)?));
        Some(self.uses.len() - 1)
    }
}

impl FileUse {
    #[inline]
    fn open_here(&self) -> Option<&OpenFile> {
        self.open.as_deref().filter(|open| self.counted || open.is_serving())
    }

    /// Makes `open` current for a command that needs it, and counts the task as a user unless the
    /// command is a plain read. A user goes on whatever the file's state.
    #[inline(always)]
    pub(super) fn enter(
        &mut self,
        locker: &mut Locker<'_>,
        request: &Request<'_>,
    ) -> Result<(), Fault> {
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

    /// Gives up the file's lock, if the task has it.
    pub(super) fn leave(&mut self, region: &Region, owner: filectl_locks::Owner) {
        if self.counted {
            region.locks.release(owner, &self.file.lock_name(), Mode::Shared);
            self.left(region, owner);
        }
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
