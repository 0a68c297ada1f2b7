//! Running a case against a binary.

use super::home::{Home, Server, shipping_config};
use super::{Case, expectation::meets, headers};
use serde_json::Value;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{collections::HashMap, error::Error, fmt, fs, io, sync::mpsc, thread, time::Duration};

/// Only a hang takes this long.
const PATIENCE: Duration = Duration::from_secs(120);

/// The configuration of the region that ships a script's requests.
const SHIPPER: &str = "shipper.toml";

/// Runs cases on one access method, each in a new region.
#[derive(Clone, Debug)]
pub struct Runner {
    filectl: PathBuf,
    access: String,
    config: String,
    home: Home,
}

/// The first thing that went wrong in a case.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Failure(String);

pub(super) type Verdict<T> = Result<T, Box<dyn Error>>;

impl Runner {
    /// A runner for the binary at `filectl`, which puts `access` in place of `{access}`.
    pub fn new(filectl: impl AsRef<Path>, access: &str) -> Self {
        let filectl = filectl.as_ref();
        // Cases run in a directory of their own.
        let filectl = fs::canonicalize(filectl).unwrap_or_else(|_| filectl.to_owned());
        Self { filectl, access: access.into(), config: String::new(), home: Home::default() }
    }

    /// Adds settings to every region.toml, as dotted keys such as `plugins.NAME = 'LIBRARY'`.
    #[must_use]
    pub fn with_config(mut self, lines: &str) -> Self {
        self.config.extend([lines, "\n"]);
        self
    }

    /// Runs scripts with their files in this home.
    #[must_use]
    pub fn in_home(self, home: Home) -> Self {
        Self { home, ..self }
    }

    /// Runs one case, whichever access methods and homes it names.
    ///
    /// # Errors
    /// The first result that is not as expected, or the step that failed.
    pub fn run(&self, case: &Case) -> Result<(), Failure> {
        self.judge(&case.text.replace("{access}", &self.access))
            .map_err(|cause| Failure(format!("{}.case [{}] {cause}", case.name, self.access)))
    }

    fn judge(&self, text: &str) -> Verdict<()> {
        let directory = tempfile::tempdir()?;
        let mut config = format!("region.name = 'CASE'\n{}", self.config);
        config.extend(headers(text.lines(), "region").map(|line| format!("region.{line}\n")));
        config.extend(headers(text.lines(), "toml").map(|line| format!("{line}\n")));
        if self.home == Home::Shipped {
            fs::write(directory.path().join(SHIPPER), shipping_config(&config)?)?;
        }
        fs::write(directory.path().join("region.toml"), config)?;
        let lines: Vec<_> = (1..).zip(text.lines()).collect();
        let mut parts = lines.split(|(_, line)| line.trim_end() == "#! restart");
        parts.try_for_each(|part| self.judge_part(directory.path(), part))
    }

    /// Runs the deck and the script between two restarts. Each line comes with its number.
    fn judge_part(&self, directory: &Path, lines: &[(usize, &str)]) -> Verdict<()> {
        let deck = headers(lines.iter().map(|&(_, line)| line), "ams");
        let deck: String = deck.map(|line| format!(" {line}\n")).collect();
        if !deck.is_empty() {
            self.call(directory, &["ams", "-"], &deck)?;
        }
        let steps: Vec<_> = (lines.iter())
            .filter(|(_, line)| !line.trim().is_empty() && !line.starts_with('#'))
            .map(|(number, line)| (number, line.split_once("=>").unwrap_or((line, "NORMAL"))))
            .collect();
        let script: String = steps.iter().map(|(_, (command, _))| format!("{command}\n")).collect();
        let mut results = HashMap::new();
        let config = if self.home == Home::Shipped { SHIPPER } else { "region.toml" };
        let exec = ["exec", "-c", config, "--json", "--keep-going", "-"];
        for line in self.call(directory, &exec, &script)?.lines() {
            let result: Value = serde_json::from_str(line).map_err(|e| format!("{e}: {line}"))?;
            if results.insert(result["line"].as_u64(), result).is_some() {
                return Err(format!("a second result for a line: {line}").into());
            }
        }
        for (place, (number, (command, want))) in (1..).zip(steps) {
            let (want, got) = (want.trim(), results.get(&Some(place)).unwrap_or(&Value::Null));
            if !meets(want, got) {
                return Err(format!("line {number}: {command}\n  want {want}\n  got  {got}").into());
            }
        }
        Ok(())
    }

    fn command(&self, directory: &Path) -> Command {
        let mut command = Command::new(&self.filectl);
        command.current_dir(directory).env_remove("FILECTL_CONFIG");
        command
    }

    /// The standard output of a run that succeeds. In every home, the region starts afresh for it.
    fn call(&self, directory: &Path, arguments: &[&str], input: &str) -> Verdict<String> {
        let start = || Server::start(self.command(directory), directory);
        let server = (self.home != Home::Embedded).then(start).transpose()?;
        let (input_path, errors_path) = (directory.join("stdin"), directory.join("stderr"));
        fs::write(&input_path, input)?;
        let mut child = self
            .command(directory)
            .args(arguments)
            .stdin(fs::File::open(&input_path)?)
            .stdout(Stdio::piped())
            .stderr(fs::File::create(&errors_path)?)
            .spawn()
            .map_err(|error| format!("{}: {error}", self.filectl.display()))?;
        let stdout = child.stdout.take().ok_or("no standard output")?;
        let (sender, receiver) = mpsc::channel();
        thread::spawn(move || sender.send(io::read_to_string(stdout)));
        let output = receiver.recv_timeout(PATIENCE).or_else(|_| {
            let _ = child.kill();
            receiver.recv()
        })??;
        let status = child.wait()?;
        if !status.success() {
            let errors = fs::read_to_string(errors_path)?;
            return Err(format!("{} ended with {status}\n{output}{errors}", arguments[0]).into());
        }
        server.map_or(Ok(()), Server::stop).map(|()| output)
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl Error for Failure {}
