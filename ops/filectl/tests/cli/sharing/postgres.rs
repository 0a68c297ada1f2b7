//! A PostgreSQL server of the test's own, on loopback.

use super::Home;
use rustix::process::{Pid, Signal, kill_process};
use std::os::unix::fs::{MetadataExt, chown};
use std::os::unix::process::CommandExt;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{ffi::OsStr, fs, io::Write, net::TcpListener, sync::OnceLock};

/// `nobody`: PostgreSQL does not run as root.
const UNPRIVILEGED: u32 = 65534;

pub struct Postgres {
    directory: tempfile::TempDir,
    pub port: u16,
}

/// The newest that Debian's packages have installed, or else the one on the PATH.
fn program(name: &str) -> PathBuf {
    let versions = fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
    versions.map(|version| version.path().join("bin").join(name)).max().unwrap_or(name.into())
}

fn is_root() -> bool {
    rustix::process::geteuid().is_root()
}

impl Postgres {
    fn new() -> Self {
        let directory = tempfile::tempdir().unwrap();
        let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        let this = Self { directory, port };
        this.hand_over(this.directory.path());
        this
    }

    /// Runs initdb for the first server, and copies what that made for the rest.
    fn create(&self) {
        static ARCHIVE: OnceLock<Vec<u8>> = OnceLock::new();
        let archive = ARCHIVE.get_or_init(|| {
            let first = Self::new();
            first.run(
                "initdb",
                "-D data -U filectl -A trust --no-sync --no-locale -E UTF8 --wal-segsize 1",
            );
            first.succeed(first.as_server("tar").args(["-cf", "data.tar", "data"]));
            fs::read(first.path("data.tar")).unwrap()
        });
        fs::write(self.path("data.tar"), archive).unwrap();
        self.hand_over(&self.path("data.tar"));
        self.succeed(self.as_server("tar").args(["-xpf", "data.tar"]));
    }

    /// A new server, with these lines in its postgresql.conf.
    pub fn start(settings: &str) -> Self {
        let mut this = Self::new();
        this.create();
        // Only processes are killed, so what has been written is safe.
        this.configure("listen_addresses = '127.0.0.1'\nunix_socket_directories = ''\nfsync = off\nshared_buffers = 16MB");
        this.configure(&format!(
            "port = {}\nmax_prepared_transactions = 100\n{settings}",
            this.port
        ));
        this.restart();
        this
    }

    /// A standby that has confirmed every commit from now on.
    pub fn synchronous_standby(&self) -> Self {
        let mut standby = Self::new();
        let source = format!("-h 127.0.0.1 -p {} -U filectl", self.port);
        standby.run("pg_basebackup", &format!("{source} -D data -R --no-sync -c fast"));
        standby.configure(&format!("port = {}", standby.port));
        standby.restart();
        self.sql("ALTER SYSTEM SET synchronous_standby_names = '*'");
        self.sql("SELECT pg_reload_conf()");
        self.until("SELECT sync_state FROM pg_stat_replication", "sync");
        standby
    }

    /// Waits until a query gives this answer.
    #[track_caller]
    pub fn until(&self, query: &str, wanted: &str) {
        crate::serve::until(|| match self.sql(query) {
            answer if answer == wanted => Ok(()),
            answer => Err(format!("{query}: {answer}")),
        });
    }

    /// Runs `work` while the server and the regions' backends are stopped, and answer nobody.
    pub fn frozen<T>(&self, work: impl FnOnce() -> T) -> T {
        let backends =
            self.sql("SELECT pid FROM pg_stat_activity WHERE application_name ~ '^filectl '");
        let server = fs::read_to_string(self.path("data/postmaster.pid")).unwrap();
        let pids = || {
            server
                .lines()
                .take(1)
                .chain(backends.lines())
                .flat_map(|pid| Pid::from_raw(pid.parse().ok()?))
        };
        let send = |signal| pids().for_each(|pid| kill_process(pid, signal).unwrap_or(()));
        send(Signal::STOP);
        let outcome = catch_unwind(AssertUnwindSafe(work));
        send(Signal::CONT);
        outcome.unwrap_or_else(|panic| resume_unwind(panic))
    }

    pub fn promote(&self) {
        self.run("pg_ctl", "-D data -w promote");
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    /// Makes a file the server's own.
    pub fn hand_over(&self, path: &Path) {
        if is_root() && fs::metadata(path).unwrap().uid() != UNPRIVILEGED {
            chown(path, Some(UNPRIVILEGED), Some(UNPRIVILEGED)).unwrap();
        }
    }

    pub fn configure(&self, lines: &str) {
        let file = fs::File::options().append(true).open(self.path("data/postgresql.conf"));
        writeln!(file.unwrap(), "{lines}").unwrap();
    }

    fn command(&self, name: &str, arguments: &str) -> Command {
        let mut command = self.as_server(program(name));
        command.args(arguments.split_whitespace());
        command
    }

    fn as_server(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        command.current_dir(&self.directory);
        command.env_clear().envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
        if is_root() {
            command.uid(UNPRIVILEGED).gid(UNPRIVILEGED);
        }
        command
    }

    fn succeed(&self, command: &mut Command) -> String {
        let output = command.output().expect("PostgreSQL is not installed");
        let log = || fs::read_to_string(self.path("log")).unwrap_or_default();
        assert!(output.status.success(), "{command:?}: {output:?}\n{}", log());
        String::from_utf8(output.stdout).unwrap().trim().into()
    }

    fn run(&self, name: &str, arguments: &str) {
        self.succeed(&mut self.command(name, arguments));
    }

    pub fn sql(&self, statement: &str) -> String {
        let login = format!("-XAtq -h 127.0.0.1 -p {} -U filectl -d postgres -c", self.port);
        self.succeed(self.command("psql", &login).arg(statement))
    }
}

impl Home for Postgres {
    fn url(&self) -> String {
        format!("postgres://filectl@127.0.0.1:{}/postgres", self.port)
    }

    fn kill(&mut self) {
        let _ = self.command("pg_ctl", "-D data -w -m immediate stop").output();
    }

    fn restart(&mut self) {
        self.run("pg_ctl", "-D data -w -l log start");
    }

    fn wipe(&mut self) {
        self.sql("DROP SCHEMA IF EXISTS filectl CASCADE");
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.kill();
    }
}
