//! Reading a data set whole.

use crate::{Region, Result};
use filectl_types::service::{Batch, ScanService};
use std::fmt;

/// A sequential read of a data set, from [`Catalog::reader`](super::Catalog::reader).
pub struct Reader {
    service: Box<dyn ScanService>,
    batch: Batch,
    next: usize,
    /// Keeps the region open, so it is dropped last.
    region: Region,
}

impl Reader {
    pub(super) fn new(service: Box<dyn ScanService>, region: Region) -> Self {
        Self { service, batch: Batch::default(), next: 0, region }
    }

    /// The next identifier and record, or `None` at the end.
    #[inline]
    pub fn next_record(&mut self) -> Result<Option<(&[u8], &[u8])>> {
        if self.next >= self.batch.len() {
            self.next = 0;
            self.service.next_batch(&mut self.batch).inspect_err(|_| self.batch.clear())?;
        }
        self.next += 1;
        Ok(self.batch.get(self.next - 1))
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reader").field("region", &self.region).finish_non_exhaustive()
    }
}
