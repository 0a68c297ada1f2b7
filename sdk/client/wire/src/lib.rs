//! The protocol between a region and its callers, and the calling side of it.
//!
//! `docs/protocol.md` is the specification. This crate is no promised interface: applications use
//! `filectl-client`.

pub mod binary;
mod endpoint;
mod link;
mod lookout;
pub mod message;
mod remote;
pub mod tls;

pub use endpoint::{Endpoint, with_short_path};
pub use link::{Frame, Link, MAX_FRAME_BYTES, MAX_HELLO_BYTES, Outbox};
pub use lookout::{SERVER_LOCK_FILE, SOCKET_FILE, has_server};
pub use remote::Remote;

use std::io;

/// The error of a peer that breaks the protocol. It never quotes what the peer sent.
pub fn malformed(cause: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, cause.into())
}
