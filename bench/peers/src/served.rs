//! filectl and PostgreSQL as servers, with 16 clients on Unix sockets.

use crate::engines::filectl::{self, Filectl};
use crate::engines::postgres::{Postgres, Server};
use crate::figures::{Figures, Unit};
use crate::process::{self, Daemon};
use crate::{Plan, data, engines::Engine, workloads};
use anyhow::Result;
use filectl_client::Region;
use rustix::process::Signal;

const CLIENTS: usize = 16;

/// A store, as it is used with a round trip for each command, and with as few as it allows.
struct Contender<E> {
    plain: E,
    pipelined: E,
    records: u64,
    transactions: u64,
}

impl<E: Engine> Contender<E> {
    fn new(records: u64, engine: impl Fn(bool) -> E) -> Result<Self> {
        let new = Self { plain: engine(false), pipelined: engine(true), records, transactions: 0 };
        new.verify().map(|()| new)
    }

    fn verify(&self) -> Result<()> {
        workloads::verify(&self.pipelined, self.records, self.transactions)
    }

    fn turn(&mut self, plan: &Plan, prefix: &str, figures: &mut Figures) -> Result<()> {
        let name = format!("{prefix}-read");
        if plan.has_workload(&name) {
            let rate = workloads::read(&self.plain, self.records, CLIENTS, plan.read_time())?;
            figures.add(&name, Unit::Rate, rate);
        }
        for (name, engine) in [("txn", &self.plain), ("txn-pipelined", &self.pipelined)] {
            let (name, time) = (format!("{prefix}-{name}"), plan.transaction_time() * 2 / 3);
            if plan.has_workload(&name) {
                let outcome = workloads::transact(engine, self.records, CLIENTS, time)?;
                figures.add_transactions(&name, &outcome);
                self.transactions += outcome.steps;
            }
        }
        Ok(())
    }
}

/// Loads both, and lets them take turns.
fn contest(
    plan: &Plan,
    prefix: &str,
    records: u64,
    (region, server): (&Region, &Server),
    figures: &mut Figures,
) -> Result<()> {
    filectl::fill(region, (0..records).map(data::record))?;
    server.load((0..records).map(data::record))?;
    let mut ours =
        Contender::new(records, |pipelined| Filectl { region: region.clone(), pipelined })?;
    let mut theirs = Contender::new(records, |pipelined| Postgres { server, pipelined })?;
    for _ in 0..plan.rounds() {
        ours.turn(plan, prefix, figures.of("filectl"))?;
        theirs.turn(plan, prefix, figures.of("postgresql"))?;
    }
    ours.verify().and_then(|()| theirs.verify())
}

/// `filectl serve` beside PostgreSQL.
pub fn socket(plan: &Plan, figures: &mut Figures) -> Result<()> {
    let (ours, theirs) = (plan.scratch()?, plan.scratch()?);
    filectl::configure(ours.path(), plan.cache_bytes(), "vsam", "")?;
    let _daemon =
        Daemon::start(process::filectl(ours.path())?.arg("serve"), "ready", Signal::TERM)?;
    let server = Server::start(theirs.path(), plan.cache_bytes())?;
    contest(plan, "socket", plan.records, (&Region::open(ours.path())?, &server), figures)
}

/// A region in this process whose files are in PostgreSQL, beside plain SQL on the same server.
pub fn rls(plan: &Plan, figures: &mut Figures) -> Result<()> {
    let (ours, theirs) = (plan.scratch()?, plan.scratch()?);
    let server = Server::start(theirs.path(), 2 * plan.cache_bytes())?;
    let url = format!("postgres:///postgres?user=bench&host={}", server.dir.display());
    let facility = format!("[facilities.default]\nurl = '{url}'\ndatasets = ['**']");
    filectl::configure(ours.path(), plan.cache_bytes(), "rls", &facility)?;
    contest(plan, "rls", plan.records, (&Region::open(ours.path())?, &server), figures)
}
