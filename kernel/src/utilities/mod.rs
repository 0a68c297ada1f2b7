//! What IDCAMS, `load` and `unload` do to data sets, outside any unit of work.

mod backup;
mod entries;
mod load;
mod scan;

pub use backup::{backup, restore};
pub use entries::{alter, build_index, check_buildable, create, define, delete, empty};
pub use load::{Cursor, Loader, check_loadable};
pub use scan::{Position, Scanner, examine, statistics, verify};

use crate::catalog::View;
use crate::files::OpenFile;
use crate::recovery::remove_discarded;
use crate::region::Region;
use crate::spheres::{self, Lease};
use filectl_locks::{Mode, Name, Owner};
use filectl_types::{Error, ErrorKind, Fault, Result};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

/// How long a utility waits for a data set's users. New ones queue behind it meanwhile.
pub const PATIENCE: Duration = Duration::from_secs(5);

/// A utility's hold on a sphere, which lasts until this is dropped.
pub struct Claim {
    region: Arc<Region>,
    owner: Owner,
    /// The name that was claimed, as the catalog has it now.
    pub view: View,
}

impl Claim {
    /// Keeps other utilities from changing the sphere.
    pub fn shared(region: &Arc<Region>, name: &str) -> Result<Self> {
        Self::take(region, name, Mode::Shared)
    }

    /// Has the sphere alone, closed, with every file on it closed too.
    pub fn exclusive(region: &Arc<Region>, name: &str) -> Result<Self> {
        let claim = Self::take(region, name, Mode::Exclusive)?;
        let layout = &claim.view.layout;
        claim.close_files(|_| true, false)?;
        region.units.retry(region, layout.id);
        match region.units.retained_in(layout.id) {
            Some(cause) => Err(claim.in_use(&format!("has retained locks: {cause}"))),
            None => Ok(claim),
        }
    }

    /// Closes the chosen files of the sphere once their users have finished, or been purged.
    fn close_files(&self, chosen: impl Fn(&OpenFile) -> bool, purge: bool) -> Result<()> {
        let (region, id) = (&self.region, self.view.layout.id);
        let on_sphere = |open: Arc<OpenFile>| open.sphere.layout.id == id && chosen(&open);
        for file in region.files.all().iter().filter(|file| file.opened().is_some_and(on_sphere)) {
            let lock = file.lock_name();
            if purge {
                let abend = Fault::abend(b"AFCY", "IMMQUIESCED purged the task");
                region.tasks.purge(
                    region,
                    &region.tasks.of(&region.locks.holders(&lock)),
                    &abend,
                    None,
                );
            }
            self.lock(&lock, Mode::Exclusive, &format!("through file {}", file.name))?;
            file.yield_to_utility(region);
            region.locks.release(self.owner, &lock, Mode::Exclusive);
        }
        Ok(())
    }

    fn take(region: &Arc<Region>, name: &str, mode: Mode) -> Result<Self> {
        region.check_running()?;
        loop {
            let view = region.catalog.get().view(name)?;
            let (id, owner) = (view.layout.id, region.new_owner());
            let mut claim = Self { region: Arc::clone(region), owner, view };
            claim.lock(
                &spheres::lock_name(id),
                mode,
                "by a load, an unload, an IDCAMS command or a batch program",
            )?;
            claim.view = region.catalog.get().view(name)?;
            if claim.view.layout.id == id {
                return Ok(claim);
            }
        }
    }

    fn lock(&self, name: &Name, mode: Mode, how: &str) -> Result<()> {
        let limit = PATIENCE.min(self.region.config.region.lock_timeout);
        let granted =
            self.region.locks.acquire(self.owner, name, mode, limit, &AtomicBool::new(false));
        granted.map(drop).map_err(|_| self.in_use(&format!("is in use {how}")))
    }

    /// Marks a gap in the sphere's streams, ahead of a change that is not logged.
    fn gap(&self, cause: &str) -> Result<()> {
        self.region.journals.gap(&self.region, &self.view.layout, cause)
    }

    fn in_use(&self, why: &str) -> Error {
        Error::new(ErrorKind::InUse, format!("{} {why}", self.view.layout.cluster.name))
    }

    fn lease(&self) -> Result<Lease> {
        Lease::new(&self.region, &self.view.layout)
    }

    /// Opens the sphere with every logged change in its checkpoint, as an unlogged change needs.
    fn lease_saved(&self) -> Result<Lease> {
        let lease = self.lease()?;
        lease.save(&self.region).map(|()| lease)
    }

    /// How many records the base holds, with every logged change saved.
    fn count_saved(&self) -> Result<u64> {
        if self.view.layout.format.is_none() {
            return Ok(0);
        }
        let base = filectl_plugin::Index::BASE;
        Ok(self.lease_saved()?.call(&self.region, |store| store.statistics(base))?.records)
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.region.locks.release_all(self.owner);
        remove_discarded(&self.region);
    }
}

/// Ends the RLS use of a data set that has been marked as quiesced.
pub fn close_rls_files(region: &Arc<Region>, name: &str, purge: bool) -> Result<()> {
    Claim::take(region, name, Mode::Exclusive)?
        .close_files(|open| open.can.record_level_sharing, purge)
}

fn check_writable(name: &str, inhibit: bool) -> Result<()> {
    if inhibit {
        let message = format!("{name} may only be read; ALTER {name} UNINHIBIT changes that");
        return Err(Error::new(ErrorKind::NotAllowed, message));
    }
    Ok(())
}
