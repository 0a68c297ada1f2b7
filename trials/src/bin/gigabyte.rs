//! `gigabyte DIR` loads a cluster of 1 GB in a new region there, with a pool of 64 MiB, reads and
//! updates it at random, and fails if the process was ever resident in 200 MB.

use filectl_client::catalog::{Cluster, Entry, KeyField, LoadOptions, Organization};
use filectl_client::{Config, Region};
use std::error::Error;
use std::path::PathBuf;

const RECORDS: u64 = 3_400_000;
const RECORD_BYTES: usize = 300;
const LIMIT_BYTES: u64 = 200_000_000;
const REGION: &str = "region = { name = 'BIG', buffer_pool = '64MiB' }\nfiles.BIG.dsname = 'BIG'";

fn record(number: u64) -> Vec<u8> {
    let mut record = format!("{number:016}").into_bytes();
    record.resize(RECORD_BYTES, number as u8);
    record
}

fn peak_resident_bytes() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes = status.split("VmHWM:").nth(1)?.split_whitespace().next()?;
    Some(kibibytes.parse::<u64>().ok()? << 10)
}

fn main() -> Result<(), Box<dyn Error>> {
    let directory = PathBuf::from(std::env::args_os().nth(1).ok_or("usage: gigabyte DIR")?);
    let region = Region::from_config(Config::parse(REGION, directory.join("region.toml"))?)?;
    let mut cluster =
        Cluster::new("BIG", Organization::Ksds, RECORD_BYTES as u32, RECORD_BYTES as u32);
    cluster.key = KeyField { length: 16, offset: 0 };
    region.catalog().define(Entry::Cluster(cluster))?;
    let mut loader = region.catalog().loader("BIG", LoadOptions::default())?;
    (0..RECORDS).try_for_each(|number| loader.add(&record(number)))?;
    loader.finish()?;

    let (task, mut random) = (region.task()?, fastrand::Rng::with_seed(1));
    let mut file = task.file("BIG");
    for round in 0..1_000_000 {
        let expected = record(random.u64(..RECORDS));
        if *file.read(&expected[..16])? != *expected {
            return Err("a record came back changed".into());
        }
        if round % 10 == 0 {
            file.read_for_update(&expected[..16])?;
            file.rewrite(&expected)?;
        }
        if round % 10_000 == 0 {
            task.commit()?;
        }
    }
    task.commit()?;
    region.catalog().delete("BIG", Default::default())?;

    let peak = peak_resident_bytes().ok_or("/proc/self/status has no VmHWM")?;
    println!("{RECORDS} records of {RECORD_BYTES} bytes: at most {} MB resident", peak / 1_000_000);
    if peak < LIMIT_BYTES { Ok(()) } else { Err("that is too much".into()) }
}
