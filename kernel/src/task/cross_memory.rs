//! A command on a remote file: answered from its owner's table if that is on loan, or else shipped.

use super::sequence::{Caller, FOR_WAITS, check_permitted};
use super::step::Step;
use super::{Locker, State, plain_read};
use crate::region::Region;
use crate::tables::Borrowed;
use filectl_config::RemoteConfig;
use filectl_types::{Command, Condition, IdKind, Options, Request, Response};
use std::sync::Arc;

/// What a unit of work has of one remote file.
#[derive(Default)]
pub struct RemoteUse {
    table: Option<Arc<Borrowed>>,
    /// The REQIDs of the browses that run here, and of those that run in the owner.
    here: Vec<i16>,
    there: Vec<i16>,
}

impl RemoteUse {
    /// Takes a newer loan, unless a browse here could not go on in it.
    fn take(&mut self, table: Option<Arc<Borrowed>>) {
        let key = |table: &Option<Arc<Borrowed>>| table.as_ref().map(|table| table.open.view.key);
        if table.is_some() && (self.here.is_empty() || key(&table) == key(&self.table)) {
            self.table = table;
        }
    }

    fn lent(&self) -> Option<&Borrowed> {
        self.table.as_deref().filter(|table| table.lender.is_lending())
    }

    /// Whether the table can answer a READ or take a STARTBR.
    fn can_begin(&self, region: &Region, request: &Request<'_>) -> bool {
        let Some(table) = self.lent().filter(|_| is_plain(request)) else { return false };
        if request.command == Command::StartBrowse {
            return table.lender.whole && !self.there.contains(&request.reqid);
        }
        table.lender.whole || table.holds(region, request)
    }
}

/// Whether it is a read or the start of a browse, by key, that takes no lock.
fn is_plain(request: &Request<'_>) -> bool {
    let plain =
        Options::GENERIC | Options::GTEQ | Options::EQUAL | Options::UNCOMMITTED | FOR_WAITS;
    matches!(request.command, Command::Read | Command::StartBrowse)
        && request.id_kind == IdKind::Key
        && plain.contains(request.options)
}

fn is_of_browse(request: &Request<'_>) -> bool {
    use Command::{EndBrowse, ReadNext, ReadPrevious, ResetBrowse, StartBrowse};
    matches!(request.command, StartBrowse | ReadNext | ReadPrevious | ResetBrowse | EndBrowse)
}

fn with_command<'a>(request: &Request<'a>, command: Command) -> Request<'a> {
    let mut request = *request;
    request.command = command;
    request
}

/// Notes what a command that has ended did to a list of browses.
fn note(browses: &mut Vec<i16>, request: &Request<'_>, response: &Response) {
    match request.command {
        Command::StartBrowse if response.fault.is_none() => browses.push(request.reqid),
        Command::EndBrowse => browses.retain(|reqid| *reqid != request.reqid),
        _ => {}
    }
}

impl State {
    /// Runs a request that already has the owner's name for the file.
    pub(super) fn process_remote(
        &mut self,
        caller: Caller<'_>,
        slot: usize,
        remote: &RemoteConfig,
        request: &Request<'_>,
        response: &mut Response,
    ) {
        let used = &mut self.uses[slot];
        if is_of_browse(request) && used.remote.here.contains(&request.reqid) {
            return self.continue_here(caller, slot, remote, request, response);
        }
        // With a link, it first ships a request, to learn whether the owner still has its changes.
        if is_plain(request) && used.remote.lent().is_none() && self.remotes.is_empty() {
            used.remote.take(used.file.borrower.current());
        }
        if used.remote.can_begin(caller.region, request) {
            return self.run_here(caller, slot, request, response);
        }
        self.run_there(caller, slot, remote, request, response);
        let used = &mut self.uses[slot];
        let reached = response.succeeded() || response.condition() == Condition::NotFound;
        if reached && is_plain(request) && used.remote.lent().is_none() {
            used.remote.take(used.file.borrower.ask(caller.region, remote));
            let whole = used.remote.lent().is_some_and(|table| table.lender.whole);
            if whole && request.command == Command::StartBrowse && response.fault.is_none() {
                let end = with_command(request, Command::EndBrowse);
                self.run_there(caller, slot, remote, &end, response);
                self.run_here(caller, slot, request, response);
            }
        }
    }

    fn continue_here(
        &mut self,
        caller: Caller<'_>,
        slot: usize,
        remote: &RemoteConfig,
        request: &Request<'_>,
        response: &mut Response,
    ) {
        let used = &mut self.uses[slot];
        if used.remote.lent().is_none() && request.command != Command::EndBrowse {
            used.remote.take(used.file.borrower.ask(caller.region, remote));
        }
        if request.command == Command::ResetBrowse && request.id_kind == IdKind::Rba {
            // Only the source has addresses.
            let start = with_command(request, Command::StartBrowse);
            self.run_there(caller, slot, remote, &start, response);
            if response.fault.is_none() {
                let mut end = Request::new(Command::EndBrowse, request.file);
                end.reqid = request.reqid;
                self.run_here(caller, slot, &end, &mut Response::default());
            } else if (response.condition(), response.resp2()) == (Condition::InvalidRequest, 44) {
                // The table is detached from its source, and RESETBR has its own RESP2 for that.
                self.run_here(caller, slot, request, response);
            }
        } else {
            self.run_here(caller, slot, request, response);
        }
    }

    fn run_there(
        &mut self,
        caller: Caller<'_>,
        slot: usize,
        remote: &RemoteConfig,
        request: &Request<'_>,
        response: &mut Response,
    ) {
        self.remotes.ship(caller.region, caller.cell.owner, &remote.sysid, request, response);
        note(&mut self.uses[slot].remote.there, request, response);
    }

    fn run_here(
        &mut self,
        caller: Caller<'_>,
        slot: usize,
        request: &Request<'_>,
        response: &mut Response,
    ) {
        let used = &mut self.uses[slot];
        let Some(Borrowed { open, lender }) = used.remote.table.as_deref() else { return };
        if request.command != Command::Read {
            // The owner's changes raise no version here.
            open.sphere.distrust_read_ahead();
        }
        response.clear();
        if !plain_read::answer(caller.region, open, request, response) {
            let locker = &mut Locker::new(caller.region, caller.cell.owner, &caller.cell.purged);
            // A slot of its own, or a reload that makes the file local would inherit its browses.
            let (work, slot, file) = (&mut self.work, !slot, &*used.file);
            let mut step = Step { locker, work, slot, file, open, request, response, kept: false };
            response.fault = check_permitted(open, request).and_then(|()| step.perform()).err();
        }
        if response.condition() == Condition::NotOpen {
            response.fault = lender.fault.lock().clone().or(response.fault.take());
        }
        note(&mut used.remote.here, request, response);
    }

    /// Ends the browses of remote files, and lets go of their tables.
    pub(super) fn end_remote_uses(&mut self) {
        for used in &mut self.uses {
            if !std::mem::take(&mut used.remote).here.is_empty() {
                self.work.end_sequences();
            }
        }
    }
}
