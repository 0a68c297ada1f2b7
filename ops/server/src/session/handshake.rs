//! Agreeing on a version, and learning who the caller is.

use super::{Caller, out_of_place, reply};
use crate::{Shared, token, users::Credential};
use filectl_types::{Error, ErrorKind};
use filectl_wire::message::{Hello, Kind, PROTOCOL, VERSIONS, Welcome};
use filectl_wire::{Link, malformed, tls};
use rustix::net::sockopt::socket_peercred;
use socket2::Socket;
use std::{io, sync::Arc};

pub(super) fn link(shared: &Shared, socket: &Arc<Socket>) -> io::Result<Link> {
    let (settings, mut tls) = (shared.settings.load(), None);
    if !socket.local_addr()?.is_unix() {
        tls::tune_tcp(socket)?;
        let server = settings.tls.clone().map(rustls::ServerConnection::new);
        tls = server.transpose().map_err(io::Error::other)?.map(Into::into);
    }
    Link::new(Arc::clone(socket), tls, settings.server.frame_timeout)
}

/// The caller, or `None` if it was refused.
pub(super) fn greet<'a>(shared: &'a Shared, link: &mut Link) -> io::Result<Option<Caller<'a>>> {
    let socket = Arc::clone(link.socket());
    let (frame, outbox) = link.receive()?;
    if frame.kind != Kind::Hello {
        return Err(out_of_place(frame));
    }
    let hello: Hello = frame.json()?;
    if hello.protocol != PROTOCOL {
        return Err(malformed("the greeting is not filectl's"));
    }
    let credential = match &hello.token {
        Some(token) => Credential::TokenHash(token::hash(token)),
        None => uid(&socket).map_or(Credential::None, Credential::Uid),
    };
    let caller = Caller {
        shared,
        credential,
        shipped: hello.shipped,
        on_unix: socket.local_addr()?.is_unix(),
    };
    let _span = tracing::warn_span!("handshake", peer = peer(&socket)).entered();
    let welcome = version(&hello).and_then(|version| {
        let (user, settings) = (caller.authorize(caller.entry_need())?, shared.settings.load());
        let (region, codepage) = (settings.region.clone(), settings.codepage.name().into());
        Ok(Welcome { version, region, codepage, user })
    });
    let caller = welcome.is_ok().then_some(caller);
    reply(outbox, welcome)?;
    link.flush()?;
    link.establish();
    Ok(caller)
}

fn version(hello: &Hello) -> Result<u32, Error> {
    let shared = VERSIONS.iter().rev().find(|version| hello.versions.contains(version));
    shared.copied().ok_or_else(|| {
        let message = format!("the server speaks only versions {VERSIONS:?} of the protocol");
        Error::new(ErrorKind::Unsupported, message)
    })
}

/// Linux also answers SO_PEERCRED for TCP, with an id that means nothing.
fn uid(socket: &Socket) -> Option<u32> {
    socket.local_addr().ok().filter(|address| address.is_unix())?;
    socket_peercred(socket).ok().map(|credentials| credentials.uid.as_raw())
}

/// The other end, for the log.
pub(super) fn peer(socket: &Socket) -> String {
    let address = socket.peer_addr().ok().and_then(|address| address.as_socket());
    (address.map(|address| address.to_string()))
        .or_else(|| uid(socket).map(|uid| format!("uid {uid}")))
        .unwrap_or_else(|| "gone".into())
}
