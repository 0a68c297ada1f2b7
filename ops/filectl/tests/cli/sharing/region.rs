//! Region processes that share a home, driven a line at a time.

use crate::Sandbox;
use serde_json::Value;
use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdin, ChildStdout, Stdio};
use std::sync::{Arc, Mutex};

pub const FILES: &str = "
    files.K = { dsname = 'S.K', access = 'rls' }
    files.OWN = { dsname = 'OWN.K' }";
pub const DEFINE_SHARED: &str = " DEFINE CLUSTER (NAME(S.K) KEYS(2 0) RECORDSIZE(4 20))";
pub const DEFINE_OWN: &str = " DEFINE CLUSTER (NAME(OWN.K) KEYS(2 0) RECORDSIZE(4 20))";

/// A region whose data sets named `S.**` are at this URL.
pub fn region(url: &str, settings: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    let facility =
        format!("facilities.default.url = '{url}'\nfacilities.default.datasets = ['S.**']");
    let own = "region.name = 'R'\nregion.log_segment_size = '64KiB'";
    sandbox.write("region.toml", format!("{own}\n{facility}\n{settings}"));
    sandbox
}

/// A region with the records 01 and 02 in K, and 01 in OWN.
pub fn stocked(url: &str, settings: &str) -> Sandbox {
    let sandbox = region(url, &format!("{FILES}\n{settings}"));
    sandbox.run("ams -", format!("{DEFINE_SHARED}\n{DEFINE_OWN}")).expect(0, "");
    let write = |(file, key)| format!("WRITE FILE({file}) RIDFLD('{key}') FROM('{key}old')\n");
    sandbox
        .run("exec -", [("K", "01"), ("K", "02"), ("OWN", "01")].map(write).concat())
        .expect(0, "");
    sandbox
}

/// A running `filectl exec`.
pub struct Exec {
    pub child: Arc<Mutex<Child>>,
    input: ChildStdin,
    output: BufReader<ChildStdout>,
}

/// `NORMAL`, another condition, or an abend's code.
pub fn outcome(result: &Value) -> &str {
    result["abend"].as_str().or(result["condition"].as_str()).unwrap()
}

pub fn data(result: &Value) -> String {
    let digits = result["data"].as_str().unwrap();
    let byte = |at| char::from(u8::from_str_radix(&digits[at..at + 2], 16).unwrap());
    (0..digits.len()).step_by(2).map(byte).collect()
}

impl Exec {
    pub fn start(region: &Sandbox) -> Self {
        let mut command = region.command("exec --json --keep-going -");
        command.env("FILECTL_LOG", "error").stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut child = command.spawn().unwrap();
        let (input, output) = (child.stdin.take().unwrap(), child.stdout.take().unwrap());
        Self { child: Arc::new(Mutex::new(child)), input, output: BufReader::new(output) }
    }

    pub fn send(&mut self, line: &str) {
        // A process that has been killed gives no answer, which `receive` reports.
        let _ = self.input.write_all(format!("{line}\n").as_bytes());
    }

    /// The next result, unless the process has ended.
    pub fn receive(&mut self) -> Option<Value> {
        let mut line = String::new();
        self.output.read_line(&mut line).ok().and_then(|_| serde_json::from_str(&line).ok())
    }

    pub fn ask(&mut self, line: &str) -> Option<Value> {
        self.send(line);
        self.receive()
    }

    #[track_caller]
    pub fn expect(&mut self, line: &str, wanted: &str) -> Value {
        let result = self.ask(line).unwrap();
        assert_eq!(outcome(&result), wanted, "{line}: {result}");
        result
    }

    /// Runs lines that must all be NORMAL, and gives the last result.
    #[track_caller]
    pub fn run(&mut self, lines: &str) -> Value {
        lines.lines().fold(Value::Null, |_, line| self.expect(line, "NORMAL"))
    }
}

impl Drop for Exec {
    fn drop(&mut self) {
        let mut child = self.child.lock().unwrap();
        let _ = child.kill().and_then(|()| child.wait());
    }
}
