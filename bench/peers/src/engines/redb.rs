//! redb, with keys of fixed width, and one-phase durable commits.

use super::{Embedded, Engine, Session};
use crate::data::{self, Area, Body, KEY_BYTES, Key, Record};
use anyhow::{Context, Result};
use redb::{Database, ReadableDatabase, ReadableTable, ReadableTableMetadata, TableDefinition};
use std::path::Path;

const ACCOUNTS: TableDefinition<&Key, &Body> = TableDefinition::new("accounts");
const HISTORY: TableDefinition<u64, &Record> = TableDefinition::new("history");

pub struct Redb(Database);

impl Embedded for Redb {
    fn load(dir: &Path, cache_bytes: usize, records: impl Iterator<Item = Record>) -> Result<()> {
        let store = Self::open(dir, cache_bytes)?;
        let transaction = store.0.begin_write()?;
        transaction.open_table(HISTORY)?;
        let mut accounts = transaction.open_table(ACCOUNTS)?;
        for record in records {
            let (key, body) = record.split_at(KEY_BYTES);
            accounts.insert(<&Key>::try_from(key)?, <&Body>::try_from(body)?)?;
        }
        drop(accounts);
        Ok(transaction.commit()?)
    }

    fn open(dir: &Path, cache_bytes: usize) -> Result<Self> {
        Ok(Self(Database::builder().set_cache_size(cache_bytes).create(dir.join("redb"))?))
    }
}

impl Engine for Redb {
    fn session(&self) -> Result<impl Session> {
        Ok(self)
    }
}

impl Session for &Redb {
    fn read(&mut self, keys: &[Key], mut each: impl FnMut(&[u8])) -> Result<()> {
        let (accounts, mut area) = (self.0.begin_read()?.open_table(ACCOUNTS)?, Area::new());
        for key in keys {
            each(area.fill(key, accounts.get(key)?.context("not found")?.value()));
        }
        Ok(())
    }

    fn scan(&mut self, mut each: impl FnMut(&[u8])) -> Result<()> {
        let (accounts, mut area) = (self.0.begin_read()?.open_table(ACCOUNTS)?, Area::new());
        for entry in accounts.iter()? {
            let (key, body) = entry?;
            each(area.fill(key.value(), body.value()));
        }
        Ok(())
    }

    fn transact(&mut self, keys: &[Key; 3], record: &Record) -> Result<()> {
        let transaction = self.0.begin_write()?;
        let mut accounts = transaction.open_table(ACCOUNTS)?;
        for key in keys {
            let body = data::credited(accounts.get(key)?.context("not found")?.value())?;
            accounts.insert(key, &body)?;
        }
        let mut history = transaction.open_table(HISTORY)?;
        history.insert(history.len()?, record)?;
        drop((accounts, history));
        Ok(transaction.commit()?)
    }

    fn count_history(&mut self) -> Result<u64> {
        Ok(self.0.begin_read()?.open_table(HISTORY)?.len()?)
    }
}
