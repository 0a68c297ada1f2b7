//! Measures filectl beside its peers. `docs/performance.md` has the method.

mod cobol;
mod data;
mod engines;
mod figures;
mod large;
mod process;
mod report;
#[cfg(feature = "postgres")]
mod served;
mod suites;
mod workloads;

use anyhow::{Context, Result, ensure};
use clap::{Parser, ValueEnum};
use figures::Figures;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode, Stdio};
use std::time::Duration;

/// Measures filectl beside its peers
#[derive(Parser)]
#[command(name = "bench/compare", bin_name = "bench/compare")]
struct Plan {
    /// One short round, of the embedded suite unless others are named
    #[arg(long)]
    quick: bool,
    /// Print an array of {workload, engine, ops_per_second, ...} in place of tables
    #[arg(long)]
    json: bool,
    /// Run only these suites
    #[arg(long, value_delimiter = ',')]
    suite: Vec<Suite>,
    /// Of the embedded stores, run only these
    #[arg(long, value_delimiter = ',', value_parser = ["filectl", "berkeley-db", "lmdb", "rocksdb", "sqlite", "redb"])]
    engine: Vec<String>,
    /// After each load, run only these workloads
    #[arg(long, value_delimiter = ',')]
    workload: Vec<String>,
    /// How many records to load
    #[arg(long, default_value_t = 1_000_000, value_parser = clap::value_parser!(u64).range(1000..=100_000_000))]
    records: u64,
    /// How often to measure each figure [default: 3, or 1 with --quick]
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..=100))]
    rounds: Option<u32>,
    /// Make scratch directories here, on the disk that is to be measured
    #[arg(long, default_value = "/var/tmp")]
    dir: PathBuf,
    /// Draw SUITE.svg for each suite in this directory
    #[arg(long, value_name = "DIR")]
    plots: Option<PathBuf>,
    /// Do one job for the parent process, in this directory
    #[arg(long, hide = true, num_args = 2)]
    child: Vec<String>,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Suite {
    /// The Rust API beside Berkeley DB, LMDB, RocksDB, SQLite and redb
    Embedded,
    /// `filectl serve` beside PostgreSQL
    Socket,
    /// RLS files in PostgreSQL, beside the same work in plain SQL
    Rls,
    /// A COBOL batch program, beside GnuCOBOL's own file handler
    Cobol,
    /// Ten times the records, in a pool of a tenth of their size
    Large,
}

impl Suite {
    fn run(self, plan: &Plan, figures: &mut Figures) -> Result<()> {
        match self {
            Self::Embedded => suites::embedded(plan, figures),
            Self::Cobol => cobol::run(plan, figures),
            Self::Large => large::run(plan, figures),
            #[cfg(feature = "postgres")]
            Self::Socket => served::socket(plan, figures),
            #[cfg(feature = "postgres")]
            Self::Rls => served::rls(plan, figures),
            #[cfg(not(feature = "postgres"))]
            _ => anyhow::bail!("install libpq-dev and postgresql"),
        }
    }
}

impl Plan {
    fn suites(&self) -> &[Suite] {
        match (&self.suite[..], self.quick) {
            ([], true) => &[Suite::Embedded],
            ([], false) => Suite::value_variants(),
            (named, _) => named,
        }
    }

    fn has_engine(&self, name: &str) -> bool {
        self.engine.is_empty() || self.engine.iter().any(|engine| engine == name)
    }

    fn has_workload(&self, name: &str) -> bool {
        self.workload.is_empty() || self.workload.iter().any(|workload| workload == name)
    }

    fn rounds(&self) -> u32 {
        self.rounds.unwrap_or(if self.quick { 1 } else { 3 })
    }

    fn read_time(&self) -> Duration {
        Duration::from_secs(1)
    }

    fn transaction_time(&self) -> Duration {
        Duration::from_secs(if self.quick { 4 } else { 5 })
    }

    /// Enough for every engine to hold all the records.
    fn cache_bytes(&self) -> usize {
        (self.records as usize * 1024).next_power_of_two().max(64 << 20)
    }

    fn scratch(&self) -> Result<tempfile::TempDir> {
        let mut builder = tempfile::Builder::new();
        builder.prefix("filectl-compare-").permissions(PermissionsExt::from_mode(0o700));
        let dir = builder.tempdir_in(std::path::absolute(&self.dir)?)?;
        // What the last turn left for the disk to do must not fall on the next.
        rustix::fs::syncfs(std::fs::File::open(&dir)?)?;
        Ok(dir)
    }

    /// Runs a job in a new process, so that its memory is its own.
    fn in_child(&self, job: &str, dir: &Path) -> Result<Figures> {
        let mut command = Command::new(std::env::current_exe()?);
        command.args(std::env::args_os().skip(1)).args(["--child", job]).arg(dir);
        let output = command.stderr(Stdio::inherit()).output()?;
        ensure!(output.status.success(), "{job} failed ({})", output.status);
        Ok(serde_json::from_slice(&output.stdout)?)
    }
}

fn main() -> Result<ExitCode> {
    let (plan, mut all, mut status) = (Plan::parse(), Figures::default(), ExitCode::SUCCESS);
    if let [job, dir] = &plan.child[..] {
        suites::child(&plan, job, Path::new(dir), &mut all)?;
        println!("{}", serde_json::to_string(&all)?);
        return Ok(status);
    }
    for suite in plan.suites() {
        let (name, mut figures) = (format!("{suite:?}").to_lowercase(), Figures::default());
        if let Err(error) = suite.run(&plan, &mut figures) {
            eprintln!("compare: the {name} suite was not measured: {error:#}");
            status = ExitCode::FAILURE;
            continue;
        }
        if !plan.json {
            println!("## {name}\n\n{}", report::table(&figures));
        }
        if let Some((dir, svg)) = plan.plots.as_ref().zip(report::plot(&figures)) {
            let path = dir.join(name).with_extension("svg");
            let written = std::fs::create_dir_all(dir).and_then(|()| std::fs::write(&path, svg));
            written.with_context(|| format!("cannot write {}", path.display()))?;
        }
        all.extend(figures);
    }
    if plan.json {
        println!("{:#}", all.to_json());
    }
    Ok(status)
}
