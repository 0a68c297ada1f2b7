//! /metrics, /healthz and /readyz: one short HTTP exchange on each connection.

use crate::{Shared, counters, listener, spawn};
use filectl_types::Result;
use parking_lot::Mutex;
use socket2::Socket;
use std::collections::VecDeque;
use std::io::{self, Read, Write};
use std::net::{Shutdown, SocketAddr};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock, Weak};
use std::{thread::JoinHandle, time::Duration};

/// Past this many exchanges the oldest is ended, so that silent callers cannot keep a probe out.
const EXCHANGES: usize = 32;
const HEAD_BYTES: usize = 16 << 10;
const PATIENCE: Duration = Duration::from_secs(10);

pub struct Monitor {
    state: Arc<State>,
    address: SocketAddr,
    thread: Option<JoinHandle<()>>,
}

struct State {
    socket: Socket,
    /// Set once the region takes callers.
    shared: OnceLock<Weak<Shared>>,
    exchanges: Mutex<VecDeque<Weak<Socket>>>,
    stopped: AtomicBool,
}

/// Whether the region takes work.
pub fn readiness(shared: &Shared) -> Result<()> {
    if shared.connections.is_draining() {
        return Err(crate::stopping());
    }
    shared.kernel.check_ready()
}

impl Monitor {
    pub fn start(address: SocketAddr) -> Result<Self> {
        let socket = listener::bind_tcp(address)?;
        let address = socket.local_addr()?.as_socket().unwrap_or(address);
        let (shared, exchanges, stopped) = Default::default();
        let state = Arc::new(State { socket, shared, exchanges, stopped });
        let owned = Arc::clone(&state);
        Ok(Self { state, address, thread: Some(spawn("monitor", move || owned.run())?) })
    }

    pub fn watch(&self, shared: &Arc<Shared>) {
        self.state.shared.get_or_init(|| Arc::downgrade(shared));
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }
}

impl Drop for Monitor {
    fn drop(&mut self) {
        self.state.stopped.store(true, Ordering::SeqCst);
        if self.state.socket.shutdown(Shutdown::Both).is_ok() {
            self.thread.take().map(JoinHandle::join);
        }
    }
}

impl State {
    fn run(self: Arc<Self>) {
        loop {
            match self.socket.accept() {
                _ if self.stopped.load(Ordering::SeqCst) => return,
                Ok((socket, _)) => self.admit(Arc::new(socket)),
                Err(error) => listener::pause_after(&error),
            }
        }
    }

    fn admit(self: &Arc<Self>, socket: Arc<Socket>) {
        let mut exchanges = self.exchanges.lock();
        exchanges.retain(|socket| socket.strong_count() > 0);
        if exchanges.len() >= EXCHANGES
            && let Some(oldest) = exchanges.pop_front().and_then(|socket| socket.upgrade())
        {
            let _ = oldest.shutdown(Shutdown::Both);
        }
        exchanges.push_back(Arc::downgrade(&socket));
        let state = Arc::clone(self);
        // A caller that gets no answer has the only interest in why.
        let _ = spawn("monitor", move || drop(state.exchange(&socket)));
    }

    fn exchange(&self, mut socket: &Socket) -> io::Result<()> {
        socket.set_read_timeout(Some(PATIENCE))?;
        socket.set_write_timeout(Some(PATIENCE))?;
        let (mut head, mut length) = (vec![0; HEAD_BYTES], 0);
        let ((status, body), with_body) = loop {
            let count = socket.read(&mut head[length..])?;
            length += count;
            let mut headers = [httparse::EMPTY_HEADER; 100];
            let mut request = httparse::Request::new(&mut headers);
            match (request.parse(&head[..length]), request.method, request.path) {
                (Ok(httparse::Status::Partial), ..) if count > 0 => {}
                (Ok(httparse::Status::Complete(_)), Some(method), Some(path)) => {
                    break (self.answer(method, path), method != "HEAD");
                }
                _ => break (("400 Bad Request", "this port speaks HTTP\n".into()), true),
            }
        };
        let reply = format!(
            "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n\
             Content-Length: {}\r\nAllow: GET, HEAD\r\nConnection: close\r\n\r\n{}",
            body.len(),
            if with_body { &body } else { "" },
        );
        socket.write_all(reply.as_bytes())
    }

    fn answer(&self, method: &str, target: &str) -> (&'static str, String) {
        const UNAVAILABLE: &str = "503 Service Unavailable";
        if !["GET", "HEAD"].contains(&method) {
            return ("405 Method Not Allowed", "use GET\n".into());
        }
        let path = target.split_once('?').map_or(target, |(path, _)| path);
        match (path, self.shared.get().and_then(Weak::upgrade)) {
            ("/healthz", _) => ("200 OK", "ok\n".into()),
            ("/metrics", Some(shared)) => ("200 OK", counters::render(&shared)),
            ("/metrics", None) => {
                ("200 OK", "# TYPE filectl_ready gauge\nfilectl_ready 0\n".into())
            }
            ("/readyz", Some(shared)) => match readiness(&shared) {
                Ok(()) => ("200 OK", "ready\n".into()),
                Err(error) => (UNAVAILABLE, format!("{error}\n")),
            },
            ("/readyz", None) => (UNAVAILABLE, "the region is starting\n".into()),
            _ => ("404 Not Found", "try /metrics, /healthz or /readyz\n".into()),
        }
    }
}
