//! The data sets and files that a run makes for itself, and the layout of their records: a key, a
//! balance of 8 bytes, and filler.

use super::{Args, Ledger, Workload};
use anyhow::{Context, Result, bail, ensure};
use filectl_client::catalog::{Cluster, DeleteOptions, Entry, KeyField, LoadOptions, Organization};
use filectl_client::{ErrorKind, FileChange, FileResult, Id, Region};
use filectl_driver::{KEY_BYTES, key};
use filectl_types::service::Admin;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

pub(super) const ACCOUNTS: &str = "$BENCHA";
pub(super) const HISTORY: &str = "$BENCHH";

/// The key of a loaded record. Records that are added later go in the gap behind it.
pub(super) fn loaded_key(number: u64) -> [u8; KEY_BYTES] {
    key(number * GAP)
}

pub(super) const GAP: u64 = 1_000_000;

/// A record whose balance is 0.
pub(super) fn record(key: &[u8], args: &Args) -> Vec<u8> {
    let mut record = [key, &[0; 8]].concat();
    record.resize(args.record_size as usize, b'.');
    record
}

fn balance(record: &[u8]) -> u64 {
    record.get(KEY_BYTES..).and_then(<[u8]>::first_chunk).map_or(0, |b| u64::from_be_bytes(*b))
}

/// Adds to a balance, in two's complement.
pub(super) fn credit(record: &mut [u8], amount: i64) {
    let new = balance(record).wrapping_add_signed(amount).to_be_bytes();
    record.iter_mut().skip(KEY_BYTES).zip(new).for_each(|(byte, new)| *byte = new);
}

pub(super) struct Scratch<'a> {
    region: &'a Region,
    prefix: String,
    /// What this run made, which is all that it removes.
    data_sets: Vec<String>,
    files: Vec<&'static str>,
    /// A CF table outlives its file, so it is emptied.
    has_lasting_table: bool,
}

impl<'a> Scratch<'a> {
    pub fn new(region: &'a Region, prefix: String) -> Self {
        Self { region, prefix, data_sets: Vec::new(), files: Vec::new(), has_lasting_table: false }
    }

    pub fn create(&mut self, args: &Args, interrupted: &AtomicBool) -> Result<()> {
        let [accounts, history] =
            ["ACCOUNTS", "HISTORY"].map(|last| format!("{}.{last}", self.prefix));
        self.clear_the_way(args, [(ACCOUNTS, &accounts), (HISTORY, &history)])?;
        if args.is_direct() {
            // Its first open makes it, with a block of zeros for each account.
            self.data_sets.push(accounts.clone());
        } else {
            self.define(&accounts, Organization::Ksds, args)?;
            let mut loader = self.region.catalog().loader(&accounts, LoadOptions::default())?;
            for number in 0..args.records {
                ensure!(!interrupted.load(Relaxed), "interrupted");
                loader.add(&record(&loaded_key(number), args))?;
            }
            loader.finish()?;
        }
        let options = match args.access.as_str() {
            "bdam" => format!("block_size = {}, blocks = {}", args.record_size, args.records),
            // A table of an earlier run would not be loaded again.
            "cfdt" => format!("table = '$B{:06X}'", fastrand::u32(..1 << 24)),
            _ => String::new(),
        };
        self.install(ACCOUNTS, &accounts, &args.access, &options)?;
        self.has_lasting_table = args.access == "cfdt";
        if args.workload == Workload::DebitCredit {
            self.define(&history, Organization::Esds, args)?;
            // Only these two keep an ESDS.
            self.install(HISTORY, &history, if args.access == "rls" { "rls" } else { "vsam" }, "")?;
        }
        Ok(())
    }

    fn clear_the_way(&self, args: &Args, names: [(&str, &str); 2]) -> Result<()> {
        let (catalog, files) = (self.region.catalog(), self.region.files()?);
        for (file, dsname) in names {
            let installed = files.iter().any(|status| status.name == file);
            let defined = match catalog.entry(dsname) {
                Err(error) if error.kind() == ErrorKind::NotFound => false,
                entry => entry.map(|_| true)?,
            };
            if (installed || defined) && !args.replace {
                let name = if defined { dsname } else { file };
                bail!(
                    "{name} exists already. Unless another run is using it, --replace deletes it"
                );
            }
            if installed {
                self.region.admin(Admin::DiscardFile(file.into()))?;
            }
            if defined {
                catalog.delete(dsname, DeleteOptions::default())?;
            }
        }
        Ok(())
    }

    fn define(&mut self, dsname: &str, organization: Organization, args: &Args) -> Result<()> {
        let mut cluster = Cluster::new(dsname, organization, args.record_size, args.record_size);
        cluster.key = KeyField { length: KEY_BYTES as u32, offset: 0 };
        self.region.catalog().define(Entry::Cluster(cluster))?;
        self.data_sets.push(dsname.into());
        Ok(())
    }

    fn install(
        &mut self,
        file: &'static str,
        dsname: &str,
        access: &str,
        options: &str,
    ) -> Result<()> {
        let definition =
            format!("dsname = '{dsname}'\naccess = '{access}'\noptions = {{ {options} }}");
        self.region.admin(Admin::CreateFile { name: file.into(), definition })?;
        self.files.push(file);
        let mut open = FileChange::default();
        open.open = Some(true);
        Ok(self.region.task()?.set_file(file, &open)?)
    }

    /// Checks the counts of records and the sum of the balances.
    pub fn audit(&self, args: &Args, ledger: &Ledger) -> Result<()> {
        let task = self.region.task()?;
        let total = |file| -> FileResult<_> {
            let (mut records, mut totals) =
                (task.file(file).browse_all()?.read_ahead(1024), (0, 0_u64));
            while let Some(record) = records.next_record()? {
                totals = (totals.0 + 1, totals.1.wrapping_add(balance(&record)));
            }
            Ok(totals)
        };
        let history = if self.files.contains(&HISTORY) { total(HISTORY)?.0 } else { 0 };
        let add_block = |sum: u64, number| {
            task.file(ACCOUNTS)
                .read(&args.ridfld(number))
                .map(|block| sum.wrapping_add(balance(&block)))
        };
        let (accounts, sum) = if args.is_direct() {
            (args.records, (0..args.records).try_fold(0, add_block)?)
        } else {
            total(ACCOUNTS)?
        };
        let found = (accounts, sum, history);
        let records = args.records + ledger.added.load(Relaxed) - ledger.deleted.load(Relaxed);
        let wanted = (records, ledger.credited.load(Relaxed), ledger.history.load(Relaxed));
        ensure!(
            found == wanted,
            "accounts, balances and history come to {found:?}, not {wanted:?}"
        );
        Ok(())
    }

    pub fn remove(self) -> Result<()> {
        if self.has_lasting_table {
            let task = self.region.task()?;
            task.file(ACCOUNTS).delete(Id::generic(b"0")).and_then(|_| task.commit())?;
        }
        for file in self.files {
            self.region.admin(Admin::DiscardFile(file.into()))?;
        }
        for dsname in self.data_sets {
            match self.region.catalog().delete(&dsname, DeleteOptions::default()) {
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                deleted => drop(deleted.with_context(|| format!("{dsname} is left behind"))?),
            }
        }
        Ok(())
    }
}
