//! filectl with ten times the records, and a buffer pool of a tenth of their size.

use crate::data::RECORD_BYTES;
use crate::engines::{Embedded, Engine, Session, filectl::Filectl};
use crate::figures::{Figures, Unit};
use crate::{Plan, process, suites, workloads};
use anyhow::Result;
use std::{path::Path, time::Instant};

/// Where the child leaves its count of commits.
const COMMITS: &str = "commits";

fn sizes(plan: &Plan) -> (u64, usize) {
    (plan.records * 10, plan.records as usize * RECORD_BYTES)
}

pub fn run(plan: &Plan, figures: &mut Figures) -> Result<()> {
    let (records, pool) = sizes(plan);
    for _ in 0..plan.rounds() {
        let dir = plan.scratch()?;
        figures.extend(plan.in_child("large", dir.path())?);
        let start = Instant::now();
        let engine = Filectl::open(dir.path(), pool)?;
        engine.session()?.read(&[crate::data::key(0)], |_| ())?;
        figures.of("filectl").add("large-restart", Unit::Seconds, start.elapsed().as_secs_f64());
        let commits = std::fs::read_to_string(dir.path().join(COMMITS))?.parse()?;
        workloads::verify(&engine, records, commits)?;
    }
    Ok(())
}

/// The process ends with the region open, as in a crash.
pub fn work(plan: &Plan, dir: &Path, figures: &mut Figures) -> Result<()> {
    let (records, pool) = sizes(plan);
    figures.add("large-load", Unit::Rate, suites::load::<Filectl>(dir, pool, records)?);
    let engine = Filectl::open(dir, pool)?;
    figures.add(
        "large-scan",
        Unit::Rate,
        workloads::scan(&engine, records, false, plan.read_time())?,
    );
    for (name, threads) in [("large-read", 1), ("large-read-2", 2)] {
        figures.add(
            name,
            Unit::Rate,
            workloads::read(&engine, records, threads, plan.read_time())?,
        );
    }
    let outcome = workloads::transact_while(&engine, records, 16, |run| {
        run.wait(plan.transaction_time());
        Ok(())
    })?;
    figures.add_transactions("large-txn-16", &outcome);
    let beyond = process::peak_resident_mib()? - pool as f64 / f64::from(1 << 20);
    figures.add("large-memory-beyond-pool", Unit::Mebibytes, beyond);
    std::mem::forget(engine);
    Ok(std::fs::write(dir.join(COMMITS), outcome.steps.to_string())?)
}
