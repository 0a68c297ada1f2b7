//! Scans and loads in another process.

use super::pool::Lease;
use crate::{binary, message::Kind};
use filectl_types::Result;
use filectl_types::service::{Batch, LoadService, Refusal, ScanService};

pub(super) struct Scanner(pub(super) Lease);

impl ScanService for Scanner {
    fn next_batch(&mut self, batch: &mut Batch) -> Result<()> {
        self.0.queue(Kind::Fetch, &())?;
        self.0.answer(Kind::Records, |frame| binary::batch(frame.body, batch))
    }
}

pub(super) struct Loader {
    lease: Lease,
    /// The batch that the server holds after a refusal, so that it need not be sent for each one.
    held: Option<Batch>,
    /// The place in it of the first record that was sent.
    first: usize,
}

impl Loader {
    pub(super) fn new(lease: Lease) -> Self {
        Self { lease, held: None, first: 0 }
    }
}

impl LoadService for Loader {
    fn add(&mut self, batch: &Batch, start: usize) -> Result<Option<Refusal>> {
        if start >= self.first && self.held.as_ref() == Some(batch) {
            self.lease.queue(Kind::Resume, &(start - self.first))?;
        } else {
            (self.held, self.first) = (None, start);
            self.lease.outbox()?.push(Kind::Add, |body| binary::put_batch(body, batch, start));
        }
        let refusal: Option<Refusal> = self.lease.answer(Kind::Value, |frame| frame.json())?;
        Ok(refusal.map(|refusal| {
            self.held.get_or_insert_with(|| batch.clone());
            Refusal { index: refusal.index + self.first, ..refusal }
        }))
    }

    fn finish(mut self: Box<Self>) -> Result<()> {
        self.lease.occupied = false;
        self.lease.call(Kind::Finish, &())
    }
}
