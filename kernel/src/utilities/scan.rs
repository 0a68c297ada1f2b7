//! The utilities that only read: a sequential scan, the counts, VERIFY and EXAMINE.

use super::Claim;
use crate::Key;
use crate::catalog::View;
use crate::recovery::trim_log;
use crate::region::Region;
use crate::sphere::Sphere;
use crate::spheres::Lease;
use filectl_plugin::{DataSet, Scan};
use filectl_types::Result;
use filectl_types::catalog::{ExamineReport, Statistics};
use filectl_types::service::{Batch, ScanService};
use std::ops::Bound;
use std::sync::Arc;

pub struct Scanner {
    lease: Lease,
    claim: Claim,
    position: Position,
}

/// Where a sequential read goes on.
pub struct Position(Bound<Key>);

impl Scanner {
    pub fn open(region: &Arc<Region>, name: &str, from: &[u8]) -> Result<Self> {
        let claim = Claim::shared(region, name)?;
        claim.view.check_usable()?;
        Ok(Self { lease: claim.lease()?, claim, position: Position::new(from) })
    }

    /// The sphere, which is open for as long as this lasts.
    pub fn sphere(&self) -> Arc<Sphere> {
        Arc::clone(&self.lease.sphere)
    }
}

impl ScanService for Scanner {
    fn next_batch(&mut self, batch: &mut Batch) -> Result<()> {
        let Self { lease, claim, position } = self;
        lease.call(&claim.region, |store| position.fill(store, &claim.view, batch))
    }
}

impl Position {
    pub fn new(from: &[u8]) -> Self {
        Self(Bound::Included(Key::from_slice(from)))
    }

    /// See [`ScanService::next_batch`].
    pub fn fill(&mut self, store: &dyn DataSet, view: &View, batch: &mut Batch) -> Result<()> {
        let (scan, mut last) =
            (Scan::new(view.index, self.0.as_ref().map(Key::as_slice)), Key::new());
        batch.clear();
        store.scan(&scan, &mut |entry| {
            batch.push(
                entry.position.get(..view.key_length()).unwrap_or(entry.position),
                entry.record,
            );
            last.clear();
            last.extend_from_slice(entry.position);
            !batch.is_full()
        })?;
        if !batch.is_empty() {
            self.0 = Bound::Excluded(last);
        }
        Ok(())
    }
}

pub fn statistics(region: &Arc<Region>, name: &str) -> Result<Statistics> {
    let claim = Claim::shared(region, name)?;
    if claim.view.layout.format.is_none() || claim.view.check_usable().is_err() {
        return Ok(Statistics::default());
    }
    claim.lease()?.call(region, |store| store.statistics(claim.view.index))
}

pub fn verify(region: &Arc<Region>, name: &str) -> Result<()> {
    region.files.all().iter().try_for_each(|file| file.create_if_named(region, name))?;
    let claim = Claim::shared(region, name)?;
    if claim.view.layout.format.is_some() {
        claim.lease_saved()?;
        region.units.retry(region, claim.view.layout.id);
    }
    trim_log(region, false)
}

pub fn examine(region: &Arc<Region>, name: &str) -> Result<ExamineReport> {
    let claim = Claim::shared(region, name)?;
    if claim.view.layout.format.is_none() {
        return Ok(ExamineReport::default());
    }
    claim.lease_saved()?.checkpoint(region, true, |store| store.examine())
}
