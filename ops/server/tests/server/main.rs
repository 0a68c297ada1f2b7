//! A server in this process, and callers that reach it through its sockets.

mod calls;
mod crowd;
mod frames;
mod lifecycle;
mod security;

use filectl_client::catalog::{Cluster, Entry, KeyField, Organization};
use filectl_client::{Command, Condition, Config, FileResult, Options, Region, Request};
use filectl_server::{Premises, Server};
use filectl_wire::message::Kind;
use filectl_wire::{Link, binary};
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};
use std::{path::PathBuf, sync::Arc};
use tempfile::TempDir;

/// Only a hang takes this long.
const PATIENCE: Duration = Duration::from_secs(60);

/// Files K and L are two names for a KSDS with keys of 4 bytes.
const CONFIG: &str = "
    region = { name = 'SRV', log_segment_size = '256KiB', lock_timeout = '10m' }
    files.K.dsname = 'T.K'
    files.L.dsname = 'T.K'
";

struct Site(TempDir);

impl Site {
    /// A region whose file holds AA10 and BB10. `settings` apply from its next start.
    fn new(settings: &str) -> Self {
        let site = Self(TempDir::new().unwrap());
        site.configure("");
        let region = site.open();
        let mut cluster = Cluster::new("T.K", Organization::Ksds, 8, 100);
        cluster.key = KeyField { length: 4, offset: 0 };
        region.catalog().define(Entry::Cluster(cluster)).unwrap();
        let task = region.task().unwrap();
        task.file("K").write("AA10", b"AA10old").unwrap();
        task.file("K").write("BB10", b"BB10old").unwrap();
        task.commit().unwrap();
        site.configure(settings);
        site
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn configure(&self, settings: &str) {
        std::fs::write(self.path("region.toml"), format!("{CONFIG}{settings}")).unwrap();
    }

    fn config(&self) -> Config {
        Config::load(self.0.path()).unwrap()
    }

    fn serve(&self) -> Server {
        start(Premises::claim(&self.config()).unwrap(), self.config())
    }

    fn open(&self) -> Region {
        Region::open(self.0.path()).unwrap()
    }

    fn dial(&self) -> Raw {
        let socket = UnixStream::connect(self.path("data/region.sock")).unwrap();
        let mut link = Link::new(Arc::new(socket.into()), None, PATIENCE).unwrap();
        link.establish();
        Raw(link)
    }

    /// Reads for update, so that it waits for whoever is still being backed out.
    fn record(&self, key: &str) -> String {
        let task = self.open().task().unwrap();
        String::from_utf8(task.file("K").read_for_update(key).unwrap().to_vec()).unwrap()
    }
}

fn start(premises: Premises, config: Config) -> Server {
    Server::start(premises, Arc::new(Region::open_kernel(config).unwrap())).unwrap()
}

/// A caller that speaks the protocol frame by frame.
struct Raw(Link);

impl Raw {
    fn call(&mut self, kind: Kind, body: &str) -> (Kind, String) {
        self.0.outbox().push(kind, |frame| frame.extend(body.bytes()));
        self.0.flush().unwrap();
        self.reply()
    }

    fn reply(&mut self) -> (Kind, String) {
        let (frame, _) = self.0.receive().unwrap();
        (frame.kind, String::from_utf8_lossy(frame.body).into())
    }

    fn greeted(mut self) -> Self {
        assert_eq!(
            self.call(Kind::Hello, r#"{"protocol":"filectl","versions":[1]}"#).0,
            Kind::Value
        );
        self
    }

    fn in_task(self) -> Self {
        let mut raw = self.greeted();
        assert_eq!(raw.call(Kind::Begin, "").0, Kind::Value);
        raw
    }

    fn send(&mut self, requests: &[Request<'_>]) {
        for request in requests {
            self.0.outbox().push(Kind::Command, |body| binary::put_request(body, request));
        }
        self.0.flush().unwrap();
    }
}

fn read_update(key: &[u8]) -> Request<'_> {
    let mut request = Request::new(Command::Read, "K");
    (request.ridfld, request.options) = (Some(key), Options::UPDATE);
    request
}

fn rewrite(record: &[u8]) -> Request<'_> {
    let mut request = Request::new(Command::Rewrite, "K");
    request.from = Some(record);
    request
}

fn update(task: &filectl_client::Task, record: &str) {
    let mut file = task.file("K");
    file.read_for_update(&record[..4]).unwrap();
    file.rewrite(record.as_bytes()).unwrap();
}

fn outcome<T>(result: FileResult<T>) -> (Condition, u32) {
    result.map_or_else(|error| (error.condition(), error.resp2()), |_| (Condition::Normal, 0))
}

#[track_caller]
fn until(mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !condition() {
        assert!(Instant::now() < deadline, "it never happened");
        std::thread::sleep(Duration::from_millis(2));
    }
}

fn http(address: SocketAddr, request: &str) -> String {
    let (mut stream, mut reply) = (TcpStream::connect(address).unwrap(), String::new());
    stream.write_all(format!("{request} HTTP/1.1\r\nHost: localhost\r\n\r\n").as_bytes()).unwrap();
    stream.read_to_string(&mut reply).unwrap();
    reply
}
