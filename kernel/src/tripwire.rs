//! The data directory as plugins and utilities see it: any sync that fails stops the region's writes.
//!
//! After a failed sync Linux may drop the unwritten pages and report the next one a success, so no
//! caller is trusted to try again. The log, the catalog and the control record see to this
//! themselves, and do not go through here.
//!
//! Once writes have stopped, no file is created, renamed or removed: nobody knows until restart
//! which catalog is on the disk, and so which files it needs.

use crate::region::Region;
use filectl_plugin::io::{File, Storage};
use filectl_types::{Error, Result};
use std::sync::{Arc, OnceLock, Weak};

#[derive(Clone, Default)]
pub struct Tripwire(Arc<OnceLock<Weak<Region>>>);

/// A directory or a file.
struct Wired<T>(T, Tripwire);

impl Tripwire {
    pub fn around(&self, storage: &Arc<dyn Storage>) -> Arc<dyn Storage> {
        Arc::new(Wired(Arc::clone(storage), self.clone()))
    }

    pub fn arm(&self, region: &Arc<Region>) {
        self.0.get_or_init(|| Arc::downgrade(region));
    }

    fn check(&self) -> Result<()> {
        self.0.get().and_then(Weak::upgrade).map_or(Ok(()), |region| region.log.check())
    }

    fn trip(&self, error: Error) -> Error {
        match self.0.get().and_then(Weak::upgrade) {
            Some(region) => region.log.stop(&error),
            None => error,
        }
    }
}

impl Storage for Wired<Arc<dyn Storage>> {
    fn open(&self, name: &str) -> Result<Box<dyn File>> {
        Ok(Box::new(Wired(self.0.open(name)?, self.1.clone())))
    }

    fn create(&self, name: &str) -> Result<Box<dyn File>> {
        self.1.check()?;
        Ok(Box::new(Wired(self.0.create(name)?, self.1.clone())))
    }

    fn rename(&self, from: &str, to: &str) -> Result<()> {
        self.1.check()?;
        self.0.rename(from, to)
    }

    fn remove(&self, name: &str) -> Result<()> {
        self.1.check()?;
        self.0.remove(name)
    }

    fn list(&self) -> Result<Vec<String>> {
        self.0.list()
    }

    fn sync(&self) -> Result<()> {
        self.0.sync().map_err(|error| self.1.trip(error))
    }
}

impl File for Wired<Box<dyn File>> {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
        self.0.read_at(buffer, offset)
    }

    fn try_read_at(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
        self.0.try_read_at(buffer, offset)
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> Result<()> {
        self.0.write_at(bytes, offset)
    }

    fn size(&self) -> Result<u64> {
        self.0.size()
    }

    fn set_size(&self, size: u64) -> Result<()> {
        self.0.set_size(size)
    }

    fn sync(&self) -> Result<()> {
        self.0.sync().map_err(|error| self.1.trip(error))
    }
}
