//! `filectl serve`, and the commands that operators use beside it.

mod cross_memory;
mod operator;
mod process;
mod prometheus;
mod soak;
mod two_phase;

use crate::Sandbox;
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, Stdio};
use std::time::{Duration, Instant};
use std::{fs, net::TcpStream};

/// A process that is killed when its test ends.
pub(crate) struct Running(pub Child);

pub(crate) struct Server {
    process: Running,
    /// The line that said so.
    ready: String,
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

impl Sandbox {
    /// A region whose file K holds AA10 and BB10.
    fn with_region(settings: &str) -> Self {
        let sandbox = Self::new();
        sandbox.configure(settings);
        sandbox
            .run("ams -", " DEFINE CLUSTER (NAME(T.K) KEYS(4 0) RECORDSIZE(8 200))")
            .expect(0, "");
        sandbox.run("load T.K - --format text", "AA10old\nBB10old\n").expect(0, "");
        sandbox
    }

    fn configure(&self, settings: &str) {
        let region = "region.name = 'R'\nregion.log_segment_size = '1MiB'\nfiles.K.dsname = 'T.K'";
        self.write("region.toml", format!("{region}\n{settings}"));
    }

    pub(crate) fn serve(&self, options: &str) -> Server {
        self.launch(&format!("serve {options}"))
    }

    /// Starts a region or a facility, and waits until it is ready.
    pub(crate) fn launch(&self, arguments: &str) -> Server {
        let log = fs::File::create(self.path("log")).unwrap();
        let mut command = self.command(arguments);
        command.env("NOTIFY_SOCKET", self.path("notify")).env_remove("FILECTL_LOG");
        let mut process = Running(command.stdout(Stdio::piped()).stderr(log).spawn().unwrap());
        let mut ready = String::new();
        BufReader::new(process.0.stdout.take().unwrap()).read_line(&mut ready).unwrap();
        assert!(ready.contains("ready"), "{}", self.log());
        Server { process, ready }
    }

    fn log(&self) -> String {
        fs::read_to_string(self.path("log")).unwrap()
    }

    /// The result of each line of a script, in the order of the lines.
    fn exec(&self, script: &str) -> Vec<Value> {
        let output = self.run("exec --json --keep-going -", script).expect(0, "");
        let mut results: Vec<Value> = output.lines().map(|line| line.parse().unwrap()).collect();
        results.sort_by_key(|result| result["line"].as_u64());
        results
    }

    /// An `exec` that has run these lines, and waits for more.
    pub(crate) fn hold(&self, script: &str) -> Running {
        let mut command = self.command("exec --json -");
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        writeln!(child.stdin.as_ref().unwrap(), "{script}").unwrap();
        let results = BufReader::new(child.stdout.as_mut().unwrap()).lines();
        let normal =
            results.take(script.lines().count()).flatten().filter(|r| r.contains("NORMAL"));
        assert_eq!(normal.count(), script.lines().count());
        Running(child)
    }
}

impl Server {
    fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.process.0), signal).unwrap();
    }

    pub(crate) fn stop(mut self) {
        self.signal(Signal::TERM);
        assert!(self.process.0.wait().unwrap().success());
    }

    fn metrics_address(&self) -> &str {
        self.ready.split_once("http://").unwrap().1.split_once('/').unwrap().0
    }
}

/// The body of the reply.
fn get(address: &str, target: &str) -> std::io::Result<String> {
    let (mut stream, mut reply) = (TcpStream::connect(address)?, String::new());
    stream.write_all(format!("GET {target} HTTP/1.0\r\n\r\n").as_bytes())?;
    stream.read_to_string(&mut reply)?;
    Ok(reply.split_once("\r\n\r\n").unwrap_or_default().1.into())
}

#[track_caller]
pub(crate) fn until(mut condition: impl FnMut() -> Result<(), String>) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while let Err(cause) = condition() {
        assert!(Instant::now() < deadline, "{cause}");
        std::thread::sleep(Duration::from_millis(50));
    }
}
