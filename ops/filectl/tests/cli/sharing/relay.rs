//! Stands between a region and a test's own facility, and stops a conversation at a chosen point.

use socket2::{SockAddr, Socket, Type};
use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr};
use std::path::Path;
use std::sync::mpsc::{Sender, channel};
use std::sync::{Arc, Mutex};
use std::thread::spawn;
use std::time::Duration;

/// A request, known by some of its bytes.
#[derive(Clone, Copy, Debug)]
pub enum Point {
    /// It has been sent, and has not arrived.
    Before(&'static str),
    /// It has been run, and its answer, which has the second bytes, has not arrived.
    After(&'static str, &'static str),
}

/// A connection that passes nothing more. Dropping this closes it.
pub struct Stopped([Arc<Socket>; 2]);

type Trap = Mutex<Option<(Point, Sender<Stopped>)>>;

/// What the region has sent, one write at a time.
type Requests = Mutex<Vec<Vec<u8>>>;

pub struct Relay {
    listener: Arc<Socket>,
    trap: Arc<Trap>,
    requests: Arc<Requests>,
}

fn has(bytes: &[u8], mark: &str) -> bool {
    memchr::memmem::find(bytes, mark.as_bytes()).is_some()
}

/// Passes on what the first socket says, until it ends or `stops` has someone to hand both to.
fn pass(ends: [Arc<Socket>; 2], mut stops: impl FnMut(&[u8]) -> Option<Sender<Stopped>>) {
    let (ends, mut buffer) = (Stopped(ends), vec![0; 1 << 16]);
    while let Ok(length @ 1..) = (&*ends.0[0]).read(&mut buffer) {
        if let Some(test) = stops(&buffer[..length]) {
            return drop(test.send(ends));
        }
        let _ = (&*ends.0[1]).write_all(&buffer[..length]);
    }
}

fn converse(client: Socket, server: Socket, armed: Arc<Trap>, requests: Arc<Requests>) {
    let [client, server] = [client, server].map(|socket| {
        let _ = socket.set_tcp_nodelay(true);
        Arc::new(socket)
    });
    let sprung = Arc::new(Trap::default());
    let (answers, awaited) = ([server.clone(), client.clone()], sprung.clone());
    spawn(move || {
        pass(answers, |bytes| {
            let is_it = |point| matches!(point, Point::After(_, mark) if has(bytes, mark));
            Some(awaited.lock().unwrap().take_if(|(point, _)| is_it(*point))?.1)
        })
    });
    spawn(move || {
        pass([client, server], |bytes| {
            requests.lock().unwrap().push(bytes.into());
            let is_it = |(Point::Before(mark) | Point::After(mark, _))| has(bytes, mark);
            match armed.lock().unwrap().take_if(|(point, _)| is_it(*point))? {
                (Point::Before(_), test) => Some(test),
                trap => sprung.lock().unwrap().replace(trap).and(None),
            }
        })
    });
}

impl Relay {
    fn start(at: &SockAddr, server: SockAddr) -> Self {
        let new = |address: &SockAddr| Socket::new(address.domain(), Type::STREAM, None).unwrap();
        let this =
            Self { listener: Arc::new(new(at)), trap: Arc::default(), requests: Arc::default() };
        this.listener.bind(at).and_then(|()| this.listener.listen(128)).unwrap();
        let (listener, trap, requests) =
            (this.listener.clone(), this.trap.clone(), this.requests.clone());
        spawn(move || {
            while let Ok((client, _)) = listener.accept() {
                let onward = new(&server);
                if onward.connect(&server).is_ok() {
                    converse(client, onward, trap.clone(), requests.clone());
                }
            }
        });
        this
    }

    /// With the URL that leads through it.
    pub fn to_postgres(port: u16) -> (Self, String) {
        let loopback = |port| SockAddr::from(SocketAddr::from(([127, 0, 0, 1], port)));
        let this = Self::start(&loopback(0), loopback(port));
        let address = this.listener.local_addr().unwrap().as_socket().unwrap();
        (this, format!("postgres://filectl@{address}/postgres"))
    }

    pub fn to_socket(url: &str) -> (Self, String) {
        let path = Path::new(url.strip_prefix("unix:").unwrap());
        let own = path.with_file_name("relay");
        let this = Self::start(&SockAddr::unix(&own).unwrap(), SockAddr::unix(path).unwrap());
        (this, format!("unix:{}", own.display()))
    }

    /// How many requests `work` sends, apart from those that have this mark.
    pub fn count(&self, except: &str, work: impl FnOnce()) -> usize {
        self.requests.lock().unwrap().clear();
        work();
        self.requests.lock().unwrap().iter().filter(|bytes| !has(bytes, except)).count()
    }

    /// Runs `start`, and returns once some connection has come to the point.
    pub fn stop_at(&self, point: Point, start: impl FnOnce()) -> Stopped {
        let (sender, reached) = channel();
        *self.trap.lock().unwrap() = Some((point, sender));
        start();
        reached.recv_timeout(Duration::from_secs(100)).unwrap_or_else(|_| panic!("no {point:?}"))
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        let _ = self.listener.shutdown(Shutdown::Both);
    }
}

impl Drop for Stopped {
    fn drop(&mut self) {
        self.0.iter().for_each(|socket| drop(socket.shutdown(Shutdown::Both)));
    }
}
