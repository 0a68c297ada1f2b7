//! Frames over a socket, with or without TLS.
//!
//! A round trip costs one `send` and one `recv`. Time limits are the socket's own options, so they
//! cost no further system call.

use crate::{malformed, message::Kind};
use rustix::net::{RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer};
use rustix::net::{SendAncillaryMessage, SendFlags};
use serde::{Serialize, de::DeserializeOwned};
use socket2::Socket;
use std::io::{self, Read, Write};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;
use std::time::{Duration, Instant};

/// The longest frame, without its length.
pub const MAX_FRAME_BYTES: usize = 32 << 20;
/// The longest frame from a peer that has not been identified.
pub const MAX_HELLO_BYTES: usize = 4 << 10;

/// How many descriptors a frame may bring.
const ENCLOSED: usize = 2;
const LENGTH_BYTES: usize = 4;
const FIRST_BUFFER_BYTES: usize = 8 << 10;
/// A buffer that one frame grew past this is given back.
const KEPT_BUFFER_BYTES: usize = 1 << 20;

/// One end of a connection.
pub struct Link {
    transport: Transport,
    inbox: Inbox,
    outbox: Outbox,
}

/// A frame that has arrived.
#[derive(Clone, Copy)]
pub struct Frame<'a> {
    /// What it holds.
    pub kind: Kind,
    /// The rest of it.
    pub body: &'a [u8],
}

impl Frame<'_> {
    /// Its body as JSON.
    pub fn json<T: DeserializeOwned>(self) -> io::Result<T> {
        serde_json::from_slice(self.body).map_err(|error| {
            malformed(format!("a {:?} frame is wrong at byte {}", self.kind, error.column()))
        })
    }
}

/// Frames that wait for [`Link::flush`].
#[derive(Default)]
pub struct Outbox(Vec<u8>, Vec<OwnedFd>);

impl Outbox {
    /// Queues a frame, whose body `fill` appends.
    #[inline]
    pub fn push(&mut self, kind: Kind, fill: impl FnOnce(&mut Vec<u8>)) {
        let start = self.0.len();
        self.0.extend_from_slice(&[0, 0, 0, 0, kind as u8]);
        fill(&mut self.0);
        let length = u32::try_from(self.0.len() - start - LENGTH_BYTES).unwrap_or(u32::MAX);
        self.0[start..][..LENGTH_BYTES].copy_from_slice(&length.to_be_bytes());
    }

    /// Queues a frame of JSON, unless it would be too long or cannot be written.
    pub fn push_json(&mut self, kind: Kind, value: &impl Serialize) -> io::Result<()> {
        let body = serde_json::to_vec(value)?;
        check_length(body.len() + 1, MAX_FRAME_BYTES)?;
        self.push(kind, |frame| frame.extend_from_slice(&body));
        Ok(())
    }

    /// Has descriptors go with the next flush, which must be on a Unix socket.
    pub fn enclose(&mut self, descriptors: [OwnedFd; ENCLOSED]) {
        self.1 = descriptors.into();
    }

    /// How many bytes are queued.
    pub fn bytes(&self) -> usize {
        self.0.len()
    }

    /// Takes back what was queued after it held this many bytes.
    pub fn truncate(&mut self, bytes: usize) {
        self.0.truncate(bytes);
    }
}

fn check_length(length: usize, limit: usize) -> io::Result<()> {
    if (1..=limit).contains(&length) {
        return Ok(());
    }
    Err(malformed(format!("a frame of {length} bytes is outside the limits of 1 and {limit}")))
}

struct Inbox {
    /// It grows only as bytes arrive, whatever length a frame claims.
    buffer: Vec<u8>,
    start: usize,
    end: usize,
    limit: usize,
}

impl Inbox {
    /// The length of the first frame, if all of it is here.
    fn complete(&self) -> io::Result<Option<usize>> {
        let held = &self.buffer[self.start..self.end];
        let Some((length, rest)) = held.split_first_chunk() else { return Ok(None) };
        let length = u32::from_be_bytes(*length) as usize;
        check_length(length, self.limit).map(|()| (rest.len() >= length).then_some(length))
    }

    fn room(&mut self) -> &mut [u8] {
        if self.start > 0 {
            self.buffer.copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.end - self.start);
        }
        if self.end == 0 && self.buffer.len() > KEPT_BUFFER_BYTES {
            self.buffer = Vec::new();
        }
        if self.end == self.buffer.len() {
            let size = (2 * self.end).clamp(FIRST_BUFFER_BYTES, MAX_FRAME_BYTES + LENGTH_BYTES);
            self.buffer.resize(size, 0);
        }
        &mut self.buffer[self.end..]
    }
}

impl Link {
    /// A link that gives up on a frame which makes no progress for `patience`. Until
    /// [`establish`](Self::establish), that is also all the time that it has.
    pub fn new(
        socket: Arc<Socket>,
        tls: Option<rustls::Connection>,
        patience: Duration,
    ) -> io::Result<Self> {
        socket.set_read_timeout(Some(patience))?;
        socket.set_write_timeout(Some(patience))?;
        let raw = Raw {
            socket,
            deadline: Some(Instant::now() + patience),
            heard: false,
            outgoing: Vec::new(),
            incoming: None,
        };
        Ok(Self {
            transport: Transport { raw, tls: tls.map(Box::new) },
            inbox: Inbox { buffer: Vec::new(), start: 0, end: 0, limit: MAX_HELLO_BYTES },
            outbox: Outbox::default(),
        })
    }

    /// Lifts the limits of the handshake.
    pub fn establish(&mut self) {
        (self.transport.raw.deadline, self.inbox.limit) = (None, MAX_FRAME_BYTES);
    }

    /// Its socket.
    pub fn socket(&self) -> &Arc<Socket> {
        &self.transport.raw.socket
    }

    /// Where frames are queued.
    pub fn outbox(&mut self) -> &mut Outbox {
        &mut self.outbox
    }

    /// Sends what is queued. After an error, the last frame has not all been sent.
    pub fn flush(&mut self) -> io::Result<()> {
        std::mem::swap(&mut self.transport.raw.outgoing, &mut self.outbox.1);
        let queued = &mut self.outbox.0;
        let sent = self.transport.write_all(queued);
        queued.clear();
        self.transport.raw.outgoing.clear();
        queued.shrink_to(KEPT_BUFFER_BYTES);
        sent.map_err(|error| match error.kind() {
            io::ErrorKind::WouldBlock => stalled("the other side has stopped reading"),
            _ => error,
        })
    }

    /// Keeps the descriptors that come from now on. Otherwise the system discards them.
    pub fn expect_descriptors(&mut self) {
        self.transport.raw.incoming = Some(Vec::new());
    }

    /// The descriptors that have come, if they are as many as a frame brings.
    pub fn take_descriptors(&mut self) -> Option<[OwnedFd; ENCLOSED]> {
        self.transport.raw.incoming.take()?.try_into().ok()
    }

    /// Whether a whole frame has arrived already.
    pub fn has_frame(&self) -> bool {
        matches!(self.inbox.complete(), Ok(Some(_)))
    }

    /// Waits for a whole frame. It gives `false` if its patience ran out before one began.
    pub fn wait(&mut self) -> io::Result<bool> {
        while self.inbox.complete()?.is_none() {
            match self.transport.read(self.inbox.room()) {
                Ok(0) => return Err(io::ErrorKind::UnexpectedEof.into()),
                Ok(count) => self.inbox.end += count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) if error.kind() != io::ErrorKind::WouldBlock => return Err(error),
                Err(_) if self.inbox.end > 0 || self.transport.raw.heard => {
                    return Err(stalled("a frame stalled before its end"));
                }
                Err(_) => return Ok(false),
            }
        }
        self.transport.raw.heard = false;
        Ok(true)
    }

    /// The next frame, which must begin within its patience, and the place for its reply.
    pub fn receive(&mut self) -> io::Result<(Frame<'_>, &mut Outbox)> {
        self.wait()?;
        let length = self.inbox.complete()?.ok_or_else(|| stalled("nothing arrived in time"))?;
        let frame = &self.inbox.buffer[self.inbox.start + LENGTH_BYTES..][..length];
        self.inbox.start += LENGTH_BYTES + length;
        let kind = Kind::from_code(frame[0]).ok_or_else(|| malformed("unknown kind of frame"))?;
        Ok((Frame { kind, body: &frame[1..] }, &mut self.outbox))
    }
}

fn stalled(cause: &'static str) -> io::Error {
    io::Error::new(io::ErrorKind::TimedOut, cause)
}

struct Transport {
    raw: Raw,
    tls: Option<Box<rustls::Connection>>,
}

impl Transport {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.tls.as_deref_mut() {
            None => self.raw.read(buffer),
            Some(rustls::Connection::Client(tls)) => {
                rustls::Stream::new(tls, &mut self.raw).read(buffer)
            }
            Some(rustls::Connection::Server(tls)) => {
                rustls::Stream::new(tls, &mut self.raw).read(buffer)
            }
        }
    }

    fn write_all(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        let Some(tls) = self.tls.as_deref_mut() else { return self.raw.write_all(bytes) };
        if tls.is_handshaking() {
            tls.complete_io(&mut self.raw)?;
        }
        while !bytes.is_empty() {
            let taken = tls.writer().write(bytes)?;
            if taken == 0 && !tls.wants_write() {
                return Err(io::ErrorKind::WriteZero.into());
            }
            bytes = &bytes[taken..];
            while tls.wants_write() {
                tls.write_tls(&mut self.raw)?;
            }
        }
        Ok(())
    }
}

struct Raw {
    socket: Arc<Socket>,
    deadline: Option<Instant>,
    /// Whether bytes have come since the last whole frame. TLS may be holding them back.
    heard: bool,
    outgoing: Vec<OwnedFd>,
    incoming: Option<Vec<OwnedFd>>,
}

#[cold]
fn receive_enclosed(
    socket: &Socket,
    buffer: &mut [u8],
    into: &mut Vec<OwnedFd>,
) -> io::Result<usize> {
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(ENCLOSED))];
    let (mut control, mut bytes) =
        (RecvAncillaryBuffer::new(&mut space), [io::IoSliceMut::new(buffer)]);
    let received = rustix::net::recvmsg(socket, &mut bytes, &mut control, RecvFlags::CMSG_CLOEXEC)?;
    for message in control.drain() {
        if let RecvAncillaryMessage::ScmRights(descriptors) = message {
            *into = descriptors.collect();
        }
    }
    Ok(received.bytes)
}

#[cold]
fn send_enclosed(socket: &Socket, bytes: &[u8], descriptors: &[OwnedFd]) -> io::Result<usize> {
    let descriptors: Vec<_> = descriptors.iter().map(AsFd::as_fd).collect();
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(ENCLOSED))];
    let (mut control, bytes) = (SendAncillaryBuffer::new(&mut space), [io::IoSlice::new(bytes)]);
    control.push(SendAncillaryMessage::ScmRights(&descriptors));
    Ok(rustix::io::retry_on_intr(|| {
        rustix::net::sendmsg(socket, &bytes, &mut control, SendFlags::NOSIGNAL)
    })?)
}

impl Read for Raw {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.deadline.is_some_and(|deadline| Instant::now() > deadline) {
            return Err(stalled("the handshake took too long"));
        }
        let read = match &mut self.incoming {
            None => (&*self.socket).read(buffer),
            Some(incoming) => receive_enclosed(&self.socket, buffer, incoming),
        };
        read.inspect(|_| self.heard = true)
    }
}

impl Write for Raw {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if !self.outgoing.is_empty() {
            return send_enclosed(&self.socket, bytes, &std::mem::take(&mut self.outgoing));
        }
        // A C or COBOL program does not ignore SIGPIPE.
        let send = || rustix::net::send(&*self.socket, bytes, SendFlags::NOSIGNAL);
        Ok(rustix::io::retry_on_intr(send)?)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
