//! What a region promises, held against crashes, power cuts, failing disks and broken links.
//!
//! `FILECTL_SEEDS=N` runs the seeded trials on N workloads in place of one. `FILECTL_CUTS=N` and
//! `FILECTL_FAULTS=N` set how many power cuts and failing operations are shared among the workloads,
//! and `FILECTL_WORKLOAD=NAME` keeps to those with this in their name.

mod blocks;
mod damage;
mod failures;
mod histories;
mod integrity;
mod kill;
mod ledger;
mod log;
mod mix;
mod model;
mod parsers;
mod power;
mod site;
mod space;
mod streams;
mod sweep;
mod two_phase;
mod workload;

use filectl_client::{Config, Region, Result};
use filectl_kernel::{Kernel, Parts};
use filectl_testkit::sim::SimDisk;
use std::sync::Arc;

/// A pool of a few pages and a log of small segments, so that a short run evicts and recycles.
const SMALL: &str = r#"
[region]
name = "TRIAL"
buffer_pool = "64KiB"
log_segment_size = "16KiB"
checkpoint_interval = "1h"
"#;

const BANK: &str = r#"
[files]
LEFT.dsname = "BANK.LEFT"
RIGHT.dsname = "BANK.RIGHT"
HISTORY.dsname = "BANK.HISTORY"
"#;

fn config(files: &str) -> Config {
    Config::parse(&format!("{SMALL}{files}"), "region.toml").unwrap()
}

fn built_ins() -> [filectl_plugin::Module; 5] {
    [
        filectl_vsam_engine::module(),
        filectl_rls_method::module(),
        filectl_bdam_plugin::module(),
        filectl_tables_plugin::module(),
        filectl_cfdt_plugin::module(),
    ]
}

fn open(disk: &SimDisk, files: &str) -> Result<Region> {
    let built_ins = built_ins();
    let kernel = Kernel::open_on(config(files), Parts::new(&built_ins), Arc::new(disk.clone()))?;
    Ok(Region::from_service(config(files), Box::new(kernel)))
}

/// A bank with this many transfers, numbered from 0.
fn bank(disk: &SimDisk, transfers: u64) -> Region {
    let region = open(disk, BANK).unwrap();
    filectl_trials::found(&region, &["LEFT", "RIGHT", "HISTORY"]).unwrap();
    let task = region.task().unwrap();
    (0..transfers).for_each(|id| filectl_trials::transfer(&task, id).unwrap());
    region
}

/// How many transfers the books hold, which must balance.
fn audited(region: &Region) -> usize {
    filectl_trials::audit(&region.task().unwrap()).unwrap().len()
}

fn seeds() -> std::ops::Range<u64> {
    0..filectl_testkit::seeded::seeds()
}

fn setting(variable: &str, default: u64) -> u64 {
    std::env::var(variable).map_or(default, |count| count.parse().expect(variable))
}
