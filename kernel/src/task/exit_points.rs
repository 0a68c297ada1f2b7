//! XFCREQ and XFCREQC.

use super::State;
use super::sequence::{self, Caller};
use crate::exits::Link;
use filectl_plugin::{Arguments, Call, Verdict};
use filectl_types::{Command, Condition, ErrorKind, Fault, Request, Response, Result, TaskId};
use smallvec::SmallVec;

/// How deep the commands of exits may nest.
const DEPTH_LIMIT: u32 = 8;

type Point = fn(&Link, &mut Call<'_>) -> Result<Verdict>;

/// What XFCREQ did to a command.
pub(super) struct Exited<'a> {
    altered: Option<Arguments<'static>>,
    /// The exits that were called, with their request tokens.
    called: SmallVec<[(&'a Link, u64); 4]>,
    /// Whether the response is already the result.
    pub answered: bool,
}

impl<'a> Exited<'a> {
    pub fn before(
        caller: Caller<'a>,
        state: &mut State,
        request: &Request<'_>,
        response: &mut Response,
    ) -> Self {
        let mut this = Self { altered: None, called: SmallVec::new(), answered: false };
        for link in caller.exits {
            this.normalise_file(request);
            let current = this.request(request);
            if !link.covers(current.file) {
                continue;
            }
            let point: Point = |link, call| link.exit.before_request(call);
            let mut token = 0;
            let (altered, answered) =
                call(caller, state, (link, point), &mut token, &current, response);
            this.altered = altered.or(this.altered);
            this.called.push((link, token));
            this.answered = answered;
            if answered {
                break;
            }
            response.clear();
        }
        this
    }

    /// Spelling a file's name another way must not get a command past an exit.
    fn normalise_file(&mut self, original: &Request<'_>) {
        let request = self.request(original);
        if request.file.ends_with(' ') || request.file.bytes().any(|b| b.is_ascii_lowercase()) {
            let mut arguments = Arguments::new(&request);
            arguments.set_file(&request.file.trim_end_matches(' ').to_ascii_uppercase());
            self.altered = arguments.into_altered();
        }
    }

    pub fn request<'b>(&'b self, original: &Request<'b>) -> Request<'b> {
        self.altered.as_ref().map_or(*original, Arguments::get)
    }

    pub fn after(
        &self,
        caller: Caller<'_>,
        state: &mut State,
        request: &Request<'_>,
        response: &mut Response,
    ) {
        for &(link, mut token) in &self.called {
            // No exit may hide an abend.
            if response.condition() != Condition::Abend {
                let point: Point = |link, call| link.exit.after_request(call);
                call(caller, state, (link, point), &mut token, request, response);
            }
        }
    }
}

/// Calls one exit at one point. Returns the request if it was altered, and whether the command ends.
fn call(
    caller: Caller<'_>,
    state: &mut State,
    (link, point): (&Link, Point),
    request_token: &mut u64,
    request: &Request<'_>,
    response: &mut Response,
) -> (Option<Arguments<'static>>, bool) {
    state.exit_tokens.resize(state.exit_tokens.len().max(link.number + 1), 0);
    let (task_token, mut abend) = (state.exit_tokens[link.number], None);
    let mut runner = |nested: &Request<'_>, response: &mut Response| {
        if abend.is_none() {
            run_nested(caller, state, nested, response);
            abend = response.fault.clone().filter(|fault| fault.condition() == Condition::Abend);
        } else {
            response.fault.clone_from(&abend);
        }
    };
    let mut call = Call::new(Arguments::new(request), TaskId(caller.cell.owner.0), &mut runner);
    (call.depth, call.request_token, call.task_token) = (caller.depth, *request_token, task_token);
    std::mem::swap(&mut call.response, response);
    let verdict = point(link, &mut call);
    std::mem::swap(&mut call.response, response);
    let (left_token, altered) = (call.task_token, call.request.into_altered());
    *request_token = call.request_token;
    // A nested call of the same exit may have set it meanwhile.
    if left_token != task_token {
        state.exit_tokens[link.number] = left_token;
    }

    let name = &link.config.plugin;
    let abend = abend.or(match &verdict {
        Ok(Verdict::Purge) => Some(Fault::abend(b"AFCY", format!("exit {name} purged the task"))),
        Ok(_) => None,
        Err(error) => {
            if error.kind() == ErrorKind::Panic {
                caller.region.telemetry.count("plugin_panics_total");
            }
            Some(Fault::abend(b"ASRA", link.blame(error.clone()).to_string()))
        }
    });
    let ends = abend.is_some() || verdict == Ok(Verdict::Bypass);
    response.fault = abend.or(response.fault.take());
    response.data.truncate(request.into_length.unwrap_or(usize::MAX));
    if !response.data.is_empty() {
        response.length.get_or_insert(response.data.len());
    }
    (altered, ends)
}

fn run_nested(
    caller: Caller<'_>,
    state: &mut State,
    request: &Request<'_>,
    response: &mut Response,
) {
    response.clear();
    if request.command == Command::Syncpoint {
        response.fault = Some(super::faults::invalid(200, "an exit cannot issue SYNCPOINT"));
    } else if caller.depth == DEPTH_LIMIT {
        let message = format!("file commands issued by exits nest more than {DEPTH_LIMIT} deep");
        response.fault = Some(Fault::abend(b"AFCY", message));
    } else {
        sequence::run(Caller { depth: caller.depth + 1, ..caller }, state, request, response);
    }
}
