//! One open instance of a sphere: calls into its plugin, the order of its changes, its checkpoints.
//!
//! A change is applied and then logged, both under the gate, so the log has a sphere's changes in
//! the order applied. Logging second is safe because a plugin publishes nothing but checkpoints,
//! and a checkpoint waits for the log. Locks are taken in this order: `maintenance`, `store`, `gate`.

use crate::catalog::{Layout, stem};
use crate::plugins::Method;
use crate::recovery;
use crate::region::Region;
use crate::tables::Table;
use crossbeam_utils::CachePadded;
use crossbeam_utils::sync::{ShardedLock, ShardedLockReadGuard, ShardedLockWriteGuard};
use filectl_config::PluginOptions;
use filectl_log::Lsn;
use filectl_plugin::{Change, DataSet, Index, OpenSpec, Scan};
use filectl_types::catalog::Organization;
use filectl_types::{Error, ErrorKind, Result};
use parking_lot::{Mutex, MutexGuard};
use std::ops::Bound;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, PoisonError};

type Store = Option<Box<dyn DataSet>>;

pub struct Sphere {
    pub layout: Layout,
    /// The access method that opened it, and with what options.
    pub access: String,
    pub options: PluginOptions,
    /// It is a data table, which is never checkpointed or redone.
    pub in_memory: bool,
    /// Readers and changers share this, each on a cache line of its own. `None` while it is
    /// broken, and for good once it is closed.
    store: ShardedLock<Store>,
    gate: CachePadded<Mutex<Gate>>,
    /// The build that has it. Held for a checkpoint, a repair, a hand-over and the close.
    maintenance: Mutex<Method>,
    /// Its content cannot be trusted until it is recovered from the log.
    broken: AtomicBool,
    closed: AtomicBool,
    /// Raised by each change, so that a browse knows when what it read ahead is stale.
    version: CachePadded<AtomicU64>,
    /// How many MASSINSERT runs hold range locks.
    pub mass_inserts: AtomicUsize,
    /// Its changes go to a forward recovery log, which their commits wait for.
    pub forwarded: AtomicBool,
}

/// The part of the log that the last checkpoint lacks.
#[derive(Default)]
struct Gate {
    first: Option<Lsn>,
    end: Lsn,
    /// The table that follows every change.
    cache: Option<Arc<Table>>,
}

pub fn open_spec(layout: &Layout, access: &str, options: &PluginOptions, create: bool) -> OpenSpec {
    let mut spec = OpenSpec::default();
    (spec.access, spec.stem, spec.create) = (access.into(), stem(layout.id), create);
    (spec.cluster, spec.indexes) = (layout.cluster.clone(), layout.indexes.clone());
    spec.options = options.clone();
    (spec.expected_records, spec.expected_bytes) = layout.expected;
    spec
}

impl Sphere {
    /// Opens the stored sphere as of its last checkpoint, or creates it.
    pub fn open(
        region: &Region,
        layout: Layout,
        method: Method,
        options: &PluginOptions,
    ) -> Result<Self> {
        let this = Self::unstored(layout, &method, options);
        let store = this.open_store(region, &method, this.layout.format.is_none());
        *this.store_mut() = Some(store.map_err(|error| this.blame(error))?);
        Ok(this)
    }

    /// A sphere for a store that is open already.
    pub fn around(layout: Layout, method: &Method, store: Box<dyn DataSet>) -> Self {
        Self {
            store: ShardedLock::new(Some(store)),
            ..Self::unstored(layout, method, &PluginOptions::new())
        }
    }

    /// One with no store, and in no table: all that the region has of a sphere in a facility.
    pub fn unstored(layout: Layout, method: &Method, options: &PluginOptions) -> Self {
        Self {
            layout,
            access: method.capabilities.name.clone(),
            options: options.clone(),
            in_memory: method.capabilities.in_memory,
            store: ShardedLock::new(None),
            gate: CachePadded::default(),
            maintenance: Mutex::new(method.clone()),
            broken: AtomicBool::new(false),
            closed: AtomicBool::new(false),
            version: CachePadded::default(),
            mass_inserts: AtomicUsize::new(0),
            forwarded: AtomicBool::new(false),
        }
    }

    fn open_store(
        &self,
        region: &Region,
        method: &Method,
        create: bool,
    ) -> Result<Box<dyn DataSet>> {
        let (Layout { cluster, indexes, .. }, can) = (&self.layout, &method.capabilities);
        let lacks = match cluster.organization {
            Organization::Direct if !can.direct => Some("a BDAM data set"),
            Organization::Direct => None,
            _ if can.direct => Some("a VSAM cluster"),
            Organization::Esds if !can.esds => Some("an ESDS"),
            Organization::Rrds if !can.rrds => Some("an RRDS"),
            _ if !indexes.is_empty() && !can.alternate_indexes => Some("alternate indexes"),
            _ => None,
        };
        if let Some(what) = lacks {
            let message = format!("access `{}` cannot store {what}", can.name);
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        let spec = open_spec(&self.layout, &can.name, &self.options, create);
        let store = method.build.instance.open(&spec)?;
        if store.checkpoint_lsn()? > region.log.end().0 {
            let message =
                "it is newer than the system log, which has lost records or is an old copy";
            return Err(Error::new(ErrorKind::Damaged, message));
        }
        Ok(store)
    }

    #[inline(always)]
    fn store(&self) -> ShardedLockReadGuard<'_, Store> {
        self.store.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn store_mut(&self) -> ShardedLockWriteGuard<'_, Store> {
        self.store.write().unwrap_or_else(PoisonError::into_inner)
    }

    /// Names the data set in an error that an operator will have to look into.
    fn blame(&self, error: Error) -> Error {
        match error.kind() {
            ErrorKind::WouldBlock | ErrorKind::Duplicate | ErrorKind::BadAddress => error,
            _ if error.message().starts_with(&self.layout.cluster.name) => error,
            _ => error.at(&self.layout.cluster.name),
        }
    }

    /// Calls the plugin, first recovering the sphere from the log if it is broken.
    #[inline(always)]
    pub fn call<R>(
        &self,
        region: &Region,
        mut call: impl FnMut(&dyn DataSet) -> Result<R>,
    ) -> Result<R> {
        loop {
            if let Some(store) = self.store().as_deref().filter(|_| !self.is_broken()) {
                match call(store) {
                    Ok(value) => return Ok(value),
                    // It broke while this call waited at the gate.
                    Err(error) if error.kind() == ErrorKind::Unavailable && self.is_broken() => {}
                    Err(error) => return Err(self.failed(region, error)),
                }
            }
            self.repair(region)?;
        }
    }

    #[cold]
    fn failed(&self, region: &Region, error: Error) -> Error {
        if error.kind() == ErrorKind::Panic {
            self.broken.store(true, Ordering::SeqCst);
            region.tables.revoke();
            region.telemetry.count("plugin_panics_total");
            tracing::error!("{}: {error}", self.layout.cluster.name);
        }
        self.blame(error)
    }

    #[inline]
    pub fn is_broken(&self) -> bool {
        self.broken.load(Ordering::SeqCst)
    }

    fn check_sound(&self) -> Result<()> {
        let message = "it must be recovered from the log first";
        if self.is_broken() { Err(Error::new(ErrorKind::Unavailable, message)) } else { Ok(()) }
    }

    #[cold]
    fn repair(&self, region: &Region) -> Result<()> {
        let method = self.maintenance.lock();
        if self.closed.load(Ordering::SeqCst) {
            return Err(self.blame(Error::new(ErrorKind::Unavailable, "it has been closed")));
        }
        let mut store = self.store_mut();
        if self.is_broken() && self.in_memory {
            let message = "its plugin failed, and its records are lost; close its files";
            return Err(self.blame(Error::new(ErrorKind::Io, message)));
        } else if self.is_broken() {
            let unrecovered =
                |error: Error| Error::new(ErrorKind::Io, format!("recovery failed: {error}"));
            self.reopen(region, &method, &mut store)
                .map_err(|error| self.blame(unrecovered(error)))?;
            tracing::warn!("{} was recovered from the log", self.layout.cluster.name);
        }
        Ok(())
    }

    /// Replaces the store with one opened afresh and brought up to date. Until then it is broken.
    fn reopen(&self, region: &Region, method: &Method, store: &mut Store) -> Result<()> {
        self.broken.store(true, Ordering::SeqCst);
        self.version.fetch_add(1, Ordering::Release);
        *store = None;
        let opened = self.open_store(region, method, false)?;
        recovery::replay(region, self.layout.id, &*opened, self.first_unsaved())?;
        *store = Some(opened);
        self.broken.store(false, Ordering::SeqCst);
        Ok(())
    }

    /// Moves it to another build, while requests wait. After an error the old build still has it.
    /// Returns the old store if that is still to be dropped, which may take long.
    ///
    /// The new build takes what is unsaved from the log. That is quicker than a checkpoint with its
    /// syncs, and asks nothing of a faulty old build.
    pub fn hand_over(&self, region: &Region, to: Method) -> Result<Store> {
        region.log.flush(region.log.end())?;
        self.report_metrics();
        let mut method = self.maintenance.lock();
        let (began, mut store) = (std::time::Instant::now(), self.store_mut());
        if self.in_memory {
            if let Some(old) = store.as_deref().filter(|_| !self.is_broken()) {
                *store = Some(self.copy(region, old, &to).map_err(|error| self.blame(error))?);
                region.tables.revoke();
            }
            *method = to;
            return Ok(None);
        }
        let detached = store.take().filter(|old| old.detach());
        // If this fails it stays broken, and the next request repairs it with the old build.
        let reopened = self.reopen(region, &to, &mut store);
        drop(store);
        region.telemetry.histogram("plugin_swap_pause_seconds", &[]).record(began.elapsed());
        reopened.map_err(|error| self.blame(error))?;
        *method = to;
        Ok(detached)
    }

    /// A new store with the same records.
    fn copy(&self, region: &Region, old: &dyn DataSet, to: &Method) -> Result<Box<dyn DataSet>> {
        let (new, mut copied) = (self.open_store(region, to, true)?, Ok(()));
        old.scan(&Scan::new(Index::BASE, Bound::Unbounded), &mut |entry| {
            copied = new.load(entry.id, entry.record);
            copied.is_ok()
        })?;
        copied.map(|()| new)
    }

    pub fn set_cache(&self, cache: Option<Arc<Table>>) {
        self.gate.lock().cache = cache;
    }

    /// Makes one change: `apply` changes the store, and `log` appends its record and returns where
    /// that starts and ends.
    #[inline]
    pub fn change<T>(
        &self,
        region: &Region,
        change: &Change<'_>,
        apply: impl FnOnce() -> Result<T>,
        log: impl FnOnce(T) -> Result<(Lsn, Lsn)>,
    ) -> Result<(Lsn, Lsn)> {
        let mut gate = self.gate.lock();
        self.check_sound()?;
        // Both marks are made before the gate opens, so nothing builds on a change that the log lacks.
        let spoil = || self.broken.store(true, Ordering::SeqCst);
        let make = || {
            let applied = apply().inspect_err(|error| {
                if error.kind() == ErrorKind::Panic {
                    spoil();
                }
            })?;
            self.version.fetch_add(1, Ordering::Release);
            log(applied).inspect_err(|_| spoil())
        };
        let (start, end) = match &gate.cache {
            None => make()?,
            Some(cache) => cache.follow(region, change, make)?,
        };
        if !self.in_memory {
            (gate.first, gate.end) = (gate.first.or(Some(start)), end);
        }
        Ok((start, end))
    }

    #[inline]
    pub fn version(&self) -> u64 {
        self.version.load(Ordering::Acquire)
    }

    pub fn distrust_read_ahead(&self) {
        self.version.fetch_add(1, Ordering::Release);
    }

    /// The first log record that the last checkpoint lacks.
    pub fn first_unsaved(&self) -> Option<Lsn> {
        self.gate.lock().first
    }

    /// Notes that recovery has redone changes from `first` on.
    pub fn redone(&self, first: Lsn) {
        self.gate.lock().first.get_or_insert(first);
    }

    /// Takes a checkpoint, if logged changes are unsaved.
    pub fn save(&self, region: &Region) -> Result<()> {
        if self.first_unsaved().is_none() {
            return Ok(());
        }
        self.call(region, |_| Ok(()))?;
        let maintenance = self.maintenance.lock();
        // A load may have saved it meanwhile and begun, and nothing may publish part of that.
        if self.first_unsaved().is_none() {
            return Ok(());
        }
        self.checkpoint_under(&maintenance, region, false, |_| Ok(()))
    }

    /// Takes a checkpoint. With `hold`, changes stay held until `then` has looked at the store.
    pub fn checkpoint<R>(
        &self,
        region: &Region,
        hold: bool,
        then: impl FnOnce(&dyn DataSet) -> Result<R>,
    ) -> Result<R> {
        self.checkpoint_under(&self.maintenance.lock(), region, hold, then)
    }

    fn checkpoint_under<R>(
        &self,
        _maintenance: &MutexGuard<'_, Method>,
        region: &Region,
        hold: bool,
        then: impl FnOnce(&dyn DataSet) -> Result<R>,
    ) -> Result<R> {
        let store = self.store();
        let closed = || Error::new(ErrorKind::Unavailable, "it has been closed");
        let store = store.as_deref().ok_or_else(closed);
        let done = store.and_then(|store| self.checkpoint_store(region, store, hold, then));
        done.map_err(|error| self.failed(region, error))
    }

    fn checkpoint_store<R>(
        &self,
        region: &Region,
        store: &dyn DataSet,
        hold: bool,
        then: impl FnOnce(&dyn DataSet) -> Result<R>,
    ) -> Result<R> {
        let began = std::time::Instant::now();
        let gate = self.gate.lock();
        self.check_sound()?;
        region.log.check()?;
        let lsn = region.log.end();
        let captured = store.begin_checkpoint()?;
        let held = (hold || !captured).then_some(gate);
        region.log.flush(lsn)?;
        store.finish_checkpoint(lsn.0).map_err(|error| match error.kind() {
            ErrorKind::NoSpace | ErrorKind::Panic => error,
            // Another call has panicked, and the store will be opened afresh.
            kind if kind != ErrorKind::Io && self.is_broken() => error,
            _ => region.log.stop(&error),
        })?;
        let mut gate = held.unwrap_or_else(|| self.gate.lock());
        // It never moves back: the log may have been trimmed up to it.
        gate.first = gate.first.max(Some(lsn)).filter(|_| gate.end > lsn);
        region.telemetry.count("checkpoints_total");
        region.telemetry.histogram("checkpoint_duration_seconds", &[]).record(began.elapsed());
        then(store)
    }

    /// Closes it, and discards what no checkpoint holds. Returns the first log record of that.
    pub fn close(&self) -> Option<Lsn> {
        self.report_metrics();
        let _maintenance = self.maintenance.lock();
        self.closed.store(true, Ordering::SeqCst);
        *self.store_mut() = None;
        self.first_unsaved()
    }

    pub fn report_metrics(&self) {
        if let Some(store) = self.store().as_deref() {
            store.report_metrics();
        }
    }
}
