//! The debit-credit workload: one account pays two, and the history gets a record.

use super::scratch::{ACCOUNTS, HISTORY, credit};
use super::{Args, Ledger};
use filectl_client::{FileResult, Task};
use std::sync::atomic::Ordering::Relaxed;

/// Accounts and amounts, in key order, so that transfers cannot deadlock.
pub(super) struct Transfer([(u64, i64); 3]);

impl Transfer {
    pub fn new(args: &Args, random: &mut fastrand::Rng) -> Self {
        let (payment, fee) = (random.i64(1..100_000), random.i64(1..100));
        let mut postings =
            [-payment - fee, payment, fee].map(|amount| (args.choose(random), amount));
        postings.sort_unstable();
        Self(postings)
    }

    pub fn run(&self, task: &Task, args: &Args) -> FileResult<()> {
        let (mut accounts, mut record) = (task.file(ACCOUNTS), Vec::new());
        for (number, amount) in self.0 {
            accounts.read_for_update(&args.ridfld(number))?[..].clone_into(&mut record);
            credit(&mut record, amount);
            accounts.rewrite(&record)?;
        }
        task.file(HISTORY).append(&record).map(drop)
    }

    pub fn enter(&self, ledger: &Ledger) {
        ledger.history.fetch_add(1, Relaxed);
    }
}
