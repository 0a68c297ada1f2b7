//! `filectl bench`: a load generator for the operator's own region.

mod debit_credit;
mod dsw;
mod scratch;

use crate::{Context, usage_error};
use anyhow::Result;
use clap::{ValueEnum, value_parser};
use filectl_client::{FileResult, Region, Task};
use filectl_driver::{Outcome, Pace, Popularity};
use scratch::Scratch;
use signal_hook::consts::{SIGINT, SIGTERM};
use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::{process::ExitCode, time::Duration};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// What each unit of work does
    #[arg(long, value_enum, default_value_t = Workload::DebitCredit)]
    workload: Workload,
    /// The access method, as region.toml spells it
    #[arg(long, default_value = "vsam", value_parser = ["vsam", "rls", "bdam", "cmt", "umt", "cfdt"])]
    access: String,
    /// The first qualifiers of the scratch data sets. A facility's pattern puts them there
    #[arg(long, default_value = "FILECTL.BENCH", value_name = "NAME")]
    prefix: String,
    /// Delete what a killed run left under that prefix
    #[arg(long)]
    replace: bool,
    /// How many records to load
    #[arg(long, default_value_t = 100_000, value_parser = value_parser!(u64).range(3..=1_000_000_000))]
    records: u64,
    /// Their length in bytes
    #[arg(long, default_value_t = 300, value_parser = value_parser!(u32).range(24..=32_000))]
    record_size: u32,
    /// How often each record is chosen
    #[arg(long, value_enum, default_value_t = Keys::Uniform)]
    keys: Keys,
    /// How many tasks run at once
    #[arg(long, default_value_t = 4, value_parser = value_parser!(u16).range(1..=1024))]
    tasks: u16,
    /// How long to run, such as 500ms or 2m
    #[arg(long, default_value = "10s", value_parser = duration, value_name = "TIME")]
    duration: Duration,
    /// Start this many units of work a second, and count latency from when each was due
    #[arg(long, value_parser = value_parser!(u32).range(1..=10_000_000))]
    rate: Option<u32>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Workload {
    /// Move money between three accounts, append to a history, and commit
    DebitCredit,
    /// IBM's mix of six requests: 69% read, 10% read for update, 9% update, 11% add, 1% delete
    Dsw,
}

#[derive(Clone, Copy, ValueEnum)]
enum Keys {
    /// All alike
    Uniform,
    /// By Zipf's law
    Skewed,
}

fn duration(text: &str) -> Result<Duration, String> {
    let time = humantime::parse_duration(text).map_err(|error| error.to_string())?;
    let allowed = Duration::from_millis(1)..=Duration::from_secs(365 * 86_400);
    allowed.contains(&time).then_some(time).ok_or("it must be from 1 ms to 365 days".into())
}

impl Args {
    fn is_direct(&self) -> bool {
        self.access == "bdam"
    }

    /// The RIDFLD of a record that was loaded.
    fn ridfld(&self, number: u64) -> Vec<u8> {
        if self.is_direct() {
            number.to_be_bytes()[5..].into()
        } else {
            scratch::loaded_key(number).into()
        }
    }

    fn choose(&self, random: &mut fastrand::Rng) -> u64 {
        let popularity = match self.keys {
            Keys::Uniform => Popularity::Uniform,
            Keys::Skewed => Popularity::Skewed,
        };
        popularity.choose(random, self.records)
    }
}

/// What the committed units of work did, which the files must show at the end.
#[derive(Default)]
struct Ledger {
    added: AtomicU64,
    deleted: AtomicU64,
    /// The sum of all changes to balances.
    credited: AtomicU64,
    history: AtomicU64,
    /// Units of work that were run again after a deadlock.
    retries: AtomicU64,
}

pub(crate) fn run(context: &Context, args: &Args) -> Result<ExitCode> {
    let prefix = args.prefix.to_ascii_uppercase();
    filectl_client::catalog::check_name(&format!("{prefix}.ACCOUNTS"))
        .map_err(|cause| usage_error(format!("--prefix {}: {cause}", args.prefix)))?;
    if args.is_direct() && args.workload == Workload::Dsw {
        return Err(usage_error("--workload dsw deletes records, which BDAM cannot".into()));
    }
    // The first signal ends the run early, so that the scratch data sets are still deleted.
    let interrupted = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register_conditional_default(signal, interrupted.clone())?;
        signal_hook::flag::register(signal, interrupted.clone())?;
    }
    let (region, ledger) = (context.open_region()?, Ledger::default());
    let mut scratch = Scratch::new(&region, prefix);
    let outcome = scratch.create(args, &interrupted).and_then(|()| {
        let outcome = drive(&region, args, &ledger, &interrupted)?;
        scratch.audit(args, &ledger).map(|()| outcome)
    });
    let removed = scratch.remove();
    report(args, &outcome?, ledger.retries.into_inner())?;
    removed?;
    region.close()?;
    Ok(if interrupted.load(Relaxed) { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}

fn drive(
    region: &Region,
    args: &Args,
    ledger: &Ledger,
    interrupted: &AtomicBool,
) -> Result<Outcome> {
    let prepare = |number: usize| {
        let (task, mut random) = (region.task()?, fastrand::Rng::new());
        let mut own = dsw::OwnRecords::new(number);
        Ok(move || match args.workload {
            Workload::DebitCredit => {
                let transfer = debit_credit::Transfer::new(args, &mut random);
                commit(&task, ledger, || transfer.run(&task, args)).map(|()| transfer.enter(ledger))
            }
            Workload::Dsw => {
                let mix = dsw::Mix::new(args, &mut random, &mut own);
                commit(&task, ledger, || mix.run(&task, args)).map(|()| mix.enter(ledger))
            }
        })
    };
    Pace { threads: args.tasks.into(), rate: args.rate.map(f64::from) }.run(prepare, |run| {
        let mut age = Duration::ZERO;
        while age < args.duration && !interrupted.load(Relaxed) {
            age = args.duration.min(age + Duration::from_millis(100));
            if !run.wait(age) {
                break;
            }
        }
        Ok(())
    })
}

/// Runs a unit of work and commits it. A deadlock's victim starts again, within its latency.
fn commit(task: &Task, ledger: &Ledger, work: impl Fn() -> FileResult<()>) -> Result<()> {
    loop {
        match work().and_then(|()| task.commit()) {
            Err(error) if matches!(error.abend_code(), Some("AFCF" | "AFCW")) => {
                ledger.retries.fetch_add(1, Relaxed);
            }
            outcome => return Ok(outcome?),
        }
    }
}

fn report(args: &Args, outcome: &Outcome, retries: u64) -> io::Result<()> {
    let quantiles = [("p50", 0.5), ("p90", 0.9), ("p99", 0.99), ("p99.9", 0.999), ("max", 1.0)];
    let latencies = quantiles.map(|(name, at)| (name, outcome.latency(at).as_secs_f64() * 1e3));
    let workload = args.workload.to_possible_value().unwrap_or_else(|| "".into());
    let (workload, seconds) = (workload.get_name(), outcome.elapsed.as_secs_f64());
    let (Outcome { steps, missed, .. }, mut out) = (outcome, io::stdout().lock());
    if args.json {
        let latencies = latencies.map(|(name, ms)| (name.to_owned(), ms.into()));
        let object = serde_json::json!({
            "workload": workload, "access": args.access, "tasks": args.tasks, "seconds": seconds,
            "units_of_work": steps, "ops_per_second": outcome.rate(), "missed": missed,
            "retries": retries, "latency_ms": serde_json::Map::from_iter(latencies),
        });
        return writeln!(out, "{object}");
    }
    writeln!(out, "{workload} on {}: {} records, {} tasks", args.access, args.records, args.tasks)?;
    writeln!(out, "{steps} units of work in {seconds:.1} s: {:.0} a second", outcome.rate())?;
    let latencies = latencies.map(|(name, ms)| format!("{name} {ms:.3}"));
    writeln!(out, "latency in ms: {}", latencies.join(", "))?;
    if *missed > 0 {
        writeln!(out, "{missed} more fell due and never began; their waits are in the latency")?;
    }
    if retries > 0 {
        writeln!(out, "{retries} began again after a deadlock")?;
    }
    writeln!(out, "the files hold what was committed")
}
