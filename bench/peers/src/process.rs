//! Other processes, and what this one uses.

use anyhow::{Context, Result, bail, ensure};
use rustix::process::{Pid, Signal, kill_process};
use std::io::{self, BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command};

/// Runs a command to its end, and gives its standard output.
pub fn succeed(command: &mut Command) -> Result<String> {
    let name = command.get_program().display().to_string();
    let output = command.output().with_context(|| format!("cannot run {name}"))?;
    let [out, errors] = [&output.stdout, &output.stderr].map(|text| String::from_utf8_lossy(text));
    ensure!(output.status.success(), "{name}: {}\n{out}{errors}", output.status);
    Ok(out.into())
}

/// The `filectl` command that was built beside this program.
pub fn filectl(dir: &Path) -> Result<Command> {
    let program: PathBuf = std::env::current_exe()?.with_file_name("filectl");
    let mut command = Command::new(program);
    command.current_dir(dir).env_remove("FILECTL_CONFIG");
    Ok(command)
}

/// A server, which is stopped when this is dropped.
pub struct Daemon {
    child: Child,
    stop: Signal,
}

impl Daemon {
    /// Waits until it prints a line with `ready` in it.
    pub fn start(command: &mut Command, ready: &str, stop: Signal) -> Result<Self> {
        let (reader, writer) = io::pipe()?;
        let child = command.stdout(writer.try_clone()?).stderr(writer).spawn();
        let name = command.get_program().display().to_string();
        let daemon = Self { child: child.with_context(|| format!("cannot run {name}"))?, stop };
        // The command holds the pipe's other end, which would keep it from ever closing.
        command.stdout(io::stderr()).stderr(io::stderr());
        let (mut reader, mut said) = (BufReader::new(reader), String::new());
        while !said.contains(ready) {
            if reader.read_line(&mut said)? == 0 {
                bail!("{name} did not start:\n{said}");
            }
        }
        std::thread::spawn(move || io::copy(&mut reader, &mut io::sink()));
        Ok(daemon)
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = kill_process(Pid::from_child(&self.child), self.stop);
        let _ = self.child.wait();
    }
}

/// The most memory that this process has had resident.
pub fn peak_resident_mib() -> Result<f64> {
    let status = std::fs::read_to_string("/proc/self/status")?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).context("no VmHWM")?;
    Ok(line.trim_end_matches("kB").trim().parse::<f64>()? / 1024.0)
}

/// The disk space of all that is under `path`.
pub fn stored_bytes(path: &Path) -> Result<u64> {
    use std::os::unix::fs::MetadataExt;
    let metadata = std::fs::symlink_metadata(path)?;
    if !metadata.is_dir() {
        return Ok(metadata.blocks() * 512);
    }
    std::fs::read_dir(path)?.map(|entry| stored_bytes(&entry?.path())).sum()
}
