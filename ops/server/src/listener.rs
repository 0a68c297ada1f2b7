//! The one thread that accepts connections and notices callers that hang up.
//!
//! A connection's own thread sees a hang-up when it next reads. It does not read while its task
//! waits for a lock, so this thread watches for that, and purges the task.

use crate::connections::{self, SPARE};
use crate::counters::Event;
use crate::{Shared, session, spawn, users::Users};
use filectl_config::Config;
use filectl_types::{Error, ErrorKind, Result};
use filectl_wire::{SOCKET_FILE, with_short_path};
use rustix::buffer::spare_capacity;
use rustix::event::{EventfdFlags, epoll, eventfd};
use socket2::{Domain, Socket, Type};
use std::net::{Shutdown, SocketAddr};
use std::os::fd::OwnedFd;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::{fs, io, sync::Arc, thread::JoinHandle, time::Duration};

const BACKLOG: i32 = 4096;
/// The epoll key of the signal to stop. Those of doors count from 0, and connections follow them.
const STOP: u64 = u64::MAX;

pub struct Listener {
    watch: Arc<Watch>,
    thread: Option<JoinHandle<()>>,
}

struct Watch {
    epoll: OwnedFd,
    stop: OwnedFd,
    doors: Vec<Door>,
}

/// A listening socket.
struct Door {
    socket: Socket,
    /// `None` for TCP.
    path: Option<PathBuf>,
}

impl Listener {
    pub fn start(shared: &Arc<Shared>, config: &Config) -> Result<Self> {
        let at = |key| move |error: Error| error.at(config.place(&["server", key]));
        let own = config.region.data_dir.join(SOCKET_FILE);
        let (address, second) = (config.server.listen, config.server.socket.as_deref());
        let mut doors = Vec::from_iter(address.map(Door::tcp).transpose().map_err(at("listen"))?);
        let second = second.filter(|&path| path != own);
        doors.extend(second.map(Door::unix).transpose().map_err(at("socket"))?);
        doors.push(Door::unix(&own)?);
        let watch = Arc::new(Watch::new(doors)?);
        let mut listener = Self { watch: Arc::clone(&watch), thread: None };
        listener.open_to(&shared.settings.load().users)?;
        let shared = Arc::clone(shared);
        listener.thread = Some(spawn("listener", move || watch.run(&shared))?);
        Ok(listener)
    }

    pub fn address(&self) -> Option<SocketAddr> {
        self.watch.doors.iter().find_map(|door| door.socket.local_addr().ok()?.as_socket())
    }

    /// Sets the modes of the Unix sockets. The handshake checks every caller whatever they are.
    pub fn open_to(&self, users: &Users) -> Result<()> {
        let mode = fs::Permissions::from_mode(if users.has_guests() { 0o666 } else { 0o600 });
        self.watch.doors.iter().filter_map(|door| door.path.as_ref()).try_for_each(|path| {
            fs::set_permissions(path, mode.clone()).map_err(|e| Error::from(e).at(path.display()))
        })
    }

    /// Takes no more connections, and goes on watching those that are open.
    pub fn refuse_callers(&self) {
        for door in &self.watch.doors {
            let _ = epoll::delete(&self.watch.epoll, &door.socket);
            let _ = door.socket.shutdown(Shutdown::Both);
            // Whoever is in the backlog would otherwise wait out its handshake.
            while door.socket.accept().is_ok() {}
        }
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        if rustix::io::write(&self.watch.stop, &1u64.to_ne_bytes()).is_ok() {
            self.thread.take().map(JoinHandle::join);
        }
    }
}

pub fn bind_tcp(address: SocketAddr) -> Result<Socket> {
    let bind = || {
        let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
        socket.set_reuse_address(true)?;
        socket.bind(&address.into())?;
        socket.listen(BACKLOG).map(|()| socket)
    };
    bind().map_err(|error| Error::from(error).at(format!("cannot listen on {address}")))
}

impl Door {
    fn tcp(address: SocketAddr) -> Result<Self> {
        Ok(Self { socket: bind_tcp(address)?, path: None })
    }

    fn unix(path: &Path) -> Result<Self> {
        let new = || Socket::new(Domain::UNIX, Type::STREAM, None);
        let socket = with_short_path(path, |address| {
            let probe = new()?;
            probe.set_nonblocking(true)?;
            let is_socket = fs::symlink_metadata(path).is_ok_and(|m| m.file_type().is_socket());
            let refused = |error: io::Error| error.kind() == io::ErrorKind::ConnectionRefused;
            // A server that was killed leaves its socket behind. Anything else is not ours to take.
            if is_socket && probe.connect(address).is_err_and(refused) {
                fs::remove_file(path)?;
            }
            let socket = new()?;
            socket.bind(address)?;
            socket.listen(BACKLOG).map(|()| socket)
        });
        let failed = |error| Error::from(error).at(format!("cannot listen on {}", path.display()));
        Ok(Self { socket: socket.map_err(failed)?, path: Some(path.into()) })
    }
}

impl Drop for Door {
    fn drop(&mut self) {
        // If it stays, the next server replaces it.
        let _ = self.path.as_ref().map(fs::remove_file);
    }
}

impl Watch {
    fn new(doors: Vec<Door>) -> io::Result<Self> {
        let epoll = epoll::create(epoll::CreateFlags::CLOEXEC)?;
        let stop = eventfd(0, EventfdFlags::CLOEXEC)?;
        epoll::add(&epoll, &stop, epoll::EventData::new_u64(STOP), epoll::EventFlags::IN)?;
        for (key, door) in (0..).zip(&doors) {
            door.socket.set_nonblocking(true)?;
            epoll::add(
                &epoll,
                &door.socket,
                epoll::EventData::new_u64(key),
                epoll::EventFlags::IN,
            )?;
        }
        Ok(Self { epoll, stop, doors })
    }

    fn run(&self, shared: &Arc<Shared>) {
        let (mut events, mut next_id) = (Vec::with_capacity(64), self.doors.len() as u64);
        loop {
            // Only a signal can make this fail.
            let _ = epoll::wait(&self.epoll, spare_capacity(&mut events), None);
            for key in events.drain(..).map(|event| event.data.u64()) {
                if key == STOP {
                    return;
                } else if let Some(door) = self.doors.get(key as usize) {
                    next_id += 1;
                    self.accept(shared, door, next_id);
                } else if let Some(task) = shared.connections.get(key).and_then(|c| c.end()) {
                    // A purge lasts as long as the backout does.
                    let kernel = Arc::clone(&shared.kernel);
                    if spawn("purge", move || connections::purge(&kernel, task)).is_err() {
                        connections::purge(&shared.kernel, task);
                    }
                }
            }
        }
    }

    fn accept(&self, shared: &Arc<Shared>, door: &Door, id: u64) {
        let socket = match door.socket.accept() {
            Ok((socket, _)) => Arc::new(socket),
            Err(_) if shared.connections.is_draining() => return,
            Err(error) => return pause_after(&error),
        };
        if let Err(error) = self.admit(shared, &socket, id) {
            shared.counters.count(Event::ConnectionRefused);
            tracing::warn!("refused a connection: {error}");
            session::turn_away(socket, &error);
        }
    }

    fn admit(&self, shared: &Arc<Shared>, socket: &Arc<Socket>, id: u64) -> Result<()> {
        let limit = shared.settings.load().server.max_tasks + SPARE;
        let connection = shared.connections.add(id, socket, limit).ok_or_else(|| {
            if shared.connections.is_draining() {
                return crate::stopping();
            }
            let message = format!("all {limit} connections to the region are at work; try again");
            Error::new(ErrorKind::Unavailable, message)
        })?;
        let (flags, owner) =
            (epoll::EventFlags::RDHUP | epoll::EventFlags::ONESHOT, shared.clone());
        epoll::add(&self.epoll, socket, epoll::EventData::new_u64(id), flags)
            .map_err(|errno| io::Error::from(errno).into())
            .and_then(|()| spawn("connection", move || session::serve(&owner, &connection)))
            .map(drop)
            .inspect_err(|_| shared.connections.remove(id))
    }
}

/// Keeps a lack of descriptors or memory from making a busy loop of `accept`.
pub fn pause_after(error: &io::Error) {
    use io::ErrorKind::*;
    if !matches!(error.kind(), WouldBlock | Interrupted | ConnectionAborted) {
        tracing::warn!("cannot accept a connection: {error}");
        std::thread::sleep(Duration::from_millis(100));
    }
}
