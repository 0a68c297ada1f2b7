//! Connections, and what becomes of a request when one is lost.

use crate::endpoint::{Endpoint, Failure};
use crate::message::{Kind, Welcome};
use crate::{Frame, Link, Outbox, malformed};
use filectl_types::service::Loan;
use filectl_types::{Error, ErrorKind, Result};
use parking_lot::Mutex;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use serde::{Serialize, de::DeserializeOwned};
use socket2::Socket;
use std::sync::{Arc, Weak};
use std::{io, net::Shutdown};

const IDLE_LINKS: usize = 64;
/// How long `close` waits for the server to back a task out.
const CLOSE_WAIT: Timespec = Timespec { tv_sec: 60, tv_nsec: 0 };

pub(super) const CLOSED: &str = "the region has been closed";

pub(super) struct Pool {
    endpoint: Endpoint,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    idle: Vec<Link>,
    /// Every socket, idle or not.
    sockets: Vec<Weak<Socket>>,
    closed: bool,
}

/// The end of a connection.
#[derive(Clone)]
pub(super) struct Loss {
    pub(super) cause: String,
    /// Whether the request that met it may have been run.
    pub(super) uncertain: bool,
}

impl From<Loss> for Error {
    fn from(loss: Loss) -> Self {
        Self::new(ErrorKind::Unavailable, loss.cause)
    }
}

impl Pool {
    pub(super) fn new(endpoint: Endpoint) -> Self {
        Self { endpoint, state: Mutex::default() }
    }

    pub(super) fn explain(&self, failure: Failure) -> Error {
        match failure {
            Failure::Refused(error) => error,
            Failure::Link(error) => {
                let kind = match error.kind() {
                    io::ErrorKind::PermissionDenied => ErrorKind::NotAllowed,
                    _ => ErrorKind::Unavailable,
                };
                let (endpoint, cause) = (&self.endpoint, describe(&error));
                Error::new(kind, format!("cannot reach the region at {endpoint}: {cause}"))
            }
        }
    }

    pub(super) fn greet(&self) -> Result<Welcome, Failure> {
        let (link, welcome) = self.connect()?;
        self.keep(link);
        Ok(welcome)
    }

    fn connect(&self) -> Result<(Link, Welcome), Failure> {
        let closed = || Failure::Refused(Error::new(ErrorKind::Unavailable, CLOSED));
        if self.is_closed() {
            return Err(closed());
        }
        let (link, welcome) = self.endpoint.connect()?;
        let mut state = self.state.lock();
        state.sockets.retain(|socket| socket.strong_count() > 0);
        state.sockets.push(Arc::downgrade(link.socket()));
        if state.closed { Err(closed()) } else { Ok((link, welcome)) }
    }

    fn keep(&self, link: Link) {
        let mut state = self.state.lock();
        if !state.closed && state.idle.len() < IDLE_LINKS {
            state.idle.push(link);
        }
    }

    /// Makes the first request on a connection. An idle one may have been closed since it was last
    /// used: then another is tried, unless that could run an operator's request twice.
    pub(super) fn open<T: DeserializeOwned>(
        self: &Arc<Self>,
        kind: Kind,
        body: &impl Serialize,
    ) -> Result<(Lease, T)> {
        loop {
            let idle = self.state.lock().idle.pop();
            let reused = idle.is_some();
            let link = match idle {
                Some(link) if has_hung_up(link.socket(), Timespec::default()) => continue,
                Some(link) => link,
                None => self.connect().map_err(|failure| self.explain(failure))?.0,
            };
            let mut lease = Lease { pool: Arc::clone(self), link: Ok(link), occupied: false };
            let answer = lease.call(kind, body);
            match &lease.link {
                Err(loss) if reused && !(loss.uncertain && kind == Kind::Admin) => {}
                _ => {
                    lease.occupied = answer.is_ok() && kind != Kind::Admin;
                    return answer.map(|answer| (lease, answer));
                }
            }
        }
    }

    /// Asks for a table's memory, on a new connection: it is rare, and must not find a dead one.
    pub(super) fn borrow(self: &Arc<Self>, file: &str) -> Result<Loan> {
        if !self.endpoint.is_unix() {
            return Err(Error::new(
                ErrorKind::Unsupported,
                "memory is lent only over a Unix socket",
            ));
        }
        let mut link = self.connect().map_err(|failure| self.explain(failure))?.0;
        link.expect_descriptors();
        let mut lease = Lease { pool: Arc::clone(self), link: Ok(link), occupied: false };
        let terms = lease.call(Kind::Lend, &file);
        let descriptors = lease.link().ok().and_then(Link::take_descriptors);
        // It is closed, or the idle connections would grow in number with each request.
        lease.lose("it has served its purpose", false);
        let (terms, [memory, beacon]) = (terms?, descriptors.ok_or_else(unexpected)?);
        Ok(Loan { terms, memory, beacon })
    }

    pub(super) fn is_closed(&self) -> bool {
        self.state.lock().closed
    }

    /// The server closes its side of a connection only when it has backed the task out.
    pub(super) fn close(&self) {
        let closed = State { closed: true, ..State::default() };
        let State { idle, sockets, .. } = std::mem::replace(&mut *self.state.lock(), closed);
        drop(idle);
        let mut busy: Vec<_> = sockets.iter().filter_map(Weak::upgrade).collect();
        busy.retain(|socket| socket.shutdown(Shutdown::Write).is_ok());
        for socket in busy {
            has_hung_up(&socket, CLOSE_WAIT);
        }
    }

    /// A reply may rightly take any time, as when it waits for a lock. So a silent server is asked
    /// for a handshake, which tells one that is at work from one that is frozen.
    fn await_reply(&self, link: &mut Link) -> io::Result<()> {
        while !link.wait()? {
            if let Err(Failure::Link(error)) = self.endpoint.connect()
                && matches!(error.kind(), io::ErrorKind::TimedOut | io::ErrorKind::WouldBlock)
            {
                return Err(error);
            }
        }
        Ok(())
    }
}

fn has_hung_up(socket: &Socket, within: Timespec) -> bool {
    let mut watched = [PollFd::new(socket, PollFlags::RDHUP)];
    rustix::io::retry_on_intr(|| poll(&mut watched, Some(&within))) != Ok(0)
}

fn describe(error: &io::Error) -> String {
    use io::ErrorKind::*;
    match error.kind() {
        UnexpectedEof | BrokenPipe | ConnectionReset => "it closed the connection".into(),
        NotFound | ConnectionRefused => "no server is listening there".into(),
        TimedOut | WouldBlock => "it does not answer".into(),
        _ => error.to_string(),
    }
}

/// A connection in use. Once lost it stays lost: nothing reconnects under a task, scan or load.
pub(super) struct Lease {
    pub(super) pool: Arc<Pool>,
    link: Result<Link, Loss>,
    /// Whether the server holds a task, scan or load for it, which a drop must end.
    pub(super) occupied: bool,
}

impl Lease {
    fn link(&mut self) -> Result<&mut Link, Loss> {
        self.link.as_mut().map_err(|loss| Loss { uncertain: false, ..loss.clone() })
    }

    fn lose(&mut self, cause: &str, uncertain: bool) -> Loss {
        let cause = format!("the link to the region at {} is lost: {cause}", self.pool.endpoint);
        let cause = if self.pool.is_closed() { CLOSED.into() } else { cause };
        let loss = Loss { cause, uncertain };
        self.link = Err(loss.clone());
        loss
    }

    #[inline]
    pub(super) fn outbox(&mut self) -> Result<&mut Outbox, Loss> {
        self.link().map(Link::outbox)
    }

    /// Sends what is queued. If that fails, the last frame was not run.
    #[inline]
    pub(super) fn send(&mut self) -> Result<(), Loss> {
        self.link()?.flush().map_err(|error| self.lose(&describe(&error), false))
    }

    /// Hands the next reply to `read`.
    #[inline]
    pub(super) fn receive<T>(
        &mut self,
        read: impl FnOnce(Frame<'_>) -> io::Result<T>,
    ) -> Result<T, Loss> {
        let link = self.link.as_mut().map_err(|loss| loss.clone())?;
        let outcome = self.pool.await_reply(link).and_then(|()| match link.receive()?.0 {
            frame if frame.kind == Kind::Goodbye => frame.json::<Error>().map(Err),
            frame => read(frame).map(Ok),
        });
        match outcome {
            Ok(Ok(value)) => Ok(value),
            Ok(Err(reason)) => Err(self.lose(reason.message(), false)),
            Err(error) => Err(self.lose(&describe(&error), true)),
        }
    }

    /// Sends what is queued, and hands a reply of this kind to `read`.
    pub(super) fn answer<T>(
        &mut self,
        kind: Kind,
        read: impl FnOnce(Frame<'_>) -> io::Result<T>,
    ) -> Result<T> {
        self.send()?;
        let answer = self.receive(|frame| match frame.kind {
            Kind::Failure => frame.json().map(Err),
            found if found == kind => read(frame).map(Ok),
            _ => Err(unexpected()),
        });
        answer.map_err(|loss| {
            let doubt = if loss.uncertain { "; the outcome is unknown" } else { "" };
            Error::new(ErrorKind::Unavailable, loss.cause + doubt)
        })?
    }

    /// Queues a request whose body is JSON.
    pub(super) fn queue(&mut self, kind: Kind, body: &impl Serialize) -> Result<()> {
        let queued = self.outbox()?.push_json(kind, body);
        queued.map_err(|error| Error::new(ErrorKind::Invalid, error.to_string()))
    }

    /// A request and a reply that are both JSON.
    pub(super) fn call<T: DeserializeOwned>(
        &mut self,
        kind: Kind,
        body: &impl Serialize,
    ) -> Result<T> {
        self.queue(kind, body)?;
        self.answer(Kind::Value, |frame| frame.json())
    }

    pub(super) fn is_lost(&self) -> bool {
        self.link.is_err()
    }
}

pub(super) fn unexpected() -> io::Error {
    malformed("a reply does not fit its request")
}

impl Drop for Lease {
    fn drop(&mut self) {
        if self.occupied && self.call::<()>(Kind::End, &()).is_err() {
            return;
        }
        let spent = Err(Loss { cause: String::new(), uncertain: false });
        if let Ok(link) = std::mem::replace(&mut self.link, spent) {
            self.pool.keep(link);
        }
    }
}
