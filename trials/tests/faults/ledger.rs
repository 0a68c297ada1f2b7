//! Transfers in the bank, beside data tables or long units of work that are backed out.
//!
//! These workloads go on after a request has failed, so whatever the region then acknowledges
//! counts too.

use crate::workload::{End, Length, Workload};
use crate::{BANK, bank, open};
use filectl_client::{Condition, FileResult, Options, Region, Task};
use filectl_testkit::sim::SimDisk;
use filectl_trials::ACCOUNTS;
use std::collections::BTreeSet;

const TABLES: &str = r#"
NOTES = { access = "cfdt", options = { key_length = 8, record_size = 8 } }
SHARED = { access = "cfdt", dsname = "BANK.LEFT" }
PRIVATE = { access = "umt", dsname = "BANK.LEFT" }
"#;
/// Its records outgrow the pool, and its log takes many segments.
const LONG_UNIT_RECORDS: u64 = 700;

/// Which transfers the history must and may have.
#[derive(Default)]
pub struct Books {
    acknowledged: BTreeSet<u64>,
    /// Those whose SYNCPOINT said that the outcome is unknown.
    unknown: BTreeSet<u64>,
    next: u64,
}

impl Books {
    pub fn holding(transfers: u64) -> Self {
        Self { acknowledged: (0..transfers).collect(), next: transfers, ..Self::default() }
    }

    pub fn audit(&mut self, region: &Region) -> Result<(), End> {
        let stored = filectl_trials::audit(&region.task()?)?;
        let mut wrong = stored.symmetric_difference(&self.acknowledged);
        if let Some(id) = wrong.find(|id| !self.unknown.contains(id)) {
            let how = if stored.contains(id) { "was refused, and is stored" } else { "is lost" };
            return Err(End::Wrong(format!("transfer {id} {how}")));
        }
        (self.acknowledged, self.unknown) = (stored, BTreeSet::new());
        Ok(())
    }

    pub fn transfer(&mut self, task: &Task) -> Result<(), End> {
        let (id, outcome) = (self.next, filectl_trials::transfer(task, self.next));
        self.next += 1;
        match &outcome {
            Ok(()) => drop(self.acknowledged.insert(id)),
            Err(error) => {
                self.unknown.extend(error.message().contains("outcome is unknown").then_some(id));
                let _ = task.rollback();
            }
        }
        Ok(outcome?)
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Extra {
    Tables,
    LongBackout,
}

pub struct Ledger {
    extra: Extra,
    books: Books,
}

impl Ledger {
    pub fn found(extra: Extra) -> (SimDisk, Box<dyn Workload>) {
        let disk = SimDisk::new();
        bank(&disk, 2).close().unwrap();
        (disk.power_on(0), Box::new(Self { extra, books: Books::holding(2) }))
    }

    /// A restart leaves nothing in a table but its source's records.
    fn check_tables(task: &Task) -> Result<(), End> {
        let all = |file| -> FileResult<Vec<_>> {
            task.file(file).browse_all()?.map(|record| Ok(record?.to_vec())).collect()
        };
        let source = all("LEFT")?;
        for table in ["SHARED", "PRIVATE"] {
            task.file(table).read_with(&[0; 8], Options::AWAIT_LOAD)?;
            if all(table)? != source {
                return Err(End::Wrong(format!("{table} is not its source")));
            }
        }
        match task.file("NOTES").read(filectl_client::Id::from(&[0; 8]).or_next()) {
            Ok(_) => Err(End::Wrong("NOTES has outlived its region".into())),
            Err(error) if error.is(Condition::NotFound) => Ok(()),
            Err(error) => Err(error.into()),
        }
    }

    /// A transfer whose unit of work also changes each table.
    fn transfer_with_tables(&mut self, task: &Task, random: &mut fastrand::Rng) -> Result<(), End> {
        let (note, account) = (self.books.next.to_be_bytes(), random.u64(..ACCOUNTS).to_be_bytes());
        task.file("NOTES").write(&note, &note)?;
        for table in ["SHARED", "PRIVATE"] {
            task.file(table).read_for_update(&account)?;
            task.file(table).rewrite(&[account, [0xEE; 8]].concat())?;
        }
        if random.u8(..4) > 0 {
            return self.books.transfer(task);
        }
        task.rollback()?;
        match task.file("NOTES").get(&note)? {
            Some(_) => Err(End::Wrong("a note was not backed out".into())),
            None => Ok(()),
        }
    }

    /// Empties the accounts and swells the history, with a checkpoint midway, and backs it all out.
    fn back_out(task: &Task, records: u64) -> Result<(), End> {
        for account in 0..ACCOUNTS {
            task.file("LEFT").delete(&account.to_be_bytes())?;
        }
        for number in 0..records {
            let id = (1 << 32 | number).to_be_bytes();
            task.file("HISTORY").write(&id, &[id, [0; 8], [0; 8], id].concat())?;
            if number == records * 3 / 4 {
                task.region().catalog().verify("BANK.HISTORY")?;
            }
        }
        task.region().catalog().verify("BANK.LEFT")?;
        Ok(task.rollback()?)
    }
}

impl Workload for Ledger {
    fn live(&mut self, disk: &SimDisk, seed: u64, length: Length) -> Result<(), End> {
        let region = open(disk, &format!("{BANK}{TABLES}"))?;
        self.books.audit(&region)?;
        let (task, mut random, mut ends) =
            (region.task()?, fastrand::Rng::with_seed(seed), Vec::new());
        if self.extra == Extra::Tables {
            Self::check_tables(&task)?;
        }
        let rounds = length.of(if self.extra == Extra::Tables { 40 } else { 3 }, 1);
        for round in 0..rounds {
            ends.push(match self.extra {
                Extra::Tables if random.u8(..10) == 0 => {
                    region.catalog().verify("BANK.LEFT").map_err(End::from)
                }
                Extra::Tables => self.transfer_with_tables(&task, &mut random),
                Extra::LongBackout if round == 1 => {
                    Self::back_out(&task, LONG_UNIT_RECORDS + random.u64(..LONG_UNIT_RECORDS))
                }
                Extra::LongBackout => self.books.transfer(&task),
            });
            let _ = task.rollback();
        }
        drop(task);
        ends.push(region.close().map_err(End::from));
        ends.sort_by_key(|end| !matches!(end, Err(End::Wrong(_))));
        ends.into_iter().collect()
    }
}
