//! A `filectl facility` of the test's own.

use super::Home;
use crate::Sandbox;
use std::io::{BufRead, BufReader};
use std::process::{Child, Stdio};

pub struct Facility {
    sandbox: Sandbox,
    child: Option<Child>,
}

impl Facility {
    pub fn start() -> Self {
        let mut this = Self { sandbox: Sandbox::new(), child: None };
        this.wipe();
        this
    }

    /// Runs operator commands at the facility itself.
    pub fn operate(&self, script: &str) -> String {
        self.sandbox.run("-c home/facility.toml exec -", script).expect(0, "")
    }
}

impl Home for Facility {
    fn url(&self) -> String {
        format!("unix:{}", self.sandbox.path("socket").display())
    }

    fn kill(&mut self) {
        if let Some(mut child) = self.child.take() {
            let _ = child.kill().and_then(|()| child.wait());
        }
    }

    fn restart(&mut self) {
        let mut command = self.sandbox.command("facility home --listen unix:socket");
        let child = command.env("FILECTL_LOG", "error").stdout(Stdio::piped()).spawn().unwrap();
        let (output, mut line) = (self.child.insert(child).stdout.take().unwrap(), String::new());
        BufReader::new(output).read_line(&mut line).unwrap();
        assert!(line.contains("ready"), "{line}");
    }

    fn wipe(&mut self) {
        self.kill();
        let _ = std::fs::remove_dir_all(self.sandbox.path("home"));
        std::fs::create_dir(self.sandbox.path("home")).unwrap();
        self.sandbox
            .write("home/facility.toml", "region = { name = 'F', log_segment_size = '64KiB' }");
        self.restart();
    }
}

impl Drop for Facility {
    fn drop(&mut self) {
        self.kill();
    }
}

#[test]
fn a_new_directory_gets_settings() {
    let mut facility = Facility { sandbox: Sandbox::new(), child: None };
    facility.restart();
    facility.sandbox.run("-c home/facility.toml check", "").expect(0, "");
    facility.sandbox.run("facility other --listen tcp://localhost:1", "").expect(2, "unix:PATH");
}
