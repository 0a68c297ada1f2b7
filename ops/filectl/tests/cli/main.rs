//! The `filectl` command, run as users run it.

mod ams;
mod bdam;
mod bench;
mod cobol;
mod conformance;
mod exec;
mod formats;
mod journals;
mod plugins;
mod serve;
mod setup;
mod sharing;
mod tables;

use std::io::{Seek, Write};
use std::path::PathBuf;
use std::process::{Command, Output};

/// A directory to run commands in.
struct Sandbox(tempfile::TempDir);

struct Run(Output);

impl Sandbox {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), content).unwrap();
    }

    fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_filectl"));
        command
            .args(arguments.split_whitespace())
            .current_dir(&self.0)
            .env_remove("FILECTL_CONFIG");
        command
    }

    fn run(&self, arguments: &str, input: impl AsRef<[u8]>) -> Run {
        let mut stdin = tempfile::tempfile().unwrap();
        stdin.write_all(input.as_ref()).and_then(|()| stdin.rewind()).unwrap();
        Run(self.command(arguments).stdin(stdin).output().unwrap())
    }
}

impl Run {
    /// Checks the exit status and a part of standard error, and returns standard output.
    #[track_caller]
    fn expect(self, status: i32, message: &str) -> String {
        let Output { status: got, stdout, stderr } = self.0;
        let [stdout, stderr] = [stdout, stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        assert!(got.code() == Some(status) && stderr.contains(message), "{got}\n{stdout}{stderr}");
        stdout
    }
}
