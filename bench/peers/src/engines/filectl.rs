//! filectl through its public API, with the default settings: a KSDS, and an ESDS for the history.

use super::{Embedded, Engine, Session};
use crate::data::{self, KEY_BYTES, Key, RECORD_BYTES, Record};
use anyhow::{Result, bail};
use filectl_client::catalog::{Cluster, Entry, KeyField, LoadOptions, Organization};
use filectl_client::{Command, IdKind, Options, Region, Request, Response, Task};
use std::path::Path;

const ACCOUNTS: &str = "ACCOUNTS";
const HISTORY: &str = "HISTORY";

pub struct Filectl {
    pub region: Region,
    /// Whether a transaction's commands go in two groups, or one at a time.
    pub pipelined: bool,
}

/// Writes region.toml. `more` is further tables.
pub fn configure(dir: &Path, cache_bytes: usize, access: &str, more: &str) -> Result<()> {
    let mut text = format!("[region]\nname = 'BENCH'\nbuffer_pool = {cache_bytes}\n{more}\n");
    for name in [ACCOUNTS, HISTORY] {
        text += &format!("[files.{name}]\ndsname = 'BENCH.{name}'\naccess = '{access}'\n");
    }
    Ok(std::fs::write(dir.join("region.toml"), text)?)
}

pub fn fill(region: &Region, records: impl Iterator<Item = Record>) -> Result<()> {
    let (catalog, length) = (region.catalog(), RECORD_BYTES as u32);
    let mut accounts = Cluster::new("BENCH.ACCOUNTS", Organization::Ksds, length, length);
    accounts.key = KeyField { length: KEY_BYTES as u32, offset: 0 };
    catalog.define(Entry::Cluster(accounts))?;
    let history = Cluster::new("BENCH.HISTORY", Organization::Esds, length, length);
    catalog.define(Entry::Cluster(history))?;
    let mut loader = catalog.loader("BENCH.ACCOUNTS", LoadOptions::default())?;
    for record in records {
        loader.add(&record)?;
    }
    loader.finish()?;
    Ok(())
}

impl Embedded for Filectl {
    fn load(dir: &Path, cache_bytes: usize, records: impl Iterator<Item = Record>) -> Result<()> {
        let Self { region, .. } = Self::open(dir, cache_bytes)?;
        fill(&region, records)?;
        Ok(region.close()?)
    }

    fn open(dir: &Path, cache_bytes: usize) -> Result<Self> {
        configure(dir, cache_bytes, "vsam", "")?;
        Ok(Self { region: Region::open(dir)?, pipelined: false })
    }
}

impl Engine for Filectl {
    fn session(&self) -> Result<impl Session> {
        Ok(Client { task: self.region.task()?, pipelined: self.pipelined })
    }

    fn checkpoint(&self) -> Result<()> {
        self.region.catalog().verify("BENCH.ACCOUNTS")?;
        Ok(self.region.catalog().verify("BENCH.HISTORY")?)
    }
}

struct Client {
    task: Task,
    pipelined: bool,
}

fn credited(record: &[u8]) -> Result<Record> {
    let mut new = Record::try_from(record)?;
    new[KEY_BYTES..].copy_from_slice(&data::credited(&record[KEY_BYTES..])?);
    Ok(new)
}

fn succeeded(responses: &[Response]) -> Result<&[Response]> {
    match responses.last().and_then(|response| response.fault.as_ref()) {
        Some(fault) => bail!("{fault}"),
        None => Ok(responses),
    }
}

impl Client {
    fn transact_pipelined(&mut self, keys: &[Key; 3], history: &Record) -> Result<()> {
        let reads = keys.each_ref().map(|key| {
            let mut read = Request::new(Command::Read, ACCOUNTS);
            (read.ridfld, read.options) = (Some(&key[..]), Options::UPDATE | Options::TOKEN);
            read
        });
        let read = succeeded(self.task.pipeline(&reads))?.iter();
        let updates: Vec<_> =
            read.map(|read| Ok((read.token, credited(&read.data)?))).collect::<Result<_>>()?;
        let rewrites = updates.iter().map(|(token, record)| {
            let mut rewrite = Request::new(Command::Rewrite, ACCOUNTS);
            (rewrite.token, rewrite.from) = (*token, Some(&record[..]));
            rewrite
        });
        let mut append = Request::new(Command::Write, HISTORY);
        (append.id_kind, append.from) = (IdKind::Xrba, Some(&history[..]));
        let changes: Vec<_> = rewrites.chain([append, Request::syncpoint()]).collect();
        succeeded(self.task.pipeline(&changes)).map(drop)
    }

    fn browse(&self, file: &str, mut each: impl FnMut(&[u8])) -> Result<()> {
        let mut browse = self.task.file(file).browse_all()?;
        while let Some(record) = browse.read_next()? {
            each(&record);
        }
        Ok(())
    }

    fn browse_in_groups(&self, file: &str, mut each: impl FnMut(&[u8])) -> Result<()> {
        let mut browse = self.task.file(file).browse_all()?.read_ahead(256);
        while let Some(record) = browse.next_record()? {
            each(&record);
        }
        Ok(())
    }
}

impl Session for Client {
    fn read(&mut self, keys: &[Key], mut each: impl FnMut(&[u8])) -> Result<()> {
        let mut accounts = self.task.file(ACCOUNTS);
        for key in keys {
            each(&accounts.read(key)?);
        }
        Ok(())
    }

    fn scan(&mut self, each: impl FnMut(&[u8])) -> Result<()> {
        self.browse_in_groups(ACCOUNTS, each)
    }

    fn scan_singly(&mut self, each: impl FnMut(&[u8])) -> Result<()> {
        self.browse(ACCOUNTS, each)
    }

    fn transact(&mut self, keys: &[Key; 3], history: &Record) -> Result<()> {
        if self.pipelined {
            return self.transact_pipelined(keys, history);
        }
        let mut accounts = self.task.file(ACCOUNTS);
        for key in keys {
            let record = credited(&accounts.read_for_update(key)?)?;
            accounts.rewrite(&record)?;
        }
        self.task.file(HISTORY).append(history)?;
        Ok(self.task.commit()?)
    }

    fn count_history(&mut self) -> Result<u64> {
        let mut count = 0;
        self.browse_in_groups(HISTORY, |_| count += 1)?;
        Ok(count)
    }
}
