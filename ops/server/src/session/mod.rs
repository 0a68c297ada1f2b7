//! One connection, from its handshake to its end.

mod handshake;
mod task;
mod transfer;

use crate::Shared;
use crate::connections::{Activity, Connection};
use crate::counters::Event;
use crate::users::{Credential, Need};
use filectl_types::service::{Admin, Batch, Loan, RegionService, Right, ScanService};
use filectl_types::{Error, ErrorKind, Result};
use filectl_wire::message::{Kind, Load, Scan};
use filectl_wire::{Frame, Link, Outbox, malformed};
use serde::Serialize;
use socket2::Socket;
use std::time::{Duration, Instant};
use std::{io, net::Shutdown, sync::Arc};

/// Replies to a pipeline are sent together, up to this much at a time.
const FLUSH_BYTES: usize = 64 << 10;

/// Who is at the other end.
#[derive(Clone, Copy)]
struct Caller<'a> {
    shared: &'a Shared,
    credential: Credential,
    shipped: bool,
    on_unix: bool,
}

/// What the caller has open. Dropping it backs out a task, and discards a load.
enum Occupant<'a> {
    None,
    Task(task::Task<'a>),
    Scan(Box<dyn ScanService>, Batch),
    Load(transfer::Load),
}

/// Runs a connection on this thread.
pub fn serve(shared: &Shared, connection: &Connection) {
    /// Closes the connection once all else is gone, even after a panic: callers take the close to
    /// mean that their task has been backed out.
    struct Closer<'a>(&'a Shared, &'a Connection);
    impl Drop for Closer<'_> {
        fn drop(&mut self) {
            let _ = self.1.socket.shutdown(Shutdown::Both);
            self.0.connections.remove(self.1.id);
        }
    }
    let _closer = Closer(shared, connection);
    let Ok(mut link) = handshake::link(shared, &connection.socket) else { return };
    let outcome = handshake::greet(shared, &mut link)
        .and_then(|caller| caller.map_or(Ok(()), |caller| caller.run(connection, &mut link)));
    let reason = match outcome {
        Err(e) if matches!(e.kind(), io::ErrorKind::InvalidData | io::ErrorKind::TimedOut) => {
            shared.counters.count(Event::ProtocolError);
            tracing::warn!(peer = handshake::peer(&connection.socket), "ended a connection: {e}");
            Error::new(ErrorKind::Invalid, e.to_string())
        }
        _ if shared.connections.is_draining() => crate::stopping(),
        _ => Error::new(ErrorKind::Unavailable, "the server has closed the connection"),
    };
    say_goodbye(&mut link, &reason);
}

/// Tells a caller that gets no thread why. One that expects TLS sees only a failed handshake.
pub fn turn_away(socket: Arc<Socket>, reason: &Error) {
    if let Ok(mut link) = Link::new(socket, None, Duration::from_secs(1)) {
        say_goodbye(&mut link, reason);
    }
}

/// A courtesy, which never waits for the caller.
fn say_goodbye(link: &mut Link, reason: &Error) {
    let _ = (link.socket().set_nonblocking(true))
        .and_then(|()| link.outbox().push_json(Kind::Goodbye, reason))
        .and_then(|()| link.flush());
}

/// Queues the reply to a request that is answered in JSON.
fn reply(outbox: &mut Outbox, outcome: Result<impl Serialize>) -> io::Result<()> {
    let queued = outcome.and_then(|value| {
        let queued = outbox.push_json(Kind::Value, &value);
        queued.map_err(|error| Error::from(error).at("the reply cannot be sent"))
    });
    queued.or_else(|error| outbox.push_json(Kind::Failure, &error))
}

fn out_of_place(frame: Frame<'_>) -> io::Error {
    malformed(format!("a {:?} frame is out of place", frame.kind))
}

impl<'a> Caller<'a> {
    fn run(self, connection: &Connection, link: &mut Link) -> io::Result<()> {
        let mut occupant = Occupant::None;
        loop {
            if !link.has_frame() || link.outbox().bytes() >= FLUSH_BYTES {
                link.flush()?;
            }
            let activity = occupant.activity();
            if !connection.proceed(activity)
                || (activity.is_at_rest() && self.shared.connections.is_draining())
            {
                return link.flush();
            }
            while !link.wait()? {}
            let (frame, outbox) = link.receive()?;
            let goes_on = match &mut occupant {
                Occupant::Task(task) if frame.kind != Kind::End => {
                    task.handle(connection, frame, outbox)?
                }
                _ if connection.proceed(Activity::Working) => {
                    self.handle(&mut occupant, frame, outbox).map(|()| true)?
                }
                _ => false,
            };
            if !goes_on {
                return link.flush();
            }
        }
    }

    fn handle(
        self,
        occupant: &mut Occupant<'a>,
        frame: Frame<'_>,
        outbox: &mut Outbox,
    ) -> io::Result<()> {
        let kernel = &self.shared.kernel;
        match (frame.kind, &mut *occupant) {
            (Kind::Admin, Occupant::None) => {
                let request: Admin = frame.json()?;
                reply(outbox, self.check_admin(&request).and_then(|()| kernel.admin(request)))
            }
            (Kind::Lend, Occupant::None) => {
                let terms = self.lend(&frame.json::<String>()?).map(|loan| {
                    outbox.enclose([loan.memory, loan.beacon]);
                    loan.terms
                });
                reply(outbox, terms)
            }
            (Kind::Begin, Occupant::None) => {
                let begun = task::Task::begin(self).map(|task| {
                    let id = task.id();
                    *occupant = Occupant::Task(task);
                    id
                });
                reply(outbox, begun)
            }
            (Kind::Scan, Occupant::None) => {
                let Scan { name, from } = frame.json()?;
                let scan = self.check(Need::Admin).and_then(|()| kernel.scan(&name, &from));
                reply(outbox, scan.map(|scan| *occupant = Occupant::Scan(scan, Batch::default())))
            }
            (Kind::Load, Occupant::None) => {
                let Load { name, options } = frame.json()?;
                let load = self.check(Need::Admin).and_then(|()| kernel.load(&name, options));
                reply(
                    outbox,
                    load.map(|load| *occupant = Occupant::Load(transfer::Load::new(load))),
                )
            }
            (Kind::Fetch, Occupant::Scan(scan, batch)) => {
                transfer::fetch(&mut **scan, batch, outbox)
            }
            (Kind::Add | Kind::Resume, Occupant::Load(load)) => load.add(frame, outbox),
            (Kind::Finish, Occupant::Load(_)) | (Kind::End, _) => {
                let ended = match std::mem::replace(occupant, Occupant::None) {
                    Occupant::Load(load) if frame.kind == Kind::Finish => load.finish(),
                    _ => Ok(()),
                };
                reply(outbox, ended)
            }
            _ => Err(out_of_place(frame)),
        }
    }

    /// Rights are checked last, so that a reload which takes them away also ends this loan.
    fn lend(self, file: &str) -> Result<Loan> {
        if !self.on_unix {
            return Err(Error::new(
                ErrorKind::Unsupported,
                "memory is lent only over a Unix socket",
            ));
        }
        let (loan, file) = (self.shared.kernel.lend(file), file.trim_end().to_ascii_uppercase());
        let user = self.authorize(Need::Partner)?;
        if self.shared.settings.load().users.identify(self.credential)?.right_to(&file)
            < Right::Read
        {
            self.shared.counters.count(Event::NotAuthorized);
            let message = format!("user {user} lacks the `read` right to {}", file.escape_debug());
            return Err(Error::new(ErrorKind::NotAllowed, message));
        }
        loan
    }

    fn check_admin(self, request: &Admin) -> Result<()> {
        let Admin::Purge(task) = request else { return self.check(Need::of(request)) };
        let user = self.authorize(Need::Nothing)?;
        let is_its_own = self.shared.mirrors.lock().get(task) == Some(&user);
        self.check(if is_its_own { Need::Partner } else { Need::Admin })
    }

    fn check(self, need: Need) -> Result<()> {
        self.authorize(need).map(drop)
    }

    /// The caller's name, if it has what is needed under the configuration now in force.
    fn authorize(self, need: Need) -> Result<String> {
        let settings = self.shared.settings.load();
        let user = settings.users.authorize(self.credential, need).inspect_err(|error| {
            self.shared.counters.count(Event::NotAuthorized);
            tracing::warn!("{error}");
        })?;
        Ok(user.name.clone())
    }

    /// What it needs to have a task at all.
    fn entry_need(self) -> Need {
        if self.shipped { Need::Partner } else { Need::Nothing }
    }
}

impl Occupant<'_> {
    fn activity(&self) -> Activity {
        match self {
            Self::None => Activity::Vacant(Instant::now()),
            Self::Task(task) if !task.is_in_unit() => Activity::Resting,
            _ => Activity::Working,
        }
    }
}
