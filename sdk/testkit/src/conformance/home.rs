//! Where a case's files are, as its script sees them.

use super::runner::Verdict;
use rustix::process::{Pid, Signal, kill_process};
use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::{fs, path::Path};

/// Where a case's files are, as its script sees them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Home {
    /// In the script's own process.
    #[default]
    Embedded,
    /// In `filectl serve`, behind its socket.
    Served,
    /// In a served region, to which the script's own region ships each request.
    Shipped,
}

impl Home {
    /// Its name in a case's `not` line.
    pub fn name(self) -> &'static str {
        match self {
            Self::Embedded => "embedded",
            Self::Served => "served",
            Self::Shipped => "shipped",
        }
    }
}

/// The configuration of a region that has every file of `owner` as a remote one.
pub(super) fn shipping_config(owner: &str) -> Verdict<String> {
    let owner: toml::Table = owner.parse()?;
    let mut config = String::from("connections.OWNR.url = 'unix:data/region.sock'\n");
    for file in owner.get("files").and_then(toml::Value::as_table).iter().flat_map(|t| t.keys()) {
        config.push_str(&format!("files.{file:?}.remote.sysid = 'OWNR'\n"));
    }
    let mut region = owner["region"].as_table().cloned().unwrap_or_default();
    region.insert("data_dir".into(), "shipper".into());
    Ok(format!("{config}[region]\n{region}"))
}

/// `filectl serve`, which is killed if it is dropped.
pub struct Server(Child);

impl Server {
    /// Adds `serve` to a command, and waits until it is ready. Its log goes to `directory`.
    pub fn start(mut filectl: Command, directory: &Path) -> Verdict<Self> {
        let log = directory.join("server.log");
        let filectl = filectl.arg("serve").stdout(Stdio::piped()).stderr(fs::File::create(&log)?);
        let (mut server, mut line) = (Self(filectl.spawn()?), String::new());
        BufReader::new(server.0.stdout.take().ok_or("no standard output")?).read_line(&mut line)?;
        if !line.contains("ready") {
            return Err(format!("serve did not start\n{}", fs::read_to_string(log)?).into());
        }
        Ok(server)
    }

    pub(super) fn stop(mut self) -> Verdict<()> {
        kill_process(Pid::from_child(&self.0), Signal::TERM)?;
        let status = self.0.wait()?;
        if status.success() { Ok(()) } else { Err(format!("serve ended with {status}").into()) }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}
