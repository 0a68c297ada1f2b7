//! Defining data sets, and reading or loading them whole: what IDCAMS does.

mod loader;
mod reader;

pub use filectl_types::catalog::*;
pub use filectl_types::service::{LoadOptions, RefusalReason};
pub use loader::{LoadError, Loader, Refused};
pub use reader::Reader;

use crate::{Error, ErrorKind, Region, Result, region::unexpected_reply};
use filectl_types::service::{Admin, Reply};

/// A region's catalog. Names are in upper case.
///
/// A method fails with [`ErrorKind::NotFound`] if the entry is not there, and one that changes a
/// data set with [`ErrorKind::InUse`] while a file has it open.
#[derive(Clone, Debug)]
pub struct Catalog {
    region: Region,
}

/// The options of [`Catalog::delete`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct DeleteOptions {
    /// PURGE: delete it even if its retention period has not ended.
    pub purge: bool,
    /// ERASE or NOERASE, in place of the entry's own attribute.
    pub erase: Option<bool>,
}

/// Runs a request, and unwraps the reply that it is meant to get.
macro_rules! ask {
    ($catalog:expr, $request:expr, $reply:pat => $value:expr) => {
        match $catalog.region.service().admin($request)? {
            $reply => Ok($value),
            _ => Err(unexpected_reply()),
        }
    };
}

impl Catalog {
    pub(crate) fn new(region: Region) -> Self {
        Self { region }
    }

    /// Every entry, in order of name.
    pub fn entries(&self) -> Result<Vec<Entry>> {
        ask!(self, Admin::ListCatalog, Reply::Entries(entries) => entries)
    }

    /// The entries in the home that this name belongs to: the region itself, or one facility.
    /// Unlike [`entries`](Self::entries), it works while other facilities are down.
    pub fn entries_beside(&self, name: &str) -> Result<Vec<Entry>> {
        ask!(self, Admin::ListCatalogBeside(name.into()), Reply::Entries(entries) => entries)
    }

    /// The entry of this name.
    pub fn entry(&self, name: &str) -> Result<Entry> {
        let entry = self.entries_beside(name)?.into_iter().find(|entry| entry.name() == name);
        entry
            .ok_or_else(|| Error::new(ErrorKind::NotFound, format!("{name} is not in the catalog")))
    }

    /// DEFINE. Returns the entry as it was stored, with its defaults filled in.
    pub fn define(&self, entry: Entry) -> Result<Entry> {
        ask!(self, Admin::Define(entry), Reply::Entries(mut stored) => stored.pop())?
            .ok_or_else(unexpected_reply)
    }

    /// DELETE. Returns all that went: the entry's indexes and paths, then the entry.
    pub fn delete(&self, name: &str, options: DeleteOptions) -> Result<Vec<Entry>> {
        let DeleteOptions { purge, erase } = options;
        ask!(self, Admin::Delete { name: name.into(), purge, erase }, Reply::Entries(gone) => gone)
    }

    /// ALTER: replaces a definition with an edited copy, perhaps under a new name.
    pub fn alter(&self, name: &str, entry: Entry) -> Result<()> {
        ask!(self, Admin::Alter { name: name.into(), entry }, Reply::Done => ())
    }

    /// BLDINDEX of an alternate index, or of that of a path.
    pub fn build_index(&self, name: &str) -> Result<BuildReport> {
        ask!(self, Admin::BuildIndex(name.into()), Reply::Built(report) => report)
    }

    /// The counts that LISTCAT shows.
    pub fn statistics(&self, name: &str) -> Result<Statistics> {
        ask!(self, Admin::Statistics(name.into()), Reply::Statistics(counts) => counts)
    }

    /// VERIFY: recovers the data set if need be, and checkpoints it.
    pub fn verify(&self, name: &str) -> Result<()> {
        ask!(self, Admin::Verify(name.into()), Reply::Done => ())
    }

    /// EXAMINE: checks a base cluster and its alternate indexes.
    pub fn examine(&self, name: &str) -> Result<ExamineReport> {
        ask!(self, Admin::Examine(name.into()), Reply::Examined(report) => report)
    }

    /// Reads a cluster or a path in its own order, without record locks, from the first record
    /// whose identifier is not below `from`. An empty `from` is the start.
    ///
    /// An identifier is a key, or an RBA or RRN in 8 bytes, big-endian.
    pub fn reader(&self, name: &str, from: &[u8]) -> Result<Reader> {
        Ok(Reader::new(self.region.service().scan(name, from)?, self.region.clone()))
    }

    /// Takes a cluster, or the base of a path, exclusively, to add records to it in one step.
    pub fn loader(&self, name: &str, options: LoadOptions) -> Result<Loader> {
        Ok(Loader::new(self.region.service().load(name, options)?, self.region.clone()))
    }
}
