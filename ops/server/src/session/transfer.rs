//! The requests of a connection that has a scan or a load.

use super::reply;
use filectl_types::Result;
use filectl_types::service::{Batch, LoadService, ScanService};
use filectl_wire::{Frame, Outbox, binary, message::Kind};
use std::io;

pub(super) fn fetch(
    scan: &mut dyn ScanService,
    batch: &mut Batch,
    outbox: &mut Outbox,
) -> io::Result<()> {
    match scan.next_batch(batch) {
        Ok(()) => outbox.push(Kind::Records, |body| binary::put_batch(body, batch, 0)),
        failed => reply(outbox, failed)?,
    }
    Ok(())
}

pub(super) struct Load {
    service: Box<dyn LoadService>,
    /// The records of the last `Add`.
    batch: Batch,
}

impl Load {
    pub(super) fn new(service: Box<dyn LoadService>) -> Self {
        Self { service, batch: Batch::default() }
    }

    pub(super) fn add(&mut self, frame: Frame<'_>, outbox: &mut Outbox) -> io::Result<()> {
        let start = match frame.kind {
            Kind::Resume => frame.json()?,
            _ => binary::batch(frame.body, &mut self.batch).map(|()| 0)?,
        };
        reply(outbox, self.service.add(&self.batch, start))
    }

    pub(super) fn finish(self) -> Result<()> {
        self.service.finish()
    }
}
