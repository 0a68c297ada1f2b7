//! Data tables: spheres that are kept in memory, filled from a source in the background.
//!
//! A table that is a file's own store takes the same locks and the same backout as any sphere. Its
//! id is in no catalog, so restart passes over its log records, and a commit need not wait for them.

mod borrow;
mod cache;
mod lend;
mod load;
mod open;
mod shared;
mod watch;

pub use borrow::{Borrowed, Borrower};
pub use open::{Opened, open};
pub use shared::open_shared;
pub use watch::Watch;

use crate::catalog::SphereId;
use crate::region::Region;
use crate::sphere::Sphere;
use filectl_beacon::Beacon;
use filectl_plugin::{TableEvent, Verdict};
use filectl_types::Result;
use parking_lot::{Condvar, Mutex};
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, OnceLock, Weak};
use std::thread::JoinHandle;

/// See [`filectl_plugin::Stores`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Cache,
    Private,
    Named { contention: bool },
}

pub struct Table {
    pub kind: Kind,
    pub sphere: Arc<Sphere>,
    recoverable: bool,
    /// The file that first opened it, whose exits its load calls, and that file's source.
    file: String,
    dsname: String,
    loading: AtomicBool,
    /// Whether requests with AWAIT_LOAD wait.
    awaited: bool,
    /// A cache changes only under this mutex.
    load: Mutex<load::Progress>,
    loaded: Condvar,
    /// Whether it may lack records of its source.
    gaps: AtomicBool,
    /// Whether a cache is invalid, as it is during each change to its source.
    invalid: AtomicBool,
    closed: AtomicBool,
    watches: Arc<watch::Watches>,
}

/// What files find a table by, if they share it.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Name {
    CacheOf(SphereId),
    Given(String),
}

#[derive(Default)]
pub struct Tables {
    /// For the loads, which outlast the request that begins them.
    region: OnceLock<Weak<Region>>,
    /// Each with the number of files that have it open.
    shared: Mutex<BTreeMap<Name, (Arc<Table>, usize)>>,
    /// Those in facilities that files have open. It is held while one is created.
    outside: Mutex<BTreeMap<SphereId, Weak<Table>>>,
    loads: Mutex<Vec<JoinHandle<()>>>,
    created: AtomicU64,
    /// Lit for the first loan.
    beacon: Mutex<Option<Beacon>>,
}

impl Tables {
    pub fn start(region: &Arc<Region>) {
        region.tables.region.get_or_init(|| Arc::downgrade(region));
    }

    /// Ends the loans and waits for the loads, once the region has stopped.
    pub fn stop(&self) {
        self.revoke();
        let loads = std::mem::take(&mut *self.loads.lock());
        // A panic has been reported.
        loads.into_iter().for_each(|load| drop(load.join()));
    }

    /// Notes that a file has closed whose requests went to `sphere`.
    pub fn leave(&self, region: &Region, table: &Arc<Table>, sphere: &Sphere) {
        self.revoke();
        let mut shared = self.shared.lock();
        if let Some((_, files)) = shared.values_mut().find(|(other, _)| Arc::ptr_eq(other, table)) {
            *files -= 1;
            if *files > 0 || (table.kind != Kind::Cache && !table.is_lost()) {
                return;
            }
        }
        shared.retain(|_, (other, _)| !Arc::ptr_eq(other, table));
        if table.kind == Kind::Cache {
            sphere.set_cache(None);
        }
        table.closed.store(true, SeqCst);
        region.spheres.release(region, &table.sphere, None);
    }
}

impl Table {
    pub fn is_named(&self) -> bool {
        matches!(self.kind, Kind::Named { .. })
    }

    #[inline]
    pub fn is_loading(&self) -> bool {
        self.loading.load(SeqCst)
    }

    /// Whether a record that it lacks does not exist.
    #[inline]
    pub fn is_whole(&self) -> bool {
        !self.is_loading() && (self.kind != Kind::Cache || !self.gaps.load(SeqCst))
    }

    #[inline]
    pub fn is_valid(&self) -> bool {
        !self.invalid.load(SeqCst)
    }

    /// Whether its load or a refresh failed, or its plugin panicked. It goes with its last file.
    fn is_lost(&self) -> bool {
        self.closed.load(SeqCst) || self.sphere.is_broken()
    }

    fn event<'a>(&'a self, file: &'a str, key: &'a [u8]) -> TableEvent<'a> {
        let mut event = TableEvent::default();
        (event.file, event.access) = (file, &self.sphere.access);
        (event.dsname, event.key) = (&self.dsname, key);
        event
    }

    /// XDTAD: whether the exits of `file` let a record be added.
    pub fn admits(
        &self,
        region: &Region,
        file: &str,
        key: &[u8],
        record: &[u8],
    ) -> Result<Verdict> {
        let Some(chain) = region.exits.chain() else { return Ok(Verdict::Continue) };
        for link in chain.iter().filter(|link| link.covers(file)) {
            let verdict = link.exit.table_add(&self.event(file, key), record);
            match verdict.map_err(|error| link.blame(error))? {
                Verdict::Continue => {}
                refusal => return Ok(refusal),
            }
        }
        Ok(Verdict::Continue)
    }
}
