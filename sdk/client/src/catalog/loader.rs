//! Loading a data set.

use crate::{Error, ErrorKind, Region};
use filectl_types::service::{Batch, LoadService, RefusalReason};
use std::fmt;

/// A load in progress, from [`Catalog::loader`](super::Catalog::loader). Nothing of it is stored
/// unless it is finished.
///
/// Records are queued and handed over in batches, so a refusal may come from a later call than the
/// one that added the record. The load may go on after it: the records behind stay queued.
pub struct Loader {
    service: Box<dyn LoadService>,
    queue: Batch,
    /// The first record of the queue that has not been handed over.
    next: usize,
    taken: u64,
    refused: u64,
    /// Keeps the region open, so it is dropped last.
    region: Region,
}

/// A record that a load did not take.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Refused {
    /// Its place among the records added, from 1.
    pub number: u64,
    /// Why.
    pub reason: RefusalReason,
    /// Why, in plain words.
    pub message: String,
    /// The record.
    pub record: Vec<u8>,
}

/// Why a [`Loader`] stopped.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum LoadError {
    /// It did not take one record, and may go on.
    Refused(Refused),
    /// It cannot go on.
    Failed(Error),
}

impl Loader {
    pub(super) fn new(service: Box<dyn LoadService>, region: Region) -> Self {
        Self { service, queue: Batch::default(), next: 0, taken: 0, refused: 0, region }
    }

    /// Queues a record. A KSDS takes them in key order, and an RRDS in the slot after the highest.
    #[inline]
    pub fn add(&mut self, record: &[u8]) -> Result<(), LoadError> {
        self.add_with_id(&[], record)
    }

    /// Queues a record with its identifier, as a [`Reader`](super::Reader) gives it. That matters
    /// for an RRDS only, where it is the slot.
    #[inline]
    pub fn add_with_id(&mut self, id: &[u8], record: &[u8]) -> Result<(), LoadError> {
        self.queue.push(id, record);
        if self.queue.is_full() { self.flush() } else { Ok(()) }
    }

    /// Hands the queue over, up to the first refusal. It is empty once this succeeds.
    pub fn flush(&mut self) -> Result<(), LoadError> {
        let refusal = self.service.add(&self.queue, self.next).map_err(LoadError::Failed)?;
        let end = refusal.as_ref().map_or(self.queue.len(), |refusal| refusal.index);
        self.taken += (end - self.next) as u64;
        let Some(refusal) = refusal else {
            self.discard_queue();
            return Ok(());
        };
        self.refused += 1;
        self.next = end + 1;
        let record = self.queue.get(end).unwrap_or_default().1.to_vec();
        self.compact();
        let (reason, message) = (refusal.reason, refusal.message);
        Err(LoadError::Refused(Refused {
            number: self.taken + self.refused,
            reason,
            message,
            record,
        }))
    }

    /// Keeps the queue bounded when refusals never let it empty.
    fn compact(&mut self) {
        if self.next > self.queue.len() / 2 {
            let mut rest = Batch::default();
            self.queue.iter().skip(self.next).for_each(|(id, record)| rest.push(id, record));
            (self.queue, self.next) = (rest, 0);
        }
    }

    /// Forgets the records that have not been handed over, to end a load at a refusal.
    pub fn discard_queue(&mut self) {
        self.queue.clear();
        self.next = 0;
    }

    /// How many records the data set has taken so far.
    pub fn taken(&self) -> u64 {
        self.taken
    }

    /// Hands the queue over, makes the load durable, and returns how many records it took.
    ///
    /// # Errors
    /// Nothing is stored then. To go past refusals, first [`flush`](Self::flush) until it succeeds.
    pub fn finish(mut self) -> Result<u64, LoadError> {
        self.flush()?;
        self.service.finish().map_err(LoadError::Failed)?;
        Ok(self.taken)
    }
}

impl fmt::Debug for Loader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Loader").field("region", &self.region).finish_non_exhaustive()
    }
}

impl fmt::Display for LoadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Refused(refused) => write!(f, "record {}: {}", refused.number, refused.message),
            Self::Failed(error) => error.fmt(f),
        }
    }
}

impl std::error::Error for LoadError {}

impl From<LoadError> for Error {
    fn from(error: LoadError) -> Self {
        match error {
            LoadError::Failed(error) => error,
            refused => Self::new(ErrorKind::Invalid, refused.to_string()),
        }
    }
}
