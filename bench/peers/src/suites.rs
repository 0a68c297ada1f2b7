//! What is measured of which engines, and in what order. Engines take turns within each round, so
//! that a slow spell of the machine falls on all of them.

use crate::data::{self, RECORD_BYTES};
use crate::engines::{self, Embedded, filectl::Filectl};
use crate::figures::{Figures, Unit};
use crate::{Plan, process, workloads};
use anyhow::{Result, bail};
use std::{path::Path, time::Instant};

type Turn = fn(&Plan, &Path, &mut Figures) -> Result<()>;

const ENGINES: &[(&str, Turn)] = &[
    ("filectl", turn::<Filectl>),
    #[cfg(feature = "bdb")]
    ("berkeley-db", turn::<engines::bdb::Bdb>),
    #[cfg(feature = "lmdb")]
    ("lmdb", turn::<engines::lmdb::Lmdb>),
    #[cfg(feature = "rocksdb")]
    ("rocksdb", turn::<engines::rocksdb::RocksDb>),
    #[cfg(feature = "sqlite")]
    ("sqlite", turn::<engines::sqlite::Sqlite>),
    #[cfg(feature = "redb")]
    ("redb", turn::<engines::redb::Redb>),
];

/// The stores that run inside their caller. Each turn has a process and a directory of its own.
pub fn embedded(plan: &Plan, figures: &mut Figures) -> Result<()> {
    let mut names: Vec<_> =
        ENGINES.iter().map(|(name, _)| *name).filter(|name| plan.has_engine(name)).collect();
    for _ in 0..plan.rounds() {
        for name in &names {
            figures.extend(plan.in_child(name, plan.scratch()?.path())?);
            if *name == "filectl" && plan.has_workload("txn-1") {
                let rate = workloads::bare_syncs(plan.scratch()?.path(), plan.read_time())?;
                figures.of("disk").add("fdatasync", Unit::Rate, rate);
            }
        }
        let step = names.len().min(1);
        names.rotate_left(step);
    }
    Ok(())
}

/// Does one of the jobs that [`Plan::in_child`] hands out.
pub fn child(plan: &Plan, job: &str, dir: &Path, figures: &mut Figures) -> Result<()> {
    match ENGINES.iter().find(|(name, _)| *name == job) {
        Some((name, turn)) => turn(plan, dir, figures.of(name)),
        None if job == "large" => crate::large::work(plan, dir, figures.of("filectl")),
        None => bail!("there is no job {job}"),
    }
}

/// Records loaded a second, from nothing to a closed and durable store.
pub fn load<E: Embedded>(dir: &Path, cache_bytes: usize, records: u64) -> Result<f64> {
    let start = Instant::now();
    E::load(dir, cache_bytes, (0..records).map(data::record))?;
    Ok(records as f64 / start.elapsed().as_secs_f64())
}

fn turn<E: Embedded>(plan: &Plan, dir: &Path, figures: &mut Figures) -> Result<()> {
    let (records, cache_bytes) = (plan.records, plan.cache_bytes());
    figures.add("load", Unit::Rate, load::<E>(dir, cache_bytes, records)?);
    let size = process::stored_bytes(dir)? as f64 / (records * RECORD_BYTES as u64) as f64;
    figures.add("size", Unit::Ratio, size);

    let engine = E::open(dir, cache_bytes)?;
    workloads::verify(&engine, records, 0)?;
    for (name, threads) in [("read", 1), ("read-2", 2)] {
        if plan.has_workload(name) {
            figures.add(
                name,
                Unit::Rate,
                workloads::read(&engine, records, threads, plan.read_time())?,
            );
        }
    }
    for (name, singly) in [("scan", false), ("scan-singly", true)] {
        if plan.has_workload(name) {
            figures.add(
                name,
                Unit::Rate,
                workloads::scan(&engine, records, singly, plan.read_time())?,
            );
        }
    }
    let mut transactions = 0;
    for (name, threads) in [("txn-1", 1), ("txn-16", 16)] {
        if plan.has_workload(name) {
            let outcome = workloads::transact(&engine, records, threads, plan.transaction_time())?;
            figures.add_transactions(name, &outcome);
            transactions += outcome.steps;
        }
    }
    workloads::verify(&engine, records, transactions)?;
    figures.add("memory", Unit::Mebibytes, process::peak_resident_mib()?);
    Ok(())
}
