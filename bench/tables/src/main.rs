//! Times random reads by exact key, each through the whole request sequence, and prints ratios.
//!
//! The owner and the reader are two regions in this process, which talk only through the owner's
//! socket and the memory that it lends.

use anyhow::{Result, ensure};
use clap::Parser;
use filectl_client::catalog::{Cluster, Entry, KeyField, LoadOptions, Organization};
use filectl_client::{Command, Config, Options, Region, Request, Response};
use filectl_server::{Premises, Server};
use filectl_types::service::{RegionService, TaskService};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

const KEY_BYTES: usize = 16;
const RECORD_BYTES: usize = 300;
const ROUND: Duration = Duration::from_millis(200);
const READS_BETWEEN_CLOCKS: u32 = 500;

/// Compares a table read with a cached VSAM read, and a cross-memory read with a shipped one
#[derive(Parser)]
struct Args {
    /// How many records of 300 bytes the source has
    #[arg(long, default_value_t = 1_000_000, value_parser = clap::value_parser!(u64).range(1..))]
    records: u64,
    /// How many turns each kind of read takes; its median counts
    #[arg(long, default_value_t = 11, value_parser = clap::value_parser!(u16).range(1..))]
    rounds: u16,
    /// Where to make the regions
    #[arg(long, default_value = "target")]
    directory: PathBuf,
}

/// One way to read the records.
struct Way {
    name: &'static str,
    task: Box<dyn TaskService>,
    file: &'static str,
    sysid: Option<&'static str>,
    nanoseconds: Vec<f64>,
}

fn key(number: u64) -> [u8; KEY_BYTES] {
    u128::from(number).to_be_bytes()
}

impl Way {
    fn new(name: &'static str, region: &dyn RegionService, file: &'static str) -> Result<Self> {
        Ok(Self { name, task: region.begin()?, file, sysid: None, nanoseconds: Vec::new() })
    }

    fn read(&mut self, number: u64, options: Options, response: &mut Response) -> Result<()> {
        let (mut request, key) = (Request::new(Command::Read, self.file), key(number));
        (request.ridfld, request.options, request.sysid) = (Some(&key[..]), options, self.sysid);
        self.task.execute(&request, response);
        ensure!(response.data.starts_with(&key), "{}: {:?}", self.name, response.fault);
        Ok(())
    }

    fn take_turn(&mut self, records: u64) -> Result<()> {
        let (mut random, mut response) = (fastrand::Rng::new(), Response::default());
        let (began, mut reads) = (Instant::now(), 0);
        while began.elapsed() < ROUND {
            for _ in 0..READS_BETWEEN_CLOCKS {
                self.read(random.u64(..records), Options::empty(), &mut response)?;
            }
            reads += READS_BETWEEN_CLOCKS;
        }
        self.nanoseconds.push(began.elapsed().as_nanos() as f64 / f64::from(reads));
        Ok(())
    }

    /// Browses the whole file, and returns the nanoseconds that a READNEXT takes.
    fn browse(&mut self, records: u64) -> Result<f64> {
        let (began, mut response, first) = (Instant::now(), Response::default(), key(0));
        let mut request = Request::new(Command::StartBrowse, self.file);
        request.ridfld = Some(&first);
        self.task.execute(&request, &mut response);
        let next = Request::new(Command::ReadNext, self.file);
        for number in 0..records {
            self.task.execute(&next, &mut response);
            ensure!(response.data.starts_with(&key(number)), "{}: {:?}", self.name, response.fault);
        }
        Ok(began.elapsed().as_nanos() as f64 / records as f64)
    }

    fn median(&mut self) -> f64 {
        self.nanoseconds.sort_by(f64::total_cmp);
        self.nanoseconds[self.nanoseconds.len() / 2]
    }
}

/// The owner's configuration, once its source has been loaded. The buffer pool holds it all.
fn found_owner(directory: &Path, records: u64) -> Result<Config> {
    let text = format!(
        "region = {{ name = 'FOR', buffer_pool = '{}MiB' }}
        [files]
        VSAM.dsname = 'BENCH'
        CMT = {{ dsname = 'BENCH', access = 'cmt' }}
        UMT = {{ dsname = 'BENCH', access = 'umt' }}",
        64 + ((records * 2 * RECORD_BYTES as u64) >> 20)
    );
    let config = Config::parse(&text, directory.join("region.toml"))?;
    let region = Region::from_config(config.clone())?;
    let length = RECORD_BYTES as u32;
    let mut cluster = Cluster::new("BENCH", Organization::Ksds, length, length);
    cluster.key = KeyField { length: KEY_BYTES as u32, offset: 0 };
    region.catalog().define(Entry::Cluster(cluster))?;
    let mut loader = region.catalog().loader("BENCH", LoadOptions::default())?;
    let mut record = [b'.'; RECORD_BYTES];
    for number in 0..records {
        record[..KEY_BYTES].copy_from_slice(&key(number));
        loader.add(&record)?;
    }
    loader.finish()?;
    region.close()?;
    Ok(config)
}

fn main() -> Result<()> {
    let args = Args::parse();
    let directory = tempfile::tempdir_in(&args.directory)?;
    let config = found_owner(directory.path(), args.records)?;
    let (premises, owner) = (Premises::claim(&config)?, Arc::new(Region::open_kernel(config)?));
    let _server = Server::start(premises, Arc::clone(&owner))?;
    let text = "region = { name = 'AOR', data_dir = 'reader' }
        connections.FOR.url = 'unix:data/region.sock'
        files.CMT.remote.sysid = 'FOR'";
    let reader = Region::open_kernel(Config::parse(text, directory.path().join("reader.toml"))?)?;

    let mut ways = [
        Way::new("cached VSAM", &*owner, "VSAM")?,
        Way::new("cmt", &*owner, "CMT")?,
        Way::new("umt", &*owner, "UMT")?,
        // A command with its own SYSID is always shipped.
        Way { sysid: Some("FOR"), ..Way::new("shipped", &reader, "CMT")? },
        Way::new("cross-memory", &reader, "CMT")?,
    ];
    for way in &mut ways {
        let mut response = Response::default();
        let mut warmed = 0..if way.sysid.is_some() { 1 } else { args.records };
        warmed.try_for_each(|number| way.read(number, Options::AWAIT_LOAD, &mut response))?;
    }
    for _ in 0..args.rounds {
        ways.iter_mut().try_for_each(|way| way.take_turn(args.records))?;
    }

    println!("{} records of {RECORD_BYTES} bytes, one task", args.records);
    let medians = ways.each_mut().map(|way| (way.name, way.median()));
    medians.iter().for_each(|(name, median)| println!("{name:>12} {median:8.0} ns a read"));
    for way in ways.iter_mut().filter(|way| way.sysid.is_none()) {
        let nanoseconds = way.browse(args.records)?;
        println!("{:>12} {nanoseconds:8.0} ns a READNEXT", way.name);
    }
    let [vsam, cmt, umt, shipped, cross_memory] = medians;
    let mut met = true;
    for (fast, slow, goal) in [(cmt, vsam, 2.0), (umt, vsam, 2.0), (cross_memory, shipped, 10.0)] {
        let ratio = slow.1 / fast.1;
        println!("{} is {ratio:.2} times as fast as {}; the goal is {goal}", fast.0, slow.0);
        met &= ratio >= goal;
    }
    ensure!(met, "a goal was missed");
    Ok(())
}
