//! A region in another process.

mod pool;
mod task;
mod transfer;

use crate::endpoint::{Endpoint, Failure};
use crate::message::{Kind, Load, Scan, Welcome};
use filectl_types::Result;
use filectl_types::service::{Admin, LoadOptions, Loan, Reply};
use filectl_types::service::{LoadService, RegionService, ScanService, TaskService};
use pool::Pool;
use std::{io, sync::Arc};

/// A region behind a socket. Each task, scan and load has a connection to itself, which the next
/// one reuses.
pub struct Remote(Arc<Pool>);

impl Remote {
    /// A region that is first reached when it is first used, and again after it restarts.
    pub fn new(endpoint: Endpoint) -> Self {
        Self(Arc::new(Pool::new(endpoint)))
    }

    /// Reaches the region now.
    pub fn greet(&self) -> Result<Welcome> {
        self.0.greet().map_err(|failure| self.0.explain(failure))
    }

    /// As [`greet`](Self::greet), with `None` if no server listens there, or it is just stopping.
    pub fn greet_if_served(&self) -> Result<Option<Welcome>> {
        use io::ErrorKind::*;
        match self.0.greet() {
            Ok(welcome) => Ok(Some(welcome)),
            Err(Failure::Link(error))
                if matches!(
                    error.kind(),
                    NotFound | NotADirectory | ConnectionRefused | ConnectionReset | UnexpectedEof
                ) =>
            {
                Ok(None)
            }
            Err(failure) => Err(self.0.explain(failure)),
        }
    }
}

impl RegionService for Remote {
    fn begin(&self) -> Result<Box<dyn TaskService>> {
        let (lease, id) = self.0.open(Kind::Begin, &())?;
        Ok(Box::new(task::Task::new(lease, id)))
    }

    fn admin(&self, request: Admin) -> Result<Reply> {
        self.0.open(Kind::Admin, &request).map(|(_, reply)| reply)
    }

    fn scan(&self, name: &str, from: &[u8]) -> Result<Box<dyn ScanService>> {
        let (lease, ()) =
            self.0.open(Kind::Scan, &Scan { name: name.into(), from: from.into() })?;
        Ok(Box::new(transfer::Scanner(lease)))
    }

    fn load(&self, name: &str, options: LoadOptions) -> Result<Box<dyn LoadService>> {
        let (lease, ()) = self.0.open(Kind::Load, &Load { name: name.into(), options })?;
        Ok(Box::new(transfer::Loader::new(lease)))
    }

    fn lend(&self, file: &str) -> Result<Loan> {
        self.0.borrow(file)
    }

    fn close(&self) -> Result<()> {
        self.0.close();
        Ok(())
    }
}
