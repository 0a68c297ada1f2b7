//! Commands that are handed over together.
//!
//! Each follows the general sequence, but for a run of plain READNEXT or READPREV commands on one
//! browse. The first of those shows that all would pass its checks, so the rest are filled by one
//! call of the access method.

use super::step::Step;
use super::{Locker, Task};
use filectl_types::service::TaskService;
use filectl_types::{Command, Request, Response};
use std::sync::atomic::Ordering;

/// Bounds how long a run keeps writers and purges waiting.
const LIMIT_RECORDS: usize = 256;

/// Whether `request` asks for the record after that of `first`, and for nothing else.
#[inline]
fn goes_on(first: &Request<'_>, request: &Request<'_>) -> bool {
    (request.command, request.reqid, request.id_kind) == (first.command, first.reqid, first.id_kind)
        && (std::ptr::eq(request.file, first.file) || request.file == first.file)
        && request.options.is_empty()
        && request.sysid.is_none()
        && request.ridfld.is_none()
        && request.key_length.is_none()
        && request.into_length.is_none()
}

impl Task {
    pub(super) fn run_chain(
        &mut self,
        requests: &[Request<'_>],
        responses: &mut [Response],
    ) -> usize {
        let mut done = 0;
        while let Some(first) = requests.get(done) {
            self.execute(first, &mut responses[done]);
            done += 1;
            if !responses[done - 1].succeeded() {
                break;
            }
            if matches!(first.command, Command::ReadNext | Command::ReadPrevious)
                && goes_on(first, first)
            {
                let following = &requests[done..requests.len().min(done + LIMIT_RECORDS)];
                done += self.read_run(first, following, &mut responses[done..]).unwrap_or(0);
            }
        }
        done
    }

    /// Answers as many of the commands that follow `first` as it can, and returns how many. They
    /// are counted with their mean latency.
    fn read_run(
        &self,
        first: &Request<'_>,
        following: &[Request<'_>],
        responses: &mut [Response],
    ) -> Option<usize> {
        let (region, cell) = (&*self.region, &*self.cell);
        let state = &mut *cell.state.lock();
        if cell.purged.load(Ordering::Acquire) || region.exits.chain().is_some() {
            return None;
        }
        let began = region.telemetry.clock.raw();
        let slot = state.locate(region, first.file)?;
        let used = &state.uses[slot];
        let step = Step {
            locker: &mut Locker::new(region, cell.owner, &cell.purged),
            work: &mut state.work,
            slot,
            file: &used.file,
            open: used.open.as_deref().filter(|_| used.counted)?,
            request: first,
            response: &mut Response::default(),
            kept: false,
        };
        let length = || following.iter().take_while(|request| goes_on(first, request)).count();
        let count = step.continue_run(length, responses)?;
        let clock = &region.telemetry.clock;
        used.file.tally.record_run(
            first.command,
            count as u64,
            clock.delta_as_nanos(began, clock.raw()),
        );
        Some(count)
    }
}
