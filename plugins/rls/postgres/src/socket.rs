//! Drives the driver's futures on the calling thread.
//!
//! An async runtime would cost a thread switch for each request, and could not be entered from an
//! application that has one of its own. With one socket, `poll(2)` is all the runtime there need be.

use crate::settings::Address;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use socket2::{Domain, SockAddr, Socket, TcpKeepalive, Type};
use std::io::{self, Read};
use std::net::{Shutdown, ToSocketAddrs};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

/// A socket that never blocks, and the waker of all that uses it.
pub struct Channel {
    socket: Socket,
    woken: AtomicBool,
    wants_to_write: AtomicBool,
    /// False from a read that emptied the socket until it is next ready, to spare system calls.
    may_read: AtomicBool,
}

impl Wake for Channel {
    fn wake(self: Arc<Self>) {
        self.woken.store(true, Relaxed);
    }
}

fn connect_tcp(host: &str, port: u16, limit: Duration) -> io::Result<Socket> {
    let mut failure = io::Error::other("the name has no address");
    for address in (host, port).to_socket_addrs()? {
        let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
        match socket.connect_timeout(&address.into(), limit) {
            Ok(()) => {
                socket.set_tcp_nodelay(true)?;
                let probes = TcpKeepalive::new().with_time(Duration::from_secs(10));
                socket.set_tcp_keepalive(&probes.with_interval(limit).with_retries(3))?;
                // Keepalive covers only a connection that has nothing unacknowledged.
                socket.set_tcp_user_timeout(Some(Duration::from_secs(10) + 3 * limit))?;
                return Ok(socket);
            }
            Err(error) => failure = error,
        }
    }
    Err(failure)
}

impl Channel {
    pub fn connect(address: &Address, limit: Duration) -> io::Result<Arc<Self>> {
        let socket = match address {
            Address::Tcp { host, port } => connect_tcp(host, *port, limit)?,
            Address::Unix(path) => {
                let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
                socket.connect_timeout(&SockAddr::unix(path)?, limit).map(|()| socket)?
            }
        };
        socket.set_nonblocking(true)?;
        let [woken, wants_to_write, may_read] = [false, false, true].map(AtomicBool::new);
        Ok(Arc::new(Self { socket, woken, wants_to_write, may_read }))
    }

    /// Polls `step` until it is ready. After each `tick` of silence, `idle` may give up.
    pub fn drive<T, E>(
        self: &Arc<Self>,
        tick: Duration,
        mut step: impl FnMut(&mut Context<'_>) -> Poll<T>,
        mut idle: impl FnMut() -> Result<(), E>,
    ) -> Result<T, E> {
        let waker = Waker::from(Arc::clone(self));
        loop {
            self.woken.store(false, Relaxed);
            if let Poll::Ready(value) = step(&mut Context::from_waker(&waker)) {
                return Ok(value);
            }
            while !self.woken.load(Relaxed) && !self.wait(tick) {
                idle()?;
            }
        }
    }

    /// Whether the socket became ready within `limit`.
    pub fn wait(&self, limit: Duration) -> bool {
        let mut events = PollFlags::IN;
        events.set(PollFlags::OUT, self.wants_to_write.load(Relaxed));
        let limit = Timespec::try_from(limit).unwrap_or_default();
        let ready = poll(&mut [PollFd::new(&self.socket, events)], Some(&limit)) != Ok(0);
        self.may_read.fetch_or(ready, Relaxed);
        ready
    }
}

/// The driver's end of a [`Channel`].
pub struct Stream(pub Arc<Channel>);

fn ready<T>(outcome: io::Result<T>) -> Poll<io::Result<T>> {
    match outcome {
        Err(error) if error.kind() == io::ErrorKind::WouldBlock => Poll::Pending,
        outcome => Poll::Ready(outcome),
    }
}

impl AsyncRead for Stream {
    fn poll_read(
        self: Pin<&mut Self>,
        _: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if !self.0.may_read.swap(false, Relaxed) {
            return Poll::Pending;
        }
        let room = buffer.initialize_unfilled_to(buffer.remaining().min(64 << 10));
        ready((&self.0.socket).read(room)).map_ok(|count| buffer.advance(count))
    }
}

impl AsyncWrite for Stream {
    fn poll_write(
        self: Pin<&mut Self>,
        _: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let flags = rustix::net::SendFlags::NOSIGNAL;
        let sent = ready(rustix::net::send(&self.0.socket, bytes, flags).map_err(Into::into));
        self.0.wants_to_write.store(sent.is_pending(), Relaxed);
        sent
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(self.0.socket.shutdown(Shutdown::Write))
    }
}
