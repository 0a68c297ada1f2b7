//! Swaps the VSAM plugin again and again under busy tasks, and reports how long they stopped.

use anyhow::{Context, Result, bail, ensure};
use clap::Parser;
use filectl_config::Config;
use filectl_kernel::{Kernel, Parts};
use filectl_types::catalog::{Cluster, Entry, KeyField, Organization};
use filectl_types::service::{Admin, Batch, LoadOptions, RegionService};
use filectl_types::{Command, Options, Request, Response};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};
use std::{fs, thread};

const LIBRARY: &str = "libfilectl_vsam.so";
const RECORD_BYTES: usize = 300;
const GOAL: Duration = Duration::from_millis(50);

/// Measures the pause of a hot swap: the longest time in which no request ends
#[derive(Parser)]
struct Args {
    #[arg(long, default_value_t = 100, value_parser = clap::value_parser!(u16).range(1..))]
    swaps: u16,
    #[arg(long, default_value_t = 16, value_parser = clap::value_parser!(u16).range(1..))]
    tasks: u16,
    /// The size of the data set's records, in millions of bytes
    #[arg(long, default_value_t = 1000, value_parser = clap::value_parser!(u64).range(1..))]
    megabytes: u64,
    /// How long the tasks run between swaps, in milliseconds
    #[arg(long, default_value_t = 300)]
    between: u64,
    /// Where to make the region
    #[arg(long, default_value = "target")]
    directory: PathBuf,
}

/// What the tasks see. Times are in nanoseconds since `began`.
struct Watch {
    began: Instant,
    last_end: AtomicU64,
    longest_gap: AtomicU64,
    requests: AtomicU64,
    failures: AtomicU64,
    done: AtomicBool,
}

fn record(number: u64) -> [u8; RECORD_BYTES] {
    let mut record = [0; RECORD_BYTES];
    record[8..16].copy_from_slice(&number.to_be_bytes());
    record
}

fn open(directory: &Path, records: u64) -> Result<Kernel> {
    // Cargo has built the library, as a dependency of this program.
    let built = std::env::current_exe()?.with_file_name("deps").join(LIBRARY);
    fs::create_dir(directory.join("plugins"))?;
    fs::copy(&built, directory.join("plugins").join(LIBRARY))
        .context(built.display().to_string())?;
    let text = "region.name = 'SWAP'\nfiles.F.dsname = 'BENCH'";
    let config = Config::parse(text, directory.join("region.toml"))?;
    let kernel = Kernel::open(config, Parts::new(&[filectl_vsam_engine::module()]))?;
    let length = RECORD_BYTES as u32;
    let mut cluster = Cluster::new("BENCH", Organization::Ksds, length, length);
    cluster.key = KeyField { length: 16, offset: 0 };
    kernel.admin(Admin::Define(Entry::Cluster(cluster)))?;
    let (mut loader, mut batch) = (kernel.load("BENCH", LoadOptions::default())?, Batch::default());
    for number in 0..records {
        batch.push(&[], &record(number));
        if batch.is_full() || number + 1 == records {
            ensure!(loader.add(&batch, 0)?.is_none(), "the load refused a record");
            batch.clear();
        }
    }
    loader.finish()?;
    Ok(kernel)
}

/// Each unit of work browses ten records, updates one in mid-browse, and commits.
fn work(kernel: &Kernel, watch: &Watch, records: u64) -> Result<()> {
    let (mut task, mut response) = (kernel.begin()?, Response::default());
    let mut run = |command, key: Option<&[u8]>, options, from: Option<&[u8]>| {
        let mut request = Request::new(command, "F");
        (request.ridfld, request.options, request.from) = (key, options, from);
        task.execute(&request, &mut response);
        watch.requests.fetch_add(1, Relaxed);
        if let Some(fault) = &response.fault {
            watch.failures.fetch_add(1, Relaxed);
            eprintln!("{}: {fault}", command.name());
        }
        // These two never reach the plugin, so they could end in mid-pause and hide half of it.
        if !matches!(command, Command::Syncpoint | Command::EndBrowse) {
            let now = watch.began.elapsed().as_nanos() as u64;
            let gap = now.saturating_sub(watch.last_end.fetch_max(now, Relaxed));
            watch.longest_gap.fetch_max(gap, Relaxed);
        }
    };
    let none = Options::empty();
    while !watch.done.load(Relaxed) {
        let [start, mut changed] = [(); 2].map(|()| record(fastrand::u64(..records - 10)));
        fastrand::fill(&mut changed[16..24]);
        run(Command::StartBrowse, Some(&start[..16]), none, None);
        for step in 0..10 {
            run(Command::ReadNext, None, none, None);
            if step == 4 {
                run(Command::Read, Some(&changed[..16]), Options::UPDATE, None);
                run(Command::Rewrite, None, none, Some(&changed));
            }
        }
        run(Command::EndBrowse, None, none, None);
        run(Command::Syncpoint, None, none, None);
    }
    Ok(())
}

fn swap(kernel: &Kernel, watch: &Watch, args: &Args) -> Result<Vec<Duration>> {
    let mut pauses = Vec::new();
    for _ in 0..args.swaps {
        thread::sleep(Duration::from_millis(args.between));
        watch.longest_gap.store(0, Relaxed);
        kernel.admin(Admin::SwapPlugin { name: "vsam".into(), path: Some(LIBRARY.into()) })?;
        // The gap is known only once a request has ended after it.
        let swapped = watch.began.elapsed().as_nanos() as u64;
        while watch.last_end.load(Relaxed) < swapped {
            thread::sleep(Duration::from_millis(1));
        }
        pauses.push(Duration::from_nanos(watch.longest_gap.load(Relaxed)));
    }
    pauses.sort();
    Ok(pauses)
}

fn main() -> Result<()> {
    let args = Args::parse();
    let directory = tempfile::tempdir_in(&args.directory)?;
    let records = args.megabytes * 1_000_000 / RECORD_BYTES as u64;
    let kernel = open(directory.path(), records)?;
    let (last_end, longest_gap, requests, failures, done) = Default::default();
    let watch = Watch { began: Instant::now(), last_end, longest_gap, requests, failures, done };
    let pauses = thread::scope(|scope| {
        let tasks: Vec<_> =
            (0..args.tasks).map(|_| scope.spawn(|| work(&kernel, &watch, records))).collect();
        let pauses = swap(&kernel, &watch, &args);
        watch.done.store(true, Relaxed);
        tasks.into_iter().try_for_each(|task| task.join().expect("a task panicked")).and(pauses)
    })?;
    let percentile = |percent: usize| pauses[(pauses.len() * percent).div_ceil(100) - 1];
    let (requests, failures) = (watch.requests.into_inner(), watch.failures.into_inner());
    println!("{} swaps, {} tasks, {} MB", args.swaps, args.tasks, args.megabytes);
    println!("{requests} requests, {failures} failed");
    let [median, p99, longest] = [50, 99, 100].map(percentile);
    println!("pause: median {median:.1?}, p99 {p99:.1?}, longest {longest:.1?}");
    let metrics = kernel.metrics();
    let held =
        metrics.lines().find_map(|l| l.strip_prefix("filectl_plugin_swap_pause_seconds_sum "));
    let held: f64 = held.context("no pause was recorded")?.parse()?;
    println!("held by the kernel: mean {:.1?}", Duration::from_secs_f64(held) / args.swaps.into());
    if failures > 0 || p99 >= GOAL {
        bail!("the goal is no failed request, and a p99 pause under {GOAL:?}");
    }
    Ok(())
}
