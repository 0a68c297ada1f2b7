//! A task in another process.

use super::pool::{CLOSED, Lease, Loss, unexpected};
use crate::binary;
use crate::message::{self, Kind, SetFile};
use filectl_types::facility::{Answer, Call};
use filectl_types::service::{Allocated, Allocation, GlobalId, TaskService, Vote};
use filectl_types::{Command, Condition, Error, Fault, FileChange, FileStatus, Options};
use filectl_types::{Request, Response, Result, TaskId};

/// How much of a pipeline is sent before its replies are read. A socket takes this much without
/// blocking, so the two sides never both wait to write.
const WINDOW_BYTES: usize = 16 << 10;

pub(super) struct Task {
    lease: Lease,
    id: TaskId,
    /// Whether a lost link leaves the outcome of its unit of work open: it has been asked to
    /// prepare, or its commit went unanswered. Otherwise the server backs it out.
    in_doubt: bool,
}

fn commits(request: &Request<'_>) -> bool {
    request.command == Command::Syncpoint && !request.options.contains(Options::ROLLBACK)
}

fn link_fault(message: String) -> Fault {
    Fault::new(Condition::SysIdError, 130, message)
}

impl Task {
    pub(super) fn new(lease: Lease, id: TaskId) -> Self {
        Self { lease, id, in_doubt: false }
    }

    /// Reads the reply to a command, or gives `false` if it was skipped.
    #[inline]
    fn receive(&mut self, request: &Request<'_>, response: &mut Response) -> Result<bool, Loss> {
        let ran = self.lease.receive(|frame| match frame.kind {
            Kind::Response => binary::response(frame.body, response).map(|()| true),
            Kind::Skipped => Ok(false),
            _ => Err(unexpected()),
        })?;
        self.in_doubt &= !(ran && request.command == Command::Syncpoint);
        Ok(ran)
    }

    /// Answers for the first of `unanswered`, all of which met `loss`.
    #[cold]
    fn report(&mut self, loss: &Loss, unanswered: &[Request<'_>], response: &mut Response) {
        self.in_doubt |= loss.uncertain && unanswered.iter().any(commits);
        let (cause, request) = (&loss.cause, &unanswered[0]);
        let backed_out = || format!("{cause}; the unit of work is backed out");
        response.clear();
        response.fault = if self.in_doubt {
            Some(link_fault(format!("{cause}; the outcome of the unit of work is unknown")))
        } else if self.lease.pool.is_closed() {
            Some(Fault::abend(b"AFCY", CLOSED))
        } else if request.command != Command::Syncpoint {
            Some(link_fault(backed_out()))
        } else {
            commits(request).then(|| Fault::new(Condition::RolledBack, 0, backed_out()))
        };
    }

    fn fault(&self, error: &Error) -> Fault {
        match (self.lease.is_lost(), self.lease.pool.is_closed()) {
            (_, true) => Fault::abend(b"AFCY", CLOSED),
            (true, _) => link_fault(error.to_string()),
            _ => Fault::new(Condition::IscInvalidRequest, 70, error.to_string()),
        }
    }

    /// Sends the first of `requests`, with as many more as fit the window. It gives their number.
    fn send_window(&mut self, requests: &[Request<'_>]) -> Result<usize, (Loss, usize)> {
        let outbox = self.lease.outbox().map_err(|loss| (loss, 1))?;
        let mut count = 0;
        for request in requests {
            let (kind, before) =
                (if count == 0 { Kind::Command } else { Kind::Chained }, outbox.bytes());
            outbox.push(kind, |body| binary::put_request(body, request));
            if count > 0 && outbox.bytes() > WINDOW_BYTES {
                outbox.truncate(before);
                break;
            }
            count += 1;
        }
        // All but the last may have gone out before a failure.
        let failed = |loss| (Loss { uncertain: count > 1, ..loss }, count);
        self.lease.send().map(|()| count).map_err(failed)
    }
}

impl TaskService for Task {
    fn id(&self) -> TaskId {
        self.id
    }

    fn execute(&mut self, request: &Request<'_>, response: &mut Response) {
        let alone = std::slice::from_ref(request);
        let sent = self.send_window(alone).map_err(|(loss, _)| loss);
        if let Err(loss) = sent.and_then(|_| self.receive(request, response)) {
            self.report(&loss, alone, response);
        }
    }

    fn execute_chain(&mut self, requests: &[Request<'_>], responses: &mut [Response]) -> usize {
        let mut ran = 0;
        while ran < requests.len() && responses[..ran].last().is_none_or(Response::succeeded) {
            let window = match self.send_window(&requests[ran..]) {
                Ok(count) => ran..ran + count,
                Err((loss, count)) => {
                    self.report(&loss, &requests[ran..][..count], &mut responses[ran]);
                    return ran + 1;
                }
            };
            for index in window.clone() {
                match self.receive(&requests[index], &mut responses[index]) {
                    Ok(answered) => ran += usize::from(answered),
                    // The chain had stopped, so these were skipped whether or not that is heard.
                    Err(_) if responses[..ran].last().is_some_and(|r| !r.succeeded()) => break,
                    Err(loss) => {
                        self.report(&loss, &requests[ran..window.end], &mut responses[ran]);
                        return ran + 1;
                    }
                }
            }
        }
        ran
    }

    fn share(&mut self, call: &Call<'_>) -> Result<Answer> {
        self.lease.outbox()?.push(Kind::Share, |body| message::put_shared(body, call));
        self.lease.answer(Kind::Answer, |frame| message::shared(frame.body))
    }

    fn set_file(&mut self, file: &str, change: &FileChange, response: &mut Response) {
        let request = SetFile { file: file.into(), change: change.clone() };
        let answer = self.lease.queue(Kind::SetFile, &request).and_then(|()| {
            self.lease.answer(Kind::Response, |frame| binary::response(frame.body, response))
        });
        if let Err(error) = answer {
            response.clear();
            response.fault = Some(self.fault(&error));
        }
    }

    fn inquire_file(&mut self, file: &str) -> Result<FileStatus, Fault> {
        self.lease.call(Kind::InquireFile, &file).map_err(|error| self.fault(&error))?
    }

    fn allocate(&mut self, allocation: &Allocation) -> Result<Allocated> {
        self.lease.call(Kind::Allocate, allocation)
    }

    fn free(&mut self, file: &str) -> Result<()> {
        self.lease.call(Kind::Free, &file)
    }

    fn prepare(&mut self, unit: &GlobalId) -> Result<Vote> {
        let linked = !self.lease.is_lost();
        let vote = self.lease.call(Kind::Prepare, unit);
        if linked {
            self.in_doubt = self.lease.is_lost() || matches!(vote, Ok(Vote::Prepared { .. }));
        }
        vote
    }
}
