//! The requests of a connection that has a task.

use super::{Caller, out_of_place, reply};
use crate::admission::Place;
use crate::connections::{Activity, Connection};
use crate::{counters::Event, users::Need};
use filectl_types::facility::Call;
use filectl_types::service::{GlobalId, Principal, Right, TaskService, Vote};
use filectl_types::{Command, Condition, Fault, Request, Response, Result, TaskId};
use filectl_wire::message::{self, Kind, SetFile};
use filectl_wire::{Frame, Outbox, binary};
use std::{io, sync::Arc};

pub(super) struct Task<'a> {
    service: Box<dyn TaskService>,
    caller: Caller<'a>,
    /// Of the last command that ran.
    response: Response,
    in_unit: bool,
    /// Given up after the task has been backed out.
    _place: Place<'a>,
}

impl<'a> Task<'a> {
    pub(super) fn begin(caller: Caller<'a>) -> Result<Self> {
        let Caller { shared, credential, shipped, .. } = caller;
        let user = caller.authorize(caller.entry_need())?;
        let place = shared.admission.enter(&shared.settings).inspect_err(|error| {
            shared.counters.count(Event::TaskRefused);
            tracing::warn!(user, "refused a task: {error}");
        })?;
        let settings = Arc::clone(&shared.settings);
        let rights = move |file: &str| {
            let settings = settings.load();
            settings.users.identify(credential).map_or(Right::None, |user| user.right_to(file))
        };
        let principal = Principal { user: user.clone(), rights: Some(Arc::new(rights)), shipped };
        let service = shared.kernel.begin_for(principal)?;
        if shipped {
            shared.mirrors.lock().insert(service.id(), user);
        }
        Ok(Self { service, caller, response: Response::default(), in_unit: false, _place: place })
    }

    pub(super) fn id(&self) -> TaskId {
        self.service.id()
    }

    pub(super) fn is_in_unit(&self) -> bool {
        self.in_unit
    }

    /// Runs a request and queues its reply, or gives `false` if the connection has been ended.
    #[inline]
    pub(super) fn handle(
        &mut self,
        connection: &Connection,
        frame: Frame<'_>,
        outbox: &mut Outbox,
    ) -> io::Result<bool> {
        let is_command = matches!(frame.kind, Kind::Command | Kind::Chained);
        let request = is_command.then(|| binary::request(frame.body)).transpose()?;
        // The end of a unit of work waits for no lock, and is never cut short.
        let ends_unit = frame.kind == Kind::Prepare
            || request.is_some_and(|request| request.command == Command::Syncpoint);
        if !connection.proceed(if ends_unit {
            Activity::Working
        } else {
            Activity::Running(self.id())
        }) {
            return Ok(false);
        }
        match (frame.kind, request) {
            (Kind::Chained, _) if !self.response.succeeded() => outbox.push(Kind::Skipped, |_| {}),
            (_, Some(request)) => self.execute(&request, outbox),
            (Kind::Share, _) => self.share(&message::shared(frame.body)?, outbox)?,
            (Kind::SetFile, _) => self.set_file(&frame.json()?, outbox),
            (Kind::InquireFile, _) => {
                reply(outbox, Ok(self.service.inquire_file(&frame.json::<String>()?)))?;
            }
            (Kind::Allocate, _) => reply(outbox, self.service.allocate(&frame.json()?))?,
            (Kind::Free, _) => reply(outbox, self.service.free(&frame.json::<String>()?))?,
            (Kind::Prepare, _) => reply(outbox, self.prepare(&frame.json()?))?,
            _ => return Err(out_of_place(frame)),
        }
        Ok(true)
    }

    #[inline]
    fn execute(&mut self, request: &Request<'_>, outbox: &mut Outbox) {
        self.service.execute(request, &mut self.response);
        self.in_unit =
            request.command != Command::Syncpoint && self.response.condition() != Condition::Abend;
        outbox.push(Kind::Response, |body| binary::put_response(body, &self.response));
    }

    /// A session names data sets, not files, so it needs the right that the utilities need.
    fn share(&mut self, call: &Call<'_>, outbox: &mut Outbox) -> io::Result<()> {
        self.in_unit |= !matches!(call, Call::Get { .. } | Call::Scan { .. });
        match self.caller.check(Need::Admin).and_then(|()| self.service.share(call)) {
            Ok(answer) => outbox.push(Kind::Answer, |body| message::put_shared(body, &answer)),
            Err(error) => outbox.push_json(Kind::Failure, &error)?,
        }
        Ok(())
    }

    fn set_file(&mut self, request: &SetFile, outbox: &mut Outbox) {
        match self.caller.check(Need::Admin) {
            Ok(()) => self.service.set_file(&request.file, &request.change, &mut self.response),
            Err(error) => {
                self.response.clear();
                self.response.fault =
                    Some(Fault::new(Condition::NotAuthorized, 100, error.to_string()));
            }
        }
        outbox.push(Kind::Response, |body| binary::put_response(body, &self.response));
    }

    fn prepare(&mut self, unit: &GlobalId) -> Result<Vote> {
        let vote = match self.caller.check(Need::Partner) {
            Ok(()) => self.service.prepare(unit),
            Err(error) => {
                self.service.execute(&Request::rollback(), &mut self.response);
                Err(error)
            }
        };
        self.in_unit = matches!(vote, Ok(Vote::Prepared { .. }));
        vote
    }
}

impl Drop for Task<'_> {
    fn drop(&mut self) {
        if self.caller.shipped {
            self.caller.shared.mirrors.lock().remove(&self.id());
        }
    }
}
